"""Formulas that draw summed-out states from their exact conditional, by walking forward through their trellis."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Loops
from crgraph.graph.fingerprint import classes
from crgraph.library.algebra import Array, Random, exp, where
from crgraph.library.expression import Expr, Facts, Load, Variable
from crgraph.library.facts import datum
from crgraph.rewrite.building import Builder, counting, lookup
from crgraph.rewrite.circuit import IMPOSSIBLE
from crgraph.rewrite.hidden import Hidden
from crgraph.rewrite.tally import FEWEST_TALLIED, tally
from crgraph.rewrite.trellis import Edges


class Paths(NamedTuple):
    edges: Edges
    like: np.ndarray  # for each hidden node, the place of the one that stands for it in the trellis
    values: np.ndarray  # for each hidden node, its only value, or NaN
    logs: Variable
    onwards: np.ndarray  # for each edge, the index in `logs` of the sum over the paths through it
    totals: np.ndarray  # and for each state


def draw_back(builder: Builder, hidden: Hidden, paths: Paths) -> None:
    graph, edges = hidden.graph, paths.edges
    open_steps = np.bincount(edges.place, minlength=len(paths.like)) > 1
    unsure = np.isnan(paths.values) & graph.stochastic[hidden.nodes]
    drawn = _Walk(builder, hidden, paths, open_steps) if unsure.any() else None
    tallied = drawn.tallied if drawn else np.zeros_like(unsure)
    for chosen in (~unsure & graph.stochastic[hidden.nodes], unsure & ~tallied):
        for declaration, which, instances in graph.split(hidden.nodes[places := np.flatnonzero(chosen)]):
            variable, by_cell = declaration.variable, np.ones(declaration.variable.shape)
            sure = not unsure[places[0]] or drawn is None
            by_cell.ravel()[declaration.cells(instances)] = (paths.values if sure else drawn.number)[places[which]]
            found = lookup(by_cell.reshape(variable.shape), *declaration.element.indices)
            builder.put(replace(declaration.take(instances), definition=found if sure else drawn.value(found)))


class _Walk:
    """A pick is an edge, as a place in tables that have a row for each state and a column for each of its edges."""

    def __init__(self, builder: Builder, hidden: Hidden, paths: Paths, open_steps: np.ndarray) -> None:
        edges, like, graph = paths.edges, paths.like, hidden.graph
        used = np.flatnonzero(open_steps[edges.place])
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
        each, (_, edge) = loops, counting(1)
        each, _ = loops.over({edge: datum(1 if width == 2 else width)})
        through = lookup(by_pick(paths.onwards, IMPOSSIBLE + 1), state, edge)
        total = lookup(paths.totals[edges.source[used[first]]], state)
        chance = exp(Load(paths.logs, (through,)) - Load(paths.logs, (total,)))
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
        state = lookup(by_pick(row_of_state[edges.target], 0).ravel(), last)
        add_picks(later, loops, k, self._pick(state, Random(loops.counters)))
        if copies.size:
            leaders, group = classes(like[copies])
            loops, g = counting(len(leaders))
            absent = Load(self._chances, (lookup(start_row[like[copies[leaders]]], g), datum(1)))
            draw = Random(loops.counters).binomial(lookup(np.bincount(group), g), where(absent < 1, 1 - absent, 0))
            counts = builder.store("a tally of states", position, loops, draw)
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
