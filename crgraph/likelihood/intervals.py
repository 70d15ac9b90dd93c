"""Standard errors, Wald intervals and profile-likelihood intervals, for parameters and for what they give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from crgraph.likelihood.likelihood import Objective
from crgraph.likelihood.optimum import Optimum, profile

Outputs = Callable[[np.ndarray, int], np.ndarray]  # (free parameters, draws), to a row for each draw

_DRAWS, _STRATA, _PLACES = 10_000, 100, 9
_STEP, _RANDOM_STEP = 1e-3, 0.5  # in standard errors
_FARTHEST, _FARTHEST_ERRORS, _LONGEST_STEP = 16.0, 1000.0, 1.5  # on the free scale, where a profile gives up
_PRECISION, _MOST_STEPS = 1e-4, 80
_POINTS_A_SIDE = 20
_AT_INFINITY = (30.0, 36.0)


class Table(NamedTuple):
    estimates: np.ndarray
    errors: np.ndarray
    limits: np.ndarray  # a row for each output
    sole: np.ndarray  # the one free parameter that it is a monotone function of, or -1


def wald(outputs: Outputs, random: np.ndarray, y: np.ndarray, covariance: np.ndarray, level: float) -> Table:
    """The parameters are normal on the free scale. Each output follows them along the line on which it changes most.

    So an interval is the same on any scale, and never leaves the range. A random output adds its own spread.
    """
    errors, draws, z = np.sqrt(covariance.diagonal()), _DRAWS if random.any() else 1, special.ndtri((1 + level) / 2)
    at_estimate = outputs(y, draws)
    estimates = np.where(random, at_estimate.mean(axis=0), at_estimate[0])
    slopes = np.array([_slope(outputs, y, move, 1) for move in _STEP * np.diag(errors)]).T / (_STEP * errors)
    if random.any():  # along independent directions, where long steps stay near the peak
        root = np.linalg.cholesky(covariance)
        rises = np.array([_slope(outputs, y, move, draws // 8) for move in _RANDOM_STEP * root.T]) / _RANDOM_STEP
        slopes[random] = np.linalg.solve(root.T, rises[:, random]).T
    spreads = np.sqrt(np.einsum("ka,ab,kb->k", slopes, covariance, slopes))
    limits, sole = np.column_stack([estimates, estimates]), np.full(len(estimates), -1)
    for k in np.flatnonzero((spreads > 0) | random):
        line = covariance @ slopes[k] / (spreads[k] or 1)
        if random[k]:
            places = special.ndtri((np.arange(_STRATA) + 0.5) / _STRATA)
            values = np.concatenate([outputs(y + place * line, draws // (2 * _STRATA))[:, k] for place in places])
            limits[k] = np.nanquantile(values, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
            continue
        values = np.array([outputs(y + place * line, 1)[0, k] for place in np.linspace(-z, z, _PLACES)])
        limits[k] = np.nanmin(values), np.nanmax(values)
        if np.count_nonzero(slopes[k]) == 1 and (np.diff(values) >= 0).all():
            sole[k] = np.flatnonzero(slopes[k])[0]
    return Table(estimates, np.sqrt(spreads**2 + np.where(random, at_estimate.var(axis=0), 0)), limits, sole)


def _slope(outputs: Outputs, y: np.ndarray, move: np.ndarray, draws: int) -> np.ndarray:
    above, below = (outputs(y + way * move, draws).mean(axis=0) for way in (1, -1))
    return np.where(np.abs(above - below) > 1e-13 * np.abs(above), (above - below) / 2, 0)


def profiled(objective: Objective, found: Optimum, table: Table, level: float) -> tuple[np.ndarray, float]:
    """The table's limits, with the profile's for each output of a sole parameter; and the greatest rise that it met."""
    limits, rise = table.limits.copy(), 0.0
    for k in np.unique(table.sole[table.sole >= 0]):
        rows, ends = table.sole == k, []
        for way in (-1, 1):
            y, fall = _limit(objective, found, k, way, special.ndtri((1 + level) / 2))
            rise = max(rise, -fall)
            ends.append(objective.outputs(y)[0][rows] if y is not None else _open_end(objective, found, k, way)[rows])
        limits[rows] = np.sort(np.column_stack(ends), axis=1)
    return limits, rise


class Profiles(NamedTuple):
    """`sole` is as in a Table, for each output by name."""

    objective: Objective
    found: Optimum
    sole: dict[str, int]

    def curve(self, name: str, z: float) -> tuple[np.ndarray, np.ndarray]:
        """Values of an output, out to where the root of twice the fall is z or the range ends; and the falls there."""
        objective, found, k, row = self.objective, self.found, self.sole[name], list(self.sole).index(name)
        points, error = [(objective.outputs(found.y)[0][row], 0.0)], np.sqrt(found.covariance[k, k])
        for way in (-1, 1):
            end, y = _limit(objective, found, k, way, z)[0], found.y
            reach = (
                abs(end[k] - y[k])
                if end is not None
                else min(3 * z * error, _FARTHEST if objective.parameters.bounded[k] else np.inf)
            )
            reach = min(reach, objective.parameters.ceilings[k] - y[k]) if way > 0 else reach
            for distance in np.linspace(0, reach, _POINTS_A_SIDE + 1)[1:]:
                fall, y = profile(objective, found, k, found.y[k] + way * distance, y)
                points.append((objective.outputs(y)[0][row], fall))
        values, falls = np.array(sorted(point for point in points if np.isfinite(point).all())).T
        return values, falls


def _limit(objective: Objective, found: Optimum, k: int, way: int, z: float) -> tuple[np.ndarray | None, float]:
    """Where the root of twice the fall is z, by steps outwards and then the secant; and the least fall on the way."""
    error, bounded = np.sqrt(found.covariance[k, k]), objective.parameters.bounded[k]
    farthest = max(_FARTHEST, 2 * z * error) if bounded else _FARTHEST_ERRORS * error
    farthest = min(farthest, objective.parameters.ceilings[k] - found.y[k]) if way > 0 else farthest
    inner, outer, near, least = (0.0, 0.0), None, found.y, 0.0  # each a distance and a root
    distance = min(z * error, _LONGEST_STEP) if bounded else z * error
    for step in range(_MOST_STEPS):
        fall, y = profile(objective, found, k, found.y[k] + way * distance, near)
        root, least = np.sqrt(2 * np.clip(fall, 0, 1e6)), min(least, fall)
        if abs(root - z) < _PRECISION or (outer and outer[0] - inner[0] < 1e-9 * distance):
            break
        if root < z:
            inner, near = (distance, root), y
        else:
            outer = (distance, root)
        if outer:
            share = (z - inner[1]) / (outer[1] - inner[1])
            distance = inner[0] + (outer[0] - inner[0]) * (np.clip(share, 0.2, 0.8) if step % 3 == 2 else share)
        elif distance > farthest:
            return None, least
        else:
            further = distance * min(1.1 * z / max(root, 1e-9) - 1, 1)
            distance += min(further, _LONGEST_STEP) if bounded else further
    return (y if fall < np.inf else near), least


def _open_end(objective: Objective, found: Optimum, k: int, way: int) -> np.ndarray:
    """Where the profile never falls far enough. An end of a prior's range is no limit, unless it is one by nature."""
    far, farther = (outputs_far_out(objective, found.y, k, way, distance) for distance in _AT_INFINITY)
    rising = farther > objective.outputs(found.y)[0]
    end = np.round(farther, 6) + 0.0
    by_nature = (np.abs(farther - far) < 1e-6) & (np.isin(end, (0, 1)) | (~rising & (end > 0)))
    return np.where(by_nature, end, np.where(rising, np.inf, -np.inf))


def outputs_far_out(objective: Objective, y: np.ndarray, k: int, way: int, distance: float) -> np.ndarray:
    moved = y.copy()
    moved[k] = way * distance if objective.parameters.bounded[k] else y[k] + way * np.exp(distance)
    return objective.outputs(moved)[0]
