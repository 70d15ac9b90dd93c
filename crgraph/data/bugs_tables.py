"""The rectangular format of BUGS: headings such as `x[] y[,1] y[,2]`, rows of values, and END."""

import math
import re
from functools import partial

import numpy as np

from crgraph.data.contents import Contents, Sets
from crgraph.data.r_text import read_r
from crgraph.data.spelling import number, plain_numbers
from crgraph.data.values import Datum, element_name
from crgraph.language.errors import ModelError, Position, Source, warn
from crgraph.language.limits import NODES

_HEADING = re.compile(r"([A-Za-z][\w.]*) *\[ *((?:, *\d+ *)*)\]")
_COMMENT = re.compile(r"#.*")
_END = re.compile(r"\bEND\b")
_VALUE = re.compile(r"[^\s,]+")

RECTANGLE = re.compile(rf"(?m)^[ \t]*(?:{_HEADING.pattern}[\s,]*)+$(?=\s*(?:[-+.\d]|NA\b|END\b|\Z))")


def _blank(text: str) -> str:
    return re.sub(r".+", lambda line: " " * len(line[0]), text)


def read_with_rectangles(source: Source) -> Contents:
    """A file may hold several tables, and lists too."""
    text = _COMMENT.sub(lambda comment: _blank(comment[0]), source.text)
    tables = []
    while headings := RECTANGLE.search(text):
        end = _END.search(text, headings.end())
        stop = end.start() if end else len(text.rstrip())
        tables.append(_table(source, text, headings, stop))
        if not end:
            fix = "check that the file is whole, and add END on a line of its own."
            warn("this table has no END, so it may have been cut short", Position(source, stop - 1, stop), fix)
        after = end.end() if end else len(text)
        text = text[: headings.start()] + _blank(text[headings.start() : after]) + text[after:]
    lists = [read_r(source, text).variables()] if text.strip() else []
    return Sets(source.name, [Sets(source.name, [*lists, *tables]).variables()])


def _table(source: Source, text: str, top: re.Match[str], stop: int) -> dict[str, Datum]:
    headings = list(_HEADING.finditer(text, top.start(), top.end()))
    width, start = len(headings), top.end()

    def place(k: int) -> Position:
        found = (value for n, value in enumerate(_VALUE.finditer(text, start, stop)) if n == k)
        return Position(source, *next(found, top).span())

    words: list[str] = []
    for line in text[start:stop].split("\n"):  # a long row may run over several lines
        begun = len(words) % width
        words += (row := line.replace(",", " ").split())
        if begun + len(row) > width and (begun or len(row) % width):
            raise _uneven(width, place(len(words) - len(row) - begun))
    if not words or len(words) % width:
        raise _uneven(width, place(len(words) - len(words) % width))
    if (numbers := plain_numbers(words)) is None:
        if odd := next((word for word in words if number(word) is None), None):
            raise ModelError(f"{odd!r} is not a number", place(words.index(odd)), "write NA for a missing value.")
        numbers = np.array(list(map(number, words)))
    values = numbers.reshape(-1, width)

    def locate(name: str, index: tuple[int, ...]) -> Position:
        column = columns[name].get(index[1:])
        return place(index[0] * width + column) if index and column is not None else firsts[name]

    columns: dict[str, dict[tuple[int, ...], int]] = {}
    firsts: dict[str, Position] = {}
    for column, heading in enumerate(headings):
        name, index = heading[1], tuple(int(k) - 1 for k in heading[2].split(",")[1:])
        here, others = Position(source, *heading.span()), columns.setdefault(name, {})
        firsts.setdefault(name, here)
        if index in others or len(next(iter(others), index)) != len(index) or -1 in index:
            fix = "head each column differently, with the same number of indices, which start at 1."
            raise ModelError(f"{heading[0]} does not fit the other headings", here, fix)
        others[index] = column
    return {
        name: Datum(partial(_assembled, name, values, columns[name], firsts[name]), partial(locate, name))
        for name in columns
    }


def _uneven(width: int, at: Position) -> ModelError:
    fix = "give each row a value for every heading, with NA for a missing one."
    return ModelError(f"this row does not have {width} values, as the headings call for", at, fix)


def _assembled(name: str, values: np.ndarray, columns: dict[tuple[int, ...], int], at: Position) -> np.ndarray:
    shape = [max(indices) + 1 for indices in zip(*columns, strict=True)]
    NODES.check(
        math.prod(shape) * len(values), f"{name} would hold more than", "check the indices in its headings.", at
    )
    array = np.full((len(values), *shape), np.nan)
    for index, column in columns.items():
        array.T[index[::-1]] = values[:, column]
    if absent := next((index for index in np.ndindex(*shape) if index not in columns), None):
        heading = element_name(name, absent).replace("[", "[,")
        warn(f"there is no column {heading}, so it is missing", at, f"put all the columns of {name} in one table.")
    return array
