"""The moves of the `learned` sampler, and the layout of what it remembers.

Through the map the state is a point z, which is standard normal if the map is exact. So a move that keeps that normal
need only be judged by the *weight*: the log of the posterior's density, the *height*, over the map's.
"""

import math

import numpy as np

from crgraph.codegen.target import Target, disturbed, statistics_at, tally
from crgraph.native.jit import flat, internal, lean
from crgraph.native.vector_math import exp, log
from crgraph.samplers.adaptation import retuned, stride
from crgraph.samplers.free_values import to_free_values, to_values
from crgraph.samplers.transport import (
    CENTRING,
    EFFECTS,
    LEADERS,
    LENGTH,
    MARGINS,
    centre,
    follow,
    lead,
    through_margins,
)

# The moves. A TURN takes z part of the way to a new draw (Cotter et al. 2013), and at a right angle is independent of
# it. The rest are local. A NUDGE is a short turn. A WALK adds a step to z. A SINGLE moves one free value, with no map.
TURN, NUDGE, WALK, SINGLE, KINDS = range(5)
# The memory starts with what the tutor sets: these numbers, and the chance of each kind of move.
MOVES, RECORD_EVERY, HIGH_WEIGHT, CHANCES = range(4)
# Then for each kind: its size, how often it was tried, and how far it went.
SIZES, TRIES, GAINS, _REST = range(CHANCES + KINDS, CHANCES + 5 * KINDS, KINDS)
# Then what is known of the current state, and the progress of the records.
KNOWN, HEIGHT, WEIGHT, NEXT, RECORDS, SINCE_RECORD, HEADER = range(_REST, _REST + 7)
# Then rows with a number for each value, the map, and the records.
FREE, NORMAL, STEPS, SQUARED_STEPS, ROWS = range(5)
# The rows of `target.work`. The first three are the proposal, and the room that the map needs comes last.
_X, _Y, _Z, _V, ROOM = range(5)
_RIGHT_ANGLE, _FAR = math.pi / 2, 30.0


def step(target: Target, rng: np.random.Generator, outline: np.ndarray, kinds: np.ndarray) -> None:
    own, width, work, lower, upper = target.memory[0], target.width, target.work, target.lower[0], target.upper[0]
    y, z, new_y, new_z = own[HEADER + FREE * width :], own[HEADER + NORMAL * width :], work[_Y], work[_Z]
    # If another step has moved the state, move -1 finds where it now stands.
    for move in range(-1 if disturbed(target) or not own[KNOWN] else 0, int(own[MOVES])):
        kind, length, ratio, height = np.int64(SINGLE), 0.0, 0.0, 0.0
        if move < 0:
            height = to_free_values(rng, target.values()[0], new_y, lower, upper, kinds) + target.log_density()[0]
            own[KNOWN] = height > -math.inf
            if not own[KNOWN]:  # too near a bound for the free scale to show it
                if target.iteration >= max(target.warmup, 1):
                    return
                height = -math.inf  # a share of 0 makes it NaN, which no move could beat
                for k in range(width):
                    far = _FAR if lower[k] > -math.inf or upper[k] < math.inf else math.inf
                    new_y[k] = 0.0 if math.isnan(new_y[k]) else min(max(new_y[k], -far), far)
        else:
            kind = _any_kind(own, rng.random())
            length, ratio = _suggest(own, rng, kind, new_y, new_z)
        log_size, log_map = _cross(target, outline, kinds, kind == SINGLE)
        if move >= 0:
            height = log_size + target.propose(work[:1])[0] if log_size > -math.inf else log_size
        weight = height - log_map
        ratio += height - own[HEIGHT] if kind == SINGLE else weight - own[WEIGHT]
        was, will_be = _local_odds(own, own[WEIGHT]), _local_odds(own, weight)
        if was != will_be:  # the chance of this kind of move differs on the way back
            turns = own[CHANCES + TURN]
            ratio += log((turns + was) / (turns + will_be) * (1.0 if kind == TURN else will_be / was))
        accepted = move < 0 or ratio > log(rng.random())
        if accepted:
            target.accepted[0], own[HEIGHT], own[WEIGHT] = True, height, weight
            for k in range(width):
                y[k], z[k] = new_y[k], new_z[k]
        if move >= 0:
            tally(target, 1, accepted)
            if target.adapting:
                _tune(own, width, kind, ratio, length * accepted)
                _record(target, outline)


@lean
def _local_odds(own: np.ndarray, weight: float) -> float:
    """Against the chance of a turn. Turns stick where the map is too thin, so there local moves take over."""
    excess, usual = weight - own[HIGH_WEIGHT], 1.0 - own[CHANCES + TURN]
    return usual if excess <= 0.0 else min(usual * exp(excess), 4.0) if excess < _FAR else 4.0


