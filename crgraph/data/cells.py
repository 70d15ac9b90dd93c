"""Text as numbers: numerals, categories or capture histories."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from crgraph.data.histories import are_histories, history_matrix, resemble_histories
from crgraph.data.spelling import Marks, is_missing, might_be_thousands, number, plain_numbers
from crgraph.data.values import Locator, element_name, some_of
from crgraph.language.errors import ModelError, Position, warn

_DATE = re.compile(r"\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}\b.*|\d\d?:\d\d\b.*")
_MEASURE = re.compile(r"[^\w\s]?\s*[-+]?\d[\d.,]*\s*(\D*)")
_SPREADSHEET_FAULT = re.compile(r"#[A-Z/0]+[!?]|=.*")
_NO_CATEGORY = {"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan"}  # Na and Nan may be labels
_POINT = Marks()


def read_cells(name: str, cells: np.ndarray, locate: Locator, marks: Marks = _POINT, heading: str = "") -> np.ndarray:
    """`cells` is an array of strings. `heading` is what its file calls it, if that is not `name`."""
    flat = cells.ravel().tolist()
    distinct = dict.fromkeys(flat)
    if cells.ndim == 1 and are_histories(distinct, name, heading):
        return history_matrix(name, flat, locate)

    def found(cell: str) -> tuple[str, Position | None]:
        index = tuple(map(int, np.unravel_index(flat.index(cell), cells.shape)))
        return f"{element_name(name, index)} is {cell[:40]!r}", locate(index)

    plain = plain_numbers(flat)
    numbers = {cell: number(cell) for cell in distinct} if plain is None else {}
    words = [cell for cell, value in numbers.items() if value is None]
    if not words:
        _check_marks(distinct, marks, found)
        if cells.ndim == 1 and resemble_histories(distinct):
            cause = (
                f"{name} is read as numbers, but looks like capture histories that may have lost their leading zeros"
            )
            warn(cause, locate(()), "if they are histories, head the column ch.")
        return _looked_up(cells, numbers) if plain is None else plain.reshape(cells.shape)
    if {cell for cell in distinct if not is_missing(cell)} == {"T", "F"}:
        return _looked_up(cells, numbers | {"T": 1.0, "F": 0.0})
    if fault := _not_categories(words, [cell for cell in distinct if not is_missing(cell)]):
        what, place = found(fault[0])
        raise ModelError(f"{what}, which is {fault[1]}", place, fault[2])
    spellings = {x: unicodedata.normalize("NFC", x) for x in distinct if x not in _NO_CATEGORY}
    levels = in_r_order(set(spellings.values()))
    codes = {level: float(code) for code, level in enumerate(levels, start=1)}
    warn_of_coding(name, levels, locate(()))
    return _looked_up(cells, dict.fromkeys(distinct, np.nan) | {x: codes[level] for x, level in spellings.items()})


def read_factor(name: str, codes: np.ndarray, levels: Sequence[str], locate: Locator) -> np.ndarray:
    """Categories that come with their order. `codes` start at 1."""
    if not np.isin(codes[~np.isnan(codes)], np.arange(len(levels)) + 1).all():
        raise ModelError(f"{name} is a factor with codes that have no level", locate(()), "make the factor again.")
    if codes.ndim == 1 and are_histories(levels, name):
        return history_matrix(name, _labels(codes, levels), locate)
    if list(levels) != [str(k + 1) for k in range(len(levels))]:
        warn_of_coding(name, levels, locate(()))
    return codes


def _labels(codes: np.ndarray, levels: Sequence[str]) -> list[str]:
    return np.array(["", *levels], object)[np.nan_to_num(codes).astype(int)].tolist()


def warn_of_coding(name: str, levels: Sequence[str], place: Position | None) -> None:
    coding = some_of([f"{level} = {code}" for code, level in enumerate(levels, start=1)], 30)
    fix = "check that the model expects these codes; for others, such as 0 and 1, give numbers."
    warn(f"{name} holds categories, which are coded {coding}", place, fix)


def _looked_up(cells: np.ndarray, numbers: Mapping[str, float | None]) -> np.ndarray:
    return np.fromiter(map(numbers.__getitem__, cells.ravel().tolist()), float, cells.size).reshape(cells.shape)


def _check_marks(cells: Collection[str], marks: Marks, found: Callable[[str], tuple[str, Position | None]]) -> None:
    fix = "save the numbers with one decimal mark throughout, and no mark between thousands."
    for mark in ".,":
        assumed = mark == "." and marks.semicolons and not marks.certain
        if marks.is_decimal(mark) and not assumed:
            continue
        if cell := next((cell for cell in cells if mark in cell and might_be_thousands(cell)), None):
            what, place = found(cell)
            cause = f"{what}, where '{mark}' may mark either decimals or thousands"
            if not assumed:
                raise ModelError(cause, place, fix)
            warn(f"{cause}; it is taken as a decimal point", place, fix)


def _not_categories(words: Sequence[str], present: Sequence[str]) -> tuple[str, str, str] | None:
    """A cell that shows text to be spoilt numbers, what it is, and the fix."""
    if fault := next(filter(_SPREADSHEET_FAULT.fullmatch, words), None):
        return fault, "a formula with no value", "mend it in the spreadsheet and save that, or write NA."
    if all(map(_DATE.fullmatch, words)):
        return words[0], "a date or a time, not a number", "give a number, such as the day of the study."
    measures = list(map(_MEASURE.fullmatch, words))
    if all(measures) and len({measure[1] for measure in measures if measure}) == 1:
        return words[0], "not a number", "give the number alone, with no unit or other sign."
    if len(words) < len(present):
        fix = "write a number, or NA for a missing value. If these are all categories, begin each with a letter."
        return words[0], "not a number, though others beside it are", fix
    return None


def in_r_order(levels: Collection[str]) -> list[str]:
    return sorted(levels, key=_collation)


def _collation(text: str) -> tuple[list[tuple[bool, bool, str]], str, str]:
    """R's order in an English locale: by letter, then by accent, then with lower case first."""
    accented = unicodedata.normalize("NFD", text.casefold())
    return [(x.isalpha(), x.isalnum(), x) for x in accented if not unicodedata.combining(x)], accented, text.swapcase()
