"""In a super-population, carries only the unseen individuals that are included, so that its size costs nothing.

The rows of the unseen are alike, so they become a binomial count and that many slots of individual effects. The
effects of those left out follow their priors, and integrate to 1. A slot holds a standardised effect where it can,
which then moves with its mean and its scale. The sampler `included` draws the count and the slots together.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.fingerprint import Fingerprints, classes
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Random, add_all, as_array, every, larger, log, where
from crgraph.library.discrete import BINOMIAL
from crgraph.library.distribution import Distribution, Law, potential
from crgraph.library.expression import ONE, ZERO, Expr, Facts, Fold, Load, Variable, as_expr, depends, substitute
from crgraph.library.facts import datum
from crgraph.rewrite.building import (
    Builder,
    Obstacle,
    Outcome,
    counting,
    flattened,
    lookup,
    mask_of,
    rewritten,
    without_formulas,
)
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


class _Row:
    """The first row, with its formulas inlined, as expressions of one column of some slots."""

    def __init__(self, graph: Graph, rows: Rows) -> None:
        own = np.r_[rows.indicators, rows.effects.ravel()]
        self.graph = graph = without_formulas(graph, lambda graph: graph.formulas_below(mask_of(graph, own)))
        self.rows, self.indicator = rows, graph.locate(rows.indicators[0])[0].variable
        self.effects = [flattened(d.take(instances)) for d, _, instances in graph.split(rows.effects[0])]
        self.data = [flattened(d.take(instances)) for d, _, instances in graph.split(rows.data[0])]
        self.column = np.zeros(graph.size + 1, int)
        self.column[rows.effects] = np.arange(1, rows.effects.shape[1] + 1)

    def says_nothing_when_left_out(self) -> bool:
        prints, absent = Fingerprints(self.graph), (self._with_indicator(x, ZERO) for x in self.data)
        return all(prints.of(x.loops, x.law.log_density(x.target))[0].equals(0).all() for x in absent)

    def check(self) -> None:
        for declaration in self.effects:
            if declaration.law.distribution.shape or not declaration.law.drawable:
                raise Obstacle(f"{declaration.node_name(0)} is a vector, or cannot be drawn from its prior")
        for declaration in self.data:
            if not (declaration.law.distribution.discrete and declaration.law.distribution.normalised):
                raise Obstacle(f"{declaration.node_name(0)} is not discrete")

    def _with_indicator(self, declaration: Declaration, value: Expr) -> Declaration:
        own = {x for x, _ in declaration.loads if x.variable is self.indicator}
        if any(
            not x.single or (self.graph.owner[self.indicator][x.cells] != self.rows.indicators[0]).any()
            for x in declaration.reads
            if x.load in own
        ):
            raise Obstacle(f"{declaration.node_name(0)} reads more than its own indicator")
        return rewritten(declaration, lambda expr: substitute(expr, dict.fromkeys(own, value)))

    def in_slots(self, declaration: Declaration, slots: Variable, k: Expr) -> Declaration:
        values = {}
        for found in declaration.reads_of({x.variable for x in self.effects}):
            nodes = self.graph.owner[found.load.variable][found.cells]
            if self.column[nodes].any():
                sources = [x for x in self.effects if np.isin(nodes, x.nodes).all()]
                if not sources or not all(index.constant for index in found.load.indices):
                    raise Obstacle(f"{declaration.node_name(0)} reads {found.load.variable.name} in too many ways")
                values[found.load] = self._value(sources[0], found.load, slots, k)
        return rewritten(declaration, lambda expr: substitute(expr, values))

    def _value(self, effect: Declaration, load: Load, slots: Variable, k: Expr) -> Expr:
        owners = self.graph.owner[effect.variable].reshape(effect.variable.shape)
        held = Load(slots, (lookup(np.maximum(self.column[owners], 1), *load.indices), k))
        if (standard := self.location_and_scale(effect)) is None:
            return held
        instance = np.ones(effect.variable.values.size)
        instance[effect.written[1]] = effect.loops.grid[0]
        at = {effect.loops.counters[0]: lookup(instance.reshape(owners.shape), *load.indices)}
        return substitute(standard[0], at) + substitute(standard[1], at) * held

    def location_and_scale(self, effect: Declaration) -> tuple[Expr, Expr] | None:
        """Unless its law reads another of the row's effects, or no unknown at all."""
        parents, split = self.graph.unknown_parents(effect.nodes), effect.law.distribution.location_scale
        if split is None or not parents.size or self.column[parents].any():
            return None
        return split(*effect.law.arguments)[:2]

    def log_chance(self, slots: Variable, k: Expr) -> Expr:
        """Of the row's data, if it is included."""
        terms, prints = [], Fingerprints(self.graph)
        for data in (self._with_indicator(x, ONE) for x in self.data):
            first, same = classes(prints.of(data.loops, data.law.log_density(data.target))[0].code)
            data = _with_literal_value(self.in_slots(flattened(data.take(first)), slots, k))
            times = lookup(np.bincount(same), *data.loops.counters) if len(first) < len(same) else ONE
            terms.append(_over(data, times * data.law.log_density(data.target)))
        return add_all(terms)

    def log_prior(self, slots: Variable, k: Expr) -> Expr:
        """Of a slot, less the terms that no other unknown can change."""
        terms = []
        for effect in self.effects:
            law, standard = effect.law, self.location_and_scale(effect)
            if self.graph.unknown_parents(effect.nodes).size:
                value = self._value(effect, effect.element, slots, k)
                density = self.in_slots(effect, slots, k).law.log_density(value)
                if standard and not law.truncated:
                    held = Load(slots, (lookup(self.column[effect.nodes], *effect.loops.counters), k))
                    density = replace(
                        law, arguments=tuple(map(as_expr, law.distribution.location_scale(*law.arguments)[2]))
                    ).log_density_if_valid(held)
                elif standard:
                    density += log(standard[1])
                terms.append(_over(effect, density))
        return add_all(terms)

    def valid(self) -> Expr:
        """The priors' parameters must be, even when no slot is filled."""
        own = {x.variable for x in self.effects}
        holds = (
            (x, every(c.holds for c in x.law.parameter_conditions if not depends(c.holds, own))) for x in self.effects
        )
        return every(_over(x, condition, "min") for x, condition in holds)


