"""Formulas that draw summed-out states from their exact conditional, by walking forward through their trellis."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Loops
from crgraph.graph.fingerprint import classes
from crgraph.graph.interpreter import ranges
from crgraph.library.algebra import Array, Random, exp, total, where
from crgraph.library.expression import MINUS_INFINITY, Counter, Expr, Facts, Load, Variable
from crgraph.library.facts import datum
from crgraph.rewrite.building import Builder, Pool, counting, lookup
from crgraph.rewrite.circuit import IMPOSSIBLE
from crgraph.rewrite.hidden import Hidden
from crgraph.rewrite.tally import FEWEST_TALLIED, tally
from crgraph.rewrite.trellis import Edges

_FEWEST_POOLED, _MEMBERS_A_PATH = 32, 2


class Paths(NamedTuple):
    edges: Edges
    like: np.ndarray  # for each hidden node, the place of the one that stands for it in the trellis
    values: np.ndarray  # for each hidden node, its only value, or NaN
    logs: Variable
    onwards: np.ndarray  # for each edge, the index in `logs` of the sum over the paths through it
    totals: np.ndarray  # and for each state


def draw_back(builder: Builder, hidden: Hidden, paths: Paths) -> list[Pool]:
    def define(places: np.ndarray, values: np.ndarray, formula: Callable[[Expr], Expr]) -> None:
        for declaration, which, instances in hidden.graph.split(hidden.nodes[places]):
            by_cell = np.ones(declaration.variable.shape)
            by_cell.ravel()[declaration.cells(instances)] = values[places[which]]
            found = lookup(by_cell, *declaration.element.indices)
            builder.put(replace(declaration.take(instances), definition=formula(found)))

    states, unsure = hidden.graph.stochastic[hidden.nodes], np.isnan(paths.values)
    define(np.flatnonzero(states & ~unsure), paths.values, lambda value: value)
    if not (states & unsure).any():
        return []
    walk = _Walk(builder, hidden, paths)
    define(np.flatnonzero(states & unsure & ~walk.tallied), walk.number, walk.value)
    common = np.flatnonzero(np.bincount(hidden.kinds[1]) >= _FEWEST_POOLED).tolist()
    return [pool for kind in common if (pool := _pool(hidden, paths, kind, walk.tallies))]


def _pool(hidden: Hidden, paths: Paths, kind: int, tallies: dict[int, tuple[Variable, int]]) -> Pool | None:
    """The parts of one kind, if they well outnumber their paths."""
    edges, starts = paths.edges, hidden.starts[hidden.kinds[1] == kind]
    places = starts[0] + np.arange(hidden.lengths[hidden.part[starts[0]]])
    own = np.flatnonzero((edges.place >= places[0]) & (edges.place <= places[-1]))
    taken = own[edges.place[own] == places[0]][:, None]  # a row of edges for each path
    for _ in places[1:]:
        if len(taken) * _MEMBERS_A_PATH > len(starts):
            return None
        low, high = (np.searchsorted(edges.source[own], edges.target[taken[:, -1]], side) for side in ("left", "right"))
        path, at = ranges(low, high - low)
        taken = np.column_stack([taken[path], own[at]])
    if not 2 < len(taken) <= len(starts) / _MEMBERS_A_PATH:  # two paths have a tally
        return None
    choices = taken[:, (taken != taken[0]).any(axis=0)]
    through, totals = paths.onwards[choices], paths.totals[edges.source[choices]]

    def chance(path: Expr) -> Expr:
        def log_chance(step: Expr) -> Expr:
            return Load(paths.logs, (lookup(through, path, step),)) - Load(paths.logs, (lookup(totals, path, step),))

        whole = total(datum(choices.shape[1]), log_chance)
        return where(whole > MINUS_INFINITY, exp(whole), 0)  # it is NaN beyond a state that cannot be reached

    drawn = np.flatnonzero(hidden.graph.stochastic[hidden.nodes[places]] & np.isnan(paths.values[places]))
    counted = [(*tallies[place], column) for column, place in enumerate(places[drawn]) if place in tallies]
    values = edges.held[taken[:, drawn], hidden.column[places[drawn]]]
    return Pool(hidden.nodes[starts[:, None] + drawn], values, chance, counted)


class _Walk:
    """A pick is an edge, as a place in tables that have a row for each state and a column for each of its edges."""

    def __init__(self, builder: Builder, hidden: Hidden, paths: Paths) -> None:
        edges, like, graph = paths.edges, paths.like, hidden.graph
        used = np.flatnonzero(np.bincount(edges.place)[edges.place] > 1)
        first, row = classes(edges.source[used])
        column = np.arange(len(used)) - first[row]
        self._width = width = int(column.max()) + 1
        row_of_state = np.zeros(edges.target.max() + 1, int)
        row_of_state[edges.source[used]] = row + 1

        def by_pick(values: np.ndarray, otherwise: int) -> np.ndarray:
            padded = np.full((len(first), width), float(otherwise))
            padded[row, column] = values[used]
            return padded

        position = graph.locate(hidden.nodes[0])[0].position
        self._values = by_pick(edges.held[np.arange(len(edges.place)), hidden.column[edges.place]], 0)
        loops, state = counting(len(first))
        edge = Counter("_")
        each, _ = loops.over({edge: datum(1 if width == 2 else width)})
        through = lookup(by_pick(paths.onwards, IMPOSSIBLE + 1), state, edge)
        whole = lookup(paths.totals[edges.source[used[first]]], state)
        chance = exp(Load(paths.logs, (through,)) - Load(paths.logs, (whole,)))
        self._chances = builder.store("the chance of a state", position, each, chance)

        # Where paths have met, the state is known. Elsewhere the last pick gives it.
        states = np.bincount(edges.place[used[first]], minlength=len(like))[like]
        start_row = np.zeros(len(like), int)
        start_row[edges.place[used]] = row + 1
        starts, later = np.flatnonzero(states == 1), np.flatnonzero(states > 1)
        later = later[np.argsort(hidden.step[later], kind="stable")]
        is_indicator = (self._values[:, :2] == (0, 1)).all(axis=1) & (hidden.count[edges.place[used[first]]] == 2)
        self.tallied = (states == 1) & (np.bincount(like)[like] >= FEWEST_TALLIED) & is_indicator[start_row[like] - 1]
        copies, starts = starts[self.tallied[starts]], starts[~self.tallied[starts]]
        self.number = np.zeros(len(like), int)
        self.number[np.r_[copies, starts, later]] = np.arange(1, len(copies) + len(starts) + len(later) + 1)
        self._picks = Variable.unknown("the path taken", (int(self.number.max()),), Facts(1, integer=True))

        def add_picks(places: np.ndarray, loops: Loops, k: Expr, formula: Expr) -> None:
            if places.size:
                builder.add(position, loops, Load(self._picks, (k + datum(self.number[places[0]] - 1),)), formula)

        loops, k = counting(len(starts))
        add_picks(starts, loops, k, self._pick(lookup(start_row[like[starts]], k), Random(loops.counters)))
        loops, k = counting(len(later))
        last = Load(self._picks, (lookup(self.number[later - 1], k),))
        reached = lookup(by_pick(row_of_state[edges.target], 0).ravel(), last)
        add_picks(later, loops, k, self._pick(reached, Random(loops.counters)))
        self.tallies: dict[int, tuple[Variable, int]] = {}  # by the place that stands for its members: a cell
        if copies.size:
            leaders, group = classes(like[copies])
            loops, g = counting(len(leaders))
            absent = Load(self._chances, (lookup(start_row[like[copies[leaders]]], g), datum(1)))
            draw = Random(loops.counters).binomial(lookup(np.bincount(group), g), where(absent < 1, 1 - absent, 0))
            counts = builder.store("a tally of states", position, loops, draw)
            self.tallies = {place: (counts, cell) for cell, place in enumerate(like[copies[leaders]])}
            chosen, _ = tally(builder, graph, hidden.nodes[copies], group, counts)
            loops, k = counting(len(copies))
            add_picks(copies, loops, k, lookup((start_row[like[copies]] - 1) * width + 1, k) + chosen(k))

    def _pick(self, state: Expr, random: Random) -> Expr:
        if self._width == 2:
            return 2 * state - (random.uniform() < Load(self._chances, (state, datum(1))))
        chances = Array.of([datum(self._width)], lambda k: Load(self._chances, (state, k)))
        return (state - 1) * datum(self._width) + random.category(chances)

    def value(self, number: Expr) -> Expr:
        return lookup(self._values.ravel(), Load(self._picks, (number,)))
