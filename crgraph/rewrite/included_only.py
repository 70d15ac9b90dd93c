"""In a super-population, carries only the unseen individuals that are included, so that its size costs nothing.

The rows of the unseen are alike, so they become a count and that many slots of individual effects. The effects of
those left out follow their priors, and integrate to 1. Under `dbern` indicators the count is binomial, and the sampler
`included` draws it with the slots. Under ordered ones, as in step(N - i), N fixes it, and `in_order` moves all three.
"""

from dataclasses import dataclass, fields

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Loops
from crgraph.graph.fingerprint import Fingerprints
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import Context, State
from crgraph.library.algebra import as_array, clip
from crgraph.library.discrete import BINOMIAL
from crgraph.library.distribution import Distribution, Law
from crgraph.library.expression import ZERO, Load, substitute
from crgraph.library.facts import datum
from crgraph.library.signature import POSITIVE, Parameter
from crgraph.rewrite.building import Builder, Obstacle, Outcome, lookup
from crgraph.rewrite.slot_row import SlotRow
from crgraph.rewrite.slots import Slots
from crgraph.rewrite.tally import tally
from crgraph.rewrite.thresholds import Thresholds, counts_with_thresholds
from crgraph.rewrite.unseen_rows import Rows, rows_that_are_alike

_MOST_GROUPS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Included(Distribution):
    """The binomial law of the count."""

    slots: Slots


@dataclass(frozen=True, eq=False, kw_only=True)
class InOrder(Distribution):
    """The count is the number of rows that N has reached."""

    slots: Slots
    least: float  # value of N that the data allow
    first: int  # value of N in `reached`
    last: int  # value of N that switches any row on
    reached: np.ndarray  # the count, at each value of N until all rows are


def included_only(graph: Graph, protected: np.ndarray) -> Outcome:
    outcome = Outcome(graph)
    for rows in _largest_first(graph, protected):
        try:
            if len(outcome.done) < _MOST_GROUPS and outcome.graph.stochastic[rows.data].all():
                _carry(outcome, rows)
        except Obstacle as obstacle:
            outcome.missed.append((rows.indicators, obstacle.reason))
    for count in counts_with_thresholds(outcome.graph, protected)[: _MOST_GROUPS - len(outcome.done)]:
        try:
            _carry_in_order(outcome, count, protected)
        except Obstacle as obstacle:
            outcome.missed.append((np.array([count]), obstacle.reason))
    return outcome


def _largest_first(graph: Graph, protected: np.ndarray) -> list[Rows]:
    return sorted(rows_that_are_alike(graph, protected), key=lambda rows: -len(rows.indicators))


def _carry(outcome: Outcome, rows: Rows) -> None:
    graph, row = outcome.graph, SlotRow(outcome.graph, rows)
    if not row.says_nothing_when_left_out():
        return
    origin, instance = graph.locate(rows.indicators[0])
    at = dict(zip(origin.loops.counters, map(datum, origin.loops.grid[:, instance]), strict=True))
    chance = substitute(as_array(origin.law.arguments[0]).element, at)
    if Fingerprints(graph).of(Loops.none(), chance)[0].equals(1).all():  # a chain could not start with none
        return
    row.check()
    builder = Builder(graph)
    slots = Slots(builder, row, f"the unseen in {origin.variable.name}", origin.position)
    binomial = {field.name: getattr(BINOMIAL, field.name) for field in fields(BINOMIAL)}
    law = Law(Included(**binomial, slots=slots), (chance, datum(slots.size)))
    builder.add(origin.position, Loops.none(), Load(slots.count, ()), law)
    term = slots.replace_data()
    slots.draw_back(graph, *tally(builder, graph, rows.indicators, np.zeros(slots.size, int), slots.count))
    _finish(outcome, builder, slots, term.nodes, rows.indicators)


def _carry_in_order(outcome: Outcome, count: int, protected: np.ndarray) -> None:
    if count not in counts_with_thresholds(outcome.graph, np.r_[protected, outcome.protected]):
        return  # its tests lay in rows that are gone
    tests = Thresholds(outcome.graph, count)
    graph, groups = tests.graph, _largest_first(tests.graph, np.r_[protected, outcome.protected, count])
    rows = next((rows for rows in groups if rows.indicators[0] in tests.indicators), None)
    if rows is None or not (row := SlotRow(graph, rows)).says_nothing_when_left_out():
        return
    read = graph.unknown_parents(np.r_[rows.effects[0], rows.data[0]])
    if np.isin(read[read != rows.indicators[0]], tests.untied).any():
        raise Obstacle("the rows that it switches on also read it in another way")
    row.check()
    builder, position = Builder(graph), graph.locate(count)[0].position
    slots = Slots(builder, row, f"the unseen in {graph.name(count)}", position)
    steps = tests.of(rows.indicators)
    first = int(steps[0]) - 1
    reached = np.searchsorted(steps, np.arange(first, steps[-1] + 1), "right")
    number = lookup(reached, clip(tests.load - datum(first - 1), 1, datum(len(reached))))
    distribution = InOrder(
        "the rows that are included",
        (Parameter("their number"), Parameter("whether they hold all that were seen", POSITIVE)),
        lambda *_: ZERO,
        lambda number, _: (number, number),
        discrete=True,
        normalised=False,
        slots=slots,
        least=tests.least,
        first=first,
        last=tests.last,
        reached=reached,
    )
    law = Law(distribution, (number, tests.load >= datum(tests.least)))
    builder.add(position, Loops.none(), Load(slots.count, ()), law)
    term = slots.replace_data()
    slots.draw_back(graph, lambda member: member <= Load(slots.count, ()), lambda member: member)
    tests.tie(builder)
    _finish(outcome, builder, slots, term.nodes, np.array([count]))
    outcome.protected = sets.union(outcome.protected, np.array([count]))

    def start(state: State) -> State:
        filled = np.array(Loops.none().scope(Context(state))(number))
        return {slots.count: filled, slots.effects: slots.like_the_first_row(state)}

    outcome.late_starts.append(start)


def _finish(outcome: Outcome, builder: Builder, slots: Slots, term: np.ndarray, named: np.ndarray) -> None:
    outcome.graph = builder.finish()
    outcome.start[slots.count] = np.zeros(1)
    outcome.protected = sets.union(outcome.protected, outcome.graph.unknown_parents(term))
    outcome.done.append((named, f"of {slots.size:,} rows never seen, only those included are carried"))
