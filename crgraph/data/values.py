"""Named numbers and arrays, as float arrays with NaN for what is missing."""

from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from typing import Any, Protocol

import numpy as np

from crgraph.language.errors import ModelError, Position, warn, warnings_noted


class Named(Protocol):
    """A dict, a data frame or an xarray Dataset."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


Locator = Callable[[tuple[int, ...]], Position | None]
_One = Named | str | PathLike[str]
Given = _One | Sequence[_One]


def nowhere(_: tuple[int, ...]) -> None:
    return None


class Datum:
    """One variable. Given a function, it waits until `array` is asked for, and so do its faults and warnings."""

    locate: Locator  # where an element, by 0-based index, stands in its file
    if_defined: ModelError | None = None  # why it may be only a constant, and no value of the model's own nodes
    slips: tuple[str, ...] = ()  # the warnings that a fit of it must keep

    def __init__(self, array: np.ndarray | Callable[[], np.ndarray], locate: Locator = nowhere) -> None:
        self._given, self.locate = array, locate

    @property
    def array(self) -> np.ndarray:
        if callable(self._given):
            self._given = self._given()
        return self._given

    def warn_of_slip(self, cause: str, position: Position | None, fix: str) -> None:
        with warnings_noted() as noted:
            warn(cause, position, fix)
        self.slips += tuple(noted)
        warn(cause, position, fix)


def unusable(error: ModelError, locate: Locator = nowhere) -> Datum:
    """What is a fault only if the model uses it."""

    def refuse() -> np.ndarray:
        raise error from None

    return Datum(refuse, locate)


def element_name(name: str, index: tuple[int, ...]) -> str:
    """`y[2,3]`, from a 0-based index."""
    return f"{name}[{','.join(str(k + 1) for k in index)}]" if index else name


def long_dimensions(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Files do not tell a column from a vector, so shapes are compared by these."""
    return tuple(length for length in shape if length != 1)


def describe_shape(shape: tuple[int, ...]) -> str:
    return "one value" if shape in ((), (1,)) else " x ".join(map(str, shape)) + " values"


def some_of(items: Sequence[str], most: int = 12) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
