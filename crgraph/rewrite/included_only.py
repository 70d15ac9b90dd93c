"""In a super-population, carries only the unseen individuals that are included, so that its size costs nothing.

The rows of the unseen are alike, so they become a binomial count and that many slots of individual effects. The
effects of those left out follow their priors, and integrate to 1. A slot holds a standardised effect where it can,
which then moves with its mean and its scale. The sampler `included` draws the count and the slots together.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Loops
from crgraph.graph.fingerprint import Fingerprints
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Random, as_array, larger, where
from crgraph.library.discrete import BINOMIAL
from crgraph.library.distribution import Distribution, Law, potential
from crgraph.library.expression import ONE, ZERO, Expr, Facts, Fold, Load, Variable, substitute
from crgraph.library.facts import datum
from crgraph.rewrite.building import Builder, Obstacle, Outcome, counting, flattened, lookup
from crgraph.rewrite.slot_row import SlotRow
from crgraph.rewrite.tally import tally
from crgraph.rewrite.unseen_rows import Rows, rows_that_are_alike

CANDIDATES = 16  # drawn at a time, with vector instructions
_MOST_GROUPS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Included(Distribution):
    """The binomial law of the count. Each of these arrays has a column for an individual."""

    slots: Variable  # no node owns it
    candidates: Variable  # formulas that draw from the prior
    log_chances: Variable  # that each candidate gives the rows' data


def included_only(graph: Graph, protected: np.ndarray) -> Outcome:
    outcome = Outcome(graph)
    groups = sorted(rows_that_are_alike(graph, protected), key=lambda rows: -len(rows.indicators))
    for rows in groups:
        try:
            if len(outcome.done) < _MOST_GROUPS and outcome.graph.stochastic[rows.data].all():
                _carry(outcome, rows)
        except Obstacle as obstacle:
            outcome.missed.append((rows.indicators, obstacle.reason))
    return outcome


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
    builder, (size, width) = Builder(graph), rows.effects.shape
    name, position = f"the unseen in {origin.variable.name}", origin.position
    slots = Variable.unknown(f"the effects of {name}", (width, size), Facts())
    candidates = Variable.unknown(f"candidates for {name}", (width, CANDIDATES), Facts())
    loops, k = counting(CANDIDATES)
    for effect in row.effects:
        each = effect.loops.over({k: datum(CANDIDATES)})[0]
        location, scale = row.location_and_scale(effect) or (ZERO, ONE)
        draw = as_array(row.in_slots(effect, candidates, k).law.draw(Random(each.counters))).element
        column = lookup(row.column[effect.nodes], *effect.loops.counters)
        builder.add(position, each, Load(candidates, (column, k)), (draw - location) / scale)
    log_chances = builder.store(f"the chances of {name}", position, loops, row.log_chance(candidates, k))

    count = Variable.unknown(name, (), Facts(0, size, integer=True, finite=True))
    binomial = {field.name: getattr(BINOMIAL, field.name) for field in fields(BINOMIAL)}
    distribution = Included(**binomial, slots=slots, candidates=candidates, log_chances=log_chances)
    builder.add(position, Loops.none(), Load(count, ()), Law(distribution, (chance, datum(size))))
    density = Fold("sum", k, Load(count, ()), row.log_prior(slots, k) + row.log_chance(slots, k))
    term = builder.add_term(position, Loops.none(), potential(f"the density of {name}", density, row.valid()))

    builder.remove(rows.data.ravel())
    _draw_back(builder, graph, row, count, slots)
    outcome.graph = builder.finish()
    outcome.start[count] = np.zeros(1)
    outcome.protected = sets.union(outcome.protected, outcome.graph.unknown_parents(term.nodes))
    outcome.done.append((rows.indicators, f"of {size:,} rows never seen, only those included are carried"))


def _draw_back(builder: Builder, graph: Graph, row: SlotRow, count: Variable, slots: Variable) -> None:
    rows = row.rows
    included, so_far = tally(builder, graph, rows.indicators, np.zeros(len(rows.indicators), int), count)
    standardised = np.zeros(rows.effects.shape[1] + 1, bool)
    for effect in row.effects:
        standardised[row.column[effect.nodes]] = row.location_and_scale(effect) is not None
    for is_standard in (False, True):
        member, column = np.nonzero(np.broadcast_to(standardised[1:] == is_standard, rows.effects.shape))
        for declaration, which, instances in graph.split(rows.effects[member, column]):
            effect = flattened(declaration.take(instances))
            (k,), law = effect.loops.counters, effect.law
            who = lookup(member[which] + 1, k)
            value: Expr = Load(slots, (lookup(column[which] + 1, k), larger(so_far(who), 1)))
            if is_standard:
                assert law.distribution.location_scale is not None
                location, scale, _ = law.distribution.location_scale(*law.arguments)
                value = location + scale * value
            builder.put(
                replace(effect, definition=where(included(who), value, as_array(law.draw(Random((k,)))).element))
            )
