"""Every sampler by name, and the rules that choose the defaults."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.samplers.protocol import Assignment, Sampler

Choose = Callable[[Graph, np.ndarray], Iterable[Assignment]]


class Rule(NamedTuple):
    priority: int
    choose: Choose
    extra: bool


SAMPLERS: dict[str, Sampler] = {}
RULES: list[Rule] = []


def register(sampler: Sampler) -> Sampler:
    SAMPLERS[sampler.name] = sampler
    return sampler


def rule(priority: int, extra: bool = False) -> Callable[[Choose], Choose]:
    """A rule is offered the nodes that no rule of higher priority took, and takes those it assigns.

    An `extra` rule is offered all nodes, and adds to the samplers that they have.
    """

    def enter(choose: Choose) -> Choose:
        RULES.append(Rule(priority, choose, extra))
        RULES.sort(key=lambda entry: -entry.priority)
        return choose

    return enter


def fitting(sampler: Sampler, graph: Graph, nodes: np.ndarray) -> Iterator[tuple[Declaration, np.ndarray]]:
    """The declarations whose nodes, among these, the sampler can update."""
    for declaration, which, _ in graph.split(nodes):
        if sampler.obstacle(graph, nodes[which]) is None:
            yield declaration, nodes[which]
