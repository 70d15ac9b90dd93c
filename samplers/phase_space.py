"""The coordinates in which `hamiltonian` moves, and the density and its gradient in them.

A *value* is what the model sees. A *free* value has no bounds. A *position* is a free value, but for a random effect:

    free = location + spread * position + spread^2 * pull,   spread = (prior precision + information)^(-1/2)

If the data were normal, with that information and that pull, the position would be a standard normal whatever the
scale. So it is non-centred where the prior prevails and centred where the data do (Kleppe 2019). The effects may
be the modes of modes.py, and then the information and the pull are multiplied by the precision of the data.

A scale that may be near 0 has a long tail on the log scale, and is near to normal on its own. So it is *bent*:

    free = knee + bend * log((1 + exp(position))^slope - 1),   0 < slope <= 1

Last, the factor of the mean Hessian makes the positions near to independent standard normals, and the momenta
live on that side of it.
"""

import math
from typing import Any

import numpy as np
from numba import types

from crgraph.codegen.sweep import Phase
from crgraph.codegen.target import TARGET, Target, fields, run, target_at
from crgraph.native.jit import FLOATS, address_of, advanced, caller, compiled, floats_at, integers_at, internal
from crgraph.native.vector_math import add_in_any_order, exp, inlined, log
from crgraph.samplers.free_scale import from_free, log_slope, to_free

Pointer = Any
# The table of whole numbers starts with counts, then where its own rows begin, and then where the memory's rows do.
# They are NumPy's integers, since numba compiles a function again for each plain one that it is given.
WIDTH, ROOM, SPARSE_COUNT, ENTRY_COUNT, BOUNDED_COUNT, BENT_COUNT, ADJOINT_COUNT = np.arange(7)
EFFECT_COUNT, MODE_COUNT, GROUP_COUNT = np.arange(7, 10)
ORDER, PLACES, ROWS, COLUMNS, BOUNDED, BENT, EFFECTS, GROUPS, SCALE_OF, PARENT_STARTS, PARENTS = np.arange(10, 21)
LOWER, UPPER, POWERS, MULTIPLES, OFFSETS, WEIGHTS, INFORMATION, PULLS = np.arange(21, 29)
FROM_MODES, TO_MODES, BY_MODES, BENDS, KNEES, SLOPES, ENTRIES, SCALES, DENSE, CURVATURES, DRAWS = np.arange(29, 40)
FREE, VALUES, SPREADS, MODES, PRECISIONS, RISES, SUMS, RATES, ADJOINTS, SPARE, HELD, POINTS = np.arange(40, 52)
MOVE_TO, LOCATE, HEIGHT_OF = np.arange(52, 55)  # addresses
HEADINGS = 55
_UPDATE, _DENSITY, _STATISTICS = int(Phase.UPDATE), int(Phase.DENSITY), int(Phase.STATISTICS)


@inlined
def row(target: Target, table: int, heading: int) -> Pointer:
    return advanced(floats_at(fields(target).memory), integers_at(table)[heading])


@inlined
def numbers(table: int, heading: int) -> Pointer:
    return integers_at(table + 8 * integers_at(table)[heading])


@inlined
def _rates(x: float, lower: float, upper: float) -> tuple[float, float]:
    """The derivative of a value by its free value, and that of the log of this."""
    if upper == math.inf:
        return (x - lower, 1.0) if lower > -math.inf else (1.0, 0.0)
    if lower == -math.inf:
        return upper - x, -1.0
    return (x - lower) * (upper - x) / (upper - lower), (upper + lower - 2.0 * x) / (upper - lower)


@inlined
def dot(a: Pointer, b: Pointer, size: int) -> float:
    total = 0.0
    for k in range(size):
        total = add_in_any_order(total, a[k] * b[k])
    return total


@internal
def _bent(x: float, slope: float) -> tuple[float, float]:
    """It is x far below 0, and slope * x far above; 1 / slope undoes it. Also its derivative."""
    soft = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    short = -math.expm1(-slope * soft)
    return slope * soft + math.log(short), slope * math.exp(x - soft) / short


