"""Named numbers and arrays, as float arrays with NaN for what is missing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from crgraph.language.errors import ModelError, Position

Locator = Callable[[tuple[int, ...]], Position | None]
Given = Mapping[str, Any] | str | Path


def _nowhere(_: tuple[int, ...]) -> None:
    return None


@dataclass(frozen=True)
class Datum:
    array: np.ndarray
    locate: Locator = _nowhere  # where an element, by 0-based index, stands in its file


def element_name(name: str, index: tuple[int, ...]) -> str:
    """`y[2,3]`, from a 0-based index."""
    return f"{name}[{','.join(str(k + 1) for k in index)}]" if index else name


def to_datum(name: str, value: Any, locate: Locator = _nowhere) -> Datum:
    if isinstance(value, Datum):
        return value
    if isinstance(value, np.ma.MaskedArray):
        value = value.tolist()  # with None for what is masked
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray("ragged")
    if array.dtype.kind not in "biuf":
        _shape(name, value, (), locate)
    try:
        return Datum(np.array(value, dtype=float, order="C"), locate)
    except (OverflowError, TypeError, ValueError) as error:
        raise ModelError(f"{name} cannot be read as numbers: {error}", locate(()), "give plain numbers.") from None


def _shape(name: str, value: Any, index: tuple[int, ...], locate: Locator) -> tuple[int, ...]:
    """The shape of nested lists, which must be rectangular and hold only numbers and None."""
    if value is None or isinstance(value, Real | np.bool_):
        return ()
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
        return _shape(name, value, index, locate)
    if not isinstance(value, list | tuple | range):
        shown = repr(value) if len(repr(value)) < 40 else f"a {type(value).__name__}"
        raise ModelError(
            f"{element_name(name, index)} is {shown}, which is not a number",
            locate(index),
            "give numbers without quotes, and null (None in Python) for a missing value.",
        )
    shapes = [_shape(name, item, (*index, k), locate) for k, item in enumerate(value)]
    for k, shape in enumerate(shapes):
        if shape != shapes[0]:
            raise ModelError(
                f"{name} is ragged: {element_name(name, (*index, k))} holds {describe_shape(shape)}, "
                f"but {element_name(name, (*index, 0))} holds {describe_shape(shapes[0])}",
                locate((*index, k)),
                "give every row the same length; pad short ones with null (None in Python).",
            )
    return (len(shapes), *(shapes[0] if shapes else ()))


def describe_shape(shape: tuple[int, ...]) -> str:
    return "one value" if shape in ((), (1,)) else " x ".join(map(str, shape)) + " values"
