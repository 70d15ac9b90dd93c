"""The best of several starts, by a rule that is checked against a finer one."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from crgraph.graph.interpreter import State
from crgraph.language.errors import ModelError
from crgraph.likelihood import rules
from crgraph.likelihood.likelihood import Likelihood, Objective
from crgraph.likelihood.optimum import Optimum, optimum
from crgraph.likelihood.problem import Problem
from crgraph.likelihood.rules import Rule
from crgraph.mcmc.monitors import Monitors
from crgraph.rewrite.building import Obstacle

_REACHES, _MOST_TRIES = (-50, -15, 0, 0, 0), 40  # of the starts, from the middle of the priors
_MOST_REFITS, _MOST_REFINEMENTS = 6, 5
_SAME_HEIGHT, _SATURATED = 1e-5, 8.0
_AIM = 0.01  # in standard errors and in the log-likelihood, for a rule that is ours to choose


class Check(NamedTuple):
    """What a finer rule makes of a fit."""

    rule: Rule
    found: Optimum
    outputs: np.ndarray
    shift: float  # the greatest, in standard errors
    change: float  # in the log-likelihood, at the estimates


class Found(NamedTuple):
    objective: Objective
    optimum: Optimum
    check: Check | None
    other_peaks: list[float]  # how far below they are
    beyond: float  # how much higher some start went, without reaching a peak


class _Start(NamedTuple):
    y: np.ndarray
    origin: np.ndarray  # where it stood before any climb


def search(
    problem: Problem,
    method: str | None,
    points: int | None,
    wanted: Monitors,
    given: State,
    tell: Callable[[str], None],
) -> Found:
    """With no method it takes the most accurate that is affordable. With no points it adds them until they suffice."""
    with problem.explaining(method or "crgraph"):
        rule = rules.with_points(problem, method, points) if method else rules.accurate(problem) or Rule("laplace")
        rule = rule._replace(points=points) if points and rule.points else rule
        tell("Compiling the likelihood")
        objective = _objective(problem, rule, wanted, given)
    origins = _starts(objective, given)
    starts = [_Start(y, y) for y in origins]
    for _ in range(_MOST_REFINEMENTS + 1):
        tell("Maximising")
        peaks = [_settled(objective, *start) for start in starts]
        tell("Checking it by a finer rule")
        found, finer = _judged(objective, peaks, origins[0], given)
        rough = found.check and max(found.check.shift, found.check.change) > _AIM
        if not (rough and finer and rule.points and not points):
            break
        objective, starts = finer, _next_starts(starts, peaks)
    return found


def _judged(
    objective: Objective, peaks: list[Optimum], origin: np.ndarray, given: State
) -> tuple[Found, Objective | None]:
    """The best peak with its check, and the finer objective that made that."""
    if objective.likelihood.rule.points:
        judge, best = None, _best(peaks, None)
        best = _settled(objective, best.y, origin) if objective.adapt(best.y) else best
        finer = _finer(objective, given)  # only now, since it takes over the grids
    else:
        judge = finer = _finer(objective, given)
        best = _best(peaks, judge)
    check = _check(objective, best, finer) if finer else None
    falls = {round(best.value - x.value, 2) for x in peaks if x.converged}
    beyond = 0.0 if judge else max(x.value for x in peaks) - best.value
    return Found(objective, best, check, sorted(x for x in falls if x > 0), beyond), finer


def _next_starts(starts: list[_Start], peaks: list[Optimum]) -> list[_Start]:
    """Each distinct peak once. A start that reached none begins again."""
    distinct = {
        round(peak.value, 3) if peak.converged else (k,): _Start(peak.y if peak.converged else origin, origin)
        for k, ((_, origin), peak) in enumerate(zip(starts, peaks, strict=True))
    }
    return list(distinct.values())


def _objective(problem: Problem, rule: Rule, wanted: Monitors, given: State) -> Objective:
    objective = Objective(Likelihood(problem, rule, wanted), np.random.default_rng(0))
    objective.set_inputs(given)
    return objective


def _finer(objective: Objective, given: State) -> Objective | None:
    likelihood = objective.likelihood
    with suppress(Obstacle):
        if rule := rules.finer(likelihood.problem, likelihood.rule, likelihood.integrator):
            return _objective(likelihood.problem, rule, likelihood.wanted, given)
    return None


def _starts(objective: Objective, given: State) -> list[np.ndarray]:
    """The middle of the priors, some draws near it, and those two fitted to the continuous data. The seed is fixed."""
    rng, parameters, found = np.random.default_rng(0), objective.parameters, list[np.ndarray]()
    for attempt in range(_MOST_TRIES):
        reach = _REACHES[attempt] if attempt < len(_REACHES) else (-20, 4)[attempt % 2]
        y = parameters.start(given, rng, reach)
        for start in [y, *(_fitted_to_measurements(objective, y) if attempt < 2 else ())]:
            if objective.value(start) > -np.inf and not any(np.allclose(start, other) for other in found):
                found.append(start)
        if found and attempt >= len(_REACHES) - 1:
            return found
    raise _no_start(objective, y)


def _fitted_to_measurements(objective: Objective, y: np.ndarray) -> list[np.ndarray]:
    """A covariate's mean may lie far from its prior's, where the rest of the likelihood is flat."""
    weights, measured = objective.weights.copy(), objective.likelihood.terms.measured
    if measured.all() or not measured.any():
        return []
    objective.weights *= measured
    objective.climb(moved := y.copy())
    objective.weights[:] = weights
    return [moved]


def _no_start(objective: Objective, y: np.ndarray) -> ModelError:
    objective.value(y)
    terms = objective.likelihood.terms
    node = terms.node_of(int(np.argmin(np.isfinite(objective.workspace.values(terms.values)))))
    declaration = terms.graph.locate(node)[0]
    cause = f"no start was found at which the likelihood is above 0: in {declaration.label}, it is not"
    fix = "check the data and the formulas here, or give --inits. If it is an integral, try --method grid."
    return ModelError(cause, declaration.position, fix)


def _off_the_plateau(objective: Objective, y: np.ndarray, height: float, origin: np.ndarray) -> np.ndarray:
    """A parameter that was driven to a bound while the others were far out has no slope left to return by."""
    stuck = objective.parameters.bounded & (np.abs(y - origin) > _SATURATED)
    again = np.where(stuck, origin, y)
    return again if stuck.any() and objective.climb(again) > height else y


def _settled(objective: Objective, start: np.ndarray, origin: np.ndarray) -> Optimum:
    y = start.copy()
    for attempt in range(_MOST_REFITS):
        if not objective.adapt(y) and attempt:
            break
        y = _off_the_plateau(objective, y, objective.climb(y), origin)
    return optimum(objective, y, origin=origin)


def _best(peaks: list[Optimum], judge: Objective | None) -> Optimum:
    """An approximation may rise without end where it is poor, so an accurate rule judges between its peaks."""
    explained = [x for x in peaks if x.settled or x.outward.any() or x.flat.any()] or peaks
    if judge:
        judge.adapt(max(explained, key=lambda x: (x.converged, x.value)).y)
    heights = np.array([judge.value(x.y) if judge else x.value for x in explained])
    best = [x for x, height in zip(explained, heights, strict=True) if height >= heights.max() - _SAME_HEIGHT]
    return next((x for x in best if x.converged), best[0])


def _check(objective: Objective, found: Optimum, finer: Objective) -> Check:
    if finer.likelihood.rule.ranges is None:
        finer.adapt(found.y)
    change = abs(finer.value(found.y) - objective.value(found.y))
    again = optimum(finer, found.y, found.covariance) if found.converged and change < np.inf else found
    shift = np.max(np.abs(again.y - found.y) / np.sqrt(found.covariance.diagonal()))
    return Check(finer.likelihood.rule, again, finer.outputs(again.y)[0], float(shift), change)