@internal
def _find_spreads(target: Target, table: int) -> float:
    """Returns the precision of the data, which is the last group's."""
    count, free, scale_of = integers_at(table), row(target, table, FREE), numbers(table, SCALE_OF)
    lower, upper, powers = row(target, table, LOWER), row(target, table, UPPER), row(target, table, POWERS)
    precisions, rises = row(target, table, PRECISIONS), row(target, table, RISES)
    for group in range(count[GROUP_COUNT]):
        k = scale_of[group]
        log_base, rise = free[k], 1.0
        if lower[k] > 0.0 or (lower[k] == 0.0 and upper[k] < math.inf):
            x = from_free(free[k], lower[k], upper[k])
            log_base, rise = log(x), _rates(x, lower[k], upper[k])[0] / x
        precisions[group], rises[group] = exp(powers[group] * log_base), powers[group] * rise
    spreads, groups = row(target, table, SPREADS), numbers(table, GROUPS)
    multiples, information = row(target, table, MULTIPLES), row(target, table, INFORMATION)
    for e in range(count[EFFECT_COUNT]):
        spreads[e] = multiples[e] * precisions[groups[e]]
    of_data = precisions[count[GROUP_COUNT] - 1] if count[GROUP_COUNT] else 1.0
    for e in range(count[EFFECT_COUNT]):
        spreads[e] = 1.0 / math.sqrt(spreads[e] + information[e] * of_data)
    return of_data


@internal
def _rotate(target: Target, table: int, heading: int, x: Pointer) -> None:
    """Multiply the effects' part of x by a matrix, if they are modes."""
    size, effects, given = integers_at(table)[MODE_COUNT], numbers(table, EFFECTS), row(target, table, MODES)
    for e in range(size):
        given[e] = x[effects[e]]
    for e in range(size):
        x[effects[e]] = dot(advanced(row(target, table, heading), e * size), given, size)


@internal
def _locate(target: Target, table: int, values: Pointer, position: Pointer) -> None:
    count, free = integers_at(table), row(target, table, FREE)
    lower, upper, bounded = row(target, table, LOWER), row(target, table, UPPER), numbers(table, BOUNDED)
    for k in range(count[WIDTH]):
        free[k] = position[k] = values[k]
    for b in range(count[BOUNDED_COUNT]):
        k = bounded[b]
        y = to_free(free[k], lower[k], upper[k])
        free[k] = position[k] = y if abs(y) < math.inf else math.copysign(10.0, y)  # a start on the bound
    bent, bends, knees = numbers(table, BENT), row(target, table, BENDS), row(target, table, KNEES)
    for b in range(count[BENT_COUNT]):
        if bends[b] != 0.0:
            position[bent[b]] = _bent((free[bent[b]] - knees[b]) / bends[b], 1.0 / row(target, table, SLOPES)[b])[0]
    of_data = _find_spreads(target, table)
    _rotate(target, table, TO_MODES, position)
    effects, starts, parents = numbers(table, EFFECTS), numbers(table, PARENT_STARTS), numbers(table, PARENTS)
    offsets, weights = row(target, table, OFFSETS), row(target, table, WEIGHTS)
    spreads, pulls = row(target, table, SPREADS), row(target, table, PULLS)
    for e in range(count[EFFECT_COUNT]):
        rest = position[effects[e]] - offsets[e]
        for j in range(starts[e], starts[e + 1]):
            rest -= weights[j] * free[parents[j]]
        position[effects[e]] = rest / spreads[e] - spreads[e] * pulls[e] * of_data


@internal
def set_state(target: Target, table: int, values: Pointer) -> None:
    f, order = fields(target), numbers(table, ORDER)
    state, cells = floats_at(f.state), integers_at(f.cells)
    for k in range(f.width):
        state[cells[order[k]]] = values[k]
    run(target, _UPDATE, _UPDATE, f.out)


