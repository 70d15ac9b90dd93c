"""Discrete unknowns that are to be summed out: the separate parts that they form, and an order within each."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.fingerprint import Fingerprints, classes, mix, pooled
from crgraph.graph.graph import Graph
from crgraph.graph.state import blank_state, update
from crgraph.library.algebra import larger, where
from crgraph.library.expression import Counter, Expr, Load, Variable, transform
from crgraph.library.facts import table
from crgraph.rewrite.building import Obstacle, flattened, mask_of, rewritten, with_constant_target, without_formulas

_MOST_LINKS = 2 * 10**7


def value_range(graph: Graph, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least value of each node, and the number of its values. A formula has one."""
    low, count = np.zeros(len(nodes)), np.ones(len(nodes))
    for declaration, which, instances in graph.split(nodes):
        if declaration.stochastic:
            low[which], high = map(declaration.loops.take(instances).scope(), declaration.law.fixed_bounds)
            count[which] = high - low[which] + 1
    return low, count


class Hidden:
    """The `nodes` are the states and the formulas of states alone, part by part, in the order of their steps.

    A factor is a law that holds any of them. Other formulas below them have been inlined.
    """

    def __init__(self, graph: Graph, states: np.ndarray) -> None:
        def mixed(graph: Graph) -> np.ndarray:
            chosen = mask_of(graph, states)
            return graph.formulas_below(chosen) & graph.formulas_below(graph.latent & ~chosen)

        self.graph = graph = without_formulas(graph, mixed)
        formulas = (graph.formulas_below(mask_of(graph, states)) & graph.live)[: graph.node_count]
        nodes = sets.union(states, np.flatnonzero(formulas))
        links = _links(graph, nodes)
        fixed = ~graph.stochastic & ~graph.formulas_below(graph.latent)
        _check(graph, nodes, links, fixed)
        self.known = blank_state(graph)  # the data, and the formulas of data alone
        update(graph, self.known, fixed & graph.live)
        both = sparse.block_array([[None, links], [links.T, None]])
        part = classes(connected_components(both, directed=False)[1][: len(nodes)])[1]
        order = min(_orders(graph, nodes, part, links), key=lambda order: _effort(graph, nodes[order], links[order]))
        self.nodes, self.part, links = nodes[order], part[order], links[order]
        self.lengths = np.bincount(part)
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.step = np.arange(len(nodes)) - self.starts[self.part]
        self.low, self.count = value_range(graph, self.nodes)
        self.links = links
        last, self.expiry = _last_uses(links)
        factors = np.flatnonzero((last >= 0) & graph.stochastic)
        self.factors = factors[np.argsort(last[factors], kind="stable")]
        self.due = last[self.factors]  # where in `nodes` the last that each factor reads stands

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """The first part of each kind, and each part's kind. Parts of one kind have the same sum, step by step."""
        graph = self.graph
        prints, codes = Fingerprints(graph, self.nodes, mix("step", self.step)), np.zeros(len(self.lengths), np.uint64)
        formulas = np.flatnonzero(~graph.stochastic[self.nodes])
        nodes, places = np.r_[self.factors, self.nodes[formulas]], np.r_[self.due, formulas]
        for declaration, which, instances in graph.split(nodes):
            value = declaration.law.log_density(declaration.target) if declaration.stochastic else declaration.formula
            (found,) = prints.of(declaration.loops.take(instances), value)
            at = places[which]
            codes += pooled(mix(found.code, self.step[at], declaration.stochastic), self.part[at], len(codes))
        codes += pooled(mix(self.step, self.low.astype(int), self.count.astype(int)), self.part, len(codes))
        return classes(codes)

    @cached_property
    def column(self) -> np.ndarray:
        """Where each node's value is held in a state, from its own step until its last use."""
        column, held_until = np.zeros(len(self.nodes), int), np.full((len(self.lengths), 1), -1)
        for step in range(self.lengths.max()):
            parts = np.flatnonzero(self.lengths > step)
            at = self.starts[parts] + step
            if not (held_until[parts] < at[:, None]).any(axis=1).all():
                held_until = np.column_stack([held_until, np.full(len(held_until), -1)])
            column[at] = (held_until[parts] < at[:, None]).argmax(axis=1)
            held_until[parts, column[at]] = self.expiry[at]
        return column

    def by_cell(self, values: np.ndarray) -> dict[Variable, np.ndarray]:
        """A value for each hidden node, laid out as their variables are. Other cells are NaN."""
        arrays: dict[Variable, np.ndarray] = {}
        for declaration, which, instances in self.graph.split(self.nodes):
            variable = declaration.variable
            array = arrays.setdefault(variable, np.full(variable.shape, np.nan))
            array.ravel()[declaration.cells(instances)] = values[which]
        return arrays

    @cached_property
    def _tables(self) -> dict[Variable, tuple[Variable, Variable]]:
        columns = self.by_cell(self.column + 1)
        return {x: (table(np.nan_to_num(at)), table(self.known[x].reshape(x.shape))) for x, at in columns.items()}

    def in_states(self, declaration: Declaration, states: np.ndarray) -> tuple[Declaration, list[Expr]]:
        """In one loop, where each instance reads the hidden nodes from its own row of `states`; and those reads."""
        row, rows, reads = Counter("_"), table(states), []

        def looked_up(expr: Expr) -> Expr:
            if not isinstance(expr, Load) or expr.variable not in self._tables:
                return expr
            column, given = (Load(x, expr.indices) for x in self._tables[expr.variable])
            reads.append(where(column > 0, Load(rows, (row, larger(column, 1))), given))
            return reads[-1]

        flat = flattened(declaration, row)
        if flat.observed.all() and flat.variable not in self._tables:
            flat = with_constant_target(flat)
        return rewritten(flat, lambda expr: transform(expr, looked_up)), list(dict.fromkeys(reads))


