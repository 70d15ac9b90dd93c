"""Slots that hold the effects of the unseen individuals that are included, in place of their rows.

A slot holds a standardised effect where it can, which then moves with its mean and its scale.
"""

from dataclasses import replace

import numpy as np

from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import Context, State
from crgraph.language.errors import Position
from crgraph.library.algebra import Random, as_array, larger, where
from crgraph.library.distribution import potential
from crgraph.library.expression import ONE, ZERO, Counter, Expr, Facts, Fold, Load, Variable
from crgraph.library.facts import datum
from crgraph.rewrite.building import Builder, counting, flattened, lookup
from crgraph.rewrite.slot_row import SlotRow
from crgraph.rewrite.tally import ByMember

CANDIDATES = 16  # drawn at a time, with vector instructions


class Slots:
    """Each of the arrays has a column for an individual. The first `count` slots are filled."""

    def __init__(self, builder: Builder, row: SlotRow, name: str, position: Position) -> None:
        self._builder, self._row, self._name, self._position = builder, row, name, position
        self.size, width = row.rows.effects.shape
        self.count = Variable.unknown(name, (), Facts(0, self.size, integer=True, finite=True))
        self.effects = Variable.unknown(f"the effects of {name}", (width, self.size), Facts())  # no node owns it
        self.candidates = Variable.unknown(f"candidates for {name}", (width, CANDIDATES), Facts())  # from the prior
        loops, k = counting(CANDIDATES)
        for effect in row.effects:
            each = effect.loops.over({k: datum(CANDIDATES)})[0]
            draw = as_array(row.in_slots(effect, self.candidates, k).law.draw(Random(each.counters))).element
            column = lookup(row.column[effect.nodes], *effect.loops.counters)
            builder.add(position, each, Load(self.candidates, (column, k)), self._as_held(effect, draw))
        # That each candidate gives the rows' data.
        self.log_chances = builder.store(f"the chances of {name}", position, loops, row.log_chance(self.candidates, k))

    def _as_held(self, effect: Declaration, value: Expr) -> Expr:
        location, scale = self._row.location_and_scale(effect) or (ZERO, ONE)
        return (value - location) / scale

    def replace_data(self) -> Declaration:
        """By one term, for the slots that are filled."""
        row, k = self._row, Counter("_")
        density = Fold("sum", k, Load(self.count, ()), row.log_prior(self.effects, k) + row.log_chance(self.effects, k))
        self._builder.remove(row.rows.data.ravel())
        law = potential(f"the density of {self._name}", density, row.valid())
        return self._builder.add_term(self._position, Loops.none(), law)

    def like_the_first_row(self, state: State) -> np.ndarray:
        """Values for all the slots, from a state of the model as it is written."""
        column = np.zeros(self.effects.shape[0])
        for effect in self._row.effects:
            held = self._as_held(effect, effect.element)
            column[self._row.column[effect.nodes] - 1] = effect.loops.scope(Context(state))(held)
        return np.repeat(column, self.size)

    def draw_back(self, graph: Graph, included: ByMember, slot: ByMember) -> None:
        """A row's effects come from its slot if it is included, and otherwise from their priors."""
        row, effects = self._row, self._row.rows.effects
        standardised = np.zeros(effects.shape[1] + 1, bool)
        for effect in row.effects:
            standardised[row.column[effect.nodes]] = row.location_and_scale(effect) is not None
        for is_standard in (False, True):
            member, column = np.nonzero(np.broadcast_to(standardised[1:] == is_standard, effects.shape))
            for declaration, which, instances in graph.split(effects[member, column]):
                effect = flattened(declaration.take(instances))
                (k,), law = effect.loops.counters, effect.law
                who = lookup(member[which] + 1, k)
                value: Expr = Load(self.effects, (lookup(column[which] + 1, k), larger(slot(who), 1)))
                if is_standard:
                    assert law.distribution.location_scale is not None
                    location, scale, _ = law.distribution.location_scale(*law.arguments)
                    value = location + scale * value
                from_prior = as_array(law.draw(Random((k,)))).element
                self._builder.put(replace(effect, definition=where(included(who), value, from_prior)))
