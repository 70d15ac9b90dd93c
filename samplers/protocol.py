"""What a sampler is: a compiled step, and the plan that fits it to some nodes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.sweep import Sweep
from crgraph.codegen.target import Target
from crgraph.graph import sets
from crgraph.graph.graph import Graph
from crgraph.library.counted import SHARES, SUBSET
from crgraph.library.gaussian import INVERSE_WISHART, WISHART
from crgraph.rewrite.counted import with_law
from crgraph.rewrite.sums import summed
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.options import Option
from crgraph.samplers.step import Step

NEVER = 2**62  # as a rest
TRIAL_WARMUP, TRIAL_DRAWS = 400, 200


class Work(NamedTuple):
    """Counted work, in additions."""

    own: float  # of a step, in the warm-up so far
    rivals: float  # likewise, of the default samplers whose nodes it moves too
    others: float  # and of the rest
    draw: float  # of keeping one draw


class Rests(NamedTuple):
    """The iterations that a step and its rivals sit out after each that they take part in."""

    own: int = 0
    rivals: int = 0


class Tutor(Protocol):
    """Tunes a step from Python, between iterations of the warm-up. All that it learns must be in the step's memory."""

    lasting: int  # how much of the memory matters after the warm-up

    def lessons(self, warmup: int) -> Collection[int]:
        """The iterations before which it is called, from 0 to `warmup`."""

    def teach(self, target: Target, memory: np.ndarray, iteration: int, warmup: int, work: Work) -> Rests: ...


@dataclass(frozen=True)
class Plan:
    """One use of a step."""

    blanket: Blanket
    sweeps: Sequence[Sweep]  # what the step will ask for, beside the updates of stored nodes
    memory: Sequence[float] | np.ndarray = ()  # each unit's own numbers, at the start
    work: int = 0  # rows of `target.work`
    arguments: Mapping[str, Any] = field(default_factory=dict)  # for the step, beside its options or in their place
    roams: bool = False  # the step is called once, and turns to batches as it likes
    step: Step | None = None  # in place of the sampler's own, for a rare case that is compiled only when it is met
    # After a run: is given each unit's memory, added up over the chains, and may warn.
    review: Callable[[np.ndarray], None] | None = None
    tutor: Tutor | None = None
    passes: Callable[[np.ndarray], bool] | None = None  # the verdict on its memory after a trial


@dataclass(eq=False)
class Sampler:
    name: str
    step: Step | None
    options: dict[str, Option]
    plan: Callable[..., list[Plan]]  # (graph, nodes, the options that it names)
    obstacle: Callable[[Nodes], str | None]  # why it cannot update these nodes, if it cannot
    joint: bool = False
    standalone: bool = True
    metropolis: bool = True
    needs_state: bool = True  # its nodes are part of the chain's state even with no data below them
    may_retire: bool = False  # with the option alone=False, it may stop with the warm-up
    on_trial: bool = False  # as a default, it must pass a short run first
    supersedes: tuple[str, ...] = ()  # samplers whose extra rules are not offered the nodes that it has
    # The graph that the other samplers see, if this one is alone on its nodes. Nodes that it takes out need no plan.
    rewrite: Callable[[Graph, np.ndarray], Graph] | None = None
    # The model, and the nodes, that a user means by assigning it to some nodes.
    claim: Callable[[Graph, np.ndarray], tuple[Graph, np.ndarray]] | None = None

    @property
    def is_users(self) -> bool:
        return self.step is not None and not self.step.routine.ours


class Assignment(NamedTuple):
    sampler: Sampler
    nodes: np.ndarray
    reason: str
    options: Mapping[str, Any] = {}
    default: bool = False  # it comes from one of our own rules

    @property
    def suffices(self) -> bool:
        """Whether its nodes need no other sampler."""
        return self.sampler.standalone and bool(self.options.get("alone", True) or not self.sampler.may_retire)


def misfit(nodes: Nodes, discrete: bool | None = None, vector: bool | None = False) -> str | None:
    """Why these nodes are not of a kind. None allows either."""
    for declaration in nodes._declarations:
        distribution = declaration.law.distribution
        if vector is not None and bool(distribution.shape) != vector:
            return f"{declaration.label} is {'a vector' if distribution.shape else 'not a vector'}"
        if discrete is not None and distribution.discrete != discrete:
            return f"{declaration.label} is {'discrete' if distribution.discrete else 'continuous'}"
    return None


def tied(nodes: Nodes) -> str | None:
    """Why the values of these nodes cannot each move freely."""
    graph, numbers = opened(nodes)
    for declaration in nodes._declarations:
        law = declaration.law.distribution
        if law.fixed_sum or law.counted or law in (WISHART, INVERSE_WISHART):
            return f"the elements of {declaration.label} are tied to each other"
    if (terms := numbers[np.isin(numbers, summed(graph).unknowns)]).size:
        return f"{graph.name(terms[0])} is a term of a dsum, which only transfer keeps"
    for law in (SUBSET, SHARES):
        if (counts := numbers[np.isin(numbers, graph.unknown_parents(with_law(graph, law)))]).size:
            return f"{graph.name(counts[0])} can move only together with the {law.name} that it counts"
    return None


def partly_data(nodes: Nodes) -> str | None:
    graph, numbers = opened(nodes)
    return "some of its elements are data" if np.isin(graph.partly_observed, numbers).any() else None


def alike(graph: Graph, nodes: np.ndarray) -> list[np.ndarray]:
    """The nodes as units, in groups that have the same number of values, and are all discrete or all not."""
    kinds = np.zeros(len(nodes), int)
    for declaration, which, instances in graph.split(nodes):
        kinds[which] = 2 * declaration.widths[instances] + declaration.law.distribution.discrete
    return [nodes[kinds == kind, None] for kind in sets.unique(kinds)]


def siblings(graph: Graph, nodes: np.ndarray) -> list[np.ndarray]:
    """Rows of the nodes that have just the same children, in groups of equal width."""
    children = graph.dependents(nodes[:, None])
    # Sums of random whole numbers tell sets apart. A collision would only cost speed.
    marks = np.random.default_rng(0).integers(2**62, size=graph.size) * graph.stochastic
    _, family, sizes = np.unique(children @ marks, return_inverse=True, return_counts=True)
    order = np.argsort(family, kind="stable")
    groups = [nodes[order][sizes[family[order]] == width].reshape(-1, width) for width in sets.unique(sizes)]
    return [rows[np.argsort(rows[:, 0])] for rows in groups]


def joined(graph: Graph, nodes: np.ndarray, separate: bool) -> list[np.ndarray]:
    """One unit of all the nodes; or, if `separate`, one for each vector and each set that has the same children."""
    if not separate:
        return [nodes[None]]
    vectors = np.concatenate([nodes[:0], *(nodes[k] for d, k, _ in graph.split(nodes) if d.law.distribution.shape)])
    return alike(graph, vectors) + siblings(graph, nodes[~np.isin(nodes, vectors)])