def _links(graph: Graph, nodes: np.ndarray) -> sparse.csr_array:
    """A row for each hidden node: itself, and the live nodes that read it."""
    edges, count = graph.live_children, graph.node_count
    direct = edges[nodes]
    to_hubs, from_hubs = direct[:, count:], edges[count:]
    if np.diff(from_hubs.indptr)[to_hubs.indices].sum() > _MOST_LINKS:
        raise Obstacle("too many nodes read all of them")
    own = sparse.csr_array((np.ones(len(nodes), bool), (np.arange(len(nodes)), nodes)), shape=direct.shape)
    links = (own + direct + to_hubs @ from_hubs).tocoo()
    real = links.col < count
    return sparse.csr_array((links.data[real], (links.row[real], links.col[real])), shape=direct.shape)


def _check(graph: Graph, nodes: np.ndarray, links: sparse.csr_array, fixed: np.ndarray) -> None:
    hidden = mask_of(graph, nodes)
    for declaration, _, instances in graph.split(sets.unique(links.indices)):
        readers = declaration.nodes[instances]
        if (unknown := readers[graph.latent[readers] & ~hidden[readers]]).size:
            raise Obstacle(f"{graph.name(unknown[0])} is unknown and depends on them", graph.unknown_parents(unknown))
        if declaration.stochastic and declaration.law.distribution.formula:
            raise Obstacle(f"{graph.name(readers[0])} fixes their value", graph.unknown_parents(readers))
    for declaration, which, _ in graph.split(nodes):
        owners = graph.owner[declaration.variable]
        if (others := owners[(owners >= 0) & graph.live[owners] & ~(hidden | fixed)[owners]]).size:
            raise Obstacle(f"{graph.name(others[0])} cannot be summed with them", nodes[which])


def _orders(graph: Graph, nodes: np.ndarray, part: np.ndarray, links: sparse.csr_array) -> list[np.ndarray]:
    """By the indices that vary within a part, from the left or from the right; or parents first."""
    found = [(d.variable, which, d.cells(k)) for d, which, k in graph.split(nodes)]
    rank = max(len(variable.shape) for variable, _, _ in found)
    forwards, backwards = np.zeros((2, rank, len(nodes)), int)
    for variable in dict.fromkeys(variable for variable, _, _ in found if variable.shape):
        which, cells = (np.concatenate([x[k] for x in found if x[0] is variable]) for k in (1, 2))
        first, kind = classes(part[which])
        varying = [row + 1 for row in np.unravel_index(cells, variable.shape) if (row != row[first][kind]).any()]
        for k, row in enumerate(varying):
            forwards[k, which], backwards[len(varying) - 1 - k, which] = row, row
    levels, count = graph.levels[nodes], value_range(graph, nodes)[1]
    reads = links[:, nodes].tocoo()
    into_formula = ~graph.stochastic[nodes[reads.col]] & (reads.row != reads.col)
    parents, formulas = reads.row[into_formula], reads.col[into_formula]
    orders = []
    for keys in (forwards, backwards, forwards[:0]):
        place = np.argsort(np.lexsort([count, levels, *keys[::-1]])) * graph.stochastic[nodes]
        while (place[formulas] < place[parents]).any():  # a formula comes as soon as its parents have
            np.maximum.at(place, formulas, place[parents])
        orders.append(np.lexsort([levels, ~graph.stochastic[nodes], place, part]))
    return orders


def _last_uses(links: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """For each node of the graph, the last row that it reads; and for each row, the last with which it is read."""
    last, pairs = np.full(links.shape[1], -1), links.tocoo()
    np.maximum.at(last, pairs.col, pairs.row)
    return last, np.maximum.reduceat(last[links.indices], links.indptr[:-1])


def _effort(graph: Graph, nodes: np.ndarray, links: sparse.csr_array) -> float:
    """The log of the number of states that this order would meet if none were impossible."""
    sizes = np.log(np.maximum(value_range(graph, nodes)[1], 2))
    leaving = np.bincount(_last_uses(links)[1] + 1, sizes, len(nodes) + 1)[:-1]
    return float(np.logaddexp.reduce(np.cumsum(sizes - leaving)))
