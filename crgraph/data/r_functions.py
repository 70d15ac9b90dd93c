"""The few functions of R that data files use to lay out their values. A wrong use raises ValueError with the cause."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from crgraph.data.cells import in_r_order
from crgraph.data.r_values import RValue, dims
from crgraph.data.spelling import spelled
from crgraph.data.values import describe_shape
from crgraph.language.errors import Position
from crgraph.language.limits import NODES

Arguments = Sequence[tuple[str, RValue]]  # each with its name, or with none

OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_OLD_NAMES = {".Dim": "dim", ".Dimnames": "dimnames", ".Names": "names", ".Label": "levels"}


def vector(values: Any) -> RValue:
    return RValue(np.array(values, float).ravel())


def strings(values: Sequence[str | None]) -> RValue:
    return RValue(np.array(values, object))


def _atoms(x: RValue) -> np.ndarray:
    if isinstance(x.items, list):
        raise ValueError("it takes a vector here, not a list")
    return x.items


def _numbers(x: RValue) -> np.ndarray:
    if _atoms(x).dtype == object or "levels" in x.attributes:
        raise ValueError("it takes numbers here, not text")
    return _atoms(x)


def _one(x: RValue) -> float:
    if len(numbers := _numbers(x)) != 1 or not np.isfinite(numbers[0]):
        raise ValueError("it takes one number here")
    return float(numbers[0])


def _size(length: float) -> int:
    if not length >= 0:
        raise ValueError(f"it cannot make {length:g} values")
    NODES.check(length, f"it would make {length:g} values, above", "check the numbers.")
    return int(length)


def _labels(x: RValue) -> list[str | None]:
    return [(spelled(item) or None) if isinstance(item, float) else item for item in _atoms(x).tolist()]


def _plain(x: RValue) -> RValue:
    return replace(x, attributes={})


def arithmetic(operator: str, left: RValue, right: RValue) -> RValue:
    if operator == ":":
        return _seq(left, right)
    if () not in (left.shape, right.shape) and left.shape != right.shape:
        raise ValueError(f"its sides hold {describe_shape(left.shape)} and {describe_shape(right.shape)}")
    result = OPERATORS[operator](_numbers(left), _numbers(right))
    return replace(left if left.shape else right, items=result, place=None)


def _c(arguments: Arguments) -> RValue:
    parts = [value for _, value in arguments if len(value.items)]
    if parts and all(part.is_list for part in parts):
        return _list([member for part in parts for member in part.members])
    if any("levels" in part.attributes for part in parts):
        raise ValueError("it cannot join factors")
    if any(_atoms(part).dtype == object for part in parts):
        items = np.array([label for part in parts for label in _labels(part)], object)
    else:
        items = np.concatenate([np.zeros(0), *map(_atoms, parts)])
    starts = np.cumsum([0, *(len(part.items) for part in parts)])

    def place(k: int) -> Position | None:
        part = int(np.searchsorted(starts, k, side="right")) - 1
        return parts[part].element(k - int(starts[part]))

    return RValue(items, place=place)


def _list(arguments: Arguments) -> RValue:
    return RValue([value for _, value in arguments], {"names": strings([name for name, _ in arguments])})


def _data_frame(arguments: Arguments) -> RValue:
    columns = [(name, x) for name, x in arguments if name not in ("stringsAsFactors", "check.names", "row.names")]
    rows = max((len(x.items) for _, x in columns if "dim" not in x.attributes), default=1)
    frame = _list([(name, x if x.shape else x.take(np.zeros(rows, int), x.attributes)) for name, x in columns])
    return replace(frame, attributes={**frame.attributes, "class": strings(["data.frame"])})


def _structure(arguments: Arguments) -> RValue:
    data = [value for name, value in arguments if name in ("", ".Data")]
    if len(data) != 1:
        raise ValueError("it takes one vector, as in structure(c(1, 2, 3, 4), dim = c(2, 2))")
    attributes = {_OLD_NAMES.get(name, name): value for name, value in arguments if name not in ("", ".Data")}
    if "dim" in attributes:
        shape = tuple(map(_size, _numbers(attributes["dim"])))
        if not shape or math.prod(shape) != len(data[0].items):
            raise ValueError(f"its dimensions call for {describe_shape(shape)}, but it has {len(data[0].items)}")
        attributes |= dims(*shape)
    return replace(data[0], attributes={**data[0].attributes, **attributes})


def _filled(data: RValue | None, shape: Sequence[int], by_row: bool = False) -> RValue:
    data, size = data or vector(np.nan), _size(math.prod(shape))
    if not (length := len(_atoms(data))) or size % length:
        raise ValueError(f"{length} values do not fill {' x '.join(map(str, shape))}")
    order = np.arange(size) % length
    return data.take(order.reshape(shape).ravel("F") if by_row else order, dims(*shape))


def by_row(x: RValue) -> RValue:
    """An array whose values were written with the last index changing fastest."""
    return _filled(x, x.shape, by_row=True)


def _matrix(
    data: RValue | None = None,
    nrow: RValue | None = None,
    ncol: RValue | None = None,
    byrow: RValue | None = None,
    dimnames: RValue | None = None,
) -> RValue:
    length = len(data.items) if data else 1
    rows = _size(_one(nrow)) if nrow else math.ceil(length / (_one(ncol) if ncol else 1))
    columns = _size(_one(ncol)) if ncol else math.ceil(length / rows)
    return _filled(data, (_size(rows), columns), bool(byrow and _one(byrow)))


def _array(data: RValue | None = None, dim: RValue | None = None, dimnames: RValue | None = None) -> RValue:
    return _filled(data, list(map(_size, _numbers(dim))) if dim else [len(data.items) if data else 1])


def _rep(
    x: RValue, times: RValue | None = None, length_out: RValue | None = None, each: RValue | None = None
) -> RValue:
    repeats = _size(_one(each)) if each else 1
    order = np.arange(_size(len(_atoms(x)) * repeats)) // max(repeats, 1)
    if length_out:
        order = np.resize(order, _size(_one(length_out)))
    elif times and len(times.items) == 1:
        order = np.resize(order, _size(len(order) * _size(_one(times))))
    elif times:
        if len(times.items) != len(order):
            raise ValueError("'times' must be one number, or one for each value")
        _size(_numbers(times).sum())
        order = np.repeat(order, list(map(_size, _numbers(times))))
    return x.take(order, {name: value for name, value in x.attributes.items() if name in ("levels", "class")})


def _seq(
    from_: RValue | None = None, to: RValue | None = None, by: RValue | None = None, length_out: RValue | None = None
) -> RValue:
    if from_ and not (to or by or length_out):
        from_, to = None, from_
    start = _one(from_) if from_ else 1.0
    if length_out and not (to and by):
        count = _size(math.ceil(_one(length_out)))
        if from_ and to:
            return vector(np.linspace(start, _one(to), count))
        steps = np.arange(count) * (_one(by) if by else 1)
        return vector(_one(to) - steps[::-1] if to else start + steps)
    if not to or length_out:
        raise ValueError("it takes an end or a length, and not both with a step")
    step = _one(by) if by else math.copysign(1, _one(to) - start)
    if (span := (_one(to) - start) / step) < 0:
        raise ValueError("its step leads away from its end")
    values = start + step * np.arange(_size(span + 1 + 1e-10))
    return vector((np.minimum if step > 0 else np.maximum)(values, _one(to)) if by else values)


def _t(x: RValue) -> RValue:
    rows, columns = x.shape if len(x.shape) == 2 else (len(x.items), 1)
    if len(x.shape) > 2:
        raise ValueError("it takes a matrix")
    return _filled(x, (columns, rows), by_row=True)


def _cbind(arguments: Arguments) -> RValue:
    parts = [value for _, value in arguments]
    heights = {part.shape[0] for part in parts if part.shape} or {1}
    if len(heights) > 1 or any(len(part.shape) > 2 for part in parts):
        raise ValueError("its parts differ in length")
    rows = heights.pop()
    joined = _c([("", _plain(part) if part.shape else _filled(part, [rows])) for part in parts])
    return replace(joined, attributes=dims(rows, len(joined.items) // rows))


def _rbind(arguments: Arguments) -> RValue:
    return _t(_cbind([(name, _t(x) if len(x.shape) == 2 else x) for name, x in arguments]))


def _diag(x: RValue | None = None, nrow: RValue | None = None) -> RValue:
    if x and not x.shape and not nrow:
        x, nrow = None, x
    if x and len(x.shape) > 1:
        raise ValueError("it takes a number or a vector")
    values = _numbers(x) if x else np.ones(1)
    size = _size(_one(nrow)) if nrow else len(values)
    _size(size * size)
    return RValue(np.diag(np.resize(values, size)).ravel(), dims(size, size))


def _factor(x: RValue, levels: RValue | None = None, labels: RValue | None = None) -> RValue:
    if "levels" in x.attributes:
        raise ValueError("it cannot recode a factor")
    cells, is_text = _labels(x), _atoms(x).dtype == object
    present = {cell for cell in cells if cell is not None}
    order = _labels(levels) if levels else [*(in_r_order(present) if is_text else sorted(present, key=float))]
    codes = {level: code for code, level in enumerate(order, start=1)}
    attributes = {"levels": labels or strings(order), "class": strings(["factor"])}
    return replace(x, items=np.array([codes.get(cell) for cell in cells], float), attributes=attributes)


def _as_numeric(x: RValue) -> RValue:
    return replace(x, items=_atoms(x).astype(float), attributes={})


def _elementwise(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[RValue], RValue]:
    return lambda x: replace(x, items=function(_numbers(x)))


def _extent(axis: int, x: RValue) -> RValue:
    shape = (len(x.items[0].items), len(x.items)) if x.is_frame else x.shape
    if len(shape) < 2:
        raise ValueError("it takes a matrix")
    return vector(shape[axis])


def _zeros(length: RValue | None = None) -> RValue:
    return vector(np.zeros(_size(_one(length)) if length else 0))


# These take any number of arguments, as a list.
VARIADIC: dict[str, Callable[[Arguments], RValue]] = {
    "c": _c,
    "list": _list,
    "structure": _structure,
    "data.frame": _data_frame,
    "cbind": _cbind,
    "rbind": _rbind,
}
# These have R's parameters, with _ for a dot.
FUNCTIONS: dict[str, Callable[..., RValue]] = {
    "matrix": _matrix,
    "array": _array,
    "rep": _rep,
    "seq": _seq,
    "t": _t,
    "diag": _diag,
    "factor": _factor,
    "as.factor": _factor,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda x: _elementwise(np.trunc)(_as_numeric(x)),
    "numeric": _zeros,
    "integer": _zeros,
    "logical": _zeros,
    "length": lambda x: vector(len(x.items)),
    "nrow": partial(_extent, 0),
    "ncol": partial(_extent, 1),
    "sum": lambda x: vector(_numbers(x).sum()),
    "sqrt": _elementwise(np.sqrt),
    "log": _elementwise(np.log),
    "exp": _elementwise(np.exp),
}
