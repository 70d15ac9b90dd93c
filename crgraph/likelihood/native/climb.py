"""BFGS, with the bisection search of Lewis and Overton (2013).

It is ours because a whole fit takes less time than SciPy's takes for a few steps, and runs without the GIL.
"""

import math

import numpy as np

from crgraph.likelihood.native.objective import objective_at, slopes_at, value_at
from crgraph.native.jit import compiled, floats_at, integers_at, lean

WORK_ROWS = 5
_GAIN_LEFT = 1e-12  # twice the rise that is still expected, at which it stops
_ROUNDING = 1e-13  # of a log-likelihood, relative to its size
_LONGEST_STEP, _MOST_TRIALS, _MOST_STALLS = 2.0, 40, 10


@lean
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@lean
def _through_a_ceiling(address: int, y: np.ndarray, direction: np.ndarray) -> bool:
    gone = False
    for k in range(len(y)):
        gone |= y[k] > floats_at(objective_at(address).ceilings)[k] and direction[k] > 0
    return gone


@lean
def _search(address: int, y: np.ndarray, value: float, slope: float, work: np.ndarray) -> float:
    """Leaves a better point and its gradient in `work`, and returns its value; or -inf if it finds none."""
    direction, trial, gradient = work[1], work[2], work[3]
    longest, ceilings = math.inf, floats_at(objective_at(address).ceilings)
    for k in range(len(y)):
        far = 0.0 if integers_at(objective_at(address).bounded)[k] else abs(y[k])  # a log moves fast enough
        longest = min(longest, max(_LONGEST_STEP, far) / abs(direction[k]))
        if direction[k] > 0:
            longest = min(longest, (ceilings[k] + 1 - y[k]) / direction[k])
    low, high, length = 0.0, math.inf, min(1.0, longest)
    for attempt in range(_MOST_TRIALS + 1):
        if attempt == _MOST_TRIALS:
            length = low
        for k in range(len(y)):
            trial[k] = y[k] + length * direction[k]
        found, ahead = value_at(address, trial), math.nan
        if length > 0 and found >= value + 1e-4 * length * slope - _ROUNDING * (1 + abs(value)):
            slopes_at(address, trial, gradient)
            ahead = _dot(gradient, direction)
        if ahead > -slope or (attempt == _MOST_TRIALS and ahead == ahead):
            if ahead <= 0.9 * slope or length >= longest or attempt == _MOST_TRIALS:
                return found
            low = length
        else:
            high = length
        length = min(3 * length, longest) if high == math.inf else 0.3 * high if low == 0 else (low + high) / 2
    return -math.inf


@compiled
def climb(
    address: int, y: np.ndarray, inverse: np.ndarray, rescale: bool, steps: int, work: np.ndarray
) -> tuple[float, bool]:
    """Move y up by at most so many steps. Returns its value, and whether it can go no higher.

    `inverse` is a guess at the covariance, in which a row of 0 holds a parameter. With `rescale`, the first step sets
    its size.
    """
    gradient, direction, trial, new_gradient, image = work[0], work[1], work[2], work[3], work[4]
    value, count, stalls = value_at(address, y), len(y), 0
    if value == -math.inf:
        return value, True
    slopes_at(address, y, gradient)
    for _ in range(steps):
        for k in range(count):
            direction[k] = _dot(inverse[k], gradient)
        slope = _dot(gradient, direction)
        found = _search(address, y, value, slope, work) if slope > _GAIN_LEFT else -math.inf
        stalls = 0 if found > value + _ROUNDING * (1 + abs(value)) else stalls + 1  # as when the gradient is noise
        if found == -math.inf or stalls > _MOST_STALLS or _through_a_ceiling(address, y, direction):
            return value, True
        for k in range(count):  # the step and the fall in the gradient take the places of the direction and the trial
            direction[k], y[k] = trial[k] - y[k], trial[k]
            trial[k], gradient[k] = gradient[k] - new_gradient[k], new_gradient[k]
        for k in range(count):
            image[k] = _dot(inverse[k], trial)
        value, bend, expected = found, _dot(direction, trial), _dot(image, trial)
        if bend > 0:
            factor, rescale = bend / expected if rescale else 1.0, False
            for a in range(count):
                for b in range(count):
                    own = direction[a] * direction[b] * (1 + factor * expected / bend)
                    mixed = factor * (direction[a] * image[b] + image[a] * direction[b])
                    inverse[a, b] = factor * inverse[a, b] + (own - mixed) / bend
    return value, False
