"""Where the headings and the values are in a grid of cells, among titles, empty rows and totals."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from crgraph.data.spelling import is_missing, number
from crgraph.language.errors import ModelError, Position, warn

_ROWS_SAMPLED = 200
_LABELS = re.compile(
    r"(?i:(ind|indiv|individual|animal|subject|site|plot|station|transect|trap|tag|ring|band|row|index|name|id|no|#)"
    r"([._ ]?(id|no|num|number|name))?|.*[._ ]id)|.*[a-z]I[Dd]"
)
_TOTALS = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_NAME = re.compile(r"[^\W\d][\w.]*")
_STATES = re.compile(r"[0-9A-Z.]{2,}")


@dataclass(frozen=True)
class Grid:
    name: str
    rows: list[list[str]]
    place: Callable[[int, int], Position]  # by row and column
    delimiter: str = ""  # a sheet has none

    def quoted(self, row: int, column: int) -> bool:
        return self.place(row, column).text.startswith('"')


class Layout(NamedTuple):
    """A table without its row names. `rows` and `columns` say where in the grid its cells are."""

    headings: list[str] | None
    top: int  # the row of the headings, or else the first
    rows: list[int]
    columns: list[int]
    cells: np.ndarray
    shift: int = 0  # 1 if the headings leave no room for the row names


def heads_labels(heading: str) -> bool:
    return bool(_LABELS.fullmatch(heading))


def are_distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cells)


def count_up(cells: Sequence[str]) -> bool:
    """As 1, 2, 3 or 0, 1, 2."""
    return cells[0] in ("0", "1") and all(cell == str(k) for k, cell in enumerate(cells, int(cells[0])))


def find_layout(grid: Grid) -> Layout:
    filled = [r for r, row in enumerate(grid.rows) if any(row)]
    if not filled:
        raise ModelError(f"{grid.name} is empty", fix="save the data again.")
    top, start = _Top(grid, filled[:_ROWS_SAMPLED]).find()
    if top is None and start == filled[0] and grid.delimiter:
        start = 0  # with no headings or title, an empty first row may be missing values too
    rows = _body(grid, [r for r in filled if r >= start], start)
    if not rows:
        raise ModelError("there are no values below these headings", grid.place(filled[-1], 0), "save the data again.")
    usual = Counter(len(grid.rows[r]) for r in rows[:_ROWS_SAMPLED]).most_common(1)[0][0]
    if top is None:
        cells = _cells(grid, rows, max(_extent(grid.rows[r]) for r in rows if len(grid.rows[r]) == usual), usual)
        used = np.flatnonzero((cells != "").any(axis=0))
        numbered = grid.delimiter and cells.shape[1] > 1 and grid.quoted(rows[0], 0) and not grid.quoted(rows[0], 1)
        first = 1 if numbered and count_up(cells[:, 0].tolist()) else 0 if grid.delimiter else used[0]
        return Layout(None, rows[0], rows, list(range(first, used[-1] + 1)), cells[:, first : used[-1] + 1])
    headings = grid.rows[top]
    shift = int(usual == len(headings) + 1 and _has_row_names(grid, rows, usual))
    headings = [""] * shift + headings
    cells = _cells(grid, rows, _extent(headings), len(headings))
    columns = _headed_columns(grid, headings, rows, cells)
    return Layout([headings[c] for c in columns], top, rows, columns, cells[:, columns], shift)


def _extent(row: list[str]) -> int:
    return next((k for k in range(len(row), 0, -1) if row[k - 1]), 0)


def _body(grid: Grid, rows: list[int], start: int) -> list[int]:
    """Without a last row of totals. Empty rows are left out too, unless a quote shows a missing value."""
    if len(rows) > 2 and _TOTALS.fullmatch(label := next(filter(None, grid.rows[rows[-1]]))):
        column = grid.rows[rows[-1]].index(label)
        if any(grid.rows[rows[-1]][column + 1 :]) and all(label not in grid.rows[r] for r in rows[:-1]):
            warn(
                f"the row '{label}' is left out", grid.place(rows[-1], column), "remove it, or rename it if it is data."
            )
            rows = rows[:-1]
    if not rows:
        return rows
    if len(grid.rows[rows[0]]) == 1 and grid.delimiter:  # pandas writes "" for a missing value
        rows = [r for r in range(start, len(grid.rows)) if grid.rows[r]]
    _warn_of_empty_rows(grid, rows, start)
    return rows


def _warn_of_empty_rows(grid: Grid, rows: list[int], start: int) -> None:
    """A row of bare separators may be a site that was never visited. At the end that is likely only among blanks."""
    one_column, kept = len(grid.rows[rows[0]]) == 1, set(rows)
    empty = [r for r in range(start, len(grid.rows)) if r not in kept and not any(grid.rows[r])]
    empty = [r for r in empty if len(grid.rows[r]) > 1 or (one_column and r < rows[-1] and (start or r > rows[0]))]
    if empty and (empty[0] < rows[-1] or (grid.delimiter and any("" in grid.rows[r][1:-1] for r in rows))):
        fix = "if it stands for missing values, write NA in it; if not, remove it."
        warn("this row is empty, and is left out, like any others", grid.place(empty[0], 0), fix)


def _has_row_names(grid: Grid, rows: list[int], width: int) -> bool:
    """R's write.table gives them no heading, so each row is one longer than the headings."""
    names = [grid.rows[r][0] for r in rows]
    if not are_distinct(names) or not any(len(grid.rows[r]) == width and grid.rows[r][-1] for r in rows):
        return False
    if grid.quoted(rows[0], 0) or count_up(names) or all(number(name) is None for name in names):
        return True
    if grid.delimiter == "," or not all(map(str.isdigit, names)):
        return False
    cause = "there is one heading too few, so the first column is taken as row names, as R takes it"
    warn(cause, grid.place(rows[0], 0), "give every column a heading.")
    return True


