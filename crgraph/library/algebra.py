"""What distributions and functions are written with: arrays, sums and elementary functions of expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce

from crgraph.library.expression import (
    MINUS_INFINITY,
    NAN,
    ONE,
    ZERO,
    At,
    Counter,
    Expr,
    Fold,
    Noise,
    Number,
    Op,
    Scan,
    as_expr,
    op,
    substitute,
)

exp, log, log1p, expm1, sqrt, floor, lgamma, betaln, ilogit = (
    partial(op, name) for name in ("exp", "log", "log1p", "expm1", "sqrt", "floor", "lgamma", "betaln", "ilogit")
)
equal, larger, smaller, where, branch = (partial(op, name) for name in ("eq", "max", "min", "where", "branch"))


@dataclass(frozen=True, eq=False)
class Array:
    """An array as a formula for its element, so that no array is built unless a Scan asks for one."""

    axes: tuple[Counter, ...]
    shape: tuple[Expr, ...]
    element: Expr

    @classmethod
    def of(cls, shape: Iterable[Number], element: Callable[..., Expr]) -> Array:
        lengths = tuple(map(as_expr, shape))
        axes = tuple(Counter("k", length.constant) for length in lengths)
        return cls(axes, lengths, element(*axes))

    def __getitem__(self, index: Number | tuple[Number, ...]) -> Expr:
        indices = index if isinstance(index, tuple) else (index,)
        return substitute(self.element, dict(zip(self.axes, map(as_expr, indices), strict=True)))

    @property
    def size(self) -> Expr:
        return reduce(lambda a, b: a * b, self.shape, ONE)

    def indices_at(self, place: Expr) -> tuple[Expr, ...]:
        """Of the element at this place, counting by row."""
        indices, rest = [], place - 1
        for length in reversed(self.shape[1:]):
            quotient = floor((rest + 0.5) / length)
            indices.append(rest - quotient * length + 1)
            rest = quotient
        return (rest + 1, *reversed(indices))

    def flat(self) -> Array:
        return self if len(self.shape) == 1 else Array.of([self.size], lambda k: self[self.indices_at(k)])

    def fold(self, kind: str, term: Callable[[Expr], Expr] = lambda x: x) -> Expr:
        result = term(self.element)
        for axis, length in reversed(list(zip(self.axes, self.shape, strict=True))):
            result = Fold(kind, axis, length, result)
        return result


Value = Expr | Array


def as_array(value: Value) -> Array:
    return value if isinstance(value, Array) else Array((), (), value)


def map_value(value: Value, change: Callable[[Expr], Expr]) -> Value:
    return Array(value.axes, value.shape, change(value.element)) if isinstance(value, Array) else change(value)


def rewrite_value(value: Value, change: Callable[[Expr], Expr]) -> Value:
    """For a change of counters or of loads, which the lengths of an array must follow too."""
    if isinstance(value, Array):
        return Array(value.axes, tuple(map(change, value.shape)), change(value.element))
    return change(value)


def total(length: Number, term: Callable[[Expr], Expr]) -> Expr:
    return Array.of([length], term).fold("sum")


def product(length: Number, factor: Callable[[Expr], Expr]) -> Expr:
    return Array.of([length], factor).fold("product")


def log_total(length: Number, log_term: Callable[[Expr], Expr]) -> Expr:
    """The log of a sum, from the logs of its terms."""
    terms = Array.of([length], log_term)
    top = larger(terms.fold("max"), -1e300)
    return top + log(total(length, lambda k: exp(terms[k] - top)))


def first(length: Number, holds: Callable[[Expr], Expr]) -> Expr:
    """The least k from which `holds` is true, or `length` if it never is."""
    counter = Counter("k", False)
    return Fold("first", counter, as_expr(length), holds(counter))


def scan(length: Expr, start: Number, step: Callable[[Counter, Expr], Expr]) -> Callable[[Expr], Expr]:
    """A table whose entry k is step(k, entry k - 1), as a function of k."""
    counter, previous = Counter(), Counter("previous", False, False)
    return partial(At, Scan(counter, previous, length, as_expr(start), step(counter, previous)))


def every(conditions: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: a & b, conditions, ONE)


def add_all(terms: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: a + b, terms, ZERO)


def addends(expr: Expr) -> list[Expr]:
    match expr:
        case Op("add", (a, b)):
            return addends(a) + addends(b)
        case Op("sub", (a, b)):
            return addends(a) + [-term for term in addends(b)]
        case Op("neg", (a,)):
            return [-term for term in addends(a)]
    return [expr]


def clip(x: Expr, low: Number, high: Number) -> Expr:
    """x within bounds, and `low` for NaN, so that it is safe as an index."""
    return where(x > low, smaller(x, high), low)


def is_whole(x: Expr) -> Expr:
    return equal(floor(x), x)


def unless_nan(result: Expr, *arguments: Expr) -> Expr:
    """Keeps a comparison from turning an invalid value into a valid 0 or 1."""
    return where(reduce(lambda a, b: a | b, (op("isnan", x) for x in arguments)), NAN, result)


def log1mexp(x: Expr) -> Expr:
    """log(1 - exp(x)), for x <= 0."""
    return where(x > -math.log(2), log(-expm1(x)), log1p(-exp(x)))


def log_add(a: Expr, b: Expr) -> Expr:
    top = larger(a, b)
    return where(top > MINUS_INFINITY, top + log1p(exp(-abs(a - b))), top)


def log_subtract(a: Expr, b: Expr) -> Expr:
    return a if b is MINUS_INFINITY else where(a > b, a + log1mexp(b - a), MINUS_INFINITY)


def log_ilogit(x: Expr) -> Expr:
    magnitude = abs(x.arguments[0] if isinstance(x, Op) and x.name == "neg" else x)  # shared by p and 1 - p
    return smaller(x, 0) - log1p(exp(-magnitude))


def log_choose(n: Expr, k: Expr) -> Expr:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


@dataclass(frozen=True)
class Random:
    """Standard random draws, independent of each other and across the values of `counters`."""

    counters: tuple[Counter, ...]

    def within(self, counter: Counter) -> Random:
        return Random((*self.counters, counter))

    def uniform(self) -> Expr:
        return op("uniform", Noise(self.counters))

    def normal(self) -> Expr:
        return op("normal", Noise(self.counters))

    def gamma(self, shape: Expr) -> Expr:
        return op("gamma", Noise(self.counters), shape)

    def log_gamma(self, shape: Expr) -> Expr:
        """The log of a gamma draw, which for a small shape would itself underflow."""
        return log(self.gamma(shape + 1)) + log1p(-self.uniform()) / shape

    def beta(self, a: Expr, b: Expr) -> Expr:
        return ilogit(self.log_gamma(a) - self.log_gamma(b))

    def poisson(self, mean: Expr) -> Expr:
        return op("poisson", Noise(self.counters), mean)

    def binomial(self, size: Expr, probability: Expr) -> Expr:
        return op("binomial", Noise(self.counters), size, probability)

    def category(self, weights: Array) -> Expr:
        cumulative = scan(weights.size, 0, lambda k, so_far: so_far + weights[k])
        threshold = (1 - self.uniform()) * cumulative(weights.size)
        return first(weights.size, lambda k: cumulative(k) >= threshold)
