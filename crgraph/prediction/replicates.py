"""The data, drawn again at each draw of the unknowns. Each node is drawn given its own parents, observed or not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.library.algebra import Array
from crgraph.library.expression import Facts, Load, Variable
from crgraph.library.zero_history import ZERO_HISTORY
from crgraph.prediction.posterior import AtRows, Posterior
from crgraph.prediction.responses import (
    can_be_zero,
    data_of,
    feeds_itself,
    is_partly_revealed,
    is_trick,
    numbers_seen,
    observed_parts,
)

_MOST_VALUES, _FEWEST_DRAWS = 2**24, 100
_MOST_TRIES = 1000  # for a row that must not be all 0


class Replicated(NamedTuple):
    variable: Variable
    parts: list[Declaration]
    cells: np.ndarray
    values: np.ndarray  # by draw and cell
    rows_seen: bool  # its rows are in the data only because they are not all 0, and so are drawn
    in_sequence: bool  # each value is drawn given the observed ones before it, so a row is no history

    @property
    def observed(self) -> np.ndarray:
        return self.variable.values[self.cells]

    @property
    def discrete(self) -> bool:
        return all(part.law.distribution.discrete for part in self.parts)


class Replicates:
    """`left_out` says why each of the other observed variables has no replicates."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, graph = posterior, posterior.graph
        self._parts = {
            variable: parts
            for variable, parts in observed_parts(graph).items()
            if not any(x.law.distribution is ZERO_HISTORY or x.law.distribution.formula for x in parts)
        }
        tricks = [part for parts in self._parts.values() for part in parts if is_trick(graph, part)]
        self._seen = {*numbers_seen(graph), *(len(part.nodes) for part in tricks if len(part.nodes) > 1)}
        has_unseen = bool(self._seen or tricks) or any(map(_is_all_zero, self._parts.values()))
        self._rows = {x: self._rows_seen(parts) if has_unseen else None for x, parts in self._parts.items()}
        self._seen |= {int(rows.max()) + 1 for rows in self._rows.values() if rows is not None}
        self.left_out = {x.name: reason for x in self._parts if (reason := self._obstacle(x, tricks))}
        self.variables = {x.name: x for x in self._parts if x.name not in self.left_out}

    def _rows_seen(self, parts: Sequence[Declaration]) -> np.ndarray | None:
        """The row of each cell, if the cells fall into rows of counts of which none is all 0."""
        variable, cells = parts[0].variable, _cells(parts)
        if not variable.shape or not all(can_be_zero(x) and not x.law.distribution.shape for x in parts):
            return None
        indices, found = np.array(np.unravel_index(cells, variable.shape)), []
        for axes in (c for count in range(len(indices)) for c in combinations(range(len(indices)), count + 1)):
            rows = np.unique(indices[list(axes)], axis=1, return_inverse=True)[1].ravel()
            leading, is_n = axes == tuple(range(len(axes))), rows.max() + 1 in self._seen
            if (is_n or leading) and rows.max() and np.bincount(rows, variable.values[cells] != 0).all():
                found.append(((is_n, leading, len(axes)), rows))
        return max(found, key=lambda pair: pair[0])[1] if found else None

    def _obstacle(self, variable: Variable, tricks: Sequence[Declaration]) -> str:
        parts = self._parts[variable]
        if any(part in tricks for part in parts):
            return "it is a zeros or a ones trick"
        if len(values := variable.values[_cells(parts)]) > 1 and not np.ptp(values):
            return "its values are all the same"
        if is_partly_revealed(self._posterior.graph, variable):
            return "which of its values are known may depend on other data"
        if self._rows[variable] is not None and feeds_itself(self._posterior.model._program, variable.name):
            return "it is known only for the animals that were seen, and depends on its own earlier values"
        if undrawable := [x.law.distribution.name for x in parts if not (x.law.drawable or x.law.distribution.again)]:
            return f"{undrawable[0]} has no draw"
        by_row = not any(part.law.distribution.shape for part in parts) and self._seen.intersection(variable.shape)
        return "it is known only for the animals that were seen" if by_row and self._rows[variable] is None else ""

    def reasons(self) -> list[str]:
        return [f"{name} is not checked: {reason}." for name, reason in self.left_out.items()]

    def parts_of(self, name: str) -> list[Declaration]:
        if name in self.left_out:
            raise ModelError(f"{name} has no replicates: {self.left_out[name]}")
        if name not in self.variables:
            fix = did_you_mean(name, self.variables, f"choose from {', '.join(self.variables)}." * bool(self.variables))
            raise ModelError(f"'{name}' is not data that can be drawn again", fix=fix)
        return self._parts[self.variables[name]]

    def of(self, name: str, most: int | None = None) -> Replicated:
        """At every draw, or at so many, and at fewer if they would be too large."""
        parts, posterior = self.parts_of(name), self._posterior
        variable, rows = parts[0].variable, self._rows[parts[0].variable]
        cells, copy = _cells(parts), Variable.unknown(f"{name} again", variable.shape, Facts())
        at = (
            posterior.rows
            if most is None
            else posterior.some(min(most, max(_MOST_VALUES // len(cells), _FEWEST_DRAWS)))
        )
        draw = posterior.values_of({copy: cells}, list(_twins(parts, copy, posterior.graph.node_count)))
        values = draw(at) if rows is None else _with_no_empty_row(draw, at, rows, variable.values[cells])
        return Replicated(
            variable, parts, cells, values, rows is not None, feeds_itself(posterior.model._program, name)
        )


def _cells(parts: Sequence[Declaration]) -> np.ndarray:
    return np.concatenate([part.written[1] for part in parts])


def _is_all_zero(parts: Sequence[Declaration]) -> bool:
    return all(len(part.nodes) > 1 and not data_of(part).any() for part in parts)


def _twins(parts: Sequence[Declaration], copy: Variable, node: int) -> Iterator[Declaration]:
    for part in parts:
        law, element, count = part.law, Load(copy, part.element.indices), len(part.nodes)
        if again := law.distribution.again:
            law = replace(law, distribution=replace(law.distribution, draw=partial(again, part.target)))
        target = replace(part.target, element=element) if isinstance(part.target, Array) else element
        yield replace(
            part, target=target, definition=law, nodes=node + np.arange(count), observed=np.zeros(count, bool)
        )
        node += count


def _with_no_empty_row(draw: AtRows, at: np.ndarray, rows: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """By rejection. A row that is hardly ever seen keeps its data."""
    order = np.argsort(rows, kind="stable")
    starts = np.flatnonzero(np.r_[True, np.diff(rows[order]) != 0])
    values, empty = np.tile(observed, (len(at), 1)), np.ones((len(at), len(starts)), bool)
    for _ in range(_MOST_TRIES):
        if not (open_ := np.flatnonzero(empty.any(axis=1))).size:
            break
        trial = draw(at[open_])
        filled = empty[open_] & np.logical_or.reduceat(trial[:, order] != 0, starts, axis=1)
        values[open_] = np.where(filled[:, rows], trial, values[open_])
        empty[open_] &= ~filled
    return values