def _cells(grid: Grid, rows: list[int], least: int, width: int) -> np.ndarray:
    """Rows may differ only in empty cells at their ends."""
    table = [grid.rows[r] for r in rows]
    for k in (k for k, row in enumerate(table) if len(row) != width):
        if (row := table[k]) and (len(row) < least or any(row[width:])):
            count = len(row) if len(row) < least else _extent(row)
            cause = f"this row has {count} {'value' if count == 1 else 'values'}, but the table has {least} columns"
            if count < least:
                fix = "write NA for a missing value, and remove any note; or, if the file was cut short, copy it again."
            else:
                fix = "head every column, and quote any text or decimal comma that holds the separator."
            raise ModelError(cause, grid.place(rows[k], min(count - 1, least)), fix)
        table[k] = (row + [""] * width)[:width]
    return np.array(table, object)


def _headed_columns(grid: Grid, headings: list[str], rows: list[int], cells: np.ndarray) -> list[int]:
    headed = [c for c, heading in enumerate(headings) if heading and not re.fullmatch(r"Unnamed: 0|\.\.\.1", heading)]
    for column in (c for c in range(min(headed, default=0), len(headings)) if c not in headed):
        if (used := np.flatnonzero(cells[:, column] != "")).size:
            place, fix = grid.place(rows[used[0]], column), "give it a heading, or remove it."
            if 2 * len(used) > len(rows):
                raise ModelError("this column has no heading, so the others may be out of place", place, fix)
            warn("this column has no heading, and is left out", place, fix)
    return headed


