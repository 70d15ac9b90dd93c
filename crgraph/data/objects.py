"""Python's objects as data: numbers, nested lists, NumPy, pandas and xarray."""

import math
import sys
from collections.abc import Mapping
from decimal import Decimal
from functools import cache, partial
from numbers import Real
from types import NoneType
from typing import Any

import numpy as np

from crgraph.data.cells import read_cells, read_factor
from crgraph.data.histories import are_histories, histories_among, history_matrix, names_histories
from crgraph.data.spelling import spelled
from crgraph.data.values import Datum, Locator, describe_shape, element_name, nowhere, unusable
from crgraph.language.errors import ModelError

_NUMBER = (Real, Decimal, np.bool_, NoneType)
_QUOTED_BY_R = ("NA", "NaN", "Inf", "-Inf")  # among numbers in JSON


def to_datum(name: str, value: Any, locate: Locator = nowhere) -> Datum:
    """The value is copied now, whenever it is read."""
    if isinstance(value, Datum):
        return value
    if is_frame(value):
        if not value.columns.is_unique:
            return unusable(ModelError(f"{name} has two columns of one name", fix="rename or remove one of the two."))
        columns = ((str(title), column) for title, column in value.items() if title != "Unnamed: 0")  # row names
        return frame_datum(name, {title: to_datum(title, column) for title, column in columns})
    if getattr(getattr(value, "dtype", None), "name", "") == "category":
        categorical = getattr(value, "data" if hasattr(type(value), "coords") else "array", value)  # xarray or pandas
        codes = np.where(categorical.codes < 0, np.nan, categorical.codes + 1.0)
        return Datum(partial(read_factor, name, codes, list(map(_text, categorical.categories)), locate), locate)
    try:
        cells = _cells(name, value, (), locate)
    except ModelError as error:
        return unusable(error, locate)
    except (OverflowError, RecursionError, ValueError) as error:
        return unusable(ModelError(f"{name} cannot be read as numbers: {error}", locate(()), "give plain numbers."))
    return Datum(partial(_read, name, cells, locate), locate)


def is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def frame_datum(name: str, columns: Mapping[str, Datum], locate: Locator = nowhere) -> Datum:
    """A data frame as a matrix."""

    def whole() -> Datum:
        if histories := histories_among(name, columns):
            return histories
        arrays = [column.array for column in columns.values()]
        if len({array.shape[:1] for array in arrays}) != 1:
            cause = f"{name} has no columns, or columns of different lengths"
            raise ModelError(cause, locate(()), "give a table with the same number of values in each column.")
        return Datum(np.column_stack(arrays))

    return Datum(lambda: whole().array, locate)


def _cells(name: str, value: Any, index: tuple[int, ...], locate: Locator) -> np.ndarray:
    """Floats, or objects if there is text. Nested lists must be rectangular."""
    if isinstance(value, list | tuple | range):
        if all(map(_is_number, set(map(type, value)))):
            return np.array(value, float)
        if set(map(type, value)) <= {str, float, NoneType}:
            return np.array(value, object)
        rows = [_cells(name, item, (*index, k), locate) for k, item in enumerate(value)]
        for k, row in enumerate(rows):
            if row.shape != rows[0].shape:
                raise ModelError(
                    f"{name} is ragged: {element_name(name, (*index, k))} holds {describe_shape(row.shape)}, "
                    f"but {element_name(name, (*index, 0))} holds {describe_shape(rows[0].shape)}",
                    locate((*index, k)),
                    "give every row the same length; pad short ones with null (None in Python).",
                )
        return np.stack(rows)
    if isinstance(value, np.timedelta64 | np.datetime64):
        raise _not_a_number(name, value, index, locate)
    if isinstance(value, _NUMBER):
        return np.array(value, float)
    if "pandas" in sys.modules and value is sys.modules["pandas"].NA:
        return np.array(np.nan)
    if isinstance(value, str | bytes) and index:
        return np.array(value.decode(errors="replace") if isinstance(value, bytes) else str(value), object)
    if hasattr(value, "__array__") and not isinstance(value, str | bytes):
        array = np.asanyarray(value)
        if array.dtype.kind in "biuf":
            return np.array(np.ma.filled(array.astype(float, copy=False), np.nan), order="C")
        if array.dtype.kind in "OUST":
            return _cells(name, array.tolist(), index, locate)  # with None for what is masked
        cause = f"{element_name(name, index)} holds values of the type {array.dtype}, which are not plain numbers"
        raise ModelError(cause, locate(index), "convert them; a date might become the day of the study.")
    raise _not_a_number(name, value, index, locate)


@cache
def _is_number(kind: type) -> bool:
    return kind is not np.timedelta64 and issubclass(kind, _NUMBER)


def _not_a_number(name: str, value: Any, index: tuple[int, ...], locate: Locator) -> ModelError:
    shown = repr(value) if len(repr(value)) < 40 else f"a {type(value).__name__}"
    fix = "give numbers without quotes, and null (None in Python) for a missing value."
    return ModelError(f"{element_name(name, index)} is {shown}, which is not a number", locate(index), fix)


def _text(cell: Any) -> str:
    return spelled(float(cell)) if isinstance(cell, Real) else "" if cell is None else str(cell).strip()


def _read(name: str, cells: np.ndarray, locate: Locator) -> np.ndarray:
    if cells.dtype != object:
        # pandas and R read 0101 as the number 101
        whole = cells.ndim == 1 and names_histories(name) and (cells == np.round(cells)).all()
        texts = list(map(spelled, cells.tolist())) if whole else []
        return history_matrix(name, texts, locate) if are_histories(set(texts), name) else cells
    flat = cells.ravel().tolist()
    if any(isinstance(cell, float) and not math.isnan(cell) for cell in flat) and not names_histories(name):
        for k, cell in enumerate(flat):
            if isinstance(cell, str) and cell not in _QUOTED_BY_R:
                raise _not_a_number(name, cell, tuple(map(int, np.unravel_index(k, cells.shape))), locate)
    texts = list(map(_text, flat))
    binary = len(set(map(len, texts))) == 1 and set("".join(texts)) <= set("01")  # or they would not be quoted
    return read_cells(name, np.array(texts, object).reshape(cells.shape), locate, heading="ch" if binary else "")
