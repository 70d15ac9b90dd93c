"""An integrand at many points at once. Each of its formulas and factors becomes a row, with a lane for each point.

A lane may also carry derivatives along a direction of its own, from which a Hessian can be put together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Declaration, Loops, loads_in, read
from crgraph.graph.fingerprint import classes, mix
from crgraph.graph.interpreter import ranges
from crgraph.graph.step import Step
from crgraph.library.algebra import total, where
from crgraph.library.derivative import Tangents, if_valid
from crgraph.library.expression import ZERO, Counter, Expr, Facts, Load, Variable, as_expr, op
from crgraph.library.facts import table
from crgraph.library.quadrature import Rule
from crgraph.library.simplify import simplify
from crgraph.rewrite.building import flattened, lookup
from crgraph.rewrite.integrand import Integrand


class Points(NamedTuple):
    """Where the lanes are. A coordinate's values follow its entry of `starts`: one for each lane, or one for all."""

    lanes: np.ndarray  # for each case
    values: Variable
    starts: np.ndarray  # for each coordinate, case by case
    shared: bool = False  # cases of the same shape have the same points, and so may share rows
    direction: Callable[[Expr, Expr], Expr] | None = None  # (a coordinate's number, a lane); there is then one point


class _Source(NamedTuple):
    """Some cells of a variable that a row reads from elsewhere. Its table is by setting, and then by cell."""

    mask: np.ndarray
    table: np.ndarray
    read: Callable[[Expr, Expr], Expr] | None  # (the entry, a lane); None if the entry is the value


