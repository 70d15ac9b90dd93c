"""One unseen individual of a super-population, with its effects read from a slot."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.fingerprint import Fingerprints, classes
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.library.algebra import Value, add_all, as_array, every, log, where
from crgraph.library.discrete import BERNOULLI, BINOMIAL
from crgraph.library.expression import ONE, ZERO, Expr, Fold, Load, Variable, depends, substitute
from crgraph.library.facts import datum
from crgraph.rewrite.building import Obstacle, flattened, lookup, mask_of, rewritten, without_formulas
from crgraph.rewrite.noncentre import standardised_density
from crgraph.rewrite.unseen_rows import Rows
from crgraph.rewrite.validity import doubtful_parameter


class SlotRow:
    """The first row, with its formulas inlined, as expressions of one column of some slots."""

    def __init__(self, graph: Graph, rows: Rows) -> None:
        own = np.r_[rows.indicators, rows.effects.ravel()]
        self.graph = graph = without_formulas(graph, lambda graph: graph.formulas_below(mask_of(graph, own)))
        self.rows, self.indicator = rows, graph.locate(rows.indicators[0])[0].variable
        self._written = [flattened(d.take(instances)) for d, _, instances in graph.split(rows.effects[0])]
        self._switched = [x for x in self._written if x.reads_of({self.indicator})]
        self._zeros = np.concatenate([NO_NODES, *(x.nodes for x in self._switched)])  # when the row is left out
        self._pinned = graph.unknown_parents(self._zeros)
        self.data = [flattened(d.take(instances)) for d, _, instances in graph.split(rows.data[0])]
        self.column = np.zeros(graph.size + 1, int)
        self.column[rows.effects] = np.arange(1, rows.effects.shape[1] + 1)

    @cached_property
    def effects(self) -> list[Declaration]:
        """As they are when it is included."""
        return [self._with_indicator(x, ONE) for x in self._written]

    def says_nothing_when_left_out(self) -> bool:
        """An effect that reads the indicator must then be 0."""
        prints = Fingerprints(self.graph)

        def is_certain(declaration: Declaration, value: Value) -> bool:
            reads = [(x.load, self.graph.owner[x.load.variable][x.cells]) for x in declaration.reads]
            nothing = {x for x, _ in reads} - {x for x, nodes in reads if not np.isin(nodes, self._zeros).all()}
            density = self._with_indicator(declaration, ZERO).law.log_density(value)
            (found,) = prints.of(declaration.loops, substitute(density, dict.fromkeys(nothing, ZERO)))
            return bool(found.equals(0).all())

        return all(is_certain(x, ZERO) for x in self._switched) and all(is_certain(x, x.target) for x in self.data)

    def check(self) -> None:
        for declaration in self.effects:
            if declaration.law.distribution.shape or not declaration.law.drawable:
                raise Obstacle(f"{declaration.node_name(0)} is a vector, or cannot be drawn from its prior")
            # The rows that are left out would then not integrate to 1.
            if subject := doubtful_parameter(declaration, self.effects):
                raise Obstacle(f"another effect of the row may make {subject} of {declaration.node_name(0)} invalid")
        for declaration in self.data:
            if not (declaration.law.distribution.discrete and declaration.law.distribution.normalised):
                raise Obstacle(f"{declaration.node_name(0)} is not discrete")

    def _with_indicator(self, declaration: Declaration, value: Expr) -> Declaration:
        own = {x for x, _ in declaration.loads if x.variable is self.indicator}
        read = [self.graph.owner[self.indicator][x.cells] for x in declaration.reads if x.load in own]
        if (np.concatenate([NO_NODES, *read]) != self.rows.indicators[0]).any():
            raise Obstacle(f"{declaration.node_name(0)} reads more than its own indicator")
        return rewritten(declaration, lambda expr: substitute(expr, dict.fromkeys(own, value)))

    def in_slots(self, declaration: Declaration, slots: Variable, k: Expr) -> Declaration:
        values = {}
        for found in declaration.reads_of({x.variable for x in self.effects}):
            nodes = self.graph.owner[found.load.variable][found.cells]
            if self.column[nodes].any():
                source, *others = (x for x in self.effects if np.isin(nodes, x.nodes).any())
                unlike = others and any(map(self.location_and_scale, (source, *others)))
                if unlike or not self.column[nodes].all() or not all(x.constant for x in found.load.indices):
                    raise Obstacle(f"{declaration.node_name(0)} reads {found.load.variable.name} in too many ways")
                values[found.load] = self._value(source, found.load, slots, k)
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
        """Unless its law reads no unknown, or another of the row's effects, or it is the start of a chain.

        Or 0/1 nodes of the row lie below it: they would pin it down, and through it its mean and scale.
        """
        parents, split = self.graph.unknown_parents(effect.nodes), effect.law.distribution.location_scale
        in_chain = any(x.variable is effect.variable and x.reads_of({x.variable}) for x in self.effects)
        if (
            split is None
            or not parents.size
            or self.column[parents].any()
            or in_chain
            or np.isin(effect.nodes, self._pinned).any()
        ):
            return None
        return split(*effect.law.arguments)[:2]

    def log_chance(self, slots: Variable, k: Expr) -> Expr:
        """Of the row's data, if it is included."""
        terms, prints = [], Fingerprints(self.graph)
        for data in (self._with_indicator(x, ONE) for x in self.data):
            first, same = classes(prints.of(data.loops, data.law.log_density(data.target))[0].code)
            data = _with_literal_value(self.in_slots(flattened(data.take(first)), slots, k))
            times = lookup(np.bincount(same), *data.loops.counters) if len(first) < len(same) else ONE
            terms.append(_log_product(data, times))
        return add_all(terms)

    def log_prior(self, slots: Variable, k: Expr) -> Expr:
        """Of a slot, less the terms that no other unknown can change."""
        terms = []
        for effect in self.effects:
            held = Load(slots, (lookup(self.column[effect.nodes], *effect.loops.counters), k))
            if self.location_and_scale(effect):
                terms.append(_over(effect, standardised_density(effect.law, held)))
            elif self.graph.unknown_parents(effect.nodes).size:
                terms.append(_over(effect, self.in_slots(effect, slots, k).law.log_density(held)))
        return add_all(terms)

    def valid(self) -> Expr:
        """The priors' parameters must be, even when no slot is filled."""
        own = {self.indicator, *(x.variable for x in self.effects)}
        holds = (
            (x, every(c.holds for c in x.law.parameter_conditions if not depends(c.holds, own))) for x in self._written
        )
        return every(_over(x, condition, "min") for x, condition in holds)


def _over(declaration: Declaration, term: Expr, kind: str = "sum") -> Expr:
    (counter,), count = declaration.loops.counters, len(declaration.nodes)
    return substitute(term, {counter: ONE}) if count == 1 else Fold(kind, counter, datum(count), term)


def _log_product(data: Declaration, times: Expr) -> Expr:
    """Of the data's probabilities, with one log for many. If that underflows, no such animal would be unseen."""
    (counter,), law = data.loops.counters, data.law
    valid = every(condition.holds for condition in law.conditions(data.target))
    if law.distribution in (BERNOULLI, BINOMIAL) and not law.truncated and data.target is ZERO:
        chance, trials = (as_array(x).element for x in (*law.arguments, ONE)[:2])
        power = times * trials
        if power.constant and not np.ptp(powers := data.loops.scope()(power)) and powers[0] > 0:
            return substitute(power, {counter: ONE}) * log(_over(data, where(valid, 1 - chance, 0), "product"))
    return _over(data, times * law.log_density(data.target))


def _with_literal_value(data: Declaration) -> Declaration:
    """A history of zeros has a cheaper density."""
    zeros = isinstance(data.target, Expr) and not data.loops.scope()(data.target).any()
    return replace(data, target=ZERO) if zeros else data