@internal
def _move_to(target: Target, table: int, position: Pointer, gradient: Pointer) -> None:
    """Put the model at a position, and find the gradient there."""
    count, free, values = integers_at(table), row(target, table, FREE), row(target, table, VALUES)
    lower, upper, bounded = row(target, table, LOWER), row(target, table, UPPER), numbers(table, BOUNDED)
    effects, starts, parents = numbers(table, EFFECTS), numbers(table, PARENT_STARTS), numbers(table, PARENTS)
    offsets, weights = row(target, table, OFFSETS), row(target, table, WEIGHTS)
    spreads, pulls = row(target, table, SPREADS), row(target, table, PULLS)
    for k in range(count[WIDTH]):
        free[k] = position[k]
    bent, bends, knees = numbers(table, BENT), row(target, table, BENDS), row(target, table, KNEES)
    slopes, rates = row(target, table, SLOPES), row(target, table, RATES)
    for b in range(count[BENT_COUNT]):
        rates[b] = 1.0
        if bends[b] != 0.0:
            y, rates[b] = _bent(position[bent[b]], slopes[b])
            free[bent[b]] = knees[b] + bends[b] * y
    of_data = _find_spreads(target, table)
    for e in range(count[EFFECT_COUNT]):
        y = offsets[e] + spreads[e] * (position[effects[e]] + spreads[e] * pulls[e] * of_data)
        j = starts[e]
        while j < starts[e + 1]:
            y += weights[j] * free[parents[j]]
            j += 1
        free[effects[e]] = y
    _rotate(target, table, FROM_MODES, free)
    for k in range(count[WIDTH]):
        values[k] = free[k]
    for b in range(count[BOUNDED_COUNT]):
        k = bounded[b]
        values[k] = from_free(free[k], lower[k], upper[k])
    set_state(target, table, values)

    adjoints, places = row(target, table, ADJOINTS), numbers(table, PLACES)
    for k in range(count[ADJOINT_COUNT]):
        adjoints[k] = 0.0
    run(target, _STATISTICS, _STATISTICS, fields(target).memory + 8 * count[ADJOINTS])
    for k in range(count[WIDTH]):
        gradient[k] = adjoints[places[k]]
    for b in range(count[BOUNDED_COUNT]):
        k = bounded[b]
        rate, of_log = _rates(values[k], lower[k], upper[k])
        gradient[k] = gradient[k] * rate + of_log
    groups, sums, multiples = numbers(table, GROUPS), row(target, table, SUMS), row(target, table, MULTIPLES)
    for group in range(count[GROUP_COUNT]):
        sums[group] = 0.0
    _rotate(target, table, BY_MODES, gradient)
    information, by_data = row(target, table, INFORMATION), 0.0
    for e in range(count[EFFECT_COUNT] - 1, -1, -1):
        k, spread = effects[e], spreads[e]
        slope, j = gradient[k], starts[e]
        while j < starts[e + 1]:
            gradient[parents[j]] += weights[j] * slope
            j += 1
        gradient[k] = slope * spread
        by_precision = (1.0 + slope * spread * (position[k] + 2.0 * spread * pulls[e] * of_data)) * spread * spread
        sums[groups[e]] += by_precision * multiples[e]
        by_data += by_precision * information[e] - 2.0 * slope * spread * spread * pulls[e]
    if count[GROUP_COUNT]:
        sums[count[GROUP_COUNT] - 1] = by_data
    scale_of, precisions, rises = numbers(table, SCALE_OF), row(target, table, PRECISIONS), row(target, table, RISES)
    for group in range(count[GROUP_COUNT]):
        gradient[scale_of[group]] -= 0.5 * sums[group] * precisions[group] * rises[group]
    for b in range(count[BENT_COUNT]):
        if bends[b] != 0.0:
            k = bent[b]
            of_log_rate = slopes[b] + (1.0 - slopes[b]) / (1.0 + math.exp(position[k])) - rates[b]
            gradient[k] = gradient[k] * bends[b] * rates[b] + of_log_rate