class Lanes:
    """`rows[order]` holds the derivatives of that order. A case's log integrand is the sum of its factors' rows.

    Those start after the entries `offsets[starts[case]:starts[case + 1]]`, and each counts so many `times`.
    """

    def __init__(self, integrand: Integrand, points: Points, order: int = 0) -> None:
        self._integrand, self._points = integrand, points
        graph, (case, node, code) = integrand.graph, integrand.copies
        stages = np.zeros(graph.size, int)
        stages[integrand.formulas] = graph.stages(integrand.formulas)
        stages[integrand.factors] = stages.max() + 1
        # A formula can equal its own parent, so the earliest must stand for them all.
        case, node, code = (x[np.argsort(stages[node], kind="stable")] for x in (case, node, code))
        first, row = classes(mix(code, integrand.shape[integrand.unit[node]] if points.shared else case))
        placed = first[np.argsort(node[first], kind="stable")]
        lengths, offset = points.lanes[case[placed]], np.zeros(len(first), int)
        offset[row[placed]] = np.cumsum(lengths) - lengths
        self.rows = [Variable.unknown(integrand.logs.name, (int(lengths.sum()),), Facts()) for _ in range(order + 1)]
        self._sources = self._find_sources(case, node, offset[row])
        self.steps = [
            self._step(declaration.take(instances), case[placed[which]], offset[row[placed[which]]], stages)
            for declaration, which, instances in graph.split(node[placed])
        ]
        is_factor = graph.stochastic[node]
        pairs, times = np.unique(np.array([case, offset[row]])[:, is_factor], axis=1, return_counts=True)
        self.offsets, self.times = np.ascontiguousarray(pairs[1]), times.astype(float)
        self.starts = np.searchsorted(pairs[0], np.arange(len(points.lanes) + 1))

    def _find_sources(self, case: np.ndarray, node: np.ndarray, offsets: np.ndarray) -> dict[Variable, list[_Source]]:
        integrand, points, (setting_of, _) = self._integrand, self._points, self._integrand.first
        found: dict[tuple[Variable, object], _Source] = {}

        def source(variable: Variable, how: Callable[[Expr, Expr], Expr] | None) -> _Source:
            size = variable.values.size
            empty = _Source(np.zeros(size, bool), np.zeros((len(integrand.settings), size)), how)
            return found.setdefault((variable, how), empty)

        def in_row(offset: Expr, lane: Expr) -> Expr:
            return Load(self.rows[0], (offset + lane,))

        def at_point(start: Expr, lane: Expr) -> Expr:
            return Load(points.values, (start + (1 if points.direction else lane),))

        for declaration, which, instances in integrand.graph.split(node):
            if not declaration.stochastic:
                rows, cells = source(declaration.variable, in_row), declaration.cells(instances)
                rows.mask[cells], rows.table[setting_of[case[which]], cells] = True, offsets[which]
        firsts = np.cumsum(integrand.case_widths) - integrand.case_widths
        for variable, cells, unit, slot in integrand.coordinates:
            number = np.r_[firsts, 0][np.minimum(integrand.place[:, unit], len(firsts))] + slot
            own = source(variable, at_point)
            own.mask[cells], own.table[:, cells] = True, points.starts[np.minimum(number, len(points.starts) - 1)]
        for number, setting in enumerate(integrand.settings):
            for variable, values in setting.items():
                own, is_set = source(variable, None), ~np.isnan(values)
                own.mask[is_set], own.table[number] = True, np.nan_to_num(values)
        sources: dict[Variable, list[_Source]] = {}
        for (variable, _), each in found.items():
            sources.setdefault(variable, []).append(each)
        return sources

    def _step(self, declaration: Declaration, cases: np.ndarray, offsets: np.ndarray, stages: np.ndarray) -> Step:
        flat, lane, settings = flattened(declaration), Counter("_"), self._integrand.first[0][cases]
        value = flat.law.log_density(flat.target) if flat.stochastic else flat.formula
        formulas = [simplify(self._redirected(value, flat.loops, settings, lane))]
        tangents = Tangents(lambda load: self._tangent(load, lane))
        for _ in self.rows[1:]:
            formulas.append(tangents(if_valid(formulas[-1])))
        loops, owner = flat.loops.nest(lane, np.ones(len(cases), int), self._points.lanes[cases])
        index = lookup(offsets, *flat.loops.counters) + lane
        targets = tuple(Load(variable, (index,)) for variable in self.rows)
        return Step(flat.position, loops, targets, tuple(formulas), stages[declaration.nodes][owner])

    def _tangent(self, load: Load, lane: Expr) -> Expr:
        if load.variable in self.rows:
            return Load(self.rows[self.rows.index(load.variable) + 1], load.indices)
        if load.variable is self._points.values and self._points.direction:
            return self._points.direction(load.indices[0], lane)
        return ZERO

    def _redirected(self, root: Expr, loops: Loops, settings: np.ndarray, lane: Expr) -> Expr:
        cells: dict[Expr, np.ndarray] = {}
        for load, lengths in loads_in(root, {}, set()):
            if load.variable in self._sources:
                cells[load] = np.r_[cells.get(load, settings[:0]), read(loops, load, lengths).cells]
        setting, done = lookup(settings + 1, *loops.counters), dict[Expr, Expr]()

        def visit(expr: Expr) -> Expr:
            if expr not in done:
                children = tuple(map(visit, expr.children))
                if isinstance(expr, Load):  # an index that was unknown must still be checked
                    pairs = zip(expr.indices, children, strict=True)
                    children = tuple(op("unchecked", x) if x.constant > was.constant else x for was, x in pairs)
                done[expr] = expr if children == expr.children else expr.rebuild(children)
                if isinstance(load := done[expr], Load) and expr in cells:
                    done[expr] = self._read(load, cells[expr], settings, setting, lane)
            return done[expr]

        return visit(root)

    def _read(self, load: Load, cells: np.ndarray, settings: np.ndarray, setting: Expr, lane: Expr) -> Expr:
        shape, used = load.variable.shape, [x for x in self._sources[load.variable] if x.mask[cells].any()]
        result: Expr | None = None if np.any([x.mask[cells] for x in used], axis=0).all() and used else load
        for mask, entries, how in used:
            value = lookup(entries.reshape(-1, *shape), setting, *load.indices)
            if how:
                value = how(value, lane)
            elif not np.ptp(taken := entries[np.unique(settings)][:, cells[mask[cells]]]):
                value = as_expr(taken.flat[0])  # so that log(z * ilogit(x)) simplifies
            result = value if result is None else where(lookup(mask.reshape(shape), *load.indices), value, result)
        assert result is not None
        return result

    def log_integrand(self, case: Expr, lane: Expr) -> Expr:
        start = lookup(self.starts, case)

        def factor(k: Expr) -> Expr:
            return lookup(self.times, start + k) * Load(self.rows[0], (lookup(self.offsets, start + k) + lane,))

        return total(lookup(np.diff(self.starts), case), factor)


def at_scores(integrand: Integrand, rule_for: Callable[[np.ndarray], Rule]) -> tuple[Points, np.ndarray]:
    """The points of a rule for each shape, from which of its coordinates are uniform; and each case's log weights."""
    units = integrand.first[1]
    leaders, shape = classes(integrand.shape[units])
    rules = [rule_for(integrand.uniform[unit, : integrand.widths[unit]]) for unit in units[leaders]]
    sizes, lanes = np.array([rule.scores.size for rule in rules]), np.array([len(x.log_weights) for x in rules])
    case, slot = ranges(np.zeros_like(units), integrand.case_widths)
    starts = (np.cumsum(sizes) - sizes)[shape[case]] + slot * lanes[shape[case]]
    scores = table(np.concatenate([rule.scores.ravel() for rule in rules]))
    return Points(lanes[shape], scores, starts, shared=True), np.concatenate([rules[k].log_weights for k in shape])
