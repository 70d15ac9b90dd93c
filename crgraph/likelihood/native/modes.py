"""The peak of each case's integrand, by Newton's method, with its curvature there.

Lane b (b + 1) / 2 + a of a case holds derivatives along the sum of coordinates a and b, or along b alone if a is b.
"""

import math

from numba import carray

from crgraph.likelihood.native.lanes import add_up, lanes_at
from crgraph.likelihood.native.record import layout
from crgraph.native.jit import advanced, floats_at, integers_at, internal

# By coordinate, from `slots`: centres, last_modes, anchors, steps, spacings. By case, from `squares`: roots. A root is
# upper triangular, and times its transpose it is the covariance. `along` is by order, then from `directions`.
MODES, modes_at = layout(
    "jets points cases slots squares directions along centres last_modes anchors steps spacings roots "
    "heights gains by_differences corrected scores work logs log_adjoints"
)
STENCIL = 7  # points along each direction, where derivatives are taken by differences
_WEIGHTS = (
    *(0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0),
    *(-1 / 60, 9 / 60, -45 / 60, 0.0, 45 / 60, -9 / 60, 1 / 60),
    *(2 / 180, -27 / 180, 270 / 180, -490 / 180, 270 / 180, -27 / 180, 2 / 180),
    *(1 / 8, -1.0, 13 / 8, 0.0, -13 / 8, 1.0, -1 / 8),
    *(-1 / 6, 2.0, -39 / 6, 56 / 6, -39 / 6, 2.0, -1 / 6),
)
_SPACING = 0.05  # of a stencil, in standard deviations
_GAIN_LEFT, _NEAR, _MOST_ITERATIONS = 1e-20, 1e-10, 200
_SETTLED, _FAILED = -1.0, -2.0  # in place of a case's gain


@internal
def lane_of(a: int, b: int) -> int:
    return b * (b + 1) // 2 + a


