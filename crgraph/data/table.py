"""A table from text or from a sheet: one variable for each column, or one array for them all."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from crgraph.data.captures import histories_of, warn_of_lookalikes
from crgraph.data.cells import read_cells
from crgraph.data.contents import Contents
from crgraph.data.histories import are_histories, histories_among
from crgraph.data.layout import Grid, Layout, are_distinct, count_up, find_layout, heads_labels
from crgraph.data.spelling import Marks, is_missing, number
from crgraph.data.values import Datum, some_of, unusable
from crgraph.language.errors import ModelError, Position, warn


def variable_name(heading: str) -> str:
    """As R makes one: `body mass` is `body.mass`, and `2001` is `X2001`."""
    name = re.sub(r"[^\w.]", ".", heading)
    return name if name[:1].isalpha() or name.startswith(".") else f"X{name}"


@dataclass
class Table(Contents):
    grid: Grid

    @cached_property
    def layout(self) -> Layout:
        return find_layout(self.grid)

    @cached_property
    def _marks(self) -> Marks:
        return Marks.of(self.layout.cells.ravel().tolist(), semicolons=self.grid.delimiter == ";")

    @cached_property
    def _names(self) -> list[str]:
        """Of the columns, which are numbered if they have no headings."""
        headings = self.layout.headings
        return list(map(variable_name, headings)) if headings else [str(k + 1) for k in range(len(self.layout.columns))]

    def variables(self) -> dict[str, Datum]:
        if not self.layout.headings:
            if self.layout.cells.shape[1] == 1 and are_histories(set(self.layout.cells[:, 0])):
                return {"ch": self._datum("ch", [0])}
            raise self.nameless()
        found: dict[str, Datum] = {}
        for k, name in enumerate(self._names):
            if name in found:
                first, fix = found[name].locate, "rename or remove one of the two."
                twice = ModelError(f"two columns are headed '{name}'", self._place([k], ()), fix, [first(())])
                found[name] = unusable(twice, first)
            else:
                found[name] = self._datum(name, [k])
        return found

    def array(self, name: str, part: str) -> Datum:
        if "~" in part:
            return self._captures(name, *(self._chosen(name, x.strip())[0] for x in part.split("~", 1)))
        if part:
            columns = [k for piece in part.split(",") for k in self._chosen(name, piece.strip())]
            self._refuse_text(name, columns, "these columns")
            self._warn_of_repeats(name, columns, datum := self._datum(name, columns))
            return datum
        if self.layout.headings and (histories := histories_among(name, self.variables())):
            return histories
        columns = list(range(len(self._names)))
        if len(columns) > 1 and self._starts_with_labels(name):
            columns = columns[1:]
        self._refuse_text(name, columns, "the whole table")
        words = len(columns) == 1 and self._is_text(columns[0]) and self.layout.cells[0, columns[0]][:1].isalpha()
        if words and self.layout.headings and self._names[columns[0]] != name:
            cause = f"'{self.layout.headings[columns[0]]}' is taken as a heading, and not as the first value of {name}"
            warn(cause, self._place(columns, ()), f"put the heading {name} on the first line.")
        histories_beside = (k for k in columns if len(columns) > 1 and are_histories(set(self.layout.cells[:, k])))
        if (k := next(histories_beside, None)) is not None:
            cause = f"{name} is to be the whole table, but this column looks like capture histories"
            fix = f"choose it, as in {name}={self.file}:{self._names[k]}, or choose the columns that you want."
            raise ModelError(cause, self._place([k], (0,)), fix)
        self._warn_of_strays(name, columns, datum := self._datum(name, columns))
        return datum

    def _are_captures(self, columns: Sequence[int]) -> bool:
        """Several headed columns of 0 and 1."""
        if not (self.layout.headings and columns[1:]):
            return False
        return all(cell in ("0", "1") or is_missing(cell) for cell in set(self.layout.cells[:, columns].flat))

    def _warn_of_repeats(self, name: str, columns: Sequence[int], datum: Datum) -> None:
        """A first column whose cells mostly differ holds the marks, and not a group or a year."""
        if 0 in columns or not (heads_labels(self._names[0]) or self._is_text(0)):
            return
        marks, first = self.layout.cells[:, 0].tolist(), dict[str, int]()
        repeats = [row for row, mark in enumerate(marks) if first.setdefault(mark, row) != row and not is_missing(mark)]
        if repeats and len(first) > 2 * len(repeats) and self._are_captures(columns):
            cause = f"{self._names[0]} repeats {some_of([marks[row] for row in repeats])}, so {name} counts them again"
            fix = "if two rows are of one animal or site, merge them."
            datum.warn_of_slip(cause, self._place([0], (repeats[0],)), fix)

    def _warn_of_strays(self, name: str, columns: Sequence[int], datum: Datum) -> None:
        """A sex that is coded 0 and 1 would pass for an occasion."""
        occasions = self._numbered(columns)
        strays = sorted(set(columns).difference(occasions))
        if strays and len(occasions) > 2 and self._are_captures(columns):
            cause = f"{name} is the whole table, so {self._names[strays[0]]} is taken as one more column like "
            whole, likely = (f"{name}={self.file}:{self._span(x)}" for x in (columns, occasions))
            fix = f"write {likely} to leave it out, or {whole} to keep it."
            datum.warn_of_slip(cause + self._names[occasions[0]], self._place(strays, ()), fix)

    def _refuse_text(self, name: str, columns: Sequence[int], chosen: str) -> None:
        """Among columns of numbers."""
        texts = [k for k in columns if self._is_text(k)]
        if texts and (others := [k for k in columns if k not in texts]):
            fix = f"choose columns, as in {name}={self.file}:{self._span(self._numbered(others))}"
            if not are_distinct(self.layout.cells[:, 0].tolist()):
                fix += f" or, if each row is one capture, {name}={self.file}:ANIMAL~OCCASION"
            raise ModelError(f"{name} is to be {chosen}, but this column holds text", self._place(texts, (0,)), fix)

    def _captures(self, name: str, marks: int, occasions: int) -> Datum:
        cells, times = self.layout.cells[:, marks].tolist(), self._datum(self._names[occasions], [occasions])
        locate = partial(self._place, [marks])
        warn_of_lookalikes(cells, locate, datum := Datum(lambda: histories_of(name, cells, locate, times)))
        return datum

    def _numbered(self, columns: Sequence[int]) -> Sequence[int]:
        """The last run of neighbours whose headings differ only in their numbers, or else them all."""
        runs = [list(run) for _, run in groupby(columns, lambda k: re.sub(r"\d+", "", self._names[k]))]
        return next((run for run in reversed(runs) if run[1:]), columns)

    def _span(self, columns: Sequence[int]) -> str:
        first, *rest = columns
        return "..".join(self._names[k] for k in (first, *rest[-1:]))

    def _chosen(self, name: str, piece: str) -> range:
        """A column by its heading or its number, or a range of them, as in t1..t5."""

        def column(text: str) -> int:
            headed = [k for k, other in enumerate(self._names) if other == variable_name(text)]
            if headed[1:]:
                first, second = (self._place([k], ()) for k in headed[:2])
                raise ModelError(f"two columns are headed '{text}'", second, "choose columns by number.", [first])
            if headed:
                return headed[0]
            if text.isdecimal() and 1 <= int(text) <= len(self._names):
                return int(text) - 1
            raise self.lacks(name, text, self._names)

        splits = [(piece[:k], piece[k + 2 :]) for k in range(len(piece)) if piece.startswith("..", k)]
        known = (ends for ends in [(piece,), *splits] if all(variable_name(end) in self._names for end in ends))
        ends = next(known, splits[0] if splits else (piece,))  # a heading may have dots of its own
        first, last = column(ends[0]), column(ends[-1])
        return range(first, last + 1) if first <= last else range(first, last - 1, -1)

    def _is_text(self, column: int) -> bool:
        cells = self.layout.cells[:, column]
        if any(number(cell) is not None for cell in cells if not is_missing(cell)):
            return False
        return any(cell not in ("T", "F") and not is_missing(cell) for cell in cells)

    def _starts_with_labels(self, name: str) -> bool:
        cells, names = self.layout.cells, self._names
        first = cells[:, 0].tolist()
        if self._is_text(0):
            return are_distinct(first) and not are_histories(first) and set(first).isdisjoint(cells[:, 1:].flat)
        stems = [re.sub(r"\d+", "", x) for x in names]
        headed = self.layout.headings is not None
        if not are_distinct(first) or (headed and stems[0] == stems[1]):
            return False
        place, counts = self._place([0], ()), count_up(first) and len(first) > 2
        whole, rest = (f"{name}={self.file}:{names[k]}..{names[-1]}" for k in (0, 1))
        if headed and (heads_labels(names[0]) or (counts and len(stems) > 2 and len(set(stems[1:])) == 1)):
            cause = f"the column {names[0]} is taken as the names of the rows, and is left out of {name}"
            warn(cause, place, f"write {rest} to say so, or {whole} to keep it.")
            return True
        if counts and len(first) > 4:
            cause = f"the first column is kept in {name}, though it may only number the rows"
            warn(cause, place, f"write {whole} to say so, or {rest} to leave it out.")
        return False

    def _datum(self, name: str, columns: Sequence[int]) -> Datum:
        cells = self.layout.cells[:, columns]
        one_line = len(cells) == 1 and not self.layout.headings and len(columns) > 1
        heading = self._names[columns[0]] if len(columns) == 1 else ""
        cells = cells[:, 0] if len(columns) == 1 else cells[0] if one_line else cells

        def locate(index: tuple[int, ...]) -> Position:
            return self._place(columns, (0, *index) if one_line and index else index)

        def read() -> np.ndarray:
            return read_cells(name, cells, locate, self._marks, heading)

        return Datum(read, locate)

    def _place(self, columns: Sequence[int], index: tuple[int, ...]) -> Position:
        layout = self.layout
        column = layout.columns[columns[index[1] if len(index) > 1 and len(columns) > 1 else 0]]
        if not index:
            return self.grid.place(layout.top, column - layout.shift)
        return self.grid.place(layout.rows[index[0]], column)
