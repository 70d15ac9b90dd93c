"""A list of captures, with a row for each, as a matrix of histories."""

from collections.abc import Sequence

import numpy as np

from crgraph.data.spelling import is_missing
from crgraph.data.values import Datum, Locator, some_of
from crgraph.language.errors import ModelError, warn
from crgraph.language.limits import NODES


def histories_of(name: str, marks: Sequence[str], locate: Locator, occasions: Datum) -> np.ndarray:
    """A row for each mark, in the order of first mention, and a column for each number from the least to the most."""
    if (row := next((k for k, mark in enumerate(marks) if is_missing(mark)), None)) is not None:
        raise ModelError("this capture has no mark", locate((row,)), "give the animal's mark, or remove the row.")
    times = occasions.array.reshape(len(marks), -1)[:, 0]
    if (odd := np.flatnonzero(~np.isfinite(times) | (times != np.round(times)))).size:
        fix = "give each capture the number of its occasion, such as the year or the night."
        raise ModelError("this occasion is not a whole number", occasions.locate((int(odd[0]),)), fix)
    rows, first = {mark: row for row, mark in enumerate(dict.fromkeys(marks))}, times.min()
    width = times.max() - first + 1
    cause = f"the occasions run from {first:.0f} to {times.max():.0f}, so the histories pass"
    NODES.check(len(rows) * width, cause, "number them from 1.", occasions.locate(()))
    histories = np.zeros((len(rows), int(width)))
    histories[[rows[mark] for mark in marks], (times - first).astype(int)] = 1
    if (empty := np.flatnonzero(~histories.any(axis=0))).size:
        cause = f"{name} has a column of zeros for each occasion with no capture: "
        cause += some_of([f"{time:.0f}" for time in first + empty])
        warn(cause, occasions.locate(()), "if there was no survey then, the model must give it no chance of capture.")
    return histories


def warn_of_lookalikes(marks: Sequence[str], locate: Locator, histories: Datum) -> None:
    """A mark that is typed in two ways makes two animals, and lowers the rate of recapture."""
    spellings: dict[str, str] = {}
    for row, mark in enumerate(marks):
        if (other := spellings.setdefault("".join(mark.casefold().split()), mark)) != mark:
            cause = f"'{other}' and '{mark}' are taken as two animals"
            histories.warn_of_slip(cause, locate((row,)), "if they are one, spell it alike.")
            return