@internal
def _by_differences(address: int) -> None:
    f = modes_at(address)
    jets, slots, directions = lanes_at(f.jets), integers_at(f.slots), integers_at(f.directions)
    values, at = floats_at(jets.values), 0
    for case in range(f.cases):
        for slot in range(slots[case + 1] - slots[case]):
            centre, spacing = floats_at(f.centres)[slots[case] + slot], floats_at(f.spacings)[slots[case] + slot]
            for b in range(slots[case + 1] - slots[case]):
                for a in range(b + 1):
                    for k in range(STENCIL):
                        values[at] = centre + (k - STENCIL // 2) * spacing * ((slot == a) | (slot == b))
                        at += 1
    add_up(f.jets)
    for order in range(len(_WEIGHTS) // STENCIL):
        for lane in range(directions[f.cases]):
            total = 0.0
            for k in range(STENCIL):
                total += _WEIGHTS[order * STENCIL + k] * floats_at(jets.totals)[lane * STENCIL + k]
            floats_at(f.along)[order * directions[f.cases] + lane] = total


@internal
def _factorise(address: int, case: int, ridge: float) -> bool:
    """Set the case's root from minus its Hessian, with a ridge added. Returns whether that is positive definite."""
    f = modes_at(address)
    start, directions = integers_at(f.slots)[case], integers_at(f.directions)
    width, spacings = integers_at(f.slots)[case + 1] - start, advanced(floats_at(f.spacings), start)
    second = advanced(floats_at(f.along), 2 * directions[f.cases] + directions[case])
    lower = carray(floats_at(f.work), (width, width))
    root = carray(advanced(floats_at(f.roots), integers_at(f.squares)[case]), (width, width))
    for b in range(width):
        for a in range(b + 1):
            bend = second[lane_of(a, b)]
            bend = bend if a == b else (bend - second[lane_of(a, a)] - second[lane_of(b, b)]) / 2
            left = ridge * (a == b) - bend / (spacings[a] * spacings[b])
            for k in range(a):
                left -= lower[b, k] * lower[a, k]
            if a == b and not 0 < left < math.inf:
                return False
            lower[b, a] = math.sqrt(left) if a == b else left / lower[a, a]
        for a in range(b + 1):
            left = 1.0 * (a == b)
            for k in range(a, b):
                left -= lower[b, k] * root[a, k]
            root[a, b] = left / lower[b, b]
    return True


@internal
def times_covariance(address: int, case: int, vector: int) -> float:
    """Multiply the case's part of a vector by its covariance, in place. Returns the quadratic form."""
    f = modes_at(address)
    start = integers_at(f.slots)[case]
    width, x, form = integers_at(f.slots)[case + 1] - start, advanced(floats_at(vector), start), 0.0
    root = carray(advanced(floats_at(f.roots), integers_at(f.squares)[case]), (width, width))
    for b in range(width - 1, -1, -1):
        total = 0.0
        for a in range(b + 1):
            total += root[a, b] * x[a]
        x[b], form = total, form + total * total
    for a in range(width):
        total = 0.0
        for b in range(a, width):
            total += root[a, b] * x[b]
        x[a] = total
    return form


@internal
def _advance(address: int, case: int) -> float:
    """One step from a centre that is no worse than the last. Returns what it hopes to gain, _SETTLED or _FAILED."""
    f = modes_at(address)
    start, stop, directions = integers_at(f.slots)[case], integers_at(f.slots)[case + 1], integers_at(f.directions)
    centres, steps, spacings = floats_at(f.centres), floats_at(f.steps), floats_at(f.spacings)
    first = advanced(floats_at(f.along), directions[f.cases] + directions[case])
    ridge, steady = 0.0, True
    while not _factorise(address, case, ridge):
        ridge = max(4 * ridge, 1e-3)
        if ridge > 1e20:
            return _FAILED
    for k in range(start, stop):
        steps[k] = first[lane_of(k - start, k - start)] / spacings[k]
    gain = times_covariance(address, case, f.steps)
    for k in range(start, stop if f.by_differences and ridge == 0 else start):
        ratio = _SPACING / math.sqrt(-first[directions[f.cases] + lane_of(k - start, k - start)])
        if abs(ratio - 1) > 1e-3:
            spacings[k], steady = spacings[k] * ratio, False
    if ridge == 0 and steady and (gain < _GAIN_LEFT or floats_at(f.gains)[case] / 4 < gain < _NEAR):
        return _SETTLED
    for k in range(start, stop):
        steps[k] += 0.1 * (ridge > 0 and gain < _NEAR)  # off a saddle
        floats_at(f.anchors)[k], centres[k] = centres[k], centres[k] + steps[k]
    return gain if gain < math.inf else _FAILED


@internal
def _iterate(address: int) -> bool:
    f = modes_at(address)
    slots, heights, gains = integers_at(f.slots), floats_at(f.heights), floats_at(f.gains)
    for case in range(f.cases):
        heights[case], gains[case] = -math.inf, math.inf
    for _ in range(_MOST_ITERATIONS):
        if f.by_differences:
            _by_differences(address)
        else:
            add_up(f.jets)
        settled = True
        for case in range(f.cases):
            height = floats_at(f.along)[integers_at(f.directions)[case]]
            if gains[case] == _SETTLED:
                continue
            if heights[case] - 1e-9 * (1 + abs(heights[case])) < height < math.inf:
                heights[case], gains[case] = height, _advance(address, case)
            elif heights[case] > -math.inf:
                for k in range(slots[case], slots[case + 1]):
                    floats_at(f.steps)[k] /= 3
                    floats_at(f.centres)[k] = floats_at(f.anchors)[k] + floats_at(f.steps)[k]
            else:
                gains[case] = _FAILED
            if gains[case] == _FAILED:
                return False
            settled &= gains[case] == _SETTLED
        if settled:
            return True
    return False


@internal
def find_modes(address: int) -> bool:
    """From the last that were found or, if that fails, from 0."""
    f = modes_at(address)
    centres, last, count = floats_at(f.centres), floats_at(f.last_modes), integers_at(f.slots)[f.cases]
    for afresh in range(2):
        for k in range(count):
            centres[k] = 0.0 if afresh else last[k]
            if afresh and f.by_differences:
                floats_at(f.spacings)[k] = _SPACING
        if _iterate(address):
            for k in range(count):
                last[k] = centres[k]
            return True
    return False