@lean
def _any_kind(own: np.ndarray, u: float) -> int:
    turns, odds = own[CHANCES + TURN], _local_odds(own, own[WEIGHT])
    u = u * (turns + odds) - turns
    if u < 0.0:
        return TURN
    u *= (1.0 - turns) / odds
    return NUDGE if u < own[CHANCES + NUDGE] else WALK if u < own[CHANCES + NUDGE] + own[CHANCES + WALK] else SINGLE


@lean
def _suggest(own: np.ndarray, rng: np.random.Generator, kind: int, y: np.ndarray, z: np.ndarray) -> tuple[float, float]:
    """Set y for a SINGLE, and otherwise z. Returns how far the move goes, and its part of the log ratio."""
    width, u, ratio = len(y), rng.random(), 0.0
    if kind == SINGLE:
        own[NEXT] = which = (int(own[NEXT]) + 1) % width
        for k in range(width):
            y[k] = own[HEADER + FREE * width + k]
        length = own[HEADER + STEPS * width + which] * stride(u)
        y[which] += length
        return length, ratio
    if kind == WALK:
        kept, added = 1.0, own[SIZES + WALK] * stride(u)
    else:
        angle = own[SIZES + TURN] * (1.0 if kind == TURN else 0.03 + 0.6 * u * u)
        kept, added = (0.0, 1.0) if angle == _RIGHT_ANGLE else (math.cos(angle), math.sin(angle))
    for k in range(width):
        old = own[HEADER + NORMAL * width + k]
        z[k] = kept * old + added * rng.standard_normal()
        ratio += 0.5 * (old * old - z[k] * z[k])
    return (min(0.5 * added * added, 1.0), ratio) if kind == WALK else (1.0 - kept, 0.0)


@internal
def _cross(target: Target, outline: np.ndarray, kinds: np.ndarray, back: bool) -> tuple[float, float]:
    """Complete the proposal from its z, or from its y if `back`. Returns log |dx/dy| and the map's log density."""
    work, width, plain = target.work, target.width, target.width - outline[EFFECTS]
    weights, room = target.memory[0, HEADER + ROWS * width :], flat(work)[ROOM * width :]
    x, y, z, v, log_size, log_map = work[_X], work[_Y], work[_Z], work[_V], 0.0, 0.0
    for stage in range(2):
        if stage == back:  # between z and v
            log_map -= lead(weights, outline, z, v, room, back)
            if outline[LEADERS] < width:
                log_map -= follow(weights, outline, z, v, room, back)
            continue
        log_map -= through_margins(weights[outline[MARGINS] :], v, y[:plain], back)
        log_size = to_values(y[:plain], x, target.lower[0], target.upper[0], kinds)
        if plain < width:
            priors = statistics_at(target, work[:1])
            log_map -= centre(weights[outline[CENTRING] :], priors, v[plain:], y[plain:], back)
            for k in range(plain, width):
                x[k] = y[k]
    for k in range(width):
        log_map -= 0.5 * z[k] * z[k]
    return (log_size, log_map) if abs(log_map) < math.inf else (log_size, math.nan)


@lean
def _tune(own: np.ndarray, width: int, kind: int, ratio: float, went: float) -> None:
    own[TRIES + kind] += 1.0
    own[GAINS + kind] += went
    if kind == SINGLE:
        at = HEADER + STEPS * width + int(own[NEXT])
        own[at] = retuned(own[at], ratio, own[TRIES + kind] / width)
        own[at + (SQUARED_STEPS - STEPS) * width] += went * went
    elif kind != NUDGE:
        own[SIZES + kind] = min(retuned(own[SIZES + kind], ratio, 4.0 * own[TRIES + kind] + 20.0), _RIGHT_ANGLE)


@internal
def _record(target: Target, outline: np.ndarray) -> None:
    """A record is the free values, the weight, and the effects' locations and scales."""
    own, width, effects = target.memory[0], target.width, outline[EFFECTS]
    own[SINCE_RECORD] += 1.0
    size = width + 1 + 2 * effects
    record = own[HEADER + ROWS * width + outline[LENGTH] + int(own[RECORDS]) * size :]
    if own[SINCE_RECORD] < own[RECORD_EVERY]:
        return
    own[SINCE_RECORD], own[RECORDS], record[width] = 0.0, own[RECORDS] + 1.0, own[WEIGHT]
    for k in range(width):
        record[k] = own[HEADER + FREE * width + k]
    if effects:
        priors = statistics_at(target, target.values())
        for k in range(effects):
            record[width + 1 + k], record[width + 1 + effects + k] = priors[0, k], priors[1, k]
