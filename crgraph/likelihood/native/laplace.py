"""Integrals about the mode: Laplace's, its fourth-order correction, and adaptive Gauss-Hermite quadrature.

The correction is equation 5 of Herliansyah, King and King (2022). A gradient takes two passes back through the
integrand: one with the mode held, and one for how the mode moves, by the implicit function theorem.
"""

import math

from numba import carray

from crgraph.likelihood.native.lanes import back_from_points, lanes_at, pass_back, sum_points
from crgraph.likelihood.native.modes import find_modes, lane_of, modes_at, times_covariance
from crgraph.native.jit import advanced, floats_at, integers_at, internal

_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


@internal
def _correction(address: int, case: int) -> tuple[float, float, float, float]:
    """And the slopes of its log in the second, third and fourth derivatives."""
    f = modes_at(address)
    along, count = advanced(floats_at(f.along), case), f.cases
    v, third, fourth = -1 / along[2 * count], along[3 * count], along[4 * count]
    skew, tails = 5 / 24 * third * third * v * v * v, fourth * v * v / 8
    whole = 1 + skew + tails
    return whole, (3 * skew + 2 * tails) * v / whole, 5 / 12 * third * v * v * v / whole, v * v / 8 / whole


@internal
def _place_points(address: int) -> None:
    f = modes_at(address)
    slots, firsts, at = integers_at(f.slots), integers_at(lanes_at(f.points).firsts), 0
    for case in range(f.cases):
        width, count = slots[case + 1] - slots[case], firsts[case + 1] - firsts[case]
        root = carray(advanced(floats_at(f.roots), integers_at(f.squares)[case]), (width, width))
        x = carray(advanced(floats_at(lanes_at(f.points).values), at), (width, count))
        scores, at = carray(advanced(floats_at(f.scores), at), (width, count)), at + width * count
        for a in range(width):
            for k in range(count):
                x[a, k] = floats_at(f.centres)[slots[case] + a]
            for b in range(a, width):
                for k in range(count):
                    x[a, k] += root[a, b] * scores[b, k]


@internal
def about_modes(address: int) -> None:
    f = modes_at(address)
    logs, slots, found = floats_at(f.logs), integers_at(f.slots), find_modes(address)
    if found and f.points:
        _place_points(address)
        sum_points(f.points)
    for case in range(f.cases):
        width = slots[case + 1] - slots[case]
        value = logs[case] if f.points else floats_at(f.heights)[case]
        for a in range(width):
            value += _LOG_ROOT_2_PI + math.log(floats_at(f.roots)[integers_at(f.squares)[case] + a * (width + 1)])
        if f.corrected:
            value += math.log(_correction(address, case)[0])
        logs[case] = value if found else math.nan


@internal
def _seed_curvature(address: int, case: int, at: int) -> None:
    """Seed the second derivatives with what the root passes on, and leave in `steps` what the points pass the mode."""
    f = modes_at(address)
    start, directions = integers_at(f.slots)[case], integers_at(f.directions)
    width, weight = integers_at(f.slots)[case + 1] - start, floats_at(f.log_adjoints)[case]
    root = carray(advanced(floats_at(f.roots), integers_at(f.squares)[case]), (width, width))
    inner, half = (
        carray(floats_at(f.work), (width, width)),
        carray(advanced(floats_at(f.work), width * width), (width, width)),
    )
    firsts = integers_at(lanes_at(f.points).firsts) if f.points else directions
    count = firsts[case + 1] - firsts[case] if f.points else 0
    pulls = floats_at(lanes_at(f.points).value_adjoints) if f.points else floats_at(f.work)
    for a in range(width):
        floats_at(f.steps)[start + a] = 0.0
        for k in range(count):
            floats_at(f.steps)[start + a] += pulls[at + a * count + k]
        for b in range(a, width):
            half[a, b] = 0.0  # the root's adjoint
            for k in range(count):
                half[a, b] += pulls[at + a * count + k] * floats_at(f.scores)[at + b * count + k]
            total = weight * (a == b)
            for k in range(a + 1):
                total += root[k, a] * half[k, b]
            inner[a, b] = inner[b, a] = total / 2
    # The Hessian's adjoint is root @ inner @ root.T.
    for a in range(width):
        for b in range(width):
            half[a, b] = 0.0
            for k in range(a, width):
                half[a, b] += root[a, k] * inner[k, b]
    seeds = advanced(floats_at(lanes_at(f.jets).seeds), 2 * directions[f.cases] + directions[case])
    for b in range(width):
        for a in range(b + 1):
            total = 0.0
            for k in range(b, width):
                total += half[a, k] * root[b, k]
            seeds[lane_of(a, b)] += total
            seeds[lane_of(a, a)] -= total * (a != b)
            seeds[lane_of(b, b)] -= total * (a != b)


@internal
def back_from_modes(address: int) -> None:
    f = modes_at(address)
    jets, slots, directions, at = lanes_at(f.jets), integers_at(f.slots), integers_at(f.directions), 0
    seeds, steps = floats_at(jets.seeds), floats_at(f.steps)
    if f.points:
        back_from_points(f.points)
    for case in range(f.cases):
        _seed_curvature(address, case, at)
        weight = floats_at(f.log_adjoints)[case]
        if f.points:
            firsts = integers_at(lanes_at(f.points).firsts)
            at += (slots[case + 1] - slots[case]) * (firsts[case + 1] - firsts[case])
        else:
            seeds[directions[case]] = weight
        if f.corrected:
            slopes = _correction(address, case)
            for k in range(1, 4):
                seeds[(k + 1) * f.cases + case] += weight * slopes[k]
    pass_back(f.jets)
    for case in range(f.cases):
        for k in range(slots[case], slots[case + 1]):
            steps[k] += floats_at(jets.value_adjoints)[k]
        times_covariance(address, case, f.steps)
        for a in range(slots[case + 1] - slots[case]):
            seeds[directions[f.cases] + directions[case] + lane_of(a, a)] = steps[slots[case] + a]
    pass_back(f.jets)
