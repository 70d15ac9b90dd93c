"""Fits one chain's coordinates, those of phase_space.py, to points of its posterior. A point is a row of values."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crgraph.codegen.target import Target
from crgraph.samplers import phase_space as at
from crgraph.samplers.geometry import Geometry
from crgraph.samplers.hierarchy import from_free
from crgraph.samplers.modes import Curve, find_modes, find_power

_BENDS = (1.0, -1.0, 2.0, -2.0)
_KNEE, _REACH = 0.5, 1.5  # in standard deviations, and in means
_HELD, _BOUNDED, _FLAT = 1e100, 0.05, 1e-20  # the least curvatures; near a bound it fades, though the posterior ends


class _Measured(NamedTuple):
    position: np.ndarray
    spreads: np.ndarray
    gradient: np.ndarray
    hessian: sparse.csr_array  # its upper triangle, with the sign changed


class Coordinates:
    def __init__(self, geometry: Geometry, target: Target, memory: np.ndarray) -> None:
        self._geometry, self._addresses = geometry, (target._address, geometry.table.ctypes.data)
        self.rows, self.rng = geometry.rows(memory), np.random.default_rng(0)

    def position(self, point: np.ndarray) -> np.ndarray:
        """It leaves the point's free values and spreads in their rows."""
        position = np.zeros_like(point)
        at.find_position(*self._addresses, point.ctypes.data, position.ctypes.data)
        return position

    def move_to(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Put the model there. Returns the height and the point."""
        return self._probe(position[None], np.zeros_like(position)), self.rows[at.VALUES].copy()

    def gradients(self, positions: np.ndarray) -> np.ndarray:
        gradients = np.zeros_like(positions)
        self._probe(positions, gradients)
        return gradients

    def _probe(self, positions: np.ndarray, gradients: np.ndarray) -> float:
        return at.probe(*self._addresses, positions.ctypes.data, gradients.ctypes.data, len(positions))

    def _free(self, point: np.ndarray) -> np.ndarray:
        self.position(point)
        return self.rows[at.FREE].copy()

    def _measure(self, points: np.ndarray) -> list[_Measured]:
        """At those points where all is finite."""
        found = []
        for point in points:
            position, spreads = self.position(point), self.rows[at.SPREADS].copy()
            steps = np.maximum((1e-4 * self.rows[at.CURVATURES] ** -0.5).clip(1e-13, 1e-3), 1e-10 * np.abs(position))
            signs = self.rng.choice([-1, 1], len(point))  # so that ties which the pattern leaves out tend to cancel
            gradient, hessian = self._geometry.pattern.measure(self.gradients, position, steps * signs)
            if np.isfinite(hessian.data).all():
                found.append(_Measured(position, spreads, gradient, hessian))
        return found

    def fit(self, points: np.ndarray, held: np.ndarray | bool = False) -> bool:
        """The effects, and then the factor, which sets `newton`. That leaves the values `held` as they are."""
        if self._geometry.has_modes:
            self._fit_modes(np.mean([self._free(point) for point in points], axis=0))
        elif self._geometry.effects.size:
            self._fit_effects(self._measure(points[::2]))
        if not (measured := self._measure(points)):
            return False
        mean = reduce(add, (x.hessian for x in measured)) / len(measured)
        self.rows[at.CURVATURES][:] = np.abs(mean.diagonal())
        floor = np.where(held, _HELD, np.where(self._geometry.bounded, _BOUNDED, _FLAT))
        factor, self.newton = self._geometry.pattern.factor(mean, floor)
        for heading, values in zip((at.ENTRIES, at.SCALES, at.DENSE), factor, strict=True):
            self.rows[heading][:] = values.ravel()
        return True

    def _fit_effects(self, measured: list[_Measured]) -> None:
        """The information and the pull that explain the slope and the curvature by each effect."""
        if not measured:
            return
        effects, rows = self._geometry.effects, self.rows
        spreads = np.array([x.spreads for x in measured])
        positions, slopes, curvatures = np.array(
            [(x.position[effects], x.gradient[effects], x.hessian.diagonal()[effects]) for x in measured]
        ).swapaxes(0, 1)
        information = (rows[at.INFORMATION] + ((curvatures - 1) / spreads**2).mean(axis=0)).clip(0)
        precisions = spreads**-2 + information - rows[at.INFORMATION]
        pulls = (slopes / spreads + precisions * spreads * (positions + spreads * rows[at.PULLS])).mean(axis=0)
        if np.isfinite(pulls).all():
            rows[at.INFORMATION][:], rows[at.PULLS][:] = information, pulls

    def _fit_modes(self, free: np.ndarray) -> None:
        geometry, rows = self._geometry, self.rows
        settings = [self._settings(free, scale) for scale in dict.fromkeys(geometry.scale_of)]
        if any(len(curves) < 3 for _, curves in settings):
            return
        powers = [find_power(bases, curves) for bases, curves in settings]
        precisions = [bases**power for (bases, _), power in zip(settings, powers, strict=True)]
        if (modes := find_modes(free[geometry.effects], precisions[0], settings[0][1])) is None:
            return
        of_data = precisions[1][1] if powers[1:] else 1.0
        rows[at.POWERS][: len(powers)], rows[at.OFFSETS][:] = powers, modes.offsets
        rows[at.MULTIPLES][:] = modes.shares / precisions[0][1]
        rows[at.INFORMATION][:], rows[at.PULLS][:] = (1 - modes.shares) / of_data, modes.pulls / of_data
        rows[at.FROM_MODES][:], rows[at.BY_MODES][:] = modes.basis.ravel(), modes.basis.T.ravel()
        rows[at.TO_MODES][:], rows[at.CURVATURES][geometry.effects] = np.linalg.inv(modes.basis).ravel(), 1.0

    def _settings(self, free: np.ndarray, scale: int) -> tuple[np.ndarray, list[Curve]]:
        """The bases of one scale below, at and above these free values, and the curves there."""
        geometry, shifts = self._geometry, np.outer([-1, 0, 1], np.arange(len(free)) == scale)
        points, members, curves = from_free(free + shifts, geometry.lower, geometry.upper), geometry.effects, []
        for _, spreads, gradient, upper in self._measure(points):
            inverse = self.rows[at.TO_MODES].reshape(len(members), -1) / spreads[:, None]
            hessian = (upper + sparse.triu(upper, 1).T).toarray()[np.ix_(members, members)]
            curves.append(Curve(gradient[members] @ inverse, inverse.T @ hessian @ inverse))
        return points[:, scale] if geometry.lower[scale] >= 0 else np.exp((free + shifts)[:, scale]), curves

    def bend(self, draws: np.ndarray) -> None:
        """The effects' scales are bent to their standard deviation, and other values if their draws get more normal."""
        geometry, powers, of_scales = self._geometry, self.rows[at.POWERS], np.zeros(draws.shape[1])
        of_scales[geometry.scale_of[powers != 0]] = -2 / powers[powers != 0]
        of_scales = np.where(geometry.lower >= 0, of_scales, 0)[geometry.bent]
        free = np.array([self._free(point)[geometry.bent] for point in draws])
        free -= (centre := free.mean(axis=0))
        best = np.zeros((4, len(centre)))
        best[0] = -np.log(free.std(axis=0))
        for bend in (np.where(of_scales != 0, of_scales, x) for x in _BENDS):
            sizes = np.exp(free / bend)
            reach = _REACH * sizes.mean(axis=0)  # beyond it the scale is logarithmic again, or a tail would be heavy
            knee, slope = bend * np.log(reach), np.minimum(_KNEE * sizes.std(axis=0) / reach, 1)
            soft = np.logaddexp(0, y := (free - knee) / bend)
            log_short = np.log(-np.expm1(-soft / slope))
            spread = (soft / slope + log_short).std(axis=0)
            fit = (y - soft - log_short).mean(axis=0) - np.log(spread * slope * np.abs(bend))  # a normal's likelihood
            better = np.isfinite(fit) & ((fit > best[0]) | (of_scales != 0))
            best = np.where(better, [fit, bend, knee + centre, slope], best)
        self.rows[at.BENDS][:], self.rows[at.KNEES][:], self.rows[at.SLOPES][:] = best[1:]

    def widen(self, draws: np.ndarray) -> float:
        """Where the draws spread further than the curvature says, stretch half the way. Returns the most left to go."""
        count, dense = self._geometry.pattern.sparse_count, self.rows[at.DENSE].reshape(-1, draws.shape[1])
        if not 0 < 2 * len(dense) < len(draws) - 5:
            return 1.0
        normals = np.linalg.solve(dense[:, count:].T, np.array([self.position(point)[count:] for point in draws]).T)
        if not np.isfinite(normals).all():
            return 1.0
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(normals)))
        by_chance = (1 + (len(dense) / len(draws)) ** 0.5) ** 2
        stretches = (variances / by_chance).clip(1, 1e4) ** 0.25
        dense[:] = (axes * stretches).T @ dense
        return float(stretches.max())
