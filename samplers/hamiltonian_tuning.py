"""What `hamiltonian` learns in warm-up. The step calls this a few times, and keeps the result in its memory."""

import ctypes
import math
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.gradient import Gradient
from crgraph.graph.graph import incidence
from crgraph.language.errors import warn
from crgraph.samplers import phase_space as at
from crgraph.samplers.curvature import Pattern
from crgraph.samplers.hierarchy import find_hierarchy, from_free, value_nodes
from crgraph.samplers.nodes import Nodes

# The memory starts with these numbers.
STEP, DURATION, UPDATES, NEXT_FIT, KEEP_FROM, KEEP_EVERY, KEPT, KNOWN, HEIGHT, MOVES, DIVERGED, WORK = range(12)
_NUMBERS = 12
QUARTER_TURN = 1.6  # the time in which a standard normal forgets where it was
_FITS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.85)  # as shares of the warm-up
_MOST_KEPT, _FEWEST_KEPT, _ROOM = 256, 16, 500_000  # draws, draws and numbers
_MOST_HESSIANS, _GRADIENTS_PER_DRAW = 32, 8  # for one fit
_MOST_CLIMBS = 100
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 4)


class Geometry:
    """What the graph says of the posterior's shape, as the table and the first memory that phase_space.py reads."""

    def __init__(self, blanket: Blanket, gradient: Gradient) -> None:
        self._blanket, graph, nodes = blanket, blanket.graph, value_nodes(blanket)
        width, readers = len(nodes), graph.dependents(nodes[:, None]).multiply(graph.stochastic).tocsr()
        readers.eliminate_zeros()
        with np.errstate(all="ignore"):
            found = find_hierarchy(blanket, readers)
        laws = sparse.csr_array((readers + incidence(np.arange(width), nodes, readers.shape)).T)
        self.pattern = pattern = Pattern(laws @ found.reach(), np.unique(found.scales))
        order, rank = pattern.order, np.argsort(pattern.order)
        weights = sparse.csr_array(found.weights[:, order])
        self.hierarchy = found = found._replace(effects=rank[found.effects], weights=weights, scales=rank[found.scales])
        self.lower, self.upper = (bounds[order] for bounds in blanket.bounds())
        self.bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        (scale_of, powers), groups = np.unique([found.scales, found.powers], axis=1, return_inverse=True)
        effects, count, room = (
            len(found.effects),
            pattern.sparse_count,
            int(np.clip(_ROOM // width, _FEWEST_KEPT, _MOST_KEPT)),
        )
        counts = (width, count, len(pattern.rows), self.bounded.sum(), effects, len(powers), gradient.size, room)
        whole = {
            at.ORDER: order,
            at.PLACES: gradient.places[order],
            at.ROWS: pattern.rows,
            at.COLUMNS: pattern.columns,
            at.BOUNDED: np.flatnonzero(self.bounded),
            at.EFFECTS: found.effects,
            at.GROUPS: groups.ravel(),
            at.SCALE_OF: scale_of,
            at.PARENT_STARTS: weights.indptr,
            at.PARENTS: weights.indices,
        }
        real = {
            at.LOWER: self.lower,
            at.UPPER: self.upper,
            at.POWERS: powers,
            at.MULTIPLES: found.multiples,
            at.OFFSETS: found.offsets,
            at.WEIGHTS: weights.data,
            at.ENTRIES: np.zeros(len(pattern.rows)),
            at.SCALES: np.full(count, 0.1),
            at.DENSE: 0.1 * np.eye(width - count, width, count).ravel(),
            at.CURVATURES: np.full(width, 1e4),
            at.DRAWS: np.zeros(room * width),
            at.ADJOINTS: np.zeros(gradient.size),
            at.POINTS: np.zeros(9 * width),
            **dict.fromkeys((at.INFORMATION, at.PULLS, at.SPREADS), np.zeros(effects)),
            **dict.fromkeys((at.PRECISIONS, at.RISES, at.SUMS), np.zeros(len(powers))),
            **dict.fromkeys((at.FREE, at.VALUES, at.SPARE, at.HELD), np.zeros(width)),
        }
        headings = np.zeros(at.HEADINGS, np.int64)
        headings[: len(counts)], headings[at.MOVE_TO :] = counts, at.addresses()
        for rows, start in ((whole, at.HEADINGS), (real, _NUMBERS)):
            headings[list(rows)] = start + np.cumsum([0, *map(len, rows.values())])[:-1]
        self.table = np.concatenate([headings, *whole.values()]).astype(np.int64)
        self.memory = np.concatenate([np.zeros(_NUMBERS), *real.values()])
        self.memory[[STEP, DURATION]] = 0.5 * width**-0.25, QUARTER_TURN
        self.lengths = {heading: len(values) for heading, values in real.items()}
        self._callback = _CALLBACK(self._refit)

    @property
    def callback(self) -> int:
        """The address of a C function of a target, its memory, the iteration and the warm-up. It returns 1."""
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def review(self, memory: np.ndarray) -> None:
        if (diverged := memory[0, DIVERGED]) > 0:
            graph, nodes = self._blanket.graph, self._blanket.units[0]
            cause = f"{diverged:,.0f} of the {memory[0, MOVES]:,.0f} trajectories of hamiltonian for "
            cause += f"{Nodes(graph, nodes)} diverged, so a narrow part of the posterior may be missed"
            fix = "lengthen the warm-up, keep scales away from 0 by their priors, or compare with another sampler."
            warn(cause, graph.locate(nodes[0])[0].position, fix)

    def _refit(self, target: int, memory: int, iteration: int, warmup: int) -> int:
        numbers = np.ctypeslib.as_array((ctypes.c_double * len(self.memory)).from_address(memory))
        with np.errstate(all="ignore"):
            _Tuner(self, target, numbers).refit(iteration, warmup)
        return 1


class _Tuner:
    """For one chain."""

    def __init__(self, geometry: Geometry, target: int, memory: np.ndarray) -> None:
        self._geometry, self._target, self._memory = geometry, target, memory
        self._pattern, self._hierarchy = geometry.pattern, geometry.hierarchy
        self._rows = {heading: memory[geometry.table[heading] :][:size] for heading, size in geometry.lengths.items()}
        self._signs = np.random.default_rng(0)  # so that ties which the pattern leaves out tend to cancel

    def refit(self, iteration: int, warmup: int) -> None:
        memory, here = self._memory, self._rows[at.FREE].copy()
        draws = self._rows[at.DRAWS].reshape(-1, len(here))[: int(memory[KEPT])]
        if iteration == 0 and warmup:
            here = self._climb(here)
        if not len(draws):
            self._fit(here[None])
        else:
            count = min(_MOST_HESSIANS, 1 + len(draws) * _GRADIENTS_PER_DRAW // self._pattern.gradients, len(draws))
            if self._fit(draws[np.linspace(len(draws) - 1, 0, count).astype(int)]):
                self._widen(draws)
        self._height(self._positions(here))
        following = next((end for share in _FITS if (end := int(share * warmup)) > iteration), -1)
        memory[KEEP_FROM] = iteration + (following - iteration) // 4  # the way in says little
        memory[KEEP_EVERY] = max(1, math.ceil((following - memory[KEEP_FROM]) / self._geometry.table[at.ROOM]))
        memory[[NEXT_FIT, KEPT, UPDATES]] = following, 0, 0

    def _climb(self, free: np.ndarray) -> np.ndarray:
        """Newton's method, until it is about as high as a draw would be. A trajectory from far below gains too much."""
        for _ in range(_MOST_CLIMBS):
            if not self._fit(free[None]):
                break
            start = self._positions(free)
            base, move = self._height(start), self._newton(self._gradients(start[None])[0])
            best, length = self._height(start + move), 1.0
            while not best > base and length > 1e-12:
                length /= 4
                best = self._height(start + length * move)
            while length >= 1 and (further := self._height(start + 2 * length * move)) > best + len(free):
                best, length = further, 2 * length
            if not best > base + (len(free) + 5) * min(length, 1):
                break
            self._height(start + length * move)
            free = self._rows[at.FREE].copy()
        return free

    def _fit(self, points: np.ndarray) -> bool:
        """The effects' information and pulls, and then the factor, from the Hessians at these free values."""
        effects, rows = self._hierarchy.effects, self._rows
        if effects.size:
            if not (measured := self._measure(points[::2])):
                return False
            free = np.array([point for point, _, _ in measured])
            priors = self._prior_precisions(free)
            precisions = priors + rows[at.INFORMATION]
            found = np.array([hessian.diagonal()[effects] for _, _, hessian in measured]) * precisions - priors
            slopes = np.array([gradient[effects] for _, gradient, _ in measured]) * np.sqrt(precisions)
            information = found.mean(axis=0).clip(0)
            pulls = (slopes + (priors + information) * self._deviations(free)).mean(axis=0)
            if not np.isfinite(pulls).all():
                return False
            rows[at.INFORMATION][:], rows[at.PULLS][:] = information, pulls
        if not (measured := self._measure(points)):
            return False
        mean = reduce(add, (hessian for _, _, hessian in measured)) / len(measured)
        rows[at.CURVATURES][:] = np.abs(mean.diagonal())
        # Towards a bound the curvature fades away, though the posterior is never very wide on the free scale.
        factor, self._newton = self._pattern.factor(mean, np.where(self._geometry.bounded, 0.05, 1e-20))
        for heading, values in zip((at.ENTRIES, at.SCALES, at.DENSE), factor, strict=True):
            rows[heading][:] = values.ravel()
        return True

    def _widen(self, draws: np.ndarray) -> None:
        """Where the draws spread further than the curvature says, go half the way by the factor, and half by time."""
        count, dense = self._pattern.sparse_count, self._rows[at.DENSE].reshape(-1, draws.shape[1])
        if len(dense) and len(draws) > 2 * len(dense) + 5:
            normals = np.linalg.solve(dense[:, count:].T, self._positions(draws)[:, count:].T)
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(normals)))
            by_chance = (1 + math.sqrt(len(dense) / len(draws))) ** 2
            stretches = (variances / by_chance).clip(1, 1e4) ** 0.25
            dense[:] = (axes * stretches).T @ dense
            self._memory[DURATION] = QUARTER_TURN * stretches.max()

    def _measure(self, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, sparse.csr_array]]:
        """Each point at which they are finite, with its gradient and Hessian."""
        found = []
        for free, position in zip(points, self._positions(points), strict=True):
            steps = np.maximum((1e-4 * self._rows[at.CURVATURES] ** -0.5).clip(1e-13, 1e-3), 1e-10 * np.abs(position))
            gradient, hessian = self._pattern.measure(
                self._gradients, position, steps * self._signs.choice([-1, 1], len(free))
            )
            if np.isfinite(hessian.data).all():
                found.append((free, gradient, hessian))
        return found

    def _prior_precisions(self, free: np.ndarray) -> np.ndarray:
        scales = self._hierarchy.scales
        lower, upper, own = self._geometry.lower[scales], self._geometry.upper[scales], free[..., scales]
        bases = np.where(lower >= 0, from_free(own, lower, upper), np.exp(own))
        return self._hierarchy.multiples * bases**self._hierarchy.powers

    def _deviations(self, free: np.ndarray) -> np.ndarray:
        return free[..., self._hierarchy.effects] - self._hierarchy.offsets - (self._hierarchy.weights @ free.T).T

    def _positions(self, free: np.ndarray) -> np.ndarray:
        positions, spreads = free.copy(), (self._prior_precisions(free) + self._rows[at.INFORMATION]) ** -0.5
        positions[..., self._hierarchy.effects] = self._deviations(free) / spreads - spreads * self._rows[at.PULLS]
        return positions

    def _gradients(self, positions: np.ndarray) -> np.ndarray:
        gradients = np.zeros_like(positions)
        self._probe(positions, gradients)
        return gradients

    def _height(self, position: np.ndarray) -> float:
        return self._probe(position[None], np.zeros_like(position))

    def _probe(self, positions: np.ndarray, gradients: np.ndarray) -> float:
        table = self._geometry.table.ctypes.data
        return at.probe(self._target, table, positions.ctypes.data, gradients.ctypes.data, len(positions))
