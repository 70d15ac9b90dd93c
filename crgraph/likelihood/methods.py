"""The ways to integrate, each as programs and the record that a compiled stage runs them from."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from crgraph.graph.interpreter import ranges
from crgraph.library import quadrature
from crgraph.library.derivative import NoDerivative
from crgraph.library.expression import ONE, Expr, Facts, Variable
from crgraph.likelihood.machine import Machine, Program, Workspace
from crgraph.likelihood.native import lanes as fixed
from crgraph.likelihood.native import laplace, modes
from crgraph.likelihood.native.record import Record
from crgraph.likelihood.terms import Integrals
from crgraph.rewrite.building import Obstacle, lookup
from crgraph.rewrite.integrand import Integrand
from crgraph.rewrite.lanes import Lanes, Points, at_scores

MOST_TERMS = 3 * 10**7  # formulas times points, in one likelihood


class Stage(NamedTuple):
    record: Record
    forward: Any
    backward: Any


class Integrator(Protocol):
    analytic: bool  # whether it has a way back

    @property
    def integrals(self) -> Integrals: ...

    def compile(self, machine: Machine) -> None: ...

    def stage(self, workspace: Workspace) -> Stage: ...


def terms(integrand: Integrand, lanes_for: Callable[[np.ndarray], np.ndarray]) -> float:
    """Roughly the work of one likelihood, from the lanes that each width takes."""
    return float(lanes_for(integrand.case_widths.astype(float)) @ integrand.case_sizes)


def _afford(integrand: Integrand, lanes_for: Callable[[np.ndarray], np.ndarray]) -> None:
    if (count := terms(integrand, lanes_for)) > MOST_TERMS:
        reason = f"with {integrand.widths.max():,} effects in one integral it would take {count:.2g} terms"
        raise Obstacle(f"{reason}, and the limit is {MOST_TERMS:.0e}")


def _running(counts: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(counts)]


class _LaneSet:
    def __init__(self, integrand: Integrand, points: Points, order: int = 0, log_weights: np.ndarray | None = None):
        self.points, self._logs, self._lanes = points, integrand.logs, Lanes(integrand, points, order)
        self._log_weights = np.zeros(1) if log_weights is None else log_weights
        self._program = Program(None, slice(0))

    def compile(self, machine: Machine) -> None:
        moving = [] if self.points.values.constant else [self.points.values]
        self._program = machine.program(self._lanes.steps, [*self._lanes.rows, *moving])

    def record(self, workspace: Workspace) -> Record:
        lanes, values, firsts = self._lanes, self.points.values, _running(self.points.lanes)
        return Record(
            fixed.LANES,
            **workspace.fields(self._program),
            cases=len(self.points.lanes),
            orders=len(lanes.rows),
            rows=workspace.values(lanes.rows[0]),
            row_adjoints=workspace.adjoints_of(lanes.rows[0]),
            stride=lanes.rows[0].values.size,
            starts=lanes.starts,
            offsets=lanes.offsets,
            times=lanes.times,
            firsts=firsts,
            totals=np.zeros(len(lanes.rows) * firsts[-1]),
            seeds=np.zeros(len(lanes.rows) * firsts[-1]),
            values=0 if values.constant else workspace.values(values),
            value_adjoints=0 if values.constant else workspace.adjoints_of(values),
            log_weights=self._log_weights,
            logs=workspace.values(self._logs),
            log_adjoints=workspace.adjoints_of(self._logs),
        )


def hermite(uniform: np.ndarray, points: int) -> quadrature.Rule:
    return quadrature.product([quadrature.gauss_hermite(points)] * len(uniform))


class FixedRule:
    """The same points, in the scores of the effects, whatever the data are."""

    analytic = True

    def __init__(self, integrand: Integrand, rule: Callable[[Any, int], quadrature.Rule], count: int) -> None:
        _afford(integrand, lambda widths: count**widths)
        points, log_weights = at_scores(integrand, lambda uniform: rule(uniform, count))
        self.integrals: Integrals = integrand
        self._set = _LaneSet(integrand, points, log_weights=log_weights)
        self.compile = self._set.compile

    def stage(self, workspace: Workspace) -> Stage:
        return Stage(self._set.record(workspace), fixed.sum_points, fixed.back_from_points)


class AboutModes:
    """Laplace's approximation, `corrected` to the fourth order; or adaptive quadrature with `count` points a side."""

    def __init__(self, integrand: Integrand, corrected: bool = False, count: int | None = None) -> None:
        self.integrals: Integrals = integrand
        self._widths, self._corrected = integrand.case_widths, corrected
        if corrected and self._widths.max() > 1:
            raise Obstacle(f"{self._widths.max():,} effects lie in one integral, and its correction is for one")
        _afford(integrand, lambda widths: np.maximum(2 * widths**2, (count or 1) ** widths))
        self._directions = self._widths * (self._widths + 1) // 2
        try:
            self._jets, self.analytic = _LaneSet(integrand, self._at_centres(), 4 if corrected else 2), True
        except NoDerivative:
            self._jets, self.analytic = _LaneSet(integrand, self._in_lanes(modes.STENCIL * self._directions)), False
        self._points, self._scores = None, np.zeros(1)
        if count:
            rules = {width: hermite(np.zeros(width), count) for width in set(self._widths.tolist())}
            each = [rules[width] for width in self._widths]
            self._scores = np.concatenate([rule.scores.ravel() for rule in each])
            log_weights = np.concatenate([rule.log_weights + (rule.scores**2).sum(axis=0) / 2 for rule in each])
            self._points = _LaneSet(integrand, self._in_lanes(count**self._widths), log_weights=log_weights)

    def _at_centres(self) -> Points:
        slots = ranges(np.zeros_like(self._widths), self._widths)[1]
        b, a = np.tril_indices(widest := self._widths.max())
        along = (np.arange(widest)[:, None] == a) | (np.arange(widest)[:, None] == b)

        def direction(number: Expr, lane: Expr) -> Expr:
            return ONE if widest == 1 else lookup(along, lookup(slots + 1, number), lane)

        centres = Variable.unknown("the modes", (len(slots),), Facts())
        return Points(self._directions, centres, np.arange(len(slots)), direction=direction)

    def _in_lanes(self, lanes: np.ndarray) -> Points:
        starts = _running(np.repeat(lanes, self._widths))
        return Points(lanes, Variable.unknown("the points", (int(starts[-1]),), Facts()), starts[:-1])

    def compile(self, machine: Machine) -> None:
        for each in filter(None, (self._jets, self._points)):
            each.compile(machine)

    def stage(self, workspace: Workspace) -> Stage:
        jets, widths, count = self._jets.record(workspace), self._widths, self._widths.sum()
        record = Record(
            modes.MODES,
            jets=jets,
            points=self._points.record(workspace) if self._points else 0,
            cases=len(widths),
            slots=_running(widths),
            squares=_running(widths**2),
            directions=_running(self._directions),
            along=jets["totals"] if self.analytic else np.zeros(modes.STENCIL * self._directions.sum()),
            centres=jets["values"] if self.analytic else np.zeros(count),
            **{name: np.zeros(count) for name in ("last_modes", "anchors", "steps", "heights", "gains")},
            spacings=np.ones(count),
            roots=np.zeros((widths**2).sum()),
            by_differences=not self.analytic,
            corrected=self._corrected,
            scores=self._scores,
            work=np.zeros(2 * widths.max() ** 2),
            logs=jets["logs"],
            log_adjoints=jets["log_adjoints"],
        )
        return Stage(record, laplace.about_modes, laplace.back_from_modes)
