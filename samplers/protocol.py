"""What a sampler is: a compiled step, and the plan that fits it to some nodes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.sweep import Sweep
from crgraph.codegen.target import TARGET
from crgraph.graph.graph import Graph

# step(target, rng) is called once an iteration for each batch of units.
STEP = numba.types.void(TARGET, numba.typeof(np.random.default_rng(0)))

Obstacle = Callable[[Graph, np.ndarray], str | None]


@dataclass(frozen=True)
class Plan:
    """One use of a step."""

    step: Any
    blanket: Blanket
    sweeps: Sequence[Sweep]  # what the step will ask for, beside the updates of stored nodes
    memory: Sequence[float] = ()  # each unit's own numbers, at the start
    work: int = 0  # rows of `target.work`
    settings: Sequence[float] = ()


@dataclass(frozen=True)
class Sampler:
    name: str
    plan: Callable[..., list[Plan]]  # (graph, nodes, *, options with defaults)
    obstacle: Obstacle  # why it cannot update these nodes, if it cannot
    steps: Sequence[Any] = ()  # all that its plans use
    # The graph that the other samplers see, if this one is alone on its nodes. Nodes that it takes out need no plan.
    rewrite: Callable[[Graph, np.ndarray], Graph] | None = None
    sufficient: bool = True  # it can be the only sampler of a node
    needs_state: bool = True  # its nodes are part of the chain's state even with no data below them


class Assignment(NamedTuple):
    sampler: Sampler
    nodes: np.ndarray
    reason: str
    options: Mapping[str, Any] = {}


def needs(*, discrete: bool | None = None, vector: bool = False) -> Obstacle:
    """The obstacle of a sampler that asks only for a kind of node."""

    def obstacle(graph: Graph, nodes: np.ndarray) -> str | None:
        for declaration, _, _ in graph.split(nodes):
            distribution = declaration.law.distribution
            if bool(distribution.shape) != vector:
                return f"{declaration.label} is {'a vector' if distribution.shape else 'not a vector'}"
            if discrete is not None and distribution.discrete != discrete:
                return f"{declaration.label} is {'discrete' if distribution.discrete else 'continuous'}"
        return None

    return obstacle


def support_sizes(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """How many values lie within each discrete node's fixed bounds."""
    sizes = np.zeros(len(nodes))
    for declaration, which, instances in graph.split(nodes):
        low, high = declaration.law.fixed_bounds
        sizes[which] = declaration.loops.take(instances).scope()(high - low + 1)
    return sizes


def by_width(graph: Graph, nodes: np.ndarray) -> list[np.ndarray]:
    """The nodes as units, in groups with the same number of values."""
    widths = np.zeros(len(nodes), int)
    for declaration, which, instances in graph.split(nodes):
        widths[which] = declaration.widths[instances]
    return [nodes[widths == width, None] for width in np.unique(widths)]
