"""The warm-up of `hamiltonian`: a climb from the start, and then coordinates fitted to growing windows of draws."""

import math

import numpy as np

from crgraph.codegen.target import Target
from crgraph.samplers import hamiltonian_step as step
from crgraph.samplers import phase_space as at
from crgraph.samplers.coordinates import Coordinates
from crgraph.samplers.geometry import FEWEST_KEPT, Geometry
from crgraph.samplers.protocol import TRIAL_DRAWS, Rests, Work
from crgraph.samplers.transport_fit import least_effective

_TURN = 2.0  # a little over the time in which a standard normal forgets where it was
_LESSONS = (0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8)  # as shares of the warm-up
_MOST_HESSIANS, _GRADIENTS_PER_DRAW = 32, 8  # for one fit
_MOST_CLIMBS, _SHORTEST = 100, 1e-30
_ABSURD, _MOST_HALVINGS = -1e12, 30  # a height
_LEAST_YIELD = 0.02  # effective draws for as many gradients as the fourth root of the width, which a normal needs


class HamiltonianTutor:
    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self.lasting = geometry, len(geometry.memory)

    def memory(self) -> np.ndarray:
        memory = self._geometry.memory.copy()
        memory[[step.STEP, step.DURATION]] = 0.5 * len(self._geometry.lower) ** -0.25, _TURN
        return memory

    def lessons(self, warmup: int) -> list[int]:
        return sorted({int(share * warmup) for share in _LESSONS})

    def teach(self, target: Target, memory: np.ndarray, iteration: int, warmup: int, work: Work) -> Rests:
        geometry, coordinates = self._geometry, Coordinates(self._geometry, target, memory)
        here = np.asarray(target._held["state"])[np.asarray(target._held["cells"])[geometry.pattern.order]]
        draws = coordinates.rows[at.DRAWS].reshape(-1, len(here))[: int(memory[step.KEPT])]
        with np.errstate(all="ignore"):
            if iteration == 0 and warmup:
                here = self._climb(coordinates, here)
            if len(draws) >= FEWEST_KEPT:
                coordinates.bend(draws)
            count = min(_MOST_HESSIANS, 1 + len(draws) * _GRADIENTS_PER_DRAW // geometry.pattern.gradients, len(draws))
            if coordinates.fit(draws[np.linspace(len(draws) - 1, 0, count).astype(int)] if count else here[None]):
                memory[step.DURATION] = _TURN * coordinates.widen(draws)
        at.restore(target._address, geometry.table.ctypes.data, here.ctypes.data)
        following = next((end for end in self.lessons(warmup) if end > iteration), warmup + TRIAL_DRAWS)
        memory[step.KEEP_FROM] = start = min(iteration + (following - iteration) // 4, warmup)  # the way in says little
        memory[step.KEEP_EVERY] = max(1, math.ceil((following - start) / geometry.table[at.ROOM]))
        memory[[step.KEEP_UNTIL, step.KEPT, step.UPDATES, step.KNOWN]] = following, 0, 0, 0
        return Rests()

    def passes(self, memory: np.ndarray) -> bool:
        width = len(self._geometry.lower)
        draws = self._geometry.rows(memory)[at.DRAWS].reshape(-1, width)[: int(memory[step.KEPT])]
        with np.errstate(all="ignore"):
            each = least_effective(draws.T) / len(draws) * memory[step.MOVES] / memory[step.GRADIENTS]
        return bool(each * width**0.25 >= _LEAST_YIELD and not memory[step.DIVERGED])

    def _climb(self, coordinates: Coordinates, point: np.ndarray) -> np.ndarray:
        """Up to about the height of a draw, since a trajectory from far below gains too much.

        Scales and the rest climb in turn, with a shake between. Together they would slide down a funnel for ever.
        """
        scales, point = self._geometry.scales, _tamed(coordinates, point)
        for _ in range(_MOST_CLIMBS):
            point, rose = _ascend(coordinates, point, ~scales)
            if scales.any() and not rose:
                point, rose = _ascend(coordinates, _shaken(coordinates, point, ~scales), scales)
            if not rose:
                break
        return point


def _tamed(coordinates: Coordinates, point: np.ndarray) -> np.ndarray:
    """Where a rate is as large as exp(b * 2000), rounding leaves no curvature to climb by. Nearer to 0 there is."""
    position, (height, _) = coordinates.position(point), coordinates.move_to(coordinates.position(point))
    for halvings in range(1, _MOST_HALVINGS if not height > _ABSURD else 0):
        found, nearer = coordinates.move_to(position / 2**halvings)
        if found > height:
            height, point = found, nearer
        if height > _ABSURD:
            break
    return point


def _shaken(coordinates: Coordinates, point: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Each value by its spread given the rest, unless that falls further than a draw would."""
    shake = coordinates.rng.normal(size=len(point)) * moving / np.sqrt(coordinates.rows[at.CURVATURES] + 1)
    (base, _), (height, shaken) = (coordinates.move_to(coordinates.position(point) + x) for x in (0, shake))
    return shaken if height > base - 2 * (len(point) + 5) else point


def _ascend(coordinates: Coordinates, point: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, bool]:
    """A step of Newton's method, if it gains more than chance could explain."""
    if not coordinates.fit(point[None], held=~moving):
        return point, False
    start, by_chance = coordinates.position(point), moving.sum() + 5
    base, move = coordinates.move_to(start)[0], coordinates.newton(coordinates.gradients(start[None])[0] * moving)
    (height, best), length = coordinates.move_to(start + move), 1.0
    while not height > base and length > _SHORTEST:
        length /= 4
        height, best = coordinates.move_to(start + length * move)
    while length >= 1 and (further := coordinates.move_to(start + 2 * length * move))[0] > height + by_chance:
        (height, best), length = further, 2 * length
    return (best, True) if height > base + by_chance * min(length, 1) else (point, False)
