"""Functions that make vectors, whose lengths the data must fix."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crgraph.language.limits import NODES
from crgraph.library.algebra import Array, Value, add_all, as_array, equal, floor, larger, total, where
from crgraph.library.expression import (
    ONE,
    ZERO,
    At,
    Const,
    Counter,
    Expr,
    Fold,
    Load,
    Scan,
    as_expr,
    walk,
)
from crgraph.library.facts import table
from crgraph.library.functions import Function, by_column, define
from crgraph.library.signature import ANY_SHAPE, COUNT, Condition, Parameter

_STEP_ROUNDING = 1e-10  # as in R, so that seq(0, 0.3, 0.1) reaches its end


def _fixed(name: str, value: Value) -> Condition:
    element = as_array(value).element
    unknowns = {part.variable for part in walk(element) if isinstance(part, Load) and not part.variable.constant}
    demand = "sets a length, so the data must fix it, but it depends on {} of the model's unknowns"
    return Condition(as_expr(element.constant), name, demand, as_expr(max(len(unknowns), 1)))


def _count(name: str, value: Value) -> list[Condition]:
    return [_fixed(name, value), *Parameter(name, COUNT).conditions(value)]


def _optional_count(name: str, value: Expr) -> list[Condition]:
    return _count(name, value) if _given(value) else []


def _given(value: Expr) -> bool:
    return not (isinstance(value, Const) and math.isnan(value.value))


def _define(
    names: str,
    parameters: tuple[Parameter, ...],
    formula: Callable[..., Array],
    requires: Callable[..., list[Condition]],
    note: str,
) -> None:
    def checks(*values: Value) -> list[Condition]:
        size = formula(*values).size
        demand = f"must be within the limit of {NODES.value:,.0f}, which {NODES.variable} sets"
        return [*requires(*values), Condition(size <= NODES.value, "the length", demand, size)]

    name, *aliases = names.split(", ")
    define(Function(name, parameters, formula, requires=checks, note=note, aliases=tuple(aliases)))


def _combine(*values: Value) -> Array:
    if len(literals := [x.value for x in values if isinstance(x, Const)]) == len(values):
        entries = table(np.array(literals), "c")
        return Array.of([len(values)], lambda k: Load(entries, (k,)))
    return Array.of([_size(values)], partial(_element_of, values))


def _size(values: Sequence[Value]) -> Expr:
    arrays = [x for x in values if isinstance(x, Array)]
    return add_all(x.size for x in arrays) + (len(values) - len(arrays))


def _element_of(values: Sequence[Value], k: Expr) -> Expr:
    """Halving the list keeps a long one from nesting deeply."""
    if len(values) > 1:
        left, right = values[: len(values) // 2], values[len(values) // 2 :]
        return where(k <= _size(left), _element_of(left, k), _element_of(right, k - _size(left)))
    if not isinstance(values[0], Array):
        return values[0]
    # A sum of one term or none: unlike `where`, it reads nothing for a place outside this piece.
    piece = by_column(values[0])
    return total((k >= 1) & (k <= piece.size), lambda one: piece[k + (one - 1)])


def _owner(counts: Array, place: Expr) -> Expr:
    """Which element has this place, if each takes so many places in turn. It is fixed if they are."""
    counter, previous, trial = Counter(), Counter("previous", integer=False), Counter("k", place.constant)
    cumulative = Scan(counter, previous, counts.size, ZERO, previous + counts[counter])
    return Fold("first", trial, counts.size, At(cumulative, trial) >= place)


def _cycled(vector: Array, length: Expr) -> Array:
    return Array.of([length], lambda k: vector[k - vector.size * floor((k - 0.5) / vector.size)])


def _stretched(vector: Array, each: Expr) -> Array:
    return vector if each is ONE else Array.of([vector.size * each], lambda k: vector[floor((k - 0.5) / each) + 1])


def _repeat(x: Value, times: Value, length: Expr, each: Expr) -> Array:
    vector = _stretched(by_column(x), each)
    if _given(length):
        return _cycled(vector, length)
    if not isinstance(times, Array):
        return _cycled(vector, vector.size * times)
    counts = by_column(times)
    as_a_whole = equal(counts.size, 1)
    places = _cycled(Array.of([vector.size], lambda k: k), counts.fold("sum") * where(as_a_whole, vector.size, 1))
    return Array.of(places.shape, lambda k: vector[where(as_a_whole, places[k], _owner(counts, k))])


def _repeatable(x: Value, times: Value, length: Expr, each: Expr) -> list[Condition]:
    size, counts = as_array(x).size * each, as_array(times).size
    return [
        *_count("times", times),
        *_count("each", each),
        *_optional_count("length.out", length),
        Condition(equal(counts, 1) | equal(counts, size), "times", "must hold one count, or {}", size),
        Condition((size > 0) | ~(length > 0), "the length of x", "must be positive", size),
    ]


def _sequence(first: Value, end: Expr, by: Expr, length: Expr) -> Array:
    start = by_column(first)[1]
    if not _given(by):
        by = (end - start) / larger(length - 1, 1) if _given(length) and _given(end) else where(end < start, -1, 1)
    if not _given(length):
        length = floor((end - start) / by + _STEP_ROUNDING) + 1
    return Array.of([length], lambda k: start + (k - 1) * by)


def _sequence_is_settled(first: Value, end: Expr, by: Expr, length: Expr) -> list[Condition]:
    start, count = by_column(first)[1], sum(map(_given, (end, by, length)))
    enough = as_expr(count < 3 and (_given(end) or _given(length)))
    settled = Condition(
        enough,
        "the call",
        "must give to or length.out, and leave out one of to, by and length.out; it gives {} of these",
        as_expr(count),
    )
    if _given(length):
        return [settled, *_count("length.out", length)]
    towards = Condition(~((end - start) / by < 0) & ~equal(by, 0), "by", "must lead towards to", by)
    return [settled, _fixed("from", start), _fixed("to", end), _fixed("by", by), towards]


def _which(x: Value) -> Array:
    vector = by_column(x)
    chosen = Array.of(vector.shape, lambda k: ~equal(vector[k], 0))
    return Array.of([chosen.fold("sum")], partial(_owner, chosen))


_FROM = Parameter("from", shape=(1,), or_scalar=True)  # a shape keeps a function from applying element by element
_X, _LENGTH = Parameter("x", shape=ANY_SHAPE), Parameter("length.out", default=math.nan, spellings={"length": None})

define(
    Function("c", (_X,), _combine, True, note="its arguments, end to end; a matrix goes by column", aliases=("nimC",))
)
_define(
    "rep, nimRep",
    (_X, Parameter("times", shape=ANY_SHAPE, default=1), _LENGTH, Parameter("each", default=1)),
    _repeat,
    _repeatable,
    "as in R: `times` is one count for the whole of x, or a count for each element",
)
_define(
    "seq, nimSeq",
    (_FROM, Parameter("to", default=math.nan), Parameter("by", default=math.nan), _LENGTH),
    _sequence,
    _sequence_is_settled,
    "as in R. With `length.out`, the ends and the step may be unknown",
)
_define(
    "numeric, nimNumeric",
    (replace(_FROM, name="length"), Parameter("value", default=0)),
    lambda length, value: Array.of([by_column(length)[1]], lambda _: value),
    lambda length, value: _count("length", length),
    "one value, repeated",
)
_define("which", (_X,), _which, lambda x: [_fixed("x", x)], "the places at which x, which the data must fix, is not 0")
