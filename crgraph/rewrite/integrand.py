"""What is to be integrated: the effects fall into independent units, and units that are alike are one case.

A unit may read switches, which are discrete unknowns of its own. It then has a case for each of their settings.
"""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.fingerprint import Fingerprints, Print, classes, mix, pooled
from crgraph.graph.graph import NO_NODES, Graph, neighbours
from crgraph.graph.interpreter import State, ranges
from crgraph.library.algebra import add_all, equal
from crgraph.library.continuous import UNIFORM
from crgraph.library.distribution import potential
from crgraph.library.expression import ONE, Expr, Facts, Load, Variable
from crgraph.library.facts import facts
from crgraph.rewrite.building import Builder, Obstacle, counting, groups, lookup, mask_of
from crgraph.rewrite.coordinates import with_coordinates, with_valid_parameters
from crgraph.rewrite.effects import MOST_SWITCH_VALUES, parts
from crgraph.rewrite.hidden import value_range

_MOST_SETTINGS = 32


class Cells(NamedTuple):
    variable: Variable
    cells: np.ndarray
    unit: np.ndarray
    slot: np.ndarray  # from 0, within the unit


class Copies(NamedTuple):
    """The formulas and the factors of each case."""

    case: np.ndarray
    node: np.ndarray
    code: np.ndarray