class _Top:
    """The first rows of a grid, judged by what the later ones hold."""

    def __init__(self, grid: Grid, sample: list[int]) -> None:
        self._grid, self._sample = grid, sample
        later = [grid.rows[r] for r in sample[len(sample) // 2 :]]
        self._length = Counter(map(len, reversed(later))).most_common(1)[0][0]
        self._columns = [[row[c] for row in later if c < len(row) and row[c]] for c in range(self._length)]
        self._used = sum(map(bool, self._columns))
        self._numeric = [c for c, cells in enumerate(self._columns) if any(self._is_value(x, c) for x in cells)]

    def _is_value(self, cell: str, column: int) -> bool:
        if number(cell) is not None:
            return not is_missing(cell)
        below = self._columns[column]
        if not _STATES.fullmatch(cell) or any(len(other) != len(cell) for other in below):
            return False
        symbols = set("".join(below))
        return "0" in symbols and ("0" in cell or set(cell) <= symbols)  # a history with letters

    def _holds_values(self, row: list[str]) -> bool:
        cells = [(row[c], c) for c in self._numeric if c < len(row) and row[c]]
        words = sum(not is_missing(cell) and not self._is_value(cell, c) for cell, c in cells)
        numerals = sum(self._is_value(cell, c) and not cell.isalpha() for cell, c in cells)
        if not words:
            return bool(cells)
        return numerals > words or (numerals == words and len(row) == self._length == _extent(row))

    def find(self) -> tuple[int | None, int]:
        """The row of the headings, if there are any, and where the values start."""
        rows, sample = self._grid.rows, self._sample
        if not self._numeric:
            top = next((r for r in sample if sum(map(bool, rows[r])) >= self._used - (self._used > 2)), sample[0])
            recurs = any(x and x == y for r in sample if r > top for x, y in zip(rows[top], rows[r], strict=False))
            return (None, top) if recurs else (top, top + 1)
        first = next((r for r in sample if self._holds_values(rows[r])), sample[-1])
        lead = [r for r in sample if r < first]
        candidates = [r for r in lead if 2 * sum(map(bool, rows[r])) >= self._used]
        apart = [r for r in candidates if all(any(row) for row in rows[r:first])]  # below the last empty row
        if not candidates:
            if self._are_numbered_headings(first):
                return first, first + 1
            if lead:
                fix = "if it holds headings, give every column one; if values, write NA for those that are missing."
                warn("this row is taken as a title, and is left out", self._grid.place(lead[-1], 0), fix)
            return None, first
        top = max(apart or candidates, key=lambda r: self._fitness(rows[r]))
        self._check_neighbours(top, lead)
        return top, top + 1

    def _fitness(self, row: list[str]) -> tuple[bool, int, int, int]:
        names = list(filter(None, row))
        return _extent(row) <= self._length, len(names), _extent(row), sum(bool(_NAME.fullmatch(x)) for x in names)

    def _check_neighbours(self, top: int, lead: list[int]) -> None:
        rows, place = self._grid.rows, self._grid.place
        if top - 1 in lead and self._fitness(rows[top - 1])[:2] == self._fitness(rows[top])[:2]:
            warn("this row is taken as a title, and the next as the headings", place(top - 1, 0), "remove any title.")
        second = rows[top + 1] if top + 1 in lead else []
        words = sum(c < len(second) and bool(second[c]) for c in self._numeric)
        if words > 1 or (words == sum(map(bool, second)) == 1 and self._used > 1):
            fix = "keep one row of headings. Remove a row of units, and leave an empty row below a title."
            raise ModelError("this is a second row of text above the numbers", place(top + 1, 0), fix)

    def _are_numbered_headings(self, top: int) -> bool:
        """Headings such as 1, 2, 3 or 2001, 2002 look like values."""
        grid, row = self._grid, self._grid.rows[top][: _extent(self._grid.rows[top])]
        below = [grid.rows[r] for r in self._sample if r > top]
        start = next((c for c, cell in enumerate(row) if cell.isdecimal()), len(row))
        cells = row[start:]
        if not below or not cells or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
            return False
        numbers = list(map(int, cells))
        if any(a >= b for a, b in pairwise(numbers)):
            return False
        last = len(row) - 1
        if grid.delimiter and grid.quoted(top, last) and not grid.quoted(self._sample[-1], last):
            return True
        years = numbers[0] >= 1800 and numbers[-1] <= 2200
        if not years and not count_up(cells):
            return False
        corner = row[start - 1] if start else ""
        labels = [other[start - 1] for other in below if len(other) >= start] if start else []
        if labels and are_distinct(labels):
            plain = len(cells) > 2 or count_up(labels) or number(labels[0]) is None
            if heads_labels(corner) or (plain and not corner):
                return True
        values = np.array([number(cell) or 0.0 for other in below for cell in other[start:]])
        values = values[np.isfinite(values)]
        unlike = (values < (numbers[0] / 2 if years else numbers[-1])).all() or (values % 1 != 0).mean() > 0.5
        here = grid.place(top, start)
        if unlike and len(cells) > 1 and len(below) > 1 and (years or len(cells) > 2 or (values % 1).any()):
            fix = "if it holds values, put a row of headings above it."
            warn("this row of numbers is unlike the rest, and is taken as the headings", here, fix)
            return True
        if len(cells) > 2 and len(below) > 2 and not any(_run_on(other[start:]) for other in below):
            fix = "if it holds headings, begin each with a letter; if not, put a row of headings above it."
            warn("this row is taken as values, though it may number the columns", here, fix)
        return False


def _run_on(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(int(a) + 1 == int(b) for a, b in pairwise(cells))