def _over(declaration: Declaration, term: Expr, kind: str = "sum") -> Expr:
    (counter,), count = declaration.loops.counters, len(declaration.nodes)
    return substitute(term, {counter: ONE}) if count == 1 else Fold(kind, counter, datum(count), term)


def _with_literal_value(data: Declaration) -> Declaration:
    """A history of zeros has a cheaper density."""
    zeros = isinstance(data.target, Expr) and not data.loops.scope()(data.target).any()
    return replace(data, target=ZERO) if zeros else data


def _carry(outcome: Outcome, rows: Rows) -> None:
    graph, row = outcome.graph, _Row(outcome.graph, rows)
    if not row.says_nothing_when_left_out():
        return
    row.check()
    builder, (size, width) = Builder(graph), rows.effects.shape
    origin, instance = graph.locate(rows.indicators[0])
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
    at = dict(zip(origin.loops.counters, map(datum, origin.loops.grid[:, instance]), strict=True))
    law = Law(distribution, (substitute(as_array(origin.law.arguments[0]).element, at), datum(size)))
    builder.add(position, Loops.none(), Load(count, ()), law)
    density = Fold("sum", k, Load(count, ()), row.log_prior(slots, k) + row.log_chance(slots, k))
    term = builder.add_term(position, Loops.none(), potential(f"the density of {name}", density, row.valid()))

    builder.remove(rows.data.ravel())
    _draw_back(builder, graph, row, count, slots)
    outcome.graph = builder.finish()
    outcome.start[count] = np.zeros(1)
    outcome.protected = sets.union(outcome.protected, outcome.graph.unknown_parents(term.nodes))
    outcome.done.append((rows.indicators, f"of {size:,} rows never seen, only those included are carried"))


def _draw_back(builder: Builder, graph: Graph, row: _Row, count: Variable, slots: Variable) -> None:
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
            builder.put(replace(effect, definition=where(included(who), value, law.draw(Random((k,))))))
