"""The decorators that register a sampler or a default rule, for users and for the built-in samplers alike."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.graph.graph import Graph
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.native.registrations import remember
from crgraph.native.routine import is_ours, position_of
from crgraph.samplers.nodes import Nodes
from crgraph.samplers.options import options_of
from crgraph.samplers.protocol import Plan, Sampler, alike, joined, misfit
from crgraph.samplers.step import Step

F = TypeVar("F", bound=Callable[..., Any])
Offer = tuple[Nodes, str] | tuple[Nodes, str, Mapping[str, Any]]


class Rule(NamedTuple):
    sampler: str
    priority: float
    extra: bool
    choose: Callable[[Nodes], Iterable[Offer]]


SAMPLERS: dict[str, Sampler] = {}
RULES: dict[tuple[str, str, str], Rule] = {}  # by its function too, so that defining one again replaces it


def find_sampler(name: str | Callable[..., Any]) -> Sampler:
    """By its name, or by the function that was decorated."""
    function = getattr(name, "py_func", name)
    if found := [x for x in SAMPLERS.values() if x.name == name or (x.step and x.step.function is function)]:
        return found[0]
    name = str(getattr(name, "__name__", name))
    choices = f"choose from {', '.join(sorted(SAMPLERS))}; or register your own, and give its file with --plugin."
    raise ModelError(f"there is no sampler called '{name}'", fix=did_you_mean(name, SAMPLERS, choices))


def sampler(
    name: str | Callable[..., Any] | None = None,
    *,
    discrete: bool | None = False,
    vector: bool | None = False,
    obstacle: Callable[[Nodes], str | None] | None = None,
    joint: bool = False,
    batched: bool = True,
    memory: Sequence[float] | Callable[[Nodes], Sequence[float]] = (),
    work: int | Callable[[Nodes], int] = 0,
    standalone: bool = True,
    metropolis: bool = True,
) -> Any:
    """Register `step(target, rng, option=default, ...)` as a sampler, under `name` or its own.

    It takes nodes that are `discrete` or not, and a `vector` or not (None allows either), unless `obstacle` gives a
    reason against them. A unit is one node; or if `joint` all of them, or with the option `separate` each set that has
    the same children. Unless `batched`, a step gets one unit at a time. `memory` starts each unit's `target.memory`,
    and `work` counts the rows of `target.work`. One that is not `standalone` cannot be a node's only sampler. One that
    is not `metropolis` has no acceptance rate.
    """

    settings = {option: value for option, value in locals().items() if option != "name"}

    def why_not(nodes: Nodes) -> str | None:
        return misfit(nodes, discrete, vector) or (obstacle(nodes) if obstacle else None)

    def plan(graph: Graph, numbers: np.ndarray, separate: bool = False) -> list[Plan]:
        plans = []
        for units in joined(graph, numbers, separate) if joint else alike(graph, numbers):
            nodes, blanket = Nodes(graph, units.ravel()), Blanket(graph, units, batched)
            start = np.array(memory(nodes) if callable(memory) else memory, float).ravel().tolist()
            plans.append(Plan(blanket, blanket.densities(), start, int(work(nodes) if callable(work) else work)))
        return plans

    def register(function: F) -> F:
        step = Step(function)
        label, options = name if isinstance(name, str) else step.function.__name__, options_of(step.function)
        _check(label, step, options.keys())
        if joint and not is_ours(step.function):
            options = options_of(plan) | options
        SAMPLERS[label] = Sampler(label, step, options, plan, why_not, joint, standalone, metropolis)
        remember(SAMPLERS, label, partial(sampler, label, **settings), step.function)
        return function

    return register(name) if callable(name) else register


def _check(name: str, step: Step, options: Iterable[str]) -> None:
    place, taken = position_of(step.function), SAMPLERS.get(name)
    if not name.isidentifier():
        raise ModelError(f"'{name}' cannot name a sampler", place, "use letters, digits and underscores.")
    if taken and (taken.step is None or is_ours(taken.step.function)):
        raise ModelError(f"there is a built-in sampler called '{name}'", place, "choose another name.")
    if (bare := step.kinds.keys() - options) and not is_ours(step.function):
        raise ModelError(f"the option '{min(bare)}' needs a default", place, f"write {min(bare)}=1.0, say.")


def rule(sampler: str | Callable[..., Any], priority: float, *, extra: bool = False) -> Callable[[F], F]:
    """Register `choose(nodes)`, which yields `(some nodes, the reason)` to make a sampler their default.

    It is offered the nodes that no rule of higher priority took, and those that the sampler does not fit are passed
    over. An `extra` rule is offered all nodes, and adds to the samplers that they have. Options may follow the reason.
    """
    name = find_sampler(sampler).name

    def register(choose: F) -> F:
        RULES[key := (name, choose.__module__, choose.__qualname__)] = Rule(name, priority, extra, choose)
        remember(RULES, key, partial(rule, name, priority, extra=extra), choose)
        return choose

    return register


def hook(name: str) -> Callable[[F], F]:
    """For a sampler that reads the model's algebra: its own `plan`, `rewrite` or `claim`, by the function's name."""

    def register(function: F) -> F:
        setattr(SAMPLERS[name], function.__name__, function)
        SAMPLERS[name].options |= options_of(function)
        return function

    return register