class Integrand:
    """`logs` has the log integral of each case, and after them those that the data fix.

    `place[setting, unit]` is where a unit's stands there. `first` has a setting and a unit for each case.
    """

    def __init__(self, written: Graph, effects: np.ndarray, in_scores: bool) -> None:
        self.effects = effects = effects[written.live[effects]]
        if not effects.size:
            raise Obstacle("the data say nothing of them")
        self.written = with_valid_parameters(written, effects)
        self.validity_terms = np.arange(written.node_count, self.written.node_count)
        written = self.written
        graph, coordinates = with_coordinates(written, effects, in_scores)
        self.graph, self.unit = graph, parts(graph, coordinates)
        self.unit_count = int(self.unit.max()) + 1
        laws = np.flatnonzero((self.unit >= 0) & graph.stochastic)
        self.data = sets.difference(laws, coordinates)
        check_data(graph, self.data)
        self.factors = self.data if in_scores else laws
        self._lay_out(coordinates)
        self._find_switches()
        self.formulas = np.flatnonzero((self.unit >= 0) & ~graph.stochastic)
        self._find_cases(coordinates)
        if not self.case_widths.size:
            raise Obstacle("no data lie directly below them")
        name, count = f"the integral over {written.locate(effects[0])[0].variable.name}", len(self.first[0])
        self.logs = Variable.unknown(name, (count + len(self._fixed),), Facts())
        self.logs.values[count:] = self._fixed

    def _lay_out(self, coordinates: np.ndarray) -> None:
        """Number the coordinates of each unit, and tell units apart by their number and kind."""
        graph, found = self.graph, []
        uniform = np.zeros(graph.size, bool)
        for declaration, which, _ in self.written.split(self.effects):
            uniform[coordinates[which]] = declaration.law.distribution is UNIFORM
        for declaration, _, instances in graph.split(np.sort(coordinates)):
            cells = declaration.cells(instances)
            found.append((declaration.variable, cells[graph.owner[declaration.variable][cells] >= 0]))
        nodes = np.concatenate([graph.owner[variable][cells] for variable, cells in found])
        slots = ranks(unit := self.unit[nodes])
        cuts = np.cumsum([len(cells) for _, cells in found])[:-1]
        pieces = zip(found, np.split(unit, cuts), np.split(slots, cuts), strict=True)
        self.coordinates = [Cells(*place, *numbers) for place, *numbers in pieces]
        self.widths = np.bincount(unit)
        self.uniform = np.zeros((self.unit_count, self.widths.max()), bool)
        self.uniform[unit, slots] = uniform[nodes]
        self.shape = classes(mix(self.widths, pooled(mix(slots, uniform[nodes]), unit, self.unit_count)))[1]
        self.slot = np.zeros(graph.size, int)  # of a node's first cell
        self.slot[nodes[::-1]] = slots[::-1]
        self.slot[self.effects] = self.slot[coordinates]

    def _find_switches(self) -> None:
        """`switch[unit, column]` is a node or -1, and `digits[setting, column]` counts up from its least value."""
        graph, found = self.graph, []
        read = graph.unknown_parents(self.factors)
        for declaration, which, _ in graph.split(read):
            if declaration.law.distribution.discrete and not declaration.law.distribution.shape:
                found += list(read[which][value_range(graph, read[which])[1] <= MOST_SWITCH_VALUES])
        nodes = np.array(found, int)
        below = graph.dependents(nodes[:, None]).tocoo()
        node, reader = (x[self.unit[below.col] >= 0] for x in (below.row, below.col))
        low, high = np.full(len(nodes), self.unit_count), np.full(len(nodes), -1)
        np.minimum.at(low, node, self.unit[reader])
        np.maximum.at(high, node, self.unit[reader])
        nodes, unit = nodes[low == high], low[low == high]
        column = ranks(unit)
        sizes = np.zeros(column.max(initial=-1) + 1, int)
        np.maximum.at(sizes, column, value_range(graph, nodes)[1].astype(int))
        if math.prod(map(int, sizes)) > _MOST_SETTINGS:
            nodes, unit, column, sizes = nodes[:0], unit[:0], column[:0], sizes[:0]
        self.switch = np.full((self.unit_count, len(sizes)), -1)
        self.switch[unit, column] = nodes
        self.digits = np.array(list(np.ndindex(*sizes)), int).reshape(math.prod(sizes), len(sizes))
        self.settings = [self._setting(nodes, digits[column]) for digits in self.digits]
        # What a unit reads of its switches through formulas changes with their setting too.
        needed = graph.ancestors(self.factors, ~graph.stochastic | mask_of(graph, self.factors)) & ~graph.stochastic
        below = graph.dependents(nodes[:, None]).tocoo()
        self.unit[below.col[needed[below.col]]] = unit[below.row[needed[below.col]]]

    def _setting(self, nodes: np.ndarray, digits: np.ndarray) -> State:
        low, count = value_range(self.graph, nodes)
        values, setting = low + np.minimum(digits, count - 1), State()
        for declaration, which, instances in self.graph.split(nodes):
            variable = declaration.variable
            setting.setdefault(variable, variable.values.copy())[declaration.cells(instances)] = values[which]
        return setting

    def _find_cases(self, coordinates: np.ndarray) -> None:
        graph, unit, count = self.graph, self.unit, self.unit_count
        nodes, own = np.r_[self.formulas, self.factors], mix(self.shape[unit[coordinates]], self.slot[coordinates])
        is_data, is_factor = graph.observed[nodes], graph.stochastic[nodes]
        codes, cases, fixed, idle = [], [], [], []
        for setting in self.settings:
            found = self._prints(Fingerprints(graph, coordinates, own, setting, unit >= 0), nodes)
            counts = is_factor & ~found.equals(0)
            known = np.bincount(unit[nodes], np.where(is_data & found.known, found.value, 0), count)
            is_open = (np.bincount(unit[nodes], is_data & ~found.known, count) > 0) & np.isfinite(known)
            cases.append(mix(pooled(found.code[counts], unit[nodes[counts]], count), self.shape))
            fixed.append(np.where(is_open, np.nan, np.where(np.isfinite(known), known, -np.inf)))
            codes.append(mix(found.code, is_factor))
            idle.append(is_factor & ~counts)
        is_open = np.isnan(fixed)
        first, same = classes(np.array(cases)[is_open])
        self._fixed, which = np.unique(np.array(fixed)[~is_open], return_inverse=True)
        self.place = np.zeros(is_open.shape, int)
        self.place[is_open], self.place[~is_open] = same, len(first) + which
        self.first = setting_of, unit_of = tuple(x[first] for x in np.nonzero(is_open))
        order, sizes = np.argsort(unit[nodes], kind="stable"), np.bincount(unit[nodes], minlength=count)
        case, at = ranges((np.cumsum(sizes) - sizes)[unit_of], sizes[unit_of])
        case, at = (x[~np.array(idle)[setting_of[case], order[at]]] for x in (case, order[at]))
        self.copies = Copies(case, nodes[at], np.array(codes)[setting_of[case], at])

    def _prints(self, prints: Fingerprints, nodes: np.ndarray) -> Print:
        found = Print.unknown(np.zeros(len(nodes), np.uint64))
        for declaration, which, instances in self.graph.split(nodes):
            value = declaration.law.log_density(declaration.target) if declaration.stochastic else declaration.element
            for column, values in zip(found, prints.of(declaration.loops.take(instances), value)[0], strict=True):
                column[which] = values
        return found

    @property
    def reads(self) -> np.ndarray:
        """The nodes outside the units that they read, switches aside."""
        return read_from_outside(self.graph, self.unit >= 0, self.switch)

    @property
    def case_widths(self) -> np.ndarray:
        return self.widths[self.first[1]]

    @cached_property
    def case_sizes(self) -> np.ndarray:
        """The number of distinct formulas and factors in each case."""
        case, _, code = self.copies
        return np.bincount(case[classes(mix(case, code))[0]])

    def by_switches(self, units: np.ndarray) -> Iterator[tuple[np.ndarray, Loops, list[tuple[Expr, Expr]]]]:
        """Units with the same switches: a loop over them, and for each setting whether it holds and its place."""
        source = np.full(self.graph.size + 1, -1)
        for number, declaration in enumerate(self.graph.declarations):
            source[declaration.nodes] = number
        for part in groups([np.zeros(len(units)), *source[self.switch[units]].T]) if units.size else ():
            some, (loops, k) = units[part], counting(len(part))
            tests = [self._tests(nodes, k) for nodes in self.switch[some].T]
            holding = (reduce(mul, (x[d] for x, d in zip(tests, row, strict=True)), ONE) for row in self.digits)
            yield some, loops, [(x, lookup(at[some] + 1, k)) for x, at in zip(holding, self.place, strict=True)]

    def _tests(self, nodes: np.ndarray, k: Expr) -> list[Expr]:
        """Whether a switch has each of its values. For an indicator they are linear, so that it may be a fraction."""
        if nodes[0] < 0:
            return [ONE, *[0 * ONE] * MOST_SWITCH_VALUES]
        ((declaration, _, instances),) = self.graph.split(nodes)
        indices = np.unravel_index(declaration.cells(instances), shape) if (shape := declaration.variable.shape) else ()
        value = Load(declaration.variable, tuple(lookup(index + 1, k) for index in indices))
        low = value_range(self.graph, nodes)[0]
        if facts(value).indicator and not low.any():
            return [1 - value, value, *[0 * ONE] * MOST_SWITCH_VALUES]
        return [equal(value, lookup(low + digit, k)) for digit in range(MOST_SWITCH_VALUES)]

    def replace_data(self, builder: Builder, units: np.ndarray) -> list[Declaration]:
        """Take the data of all units out of the written graph, and give these units their integrals as terms."""
        builder.remove(self.data)
        terms, position = [], self.written.locate(self.effects[0])[0].position
        effect_of = np.zeros(self.unit_count, int)
        effect_of[self.unit[self.effects]] = self.effects
        for some, loops, settings in self.by_switches(units):
            value = add_all(holds * Load(self.logs, (place,)) for holds, place in settings)
            terms.append(builder.add_term(position, loops, potential(self.logs.name, value)))
            builder.trace(terms[-1].nodes, effect_of[some])
        return terms


def check_data(graph: Graph, data: np.ndarray) -> None:
    for declaration, _, instances in graph.split(data):
        if not declaration.observed[instances].all():
            name = declaration.node_name(instances[np.argmin(declaration.observed[instances])])
            raise Obstacle(f"{name} is unknown and depends on them")
        if declaration.law.distribution.formula:
            raise Obstacle(f"{declaration.node_name(instances[0])} fixes their value")


def read_from_outside(graph: Graph, inside: np.ndarray, aside: np.ndarray = NO_NODES) -> np.ndarray:
    """The parents of the nodes in a mask."""
    parents = sets.unique(neighbours(graph.parents, np.flatnonzero(inside)))
    parents = sets.union(parents, neighbours(graph.parents, parents[parents >= graph.node_count]))
    return sets.difference(parents[~inside[parents] & (parents < graph.node_count)], aside)


def ranks(groups: np.ndarray) -> np.ndarray:
    """Of each member within its group, in the order in which they come."""
    order = np.argsort(groups, kind="stable")
    return (np.arange(len(groups)) - np.searchsorted(groups[order], groups[order]))[np.argsort(order)]