@internal
def _height(target: Target, table: int) -> float:
    """The log density of the position that was last moved to."""
    count, f, values = integers_at(table), fields(target), row(target, table, VALUES)
    lower, upper, bounded = row(target, table, LOWER), row(target, table, UPPER), numbers(table, BOUNDED)
    floats_at(f.after)[0] = 0.0
    run(target, _DENSITY, _DENSITY, f.after)
    total, spreads = floats_at(f.after)[0], row(target, table, SPREADS)
    for b in range(count[BOUNDED_COUNT]):
        total += log_slope(values[bounded[b]], lower[bounded[b]], upper[bounded[b]])
    for e in range(count[EFFECT_COUNT]):
        total = add_in_any_order(total, log(spreads[e]))
    for b in range(count[BENT_COUNT]):
        total += log(row(target, table, RATES)[b])
    return total if total < math.inf else -math.inf


# These are called by address, or numba would compile each of them again into every caller.
_MOVE, _HEIGHT_OF = types.void(TARGET, types.int64, FLOATS, FLOATS), types.float64(TARGET, types.int64)
_call_move, _call_height = caller(_MOVE), caller(_HEIGHT_OF)


def addresses() -> list[int]:
    """For the last three headings."""
    return [address_of(_move_to, _MOVE), address_of(_locate, _MOVE), address_of(_height, _HEIGHT_OF)]


@inlined
def move_to(target: Target, table: int, position: Pointer, gradient: Pointer) -> None:
    _call_move(integers_at(table)[MOVE_TO], (target, table, position, gradient))


@inlined
def locate(target: Target, table: int, values: Pointer, position: Pointer) -> None:
    _call_move(integers_at(table)[LOCATE], (target, table, values, position))


@inlined
def height(target: Target, table: int) -> float:
    return _call_height(integers_at(table)[HEIGHT_OF], (target, table))


@internal
def force_at(target: Target, table: int, position: Pointer, force: Pointer) -> None:
    """As `move_to`, with the gradient carried to the momenta's side of the factor."""
    count, gradient = integers_at(table), row(target, table, SPARE)
    width, first, dense = count[WIDTH], count[SPARSE_COUNT], row(target, table, DENSE)
    move_to(target, table, position, gradient)
    for j in range(width - first):
        force[first + j] = dot(advanced(dense, j * width), gradient, width)
    rows, columns, entries = numbers(table, ROWS), numbers(table, COLUMNS), row(target, table, ENTRIES)
    for j in range(count[ENTRY_COUNT]):
        gradient[rows[j]] -= entries[j] * gradient[columns[j]]
    scales = row(target, table, SCALES)
    for k in range(first):
        force[k] = scales[k] * gradient[k]


@internal
def drift(target: Target, table: int, position: Pointer, momentum: Pointer, time: float) -> None:
    count, velocity, scales = integers_at(table), row(target, table, SPARE), row(target, table, SCALES)
    width, first, dense = count[WIDTH], count[SPARSE_COUNT], row(target, table, DENSE)
    for k in range(first):
        velocity[k] = scales[k] * momentum[k]
    rows, columns, entries = numbers(table, ROWS), numbers(table, COLUMNS), row(target, table, ENTRIES)
    for j in range(count[ENTRY_COUNT] - 1, -1, -1):
        velocity[columns[j]] -= entries[j] * velocity[rows[j]]
    for k in range(first):
        position[k] += time * velocity[k]
    for j in range(width - first):
        distance, weights = time * momentum[first + j], advanced(dense, j * width)
        for k in range(width):
            position[k] += distance * weights[k]


# For Python, which gives addresses.


@compiled
def probe(address: int, table: int, positions: int, gradients: int, count: int) -> float:
    """The gradients at several positions, and the height of the last, where it leaves the model."""
    target, width = target_at(address), integers_at(table)[WIDTH]
    for k in range(count):
        move_to(target, table, advanced(floats_at(positions), k * width), advanced(floats_at(gradients), k * width))
    return height(target, table)


@compiled
def find_position(address: int, table: int, values: int, position: int) -> None:
    locate(target_at(address), table, floats_at(values), floats_at(position))


@compiled
def restore(address: int, table: int, values: int) -> None:
    set_state(target_at(address), table, floats_at(values))
