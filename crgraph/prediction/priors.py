"""The priors of nodes: as exact densities where they have no unknown parent, and otherwise as draws."""

from dataclasses import replace

import numpy as np

from crgraph.codegen.evaluator import Cells, Evaluator, owners
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Array, Random, Value, as_array, exp, log, log_total
from crgraph.library.distribution import Distribution, Law
from crgraph.library.expression import ZERO, Counter, Expr, Variable

_DRAWS, _FEWEST_DRAWS, _WORK = 20_000, 500, 2**25
_MOST_VALUES = 10**7  # of a count whose prior is summed


def with_proper_priors(graph: Graph) -> Graph:
    """A prior such as `djeffreys() T(, M)` is proper, though its density is not scaled to add up to 1."""
    unscaled = (d for d in graph.declarations if d.stochastic and not d.law.distribution.normalised)
    changes = {d: [replace(d, definition=law)] for d in unscaled if (law := _scaled(d))}
    return graph.replacing(changes) if changes else graph


def _scaled(declaration: Declaration) -> Law | None:
    law, (low, high) = declaration.law, declaration.law.bounds
    own = law.distribution
    if own.data_only or own.shape or not all(as_array(value).element.constant for value in law.inputs):
        return None
    widest = declaration.loops.scope()(high - low).max()
    if own.discrete and widest < _MOST_VALUES:

        def log_weight(k: Expr) -> Expr:
            return own.log_density(low + k - 1, *law.arguments)

        def draw(random: Random) -> Value:
            return low - 1 + random.category(Array.of([high - low + 1], lambda k: exp(log_weight(k))))

        def log_density(x: Expr) -> Expr:
            return log_weight(x - low + 1) - log_total(high - low + 1, log_weight)

        return Law(Distribution(own.name, (), log_density, lambda: (low, high), discrete=True, draw=draw), ())
    if np.isfinite(widest) and own.log_density(declaration.target, *law.arguments) is ZERO:
        flat = Distribution(
            own.name,
            (),
            lambda _: -log(high - low),
            lambda: (low, high),
            draw=lambda r: low + (high - low) * r.uniform(),
        )
        return Law(flat, ())
    return None


class Priors:
    """Observed nodes count as constants here."""

    def __init__(self, graph: Graph, cells: Cells) -> None:
        self._graph = graph = with_proper_priors(graph)
        improper = [d.nodes for d in graph.declarations if d.stochastic and not d.law.drawable]
        stuck = np.zeros(graph.size + 1, bool)
        stuck[np.concatenate([[-1], *improper])] = True
        stuck[:-1] &= graph.latent
        self._draws: dict[tuple[Variable, int], np.ndarray] = {}
        wanted = {
            x: np.array([c for c in own if self._needs_draws(x, c, stuck)], int)
            for x, own in cells.items()
            if x in graph.owner
        }
        if (nodes := owners(graph, wanted)).size:
            count = int(np.clip(_WORK // graph.ancestors(nodes).sum(), _FEWEST_DRAWS, _DRAWS))
            table = Evaluator(graph, nodes, graph.observed, {}, wanted)(np.empty((count, 0)), np.random.default_rng(0))
            self._draws = dict(zip(((x, c) for x, own in wanted.items() for c in own.tolist()), table.T, strict=True))

    def _needs_draws(self, variable: Variable, cell: int, stuck: np.ndarray) -> bool:
        node = self._graph.owner[variable][cell]
        if node < 0 or self._own_law(variable, cell):
            return False
        return not (self._graph.ancestors(np.array([node])) & stuck[:-1]).any()

    def _own_law(self, variable: Variable, cell: int) -> Declaration | None:
        if variable not in self._graph.owner or (node := self._graph.owner[variable][cell]) < 0:
            return None
        declaration, instance = self._graph.locate(node)
        if not declaration.stochastic or declaration.law.distribution.shape:
            return None
        return None if self._graph.unknown_parents(np.array([node])).size else declaration.take(np.array([instance]))

    def density(self, variable: Variable, cell: int, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Places between the outer edges, and the density at each. None if the prior is improper, or there is none."""
        if (own := self._own_law(variable, cell)) and own.law.distribution.normalised:
            places = np.linspace(edges[0], edges[-1], 400)
            if own.law.distribution.discrete:
                places = np.unique(np.clip(np.round(places), np.ceil(edges[0]), np.floor(edges[-1])))
            value = Counter("value", fixed=False, integer=False)
            scope = own.loops.scope().child(np.zeros(len(places), int), {value: places})
            with np.errstate(over="ignore"):
                return places, np.exp(scope(own.law.log_density(value)))
        if (draws := self._draws.get((variable, cell))) is None:
            return None
        counts = np.histogram(draws[np.isfinite(draws)], edges)[0]
        return (edges[1:] + edges[:-1]) / 2, counts / (len(draws) * np.diff(edges))
