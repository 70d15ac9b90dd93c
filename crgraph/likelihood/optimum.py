"""The maximum from one start, and whether it is one."""

from typing import NamedTuple

import numpy as np

from crgraph.likelihood.likelihood import Objective

_GAIN_LEFT, _STUCK = 1e-9, 1e-5  # twice the rise that a Newton step expects
_MOST_ROUNDS, _LEAST_EIGENVALUE = 6, 1e-12
_WEAK_ERROR, _HOPELESS_ERROR = 2.0, 100.0  # standard errors on the free scale
_WEAK_INFLATION = 1e3  # of a variance, by the other parameters
_LEAST_FALL, _FALL_FROM_START = 1e-7, 1e-3


class Optimum(NamedTuple):
    """`outward` is 1 or -1 where a parameter went on that way without end. It is `flat` where it made no difference."""

    y: np.ndarray
    value: float
    covariance: np.ndarray
    settled: bool  # the gradient is 0, and the Hessian negative definite
    outward: np.ndarray
    flat: np.ndarray

    @property
    def converged(self) -> bool:
        return self.settled and not self.outward.any() and not self.flat.any()


def optimum(
    objective: Objective,
    start: np.ndarray,
    covariance: np.ndarray | None = None,
    origin: np.ndarray | None = None,
    thorough: bool = True,
) -> Optimum:
    """Each round climbs, and then measures the curvature, which sets the next round's steps.

    `origin` is where the search began, if before `start`. Unless `thorough`, no profile judges a doubtful peak.
    """
    y, none = start.copy(), np.zeros(len(start), int)
    for _ in range(_MOST_ROUNDS):
        value = objective.climb(y, covariance)
        gradient, curvature = objective.curvature(y)
        if (gone := y > objective.parameters.ceilings).any() or not np.isfinite(curvature).all():
            return Optimum(y, value, np.eye(len(y)), False, 1 * gone, none > 0)
        covariance, definite = _inverse(curvature)
        own = np.maximum(np.abs(curvature.diagonal()), 1e-300) ** -0.5  # each error, if the others were known
        scales, gain = (
            np.minimum(own, np.where(objective.parameters.bounded, 1, np.maximum(np.abs(y), 1))),
            gradient @ covariance @ gradient,
        )
        fitting = (np.abs(np.log(scales / objective.scales)) < 2.5).all()
        objective.scales[:] = scales
        if fitting and gain < _GAIN_LEFT:
            break
    assert covariance is not None
    found = Optimum(y, value, covariance, definite and gain < _STUCK, none, none > 0)
    errors = np.sqrt(covariance.diagonal())
    weak = np.flatnonzero((errors > _WEAK_ERROR) | (errors**2 > _WEAK_INFLATION * own**2))
    if not thorough:
        return found._replace(
            flat=errors > _HOPELESS_ERROR * np.where(objective.parameters.bounded, 1, own.clip(1, 10))
        )
    return _probed(objective, found, start if origin is None else origin, weak, own) if weak.size else found


def _inverse(curvature: np.ndarray) -> tuple[np.ndarray, bool]:
    """With its eigenvalues made positive, and whether they were."""
    scales = np.maximum(np.abs(curvature.diagonal()), 1e-100) ** -0.5
    values, vectors = np.linalg.eigh(curvature * np.outer(scales, scales))
    vectors *= scales[:, None]
    return (vectors / np.maximum(np.abs(values), _LEAST_EIGENVALUE)) @ vectors.T, bool(values[0] > _LEAST_EIGENVALUE)


def profile(objective: Objective, found: Optimum, k: int, place: float, near: np.ndarray) -> tuple[float, np.ndarray]:
    """How far the log-likelihood falls with one parameter held, and the others there; from a point `near` it."""
    along = near + (place - near[k]) * found.covariance[k] / found.covariance[k, k]
    across = near.copy()
    along[k] = across[k] = place
    y = along if objective.value(along) >= objective.value(across) else across
    objective.climb(y, found.covariance, held=k)
    return found.value - objective.climb(y, held=k), y


def _probed(objective: Objective, found: Optimum, start: np.ndarray, weak: np.ndarray, own: np.ndarray) -> Optimum:
    """A small eigenvalue may be rounding, or a strong correlation. Only a profile that falls both ways shows a peak."""
    y, errors = found.y, np.sqrt(found.covariance.diagonal())
    outward, flat = found.outward.copy(), found.flat.copy()
    for k in weak:
        bounded = objective.parameters.bounded[k]
        step = min(errors[k], 1 if bounded else max(1, abs(y[k]), min(own[k], 1e6)))
        falls = [profile(objective, found, k, y[k] + way * step, y)[0] for way in (-1, 1)]
        least = max(_LEAST_FALL, (step / errors[k]) ** 2 / 20)
        if min(falls) < least or (bounded and errors[k] > _HOPELESS_ERROR):
            way = np.sign(y[k] - start[k])
            came_far = abs(y[k] - start[k]) > _WEAK_ERROR and falls[int(way > 0)] < _FALL_FROM_START
            if came_far and profile(objective, found, k, start[k], start)[0] > _FALL_FROM_START:
                outward[k] = way
            else:
                flat[k] = True
    return found._replace(outward=outward, flat=flat)
