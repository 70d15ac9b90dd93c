"""A whole unit on the free scale, with its counts and its shares."""

import math

import numpy as np

from crgraph.native.jit import lean
from crgraph.native.vector_math import add_in_any_order, select
from crgraph.samplers.free_scale import at_edge, from_free, log_slope, to_free

# A count is the whole part of a continuous value. A share is a fraction of what the shares before it have left, so
# the last has no freedom: a standard normal stands in its place.
PLAIN, COUNT, SHARE, LAST_SHARE = range(4)


@lean
def to_values(y: np.ndarray, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, kinds: np.ndarray) -> float:
    """Set x from the free values y. Returns log |dx/dy|, or -inf if x is too near a bound to stand for y."""
    log_size, special = 0.0, 0
    for k in range(len(y)):
        top = upper[k] + (kinds[k] == COUNT)
        value = from_free(y[k], lower[k], top)
        slope = select(at_edge(value, lower[k], top), -math.inf, log_slope(value, lower[k], top))
        x[k], log_size = value, add_in_any_order(log_size, select(kinds[k] < SHARE, slope, 0.0))
        special |= kinds[k]
    left = 1.0
    for k in range(len(y) if special else 0):
        if kinds[k] == COUNT:
            x[k] = np.floor(x[k])
        elif kinds[k] != PLAIN:
            odds, last = math.exp(y[k]), kinds[k] == LAST_SHARE
            x[k], left = (left, 1.0) if last else (left / (1.0 + 1.0 / odds), left / (1.0 + odds))
            log_size += -math.inf if at_edge(x[k], 0.0, 2.0) else math.log(x[k]) - 0.5 * y[k] * y[k] * last
    return log_size


@lean
def to_free_values(
    rng: np.random.Generator, x: np.ndarray, y: np.ndarray, lower: np.ndarray, upper: np.ndarray, kinds: np.ndarray
) -> float:
    """The inverse of `to_values`, with the same result. What x leaves open is drawn."""
    log_size, special = 0.0, 0
    for k in range(len(y)):
        y[k] = x[k] + rng.random() if kinds[k] == COUNT else x[k]
    for k in range(len(y)):
        top = upper[k] + (kinds[k] == COUNT)
        slope = select(at_edge(y[k], lower[k], top), -math.inf, log_slope(y[k], lower[k], top))
        y[k], log_size = to_free(y[k], lower[k], top), add_in_any_order(log_size, select(kinds[k] < SHARE, slope, 0.0))
        special |= kinds[k]
    left = 0.0
    for k in range(len(y) - 1 if special else -1, -1, -1):
        if kinds[k] >= SHARE:
            last = kinds[k] == LAST_SHARE
            y[k], left = (rng.standard_normal(), x[k]) if last else (math.log(x[k] / left), left + x[k])
            log_size += -math.inf if at_edge(x[k], 0.0, 2.0) else math.log(x[k]) - 0.5 * y[k] * y[k] * last
    return log_size
