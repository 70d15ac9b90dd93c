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
from crgraph.samplers.hierarchy import find_hierarchy, from_free, scale_values, value_nodes
from crgraph.samplers.nodes import Nodes

# The memory starts with these numbers.
STEP, DURATION, UPDATES, NEXT_FIT, KEEP_FROM, KEEP_EVERY, KEPT, KNOWN, HEIGHT, MOVES, DIVERGED, WORK = range(12)
_NUMBERS = 12
_TURN = 2.0  # a little over the time in which a standard normal forgets where it was
_FITS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8)  # as shares of the warm-up
_MOST_KEPT, _FEWEST_KEPT, _ROOM = 256, 16, 500_000  # draws, draws and numbers
_MOST_HESSIANS, _GRADIENTS_PER_DRAW = 32, 8  # for one fit
_MOST_CLIMBS = 100
_MOST_BENT, _BENDS = 64, (1.0, -1.0, 2.0, -2.0)
_KNEE, _REACH = 0.5, 1.5  # in standard deviations, and in means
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
        self.scales = scale_values(blanket)[order]
        self.bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        (scale_of, powers), groups = np.unique([found.scales, found.powers], axis=1, return_inverse=True)
        effects, count, room = (
            len(found.effects),
            pattern.sparse_count,
            int(np.clip(_ROOM // width, _FEWEST_KEPT, _MOST_KEPT)),
        )
        self.bent = bent = np.setdiff1d(np.flatnonzero(self.bounded), found.effects)[-_MOST_BENT:]
        counts = (
            width,
            count,
            len(pattern.rows),
            self.bounded.sum(),
            effects,
            len(powers),
            gradient.size,
            len(bent),
            room,
        )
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
            at.BENT: bent,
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
            **dict.fromkeys((at.BENDS, at.KNEES, at.SLOPES, at.RATES), np.zeros(len(bent))),
            **dict.fromkeys((at.PRECISIONS, at.RISES, at.SUMS), np.zeros(len(powers))),
            **dict.fromkeys((at.FREE, at.VALUES, at.SPARE, at.HELD), np.zeros(width)),
        }
        headings = np.zeros(at.HEADINGS, np.int64)
        headings[: len(counts)], headings[at.MOVE_TO :] = counts, at.addresses()
        for rows, start in ((whole, at.HEADINGS), (real, _NUMBERS)):
            headings[list(rows)] = start + np.cumsum([0, *map(len, rows.values())])[:-1]
        self.table = np.concatenate([headings, *whole.values()]).astype(np.int64)
        self.memory = np.concatenate([np.zeros(_NUMBERS), *real.values()])
        self.memory[[STEP, DURATION]] = 0.5 * width**-0.25, _TURN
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
        self._rng = np.random.default_rng(0)

    def refit(self, iteration: int, warmup: int) -> None:
        memory, here = self._memory, self._rows[at.FREE].copy()
        draws = self._rows[at.DRAWS].reshape(-1, len(here))[: int(memory[KEPT])]
        if iteration == 0 and warmup:
            here = self._climb(here)
        if not len(draws):
            self._fit(here[None])
        else:
            self._bend(draws)
            count = min(_MOST_HESSIANS, 1 + len(draws) * _GRADIENTS_PER_DRAW // self._pattern.gradients, len(draws))
            if self._fit(draws[np.linspace(len(draws) - 1, 0, count).astype(int)]):
                self._widen(draws)
        self._height(self._positions(here))
        following = next((end for share in _FITS if (end := int(share * warmup)) > iteration), -1)
        memory[KEEP_FROM] = iteration + (following - iteration) // 4  # the way in says little
        memory[KEEP_EVERY] = max(1, math.ceil((following - memory[KEEP_FROM]) / self._geometry.table[at.ROOM]))
        memory[[NEXT_FIT, KEPT, UPDATES]] = following, 0, 0

    def _climb(self, free: np.ndarray) -> np.ndarray:
        """Up to about the height of a draw, since a trajectory from far below gains too much.

        Scales and the rest climb in turn, with a shake between. Together they would slide down a funnel for ever.
        """
        scales = self._geometry.scales
        for _ in range(_MOST_CLIMBS):
            free, rose = self._ascend(free, ~scales)
            if scales.any():
                shake = self._rng.normal(size=len(free)) * ~scales / np.sqrt(self._rows[at.CURVATURES] + 1)
                if self._height(self._positions(free) + shake) > -math.inf:
                    free = self._rows[at.FREE].copy()
                free, scales_rose = self._ascend(free, scales)
                rose |= scales_rose
            if not rose:
                break
        return free

    def _ascend(self, free: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, bool]:
        """A step of Newton's method, if it gains more than chance could explain."""
        if not self._fit(free[None], held=~moving):
            return free, False
        start, by_chance = self._positions(free), moving.sum() + 5
        base, move = self._height(start), self._newton(self._gradients(start[None])[0] * moving)
        best, length = self._height(start + move), 1.0
        while not best > base and length > 1e-12:
            length /= 4
            best = self._height(start + length * move)
        while length >= 1 and (further := self._height(start + 2 * length * move)) > best + by_chance:
            best, length = further, 2 * length
        if not best > base + by_chance * min(length, 1):
            return free, False
        self._height(start + length * move)
        return self._rows[at.FREE].copy(), True

    def _bend(self, draws: np.ndarray) -> None:
        """The effects' scales are bent to their standard deviation, and other values if their draws get more normal."""
        bent, found = self._geometry.bent, self._hierarchy
        if len(draws) < _FEWEST_KEPT or not len(bent):
            return
        centre = draws[:, bent].mean(axis=0)
        free, of_scales = draws[:, bent] - centre, np.zeros(draws.shape[1])
        of_scales[found.scales] = -2 / found.powers
        of_scales = np.where(self._geometry.lower >= 0, of_scales, 0)[bent]
        best = np.zeros((4, len(bent)))
        best[0] = -np.log(free.std(axis=0))
        for bend in (np.where(of_scales != 0, of_scales, x) for x in _BENDS):
            sizes = np.exp(free / bend)
            reach = _REACH * sizes.mean(axis=0)  # beyond it the scale is logarithmic again, or a tail would be heavy
            knee, slope = bend * np.log(reach), np.minimum(_KNEE * sizes.std(axis=0) / reach, 1)
            positions, log_rates = _unbent((free - knee) / bend, slope)
            fit = log_rates.mean(axis=0) - np.log(positions.std(axis=0) * np.abs(bend))
            better = np.isfinite(fit) & ((fit > best[0]) | (of_scales != 0))
            best = np.where(better, [fit, bend, knee + centre, slope], best)
        self._rows[at.BENDS][:], self._rows[at.KNEES][:], self._rows[at.SLOPES][:] = best[1:]

    def _fit(self, points: np.ndarray, held: np.ndarray | bool = False) -> bool:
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
        floor = np.where(held, 1e100, np.where(self._geometry.bounded, 0.05, 1e-20))
        factor, self._newton = self._pattern.factor(mean, floor)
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
            self._memory[DURATION] = _TURN * stretches.max()

    def _measure(self, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, sparse.csr_array]]:
        """Each point at which they are finite, with its gradient and Hessian."""
        found = []
        for free, position in zip(points, self._positions(points), strict=True):
            steps = np.maximum((1e-4 * self._rows[at.CURVATURES] ** -0.5).clip(1e-13, 1e-3), 1e-10 * np.abs(position))
            signs = self._rng.choice([-1, 1], len(free))  # so that ties which the pattern leaves out tend to cancel
            gradient, hessian = self._pattern.measure(self._gradients, position, steps * signs)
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
        bends, knees, slopes = (self._rows[x][self._rows[at.BENDS] != 0] for x in (at.BENDS, at.KNEES, at.SLOPES))
        bent = self._geometry.bent[self._rows[at.BENDS] != 0]
        positions[..., bent] = _unbent((free[..., bent] - knees) / bends, slopes)[0]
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


def _unbent(y: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As in phase_space.py, for NumPy. Also the log of its derivative."""
    soft = np.logaddexp(0, y)
    log_short = np.log(-np.expm1(-soft / slopes))
    return soft / slopes + log_short, y - soft - log_short - np.log(slopes)
