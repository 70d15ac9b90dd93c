"""A triangular map from standard normals z to a unit's free values (after Parno and Marzouk 2018).

Each value is location + scale * shape(z), where the shape is a rising broken line. The location and the log scale are
sums of terms in the *leaders* before it. *Followers* come after all the leaders, and are tied to each other only by
linear *links*. The last followers may be random effects, which are then drawn towards their prior by `centre`.
Each other value then passes through one more shape, its *margin*, so that the terms and links meet no long tails.
"""

import math

import numpy as np

from crgraph.native.jit import lean
from crgraph.native.vector_math import add_in_any_order, exp, inlined, log, select

REACH, PIECES = 6.0, 48  # a shape's knots run evenly from z = -REACH to REACH, and its ends go straight on
SHAPE = 2 * PIECES + 1  # the knots, and then the log slopes
SOFT_LIMIT = 10.0
# A map is one row of numbers, which starts with this one. An `outline` has its sizes, and where its other parts start.
LINK_COUNT = 0
WIDTH, LEADERS, EFFECTS, SHAPES, UNITS, OF_LEADERS, OF_FOLLOWERS, CENTRING, MARGINS, LINKS, LENGTH, ENDS = range(12)
_PER_UNIT = PIECES / (2.0 * REACH)


@inlined
def softened(x: float) -> float:
    """Like x near 0, but within SOFT_LIMIT, so that far from the draws it was fitted to the map is only linear."""
    return x / math.sqrt(1.0 + x * x * SOFT_LIMIT**-2)


@inlined
def _shape(weights: np.ndarray, start: int, z: float) -> tuple[float, float]:
    """And its log slope."""
    place = (z + REACH) * _PER_UNIT
    piece = np.uint64(select(place > 0.0, min(place, PIECES - 1.0), 0.0))
    at = np.uint64(start) + piece
    low, high = weights[at], weights[at + np.uint64(1)]
    return low + (place - piece) * (high - low), weights[at + np.uint64(PIECES + 1)]


@lean
def _unshape(weights: np.ndarray, start: int, shape: float) -> tuple[float, float]:
    at = start
    for step in (24, 12, 6, 3, 1, 1):
        at += step * (weights[at + step] <= shape)
    along = (shape - weights[at]) / (weights[at + 1] - weights[at])
    return (at - start + along) / _PER_UNIT - REACH, weights[at + PIECES + 1]


@lean
def lead(weights: np.ndarray, outline: np.ndarray, z: np.ndarray, v: np.ndarray, room: np.ndarray, back: bool) -> float:
    """Set the leaders' v from z, or z from v if `back`. Returns log |dv/dz|.

    `room` starts with 1 and each leader's standardised and softened values. A term is the product of three of those.
    The outline ends with how many terms each leader may use, and then with the terms' factors.
    """
    leaders, log_size = outline[LEADERS], 0.0
    count, factors, terms = outline[ENDS + leaders], ENDS + leaders + 1, room[2 * leaders + 1 :]
    room[0] = terms[0] = 1.0
    for k in range(leaders):
        row, start = weights[outline[OF_LEADERS] + 2 * count * k :], outline[SHAPES] + SHAPE * k
        location = log_scale = 0.0
        for j in range(outline[ENDS + k]):
            location = add_in_any_order(location, row[2 * j] * terms[j])
            log_scale = add_in_any_order(log_scale, row[2 * j + 1] * terms[j])
        scale = exp(log_scale)
        if back:
            z[k], log_slope = _unshape(weights, start, (v[k] - location) / scale)
        else:
            shape, log_slope = _shape(weights, start, z[k])
            v[k] = location + scale * shape
        log_size += log_scale + log_slope
        room[2 * k + 1] = standard = (v[k] - weights[outline[UNITS] + 2 * k]) * weights[outline[UNITS] + 2 * k + 1]
        room[2 * k + 2] = softened(standard)
        for j in range(outline[ENDS + k], outline[ENDS + k + 1]):
            at = factors + 3 * j
            terms[j] = room[outline[at]] * room[outline[at + 1]] * room[outline[at + 2]]
    return log_size


@lean
def follow(
    weights: np.ndarray, outline: np.ndarray, z: np.ndarray, v: np.ndarray, room: np.ndarray, back: bool
) -> float:
    """Likewise for the followers, with the terms that `lead` left in `room`."""
    leaders = outline[LEADERS]
    z, v, terms = z[leaders:], v[leaders:], room[2 * leaders + 1 :]
    followers, count, log_size = len(z), outline[ENDS + leaders], 0.0
    # For each term, its weights in every follower's location and then in every log scale.
    locations, scales, shapes = terms[count:], terms[count + followers :], terms[count + 2 * followers :]
    for i in range(2 * followers):
        locations[i] = 0.0
    for j in range(count):
        row, term = weights[outline[OF_FOLLOWERS] + 2 * followers * j :], terms[j]
        for i in range(2 * followers):
            locations[i] += term * row[i]
    for i in range(followers):
        log_size, scales[i] = add_in_any_order(log_size, scales[i]), exp(scales[i])
    # A link is a later follower, an earlier one, and how much of the earlier is added. They are in order of the later.
    links, first = weights[outline[LINKS] :], outline[SHAPES] + SHAPE * outline[LEADERS]
    if back:
        for i in range(followers):
            shapes[i] = (v[i] - locations[i]) / scales[i]
        for at in range(0, 3 * int(weights[LINK_COUNT]), 3):
            shapes[int(links[at])] -= links[at + 2] * shapes[int(links[at + 1])]
        for i in range(followers):
            z[i], log_slope = _unshape(weights, first + SHAPE * i, shapes[i])
            log_size += log_slope
        return log_size
    for i in range(followers):
        shapes[i], log_slope = _shape(weights, first + SHAPE * i, z[i])
        log_size += log_slope
    for at in range(3 * int(weights[LINK_COUNT]) - 3, -1, -3):
        shapes[int(links[at])] += links[at + 2] * shapes[int(links[at + 1])]
    for i in range(followers):
        v[i] = locations[i] + scales[i] * shapes[i]
    return log_size


@lean
def through_margins(margins: np.ndarray, v: np.ndarray, y: np.ndarray, back: bool) -> float:
    """Set y from v, or v from y if `back`. Returns log |dy/dv|."""
    log_size = 0.0
    for k in range(len(y)):
        if back:
            v[k], log_slope = _unshape(margins, SHAPE * k, y[k])
        else:
            y[k], log_slope = _shape(margins, SHAPE * k, v[k])
        log_size += log_slope
    return log_size


@lean
def centre(centring: np.ndarray, priors: np.ndarray, v: np.ndarray, y: np.ndarray, back: bool) -> float:
    """Set the effects y from v, or v from y if `back`. Returns log |dy/dv|.

    `priors` has a row of locations and a row of scales. If the data on an effect were one normal observation, with the
    precision and the value in `centring`, v would be standard normal whatever the prior. So there is no funnel.
    """
    count, log_size = len(v), 0.0
    given, wanted, values, locations, scales = (
        y if back else v,
        v if back else y,
        centring[count:],
        priors[0],
        priors[1],
    )
    for k in range(count):
        of_prior = 1.0 / (1.0 + centring[k] * scales[k] * scales[k])
        location, scale = values[k] + of_prior * (locations[k] - values[k]), scales[k] * math.sqrt(of_prior)
        wanted[k] = select(back, (given[k] - location) / scale, location + scale * given[k])
        log_size = add_in_any_order(log_size, log(scale))
    return log_size
