"""Which node depends on which, as one sparse matrix."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.interpreter import ranges
from crgraph.graph.traversal import set_levels, spread
from crgraph.language.errors import ModelError
from crgraph.library.expression import Variable

NO_NODES = np.zeros(0, int)


def incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def neighbours(edges: sparse.csr_array, nodes: np.ndarray) -> np.ndarray:
    starts = edges.indptr[nodes]
    return edges.indices[ranges(starts, edges.indptr[nodes + 1] - starts)[1]]


class Graph:
    """Declarations, and the edges from each unknown node to the nodes that read it.

    Numbers from `node_count` up are hubs. A hub stands for a slice that many nodes read, which keeps the edges few.
    `kept` nodes count as data do in deciding what must be sampled. Constants make no edges, unless in `ordered`.
    """

    def __init__(
        self,
        declarations: Iterable[Declaration],
        kept: np.ndarray = NO_NODES,
        ordered: frozenset[Variable] = frozenset(),
    ) -> None:
        self.declarations = tuple(declaration for declaration in declarations if len(declaration.nodes))
        self.kept = kept
        self.findings: dict[Hashable, Any] = {}  # what analyses have worked out about it
        self.node_count = max((int(declaration.nodes.max()) + 1 for declaration in self.declarations), default=0)
        self.owner: dict[Variable, np.ndarray] = {}  # the node that sets each cell, or -1 for data
        with_data = [NO_NODES]
        for declaration in self.declarations:
            instances, cells = declaration.written
            owner = self.owner.setdefault(declaration.variable, np.full(declaration.variable.values.size, -1))
            given = ~np.isnan(declaration.variable.values[cells]) & declaration.stochastic
            owner[cells] = np.where(declaration.observed[instances] | given, -1, declaration.nodes[instances])
            with_data.append(declaration.nodes[instances[given]])
        self.children, self._flow = self._connect(ordered)
        self.size = self.children.shape[0]
        self._declaration_of, self._instance_of = np.full(self.size, -1), np.full(self.size, -1)
        self.stochastic, self.observed = np.zeros(self.size, bool), np.zeros(self.size, bool)
        for number, declaration in enumerate(self.declarations):
            nodes = declaration.nodes
            self._declaration_of[nodes], self._instance_of[nodes] = number, np.arange(len(nodes))
            self.stochastic[nodes], self.observed[nodes] = declaration.stochastic, declaration.observed
        self.latent = self.stochastic & ~self.observed
        self.partly_observed = sets.unique((nodes := np.concatenate(with_data))[self.latent[nodes]])

    def replacing(self, changes: Mapping[Declaration, Sequence[Declaration]]) -> Graph:
        return Graph((new for old in self.declarations for new in changes.get(old, [old])), self.kept)

    def _connect(self, ordered: frozenset[Variable]) -> tuple[sparse.csr_array, nx.DiGraph]:
        declaration_of = np.zeros(self.node_count, int)
        for number, declaration in enumerate(self.declarations):
            declaration_of[declaration.nodes] = number
        flow, size = nx.DiGraph(), self.node_count
        flow.add_nodes_from(range(len(self.declarations)))
        sources, readers = [NO_NODES], [NO_NODES]
        for number, declaration in enumerate(self.declarations):
            for found in declaration.reads_of(ordered) if ordered else declaration.reads:
                if (owner := self.owner.get(found.load.variable)) is None:
                    continue
                parents = np.where(found.cells >= 0, owner[found.cells], -1)
                reader, parents = found.reader[parents >= 0], parents[parents >= 0]
                flow.add_edges_from((int(source), number) for source in sets.unique(declaration_of[parents]))
                if found.single:
                    sources.append(parents)
                    readers.append(declaration.nodes[reader])
                else:
                    sources += [parents, size + found.group]
                    readers += [size + reader, declaration.nodes]
                    size += int(found.group.max()) + 1
        return incidence(np.concatenate(sources), np.concatenate(readers), (size, size)), flow

    @cached_property
    def parents(self) -> sparse.csr_array:
        return self.children.T.tocsr()

    def split(self, nodes: np.ndarray) -> Iterator[tuple[Declaration, np.ndarray, np.ndarray]]:
        """For each declaration among the nodes: itself, which of the nodes are its, and their instances."""
        numbers = self._declaration_of[nodes]
        for number in np.flatnonzero(np.bincount(numbers[numbers >= 0])):
            which = np.flatnonzero(numbers == number)
            yield self.declarations[number], which, self._instance_of[nodes[which]]

    def locate(self, node: int) -> tuple[Declaration, int]:
        return self.declarations[self._declaration_of[node]], int(self._instance_of[node])

    def name(self, node: int) -> str:
        declaration, instance = self.locate(node)
        return declaration.node_name(instance)

    def ancestors(self, nodes: np.ndarray, through: np.ndarray | None = None) -> np.ndarray:
        """A mask of the nodes and all above them, going on only through the mask `through` if there is one."""
        reached = np.zeros(self.size, bool)
        reached[nodes] = True
        spread(
            self.parents.indptr, self.parents.indices, reached, np.ones(self.size, bool) if through is None else through
        )
        return reached

    def formulas_below(self, sources: np.ndarray) -> np.ndarray:
        """A mask of the formulas and hubs that read the nodes in the mask `sources`, directly or through others."""
        reached = sources.copy()
        spread(self.children.indptr, self.children.indices, reached, ~self.stochastic)
        return reached & ~self.stochastic

    def unknown_parents(self, nodes: np.ndarray) -> np.ndarray:
        """The unknowns that these nodes read, directly or through formulas."""
        read = neighbours(self.parents, nodes)
        above = self.ancestors(read[~self.stochastic[read]], through=~self.stochastic)
        above[read] = True
        return np.flatnonzero(above & self.latent)

    @cached_property
    def live(self) -> np.ndarray:
        """The nodes that MCMC must keep up to date. The rest have no data below them, and can be drawn forward."""
        undrawable = [d.nodes for d in self.declarations if d.stochastic and not d.law.drawable]
        data = [np.flatnonzero(self.observed), self.partly_observed]
        return self.ancestors(np.concatenate([*data, self.kept, *undrawable]))

    def needed_for(self, wanted: np.ndarray) -> np.ndarray:
        """A mask of the nodes that must be drawn or computed to give the wanted ones, when the live ones are known."""
        return self.ancestors(wanted[~self.live[wanted]], through=~self.live) & ~self.live

    @cached_property
    def live_children(self) -> sparse.csr_array:
        return _in_columns(self.children, self.live)

    def dependents(self, units: np.ndarray) -> sparse.csr_array:
        """For each row of nodes, the live nodes that read them directly or through deterministic nodes."""
        rows = np.repeat(np.arange(len(units)), units.shape[1])
        frontier = incidence(rows, units.ravel(), (len(units), self.size))
        reached = sparse.csr_array(frontier.shape, dtype=bool)
        while frontier.nnz:
            found = (frontier @ self.live_children) > reached
            reached, frontier = reached + found, _in_columns(found, ~self.stochastic)
        reached = _in_columns(reached, self._declaration_of >= 0)
        reached.sort_indices()
        return reached

    @cached_property
    def levels(self) -> np.ndarray:
        """For each node, a number above those of its parents."""
        return self._levels(self.children)

    def _levels(self, edges: sparse.csr_array) -> np.ndarray:
        waiting = np.bincount(edges.indices, minlength=self.size).astype(edges.indptr.dtype)
        set_levels(edges.indptr, edges.indices, waiting, levels := np.zeros(self.size, int))
        if waiting.any():
            raise self._cycle_error(waiting > 0)
        return levels

    def _levels_among(self, members: Sequence[Declaration]) -> np.ndarray:
        """Counting only the paths within these declarations, so that as many nodes as possible share a level."""
        if (key := ("levels", *members)) not in self.findings:
            inside = np.arange(self.size) >= self.node_count
            inside[np.concatenate([declaration.nodes for declaration in members])] = True
            edges = _in_columns(self.children, inside)
            edges.data &= np.repeat(inside, np.diff(edges.indptr))
            edges.eliminate_zeros()
            self.findings[key] = self._levels(edges)
        return self.findings[key]

    def _cycle_error(self, stuck: np.ndarray) -> ModelError:
        path: dict[int, None] = {}
        node = int(np.argmax(stuck))
        while node not in path:
            path[node] = None
            parents = neighbours(self.parents, np.array([node]))
            node = int(parents[stuck[parents]][0])
        cycle = [n for n in list(path)[list(path).index(node) :] if n < self.node_count]
        names = [self.name(n) for n in cycle[:6]] + ["..."] * (len(cycle) > 6) + [self.name(cycle[0])]
        return ModelError(
            f"{names[0]} depends on itself: {' needs '.join(names)}",
            self.locate(cycle[0])[0].position,
            "a node is defined once and never updated; give the new value a new name or index.",
        )

    def components(self, declarations: Iterable[Declaration]) -> list[tuple[list[Declaration], bool]]:
        """These declarations, parents first. Those that feed each other are together, and marked as recursive."""
        chosen = set(declarations)
        flow = self._flow.subgraph([n for n, declaration in enumerate(self.declarations) if declaration in chosen])
        condensed = nx.condensation(flow)
        members = {group: sorted(condensed.nodes[group]["members"]) for group in condensed}
        ordered = (members[group] for group in nx.lexicographical_topological_sort(condensed, key=members.get))
        return [([self.declarations[n] for n in ns], len(ns) > 1 or flow.has_edge(ns[0], ns[0])) for ns in ordered]

    def stages(self, nodes: np.ndarray) -> np.ndarray:
        """An order in which to compute these nodes. Those at one stage are of one declaration, and independent."""
        parts = {declaration: which for declaration, which, _ in self.split(nodes)}
        stages, start = np.zeros(len(nodes), int), 0
        for members, recursive in self.components(parts):
            for place, declaration in enumerate(members):
                level = self._levels_among(members)[nodes[parts[declaration]]] if recursive else 0
                stages[parts[declaration]] = start + level * len(members) + place
            start = int(stages.max()) + 1
        return stages

    def in_order(self, nodes: np.ndarray) -> Iterator[tuple[Declaration, np.ndarray]]:
        """The nodes stage by stage, as a declaration and its instances."""
        nodes = nodes[self._declaration_of[nodes] >= 0]
        stages = self.stages(nodes)
        order = np.argsort(stages, kind="stable")
        for stage in np.split(nodes[order], np.flatnonzero(np.diff(stages[order])) + 1) if nodes.size else ():
            yield self.locate(stage[0])[0], self._instance_of[stage]


def _in_columns(matrix: sparse.csr_array, mask: np.ndarray) -> sparse.csr_array:
    kept = matrix.copy()
    kept.data &= mask[kept.indices]
    kept.eliminate_zeros()
    return kept
