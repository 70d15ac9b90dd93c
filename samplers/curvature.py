"""The sparse Hessian of a log density: where it may be other than 0, measuring it, and its factor.

Values that share no law are tried together (Coleman and Moré 1984), so that a Hessian costs a few gradients.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

_WIDEST_LAW = 300  # values; the ties that a wider one makes are left out
_MOST_FILL, _FILL_ANYWAY = 60, 50_000  # entries of the factor: for each value, and in all
_DENSE_SHARE = 1 / 6  # a fuller row is quicker as a dense one
_MOST_DENSE_ANYWAY = 32
_RIDGES = (0.0, 1e-8, 1e-4, 1e-2, 0.1, 1.0, 10.0, 1e3, 1e6)


def colours(conflicts: sparse.csr_array) -> np.ndarray:
    """A colour for each row of a symmetric matrix, unlike those of the columns that it marks."""
    conflicts = sparse.csr_array(conflicts)
    found = np.zeros(conflicts.shape[0], int) - 1
    for row in range(len(found)):
        taken = set(found[conflicts.indices[conflicts.indptr[row] : conflicts.indptr[row + 1]]].tolist())
        found[row] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return found


class Factor(NamedTuple):
    """Standard normals z become values as `dense.T @ z[n:]`, plus for the first n, `solve(L.T, scales * z[:n])`."""

    entries: np.ndarray  # of L below its diagonal of ones, as the pattern lists them
    scales: np.ndarray
    dense: np.ndarray


class Pattern:
    """Values are put in `order`, those with the fewest ties first. All else is numbered in that order.

    The first `sparse_count` have a sparse factor, with entries at `rows` and `columns`, and the rest a dense one.
    """

    def __init__(self, laws: sparse.csr_array, last: np.ndarray) -> None:
        """`laws` has a row for each law: the values that it reads. Those in `last` are dense, if they are few."""
        width, sizes = laws.shape[1], np.diff(laws.indptr)
        narrow = laws[np.flatnonzero(sizes <= _WIDEST_LAW)]
        ties = sparse.csr_array(narrow.T @ narrow + sparse.eye_array(width, dtype=bool))
        degrees = np.diff(ties.indptr)
        last = last[: len(last) * (len(last) <= _MOST_DENSE_ANYWAY)]
        degrees[last] = width + 1
        # Of like degree is good enough, and it leaves a series in its own order.
        self.order = np.argsort(np.ceil(np.log2(degrees / 3).clip(0)) + 64 * (degrees > width), kind="stable")
        ties = ties[self.order][:, self.order]
        later = sparse.csr_array(sparse.triu(ties))
        below = _fill(later, max(_MOST_FILL * width, _FILL_ANYWAY))
        counts = np.bincount(np.concatenate(below) if below else later.indices, minlength=width)
        thin = np.flatnonzero((counts <= _DENSE_SHARE * np.arange(width))[: width - len(last)])
        self.sparse_count = count = int(thin[-1]) + 1 if len(thin) > 1 else 0
        if below is None:  # too many for a factor, so only the ties to the dense values are kept
            rows, columns = later.nonzero()
            kept = (rows == columns) | (columns >= count)
            later, below = sparse.csr_array((later.data[kept], (rows[kept], columns[kept])), shape=later.shape), []
        below = [column[column < count] for column in below[:count]]
        self.rows = np.concatenate([np.zeros(0, int), *below])
        self.columns = np.repeat(np.arange(len(below)), np.array([len(column) for column in below], int))
        # An entry is read from the gradient by the earlier of its two values, where the later must be alone in colour.
        self._earlier, self._later = later.nonzero()
        conflicts = ties.T @ later
        self._colours = colours(conflicts + conflicts.T)
        self.gradients = int(self._colours.max()) + 2  # for one Hessian

    def measure(
        self, gradients: Callable[[np.ndarray], np.ndarray], point: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """The gradient, and the upper triangle of minus the Hessian."""
        points = np.tile(point, (self.gradients, 1))
        points[self._colours, np.arange(len(point))] += steps
        found = gradients(points)
        rises = found[self._colours[self._later], self._earlier] - found[-1, self._earlier]
        entries = -rises / ((point + steps) - point)[self._later]
        return found[-1], sparse.csr_array((entries, (self._earlier, self._later)), shape=(len(point),) * 2)

    def factor(self, upper: sparse.csr_array, floor: np.ndarray) -> tuple[Factor, Callable[[np.ndarray], np.ndarray]]:
        """Of the matrix, made positive definite, and with `floor` added to its diagonal. Also what solves by it."""
        from scipy.sparse.linalg import splu

        count, diagonal = self.sparse_count, np.abs(upper.diagonal()) + floor
        units = sparse.diags_array(unit := diagonal**-0.5)
        ties = units @ sparse.triu(upper, 1) @ units
        whole = sparse.csc_array(ties + ties.T + sparse.eye_array(len(unit)))
        head, border = whole[:count, :count], whole[:count, count:].toarray()
        entries, scales, solve = np.zeros(len(self.rows)), unit[:count], lambda x: x
        for ridge in _RIDGES if len(self.rows) else ():
            try:
                matrix = sparse.csc_array(head + ridge * sparse.eye_array(count))
                found = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
            except RuntimeError:  # exactly singular
                continue
            if (pivots := found.U.diagonal()).min() > ridge / 4 and (found.perm_r == np.arange(count)).all():
                entries = found.L[self.rows, self.columns] * unit[self.columns] / unit[self.rows]
                entries, scales, solve = np.asarray(entries).ravel(), unit[:count] / np.sqrt(pivots), found.solve
                break
        slopes = solve(border) if border.size else border
        sizes, axes = np.linalg.eigh(whole[count:, count:].toarray() - border.T @ slopes)
        root = axes / np.sqrt(np.abs(sizes) + 1e-12)
        dense = np.vstack([-slopes @ root, root]).T * unit

        def newton(gradient: np.ndarray) -> np.ndarray:
            move = dense.T @ (dense @ gradient)
            move[:count] += unit[:count] * solve(unit[:count] * gradient[:count])
            return move

        return Factor(entries, scales, dense), newton


def _fill(later: sparse.csr_array, most: int) -> list[np.ndarray] | None:
    """For each column of the Cholesky factor, its rows below the diagonal; or None if there are too many."""
    inherited: dict[int, set[int]] = {}
    below = []
    for column in range(later.shape[0]):
        rows = inherited.pop(column, set()).union(
            later.indices[later.indptr[column] : later.indptr[column + 1]].tolist()
        )
        rows.discard(column)
        if (most := most - len(rows)) < 0:
            return None
        if rows:
            inherited.setdefault(min(rows), set()).update(rows)
        below.append(np.array(sorted(rows), int))
    return below
