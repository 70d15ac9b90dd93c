"""Tests such as step(N - i), which switch row i on once a count reaches it, seen as indicators of their own."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.fingerprint import Fingerprints
from crgraph.graph.graph import Graph
from crgraph.library.algebra import as_array, clip, floor
from crgraph.library.discrete import BERNOULLI
from crgraph.library.distribution import Law, potential
from crgraph.library.expression import (
    ONE,
    ZERO,
    Const,
    Expr,
    Facts,
    Load,
    Op,
    Variable,
    as_expr,
    substitute,
    transform,
    walk,
)
from crgraph.library.facts import datum, facts
from crgraph.library.polynomial import Expansion, NotPolynomial
from crgraph.rewrite.building import Builder, counting
from crgraph.rewrite.inline import with_definition
from crgraph.rewrite.unseen_rows import FEWEST_ROWS

_SPARSEST = 4  # values of the count for each threshold


class _Test(NamedTuple):
    """A comparison that is 1 from a threshold of a count upwards, or if not `rising`, below it."""

    declaration: Declaration
    expr: Expr
    threshold: Expr
    rising: bool
    counts: np.ndarray  # the node, for each instance

    @property
    def values(self) -> np.ndarray:
        return self.declaration.loops.scope()(self.threshold)


def counts_with_thresholds(graph: Graph, protected: np.ndarray) -> list[int]:
    """The unknown counts that are compared with many thresholds, which lie close together."""
    found = defaultdict(list)
    for test in _tests(graph):
        counts, uses = np.unique(test.counts, return_counts=True)
        for count in sets.difference(counts[uses >= FEWEST_ROWS], protected):
            found[int(count)].append(test.values[test.counts == count])
    distinct = {count: sets.unique(np.concatenate(parts)) for count, parts in found.items()}
    return [count for count, x in distinct.items() if len(x) >= max(FEWEST_ROWS, np.ptp(x) / _SPARSEST)]


class Thresholds:
    """In `graph`, indicators stand for the tests of one count. Their law is a stand-in, until `tie` replaces it.

    Till then the graph does not show what the count does, so it is kept live, and the `untied` must not be summed.
    """

    def __init__(self, graph: Graph, count: int) -> None:
        owner, instance = graph.locate(count)
        place = np.unravel_index(owner.cells(np.array([instance]))[0], owner.variable.shape)
        self.load = Load(owner.variable, tuple(datum(index + 1) for index in place))
        tests = [test for test in _tests(graph) if (test.counts == count).sum() >= FEWEST_ROWS]
        values = np.concatenate([test.values[test.counts == count] for test in tests])
        self._before, self.last = int(values.min()) - 1, int(values.max())
        size = self.last - self._before
        reached = Variable.unknown(f"the rows up to {graph.name(count)}", (size,), Facts(0, 1, True, True))

        builder, prints, certain = Builder(graph), Fingerprints(graph), 0
        for declaration in dict.fromkeys(test.declaration for test in tests):
            own = [test for test in tests if test.declaration is declaration]
            own = [test for test in own if np.array_equal(test.counts == count, own[0].counts == count)]
            loads = {test.expr: Load(reached, (test.threshold - datum(self._before),)) for test in own}
            given = {test.expr: loads[test.expr] if test.rising else 1 - loads[test.expr] for test in own}
            taken = declaration.take(np.flatnonzero(own[0].counts == count))
            builder.put(switched := with_definition(taken, partial(transform, rule=_without_nan_test, given=given)))
            if switched.stochastic and len(set(loads.values())) == 1:
                certain = max(certain, _last_needed(switched, loads[own[0].expr], prints))
        reached.values[:certain] = 1
        self.least = self._before + certain if certain else -np.inf  # the data rule out a smaller count
        loops, k = counting(size - certain, start=certain + 1)
        self._indicators = builder.add(owner.position, loops, Load(reached, (k,)), Law(BERNOULLI, (as_expr(0.5),)))
        self.graph = Graph(builder.finish().declarations, np.r_[graph.kept, count])
        self.indicators, self.untied = self._indicators.nodes, np.r_[count, self._indicators.nodes]

    def of(self, indicators: np.ndarray) -> np.ndarray:
        """The count from which each is 1."""
        return self._before + self._indicators.loops.grid[0, np.searchsorted(self.indicators, indicators)]

    def tie(self, builder: Builder, gradually: bool = False) -> None:
        """`gradually`, a count that is not whole switches a fraction of its last row on."""
        (k,) = self._indicators.loops.counters
        threshold = k + datum(self._before)
        reached = clip(self.load - threshold + 1, 0, 1) if gradually else self.load >= threshold
        builder.put(replace(self._indicators, definition=reached))

    def demand_least(self, builder: Builder) -> None:
        law = potential("the rows that were seen", ZERO, self.load >= datum(self.least))
        builder.add_term(self._indicators.position, Loops.none(), law)


def _tests(graph: Graph) -> list[_Test]:
    if _tests not in graph.findings:
        graph.findings[_tests] = list(_find_tests(graph))
    return graph.findings[_tests]


def _find_tests(graph: Graph) -> Iterator[_Test]:
    for declaration in (d for d in graph.declarations if len(d.nodes) >= FEWEST_ROWS and graph.live[d.nodes].any()):
        for expr in walk(*(as_array(value).element for value in declaration.inputs)):
            is_comparison = isinstance(expr, Op) and expr.name in ("lt", "le")
            if is_comparison and expr.free <= set(declaration.loops.counters):
                yield from _as_test(graph, declaration, expr)


def _as_test(graph: Graph, declaration: Declaration, comparison: Expr) -> Iterator[_Test]:
    assert isinstance(comparison, Op)
    loads = [x for x in walk(comparison) if isinstance(x, Load) and not x.variable.constant]
    if len(loads) != 1 or not facts(load := loads[0]).integer or not facts(load).finite:
        return
    try:
        terms = Expansion(load)(comparison.arguments[1] - comparison.arguments[0])
    except NotPolynomial:
        return
    slope, offset = terms.get(1), terms.get(0, ZERO)
    if terms.keys() - {0, 1} or not isinstance(slope, Const) or abs(slope.value) != 1 or not offset.constant:
        return
    rising, edge = slope.value > 0, -offset * slope
    threshold = -floor(-edge) if rising == (comparison.name == "le") else floor(edge) + ONE
    scope = declaration.loops.scope()
    below, at = (scope(substitute(comparison, {load: threshold - back})) for back in (1, 0))
    counts = graph.owner[load.variable][scope.cells(load)]
    scalar = all(d.stochastic and not d.law.distribution.shape for d, _, _ in graph.split(counts[counts >= 0]))
    if scalar and (counts >= 0).all() and (at == rising).all() and (below != rising).all():  # rounding may move it
        yield _Test(declaration, comparison, threshold, rising, counts)


def _without_nan_test(expr: Expr) -> Expr:
    """One stands around every comparison, and would go on reading the count."""
    match expr:
        case Op("isnan", (x,)) if facts(x).finite:
            return ZERO
    return expr


def _last_needed(declaration: Declaration, indicator: Load, prints: Fingerprints) -> int:
    """The last of these indicators without which some node is impossible, or 0."""
    density = substitute(declaration.law.log_density(declaration.target), {indicator: ZERO})
    needed = prints.of(declaration.loops, density)[0].equals(-np.inf)
    return int(declaration.loops.scope()(indicator.indices[0])[needed].max(initial=0))
