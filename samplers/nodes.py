"""Some nodes of a model, as rules and samplers see them."""

from __future__ import annotations

import numpy as np

from crgraph.graph import names
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph


class Nodes:
    """Random nodes of a model. `len` counts them, `str` names them, and `|` joins two sets."""

    def __init__(self, graph: Graph, numbers: np.ndarray) -> None:
        self._graph, self._numbers = graph, numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        return names.describe(self._graph, self._numbers)

    def __or__(self, other: Nodes) -> Nodes:
        return Nodes(self._graph, np.r_[self._numbers, other._numbers[~np.isin(other._numbers, self._numbers)]])

    def by_statement(self) -> list[Nodes]:
        """A set for each `~` statement that has any of these nodes."""
        return [Nodes(self._graph, self._numbers[which]) for _, which, _ in self._graph.split(self._numbers)]

    def children(self) -> Nodes:
        """The random nodes that read these, directly or through formulas, and have data at or below them."""
        below = self._graph.dependents(self._numbers[None]).indices
        return Nodes(self._graph, below[self._graph.stochastic[below]])

    def parents(self) -> Nodes:
        """The unknowns that these read, directly or through formulas."""
        return Nodes(self._graph, self._graph.unknown_parents(self._numbers))

    @property
    def distribution(self) -> str | None:
        """Its name, if they all have the same one."""
        found = {declaration.law.distribution.name for declaration in self._declarations}
        return found.pop() if len(found) == 1 else None

    @property
    def discrete(self) -> bool:
        return all(declaration.law.distribution.discrete for declaration in self._declarations)

    @property
    def width(self) -> int:
        """The most values in one node."""
        return max((int(d.widths[k].max()) for d, _, k in self._graph.split(self._numbers)), default=0)

    @property
    def lower(self) -> np.ndarray:
        """For each node, the bound that no other node can move."""
        return self._bounds(0)

    @property
    def upper(self) -> np.ndarray:
        return self._bounds(1)

    @property
    def _declarations(self) -> list[Declaration]:
        return [declaration for declaration, _, _ in self._graph.split(self._numbers)]

    def _bounds(self, side: int) -> np.ndarray:
        bounds = np.zeros(len(self))
        for declaration, which, instances in self._graph.split(self._numbers):
            bounds[which] = declaration.loops.take(instances).scope()(declaration.law.fixed_bounds[side])
        return bounds


def opened(nodes: Nodes) -> tuple[Graph, np.ndarray]:
    """For a sampler that reads the model's algebra."""
    return nodes._graph, nodes._numbers
