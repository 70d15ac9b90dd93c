"""Capture histories, such as 01101, as a matrix with a row for each animal and a column for each occasion."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from crgraph.data.spelling import number
from crgraph.data.values import Datum, Locator
from crgraph.language.errors import ModelError, warn
from crgraph.language.limits import NODES

_HEADING = re.compile(
    r"ch|eh|((cap|capture|enc|encounter|det|detection)[._ ]?)?histor(y|ies)|cap[._ ]?hist", re.IGNORECASE
)
_EXPONENT = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_LEADING_ZERO = re.compile(r"""\n[='"]*0(?![.,]\d*$)\S""", re.MULTILINE)
_FEW_STATES = 6  # more symbols than this suggest numbers or labels
_DIGITS_KEPT = 15  # by a spreadsheet
_RETYPE = "format the column as text, and enter or import the histories again."

HISTORY = re.compile(r"[0-9A-Za-z.]+")


def names_histories(name: str) -> bool:
    return bool(_HEADING.fullmatch(name))


def _bare(cell: str) -> str:
    """Without the quotes that keep a spreadsheet from dropping zeros."""
    return cell.strip("='\"")


def are_histories(distinct: Collection[str], *names: str) -> bool:
    """Under a heading such as `ch`, unless they are plainly something else. Otherwise a leading zero must show it."""
    headed = any(map(names_histories, names))
    if not headed and not _LEADING_ZERO.search("\n".join(["", *distinct])):
        return False
    cells = [_bare(cell) for cell in distinct if cell not in ("", "NA")]
    lengths, symbols = set(map(len, cells)), set("".join(cells))
    if max(lengths, default=0) < 2:
        return False
    if headed:
        if any(re.match(r"0[^.,]", cell) or _EXPONENT.fullmatch(cell) for cell in cells) or symbols <= set("01."):
            return True
        if all(number(cell) is not None for cell in cells):
            return all(map(str.isdigit, symbols)) and len(symbols) <= _FEW_STATES and max(lengths) > 2
        return len(lengths) == 1 or any(map(str.isdigit, symbols))
    if symbols <= set("01") and min(lengths) > 1:
        return True
    padded = all(cell[0] == "0" for cell in cells) or all(re.fullmatch(r"\d+\.\d+", cell) for cell in cells)
    few = len(symbols) <= _FEW_STATES and all(map(HISTORY.fullmatch, symbols))
    return len(lengths) == 1 and max(lengths) > 2 and few and not padded


def resemble_histories(distinct: Collection[str]) -> bool:
    """Whether numbers look like 101, 11 and 1001, and not like 1, 10 and 100."""
    if not all(not cell.strip("01") for cell in distinct):
        return False
    return sum(cell.count("1") > 1 and len(cell) > 2 for cell in distinct) > 1


def history_matrix(name: str, cells: Sequence[str], locate: Locator) -> np.ndarray:
    """A digit is itself, a dot is missing, and letters take the numbers after the highest digit."""
    histories = list(map(_bare, cells))
    for row, history in enumerate(histories):
        if _EXPONENT.fullmatch(history):
            cause = f"history {row + 1} of {name} was turned into the number {history}, and has lost digits"
            raise ModelError(cause, locate((row,)), _RETYPE)
        if not HISTORY.fullmatch(history) or (history == "NA" and max(map(len, histories[:50])) > 2):
            fix = "write a digit or a letter for each occasion, and a dot for one that was missed."
            raise ModelError(f"row {row + 1} of {name} is {history!r}, which is not a history", locate((row,)), fix)
    if len(set(map(len, histories))) > 1:
        histories = _padded(name, histories, locate)
    text = "".join(histories)
    symbols = sorted(set(text))
    codes = {symbol: int(symbol) for symbol in symbols if symbol.isdigit()}
    letters = {x: code for code, x in enumerate(filter(str.isalpha, symbols), max(codes.values(), default=0) + 1)}
    if letters:
        coding = ", ".join(f"{letter} = {code}" for letter, code in letters.items())
        warn(f"the states in {name} are coded {coding}", locate(()), "check that the model expects these codes.")
    table = np.full(128, np.nan)
    for symbol, code in (codes | letters).items():
        table[ord(symbol)] = code
    return table[np.frombuffer(text.encode(), np.uint8)].reshape(len(histories), -1)


def _padded(name: str, histories: Sequence[str], locate: Locator) -> list[str]:
    lengths = np.array(list(map(len, histories)))
    longest = int(lengths.max())
    if not all(history.isdigit() and (history[0] != "0" or history == "0") for history in histories):
        usual = np.bincount(lengths).argmax()
        row = int(np.argmax(lengths != usual))
        cause = f"history {row + 1} of {name} has {lengths[row]} occasions, but others have {usual}"
        fix = "give each a symbol for every occasion. A spreadsheet drops leading zeros unless the column is text."
        raise ModelError(cause, locate((row,)), fix)
    place = locate((int(np.argmax(lengths < longest)),))
    if longest > _DIGITS_KEPT and not any(history[_DIGITS_KEPT:].strip("0") for history in histories):
        cause = f"the histories in {name} have lost their leading zeros, and their digits after the {_DIGITS_KEPT}th"
        raise ModelError(cause, place, _RETYPE)
    cause = f"the histories in {name} have lost their leading zeros, which are put back to make {longest} occasions"
    warn(cause, place, f"that is right if some animal was caught on the first occasion. If not, {_RETYPE}")
    return [history.zfill(longest) for history in histories]


def animals(frequencies: np.ndarray, occasions: int, locate: Locator) -> np.ndarray:
    """For each animal, its place among the frequencies. A negative one counts animals that were not released."""
    if (odd := np.flatnonzero(frequencies != np.round(frequencies))).size:
        fix = "give the number of animals that have this history."
        raise ModelError(f"{frequencies[odd[0]]:g} is not a frequency", locate((int(odd[0]),)), fix)
    total = np.abs(frequencies).sum()
    NODES.check(
        total * occasions,
        f"the frequencies add up to {total:g} animals, whose histories pass",
        "check them.",
        locate(()),
    )
    return np.repeat(np.arange(len(frequencies)), np.abs(frequencies).astype(int))


def histories_among(name: str, columns: Mapping[str, Datum]) -> Datum | None:
    """The column of histories in a table that is wanted as one array, with RMark's `freq` taken into account."""
    heading = next(filter(names_histories, columns), None)
    if heading is None or (histories := columns[heading]).array.ndim != 2:
        return None
    counts = next((column for title, column in columns.items() if title.lower() in ("freq", "frequency")), None)
    if counts is None or (counts.array == 1).all():
        return histories
    rows = animals(counts.array, histories.array.shape[1], counts.locate)
    cause = f"each history is repeated as often as its frequency says, so {name} has {len(rows)} rows"
    cause += "; that negative ones were not released is left out" if (counts.array < 0).any() else ""
    warn(cause, counts.locate(()), f"for one row each, as the other columns have, take the column {heading} alone.")
    return Datum(histories.array[rows], lambda index: histories.locate((int(rows[index[0]]),) if index else ()))
