"""The step of `hamiltonian`: one trajectory of leapfrog steps.

One that loses its energy is tried again with shorter steps, and is kept only if the way back needs the same.
One that fails even so has diverged, and the run warns of those.
"""

import math

import numpy as np

from crgraph.codegen.runtime import NAMES
from crgraph.codegen.target import Target, disturbed, fields, tally
from crgraph.native.jit import advanced, floats_at, integers_at, internal
from crgraph.native.vector_math import add_in_any_order, inlined
from crgraph.samplers.options import Positive
from crgraph.samplers.phase_space import (
    DRAWS,
    HELD,
    ORDER,
    POINTS,
    VALUES,
    Pointer,
    dot,
    drift,
    force_at,
    height,
    locate,
    numbers,
    row,
    set_state,
)

# The memory starts with these numbers.
STEP, DURATION, UPDATES, KEEP_FROM, KEEP_EVERY, KEEP_UNTIL, KEPT, KNOWN, HEIGHT, MOVES, DIVERGED, GRADIENTS = range(12)
NUMBERS = 12
_ACCEPTANCE = 0.8
_LARGEST_ERROR, _TRIES, _SHORTER = 7.0, 4, 3  # in the energy; step sizes; and the ratio between them
_MOST_STEPS, _MOST_EARLY_STEPS, _RUNAWAY = 128, 12, 1e3
_uniform, _normal = NAMES["draw_uniform"], NAMES["draw_normal"]


@internal
def _travel(target: Target, table: int, start: Pointer, end: Pointer, step: float, steps: int) -> float:
    """A point is a position, a momentum and a force. Returns the height of the end, or -inf if it ran away."""
    width = fields(target).width
    for k in range(3 * width):
        end[k] = start[k]
    momentum, force = advanced(end, width), advanced(end, 2 * width)
    for done in range(steps + 1):
        kick, squares = step if 0 < done < steps else 0.5 * step, 0.0
        for k in range(width):
            momentum[k] += kick * force[k]
            squares = add_in_any_order(squares, momentum[k] * momentum[k])
        if done < steps:
            if not squares < _RUNAWAY * (width + 100):
                return -math.inf
            drift(target, table, end, momentum, step)
            force_at(target, table, end, force)
            floats_at(fields(target).memory)[GRADIENTS] += fields(target).iteration >= fields(target).warmup
    return height(target, table)


@inlined
def _kinetic(point: Pointer, width: int) -> float:
    return 0.5 * dot(advanced(point, width), advanced(point, width), width)


@internal
def _retune(own: Pointer, gain: float) -> None:
    own[UPDATES] += 1.0
    excess = (math.exp(min(gain, 0.0)) if gain == gain else 0.0) - _ACCEPTANCE
    own[STEP] = min(max(own[STEP] * math.exp(2.0 * excess / (own[UPDATES] + 3.0) ** 0.75), 1e-9), 2.0)


def step(target: Target, rng: np.random.Generator, table: int, duration: Positive = 1.0) -> None:
    f = fields(target)
    own, width, bits = floats_at(f.memory), f.width, f.bit_generator
    here, held = row(target, table, POINTS), row(target, table, HELD)
    there, back = advanced(here, 3 * width), advanced(here, 6 * width)
    for k in range(width):
        here[width + k] = _normal(bits)
    if disturbed(target) or not own[KNOWN]:
        state, cells, order = floats_at(f.state), integers_at(f.cells), numbers(table, ORDER)
        for k in range(width):
            held[k] = state[cells[order[k]]]
        locate(target, table, held, here)
        force_at(target, table, here, advanced(here, 2 * width))
        own[HEIGHT], own[KNOWN] = height(target, table), 1.0

    early = 2 * f.iteration < f.warmup
    length = own[STEP] * (0.8 + 0.4 * _uniform(bits))
    wanted = duration * own[DURATION] * (0.7 + 0.6 * _uniform(bits)) / length + _uniform(bits)
    steps = int(min(max(wanted, 1.0), _MOST_EARLY_STEPS if 10 * f.iteration < f.warmup else _MOST_STEPS))
    energy, finer, end, gain = own[HEIGHT] - _kinetic(here, width), 1, 0.0, 0.0
    while True:
        end = _travel(target, table, here, there, length / finer, steps * finer)
        gain = end - _kinetic(there, width) - energy
        if finer == 1 and f.iteration < f.warmup:
            _retune(own, gain)
        sound = abs(gain) < _LARGEST_ERROR or (early and gain > 0.0)  # on the way in, any rise is welcome
        if sound or finer == _SHORTER ** (_TRIES - 1):
            break
        finer *= _SHORTER
    accepted = sound and _uniform(bits) < math.exp(gain)
    values = row(target, table, VALUES)
    if accepted and finer > 1 and not early:
        while accepted and finer > 1:
            finer //= _SHORTER
            returned = _travel(target, table, there, back, -length / finer, steps * finer)
            accepted = not abs(returned - _kinetic(back, width) - (energy + gain)) < _LARGEST_ERROR
        force_at(target, table, there, advanced(there, 2 * width))

    tally(target, 1, int(accepted))
    if f.iteration >= f.warmup:
        own[MOVES] += 1.0
        own[DIVERGED] += not sound
    if accepted:
        own[HEIGHT] = end
        for k in range(3 * width):
            here[k] = there[k]
        for k in range(width):
            held[k] = values[k]
    else:
        set_state(target, table, held)
    due = f.iteration - int(own[KEEP_FROM])
    if due >= 0 and f.iteration < own[KEEP_UNTIL] and due % int(own[KEEP_EVERY]) == 0:
        draw = advanced(row(target, table, DRAWS), int(own[KEPT]) * width)
        for k in range(width):
            draw[k] = held[k]
        own[KEPT] += 1.0
