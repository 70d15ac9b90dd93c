"""Scalar expressions: the one form in which models, densities and draws are interpreted, analysed and compiled.

Equal expressions are the same object, so `is` compares them and a dict finds what they share. Indices start at 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from threading import RLock
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from crgraph.library.primitives import PRIMITIVES
from crgraph.native.procedure import Procedure


class Facts(NamedTuple):
    """What is sure of a value. The bounds hold unless it is NaN; a finite value is never that."""

    low: float = -math.inf
    high: float = math.inf
    integer: bool = False
    finite: bool = False

    @property
    def indicator(self) -> bool:
        return self.integer and self.finite and self.low >= 0 and self.high <= 1


@dataclass(eq=False)
class Variable:
    """A named array. `values` is flat, by row, with NaN where the value is not known before sampling."""

    name: str
    shape: tuple[int, ...]
    values: np.ndarray = field(repr=False)
    constant: bool
    facts: Facts = field(default=Facts(), repr=False)

    @classmethod
    def unknown(cls, name: str, shape: tuple[int, ...], facts: Facts) -> Variable:
        return cls(name, shape, np.full(math.prod(shape), np.nan), False, facts)


_interning = RLock()


class _Interned(type):
    _instances: WeakValueDictionary[tuple[Any, ...], Any] = WeakValueDictionary()  # noqa: RUF012

    def __call__(cls, *fields: Any, **named: Any) -> Any:
        if cls in (Counter, Noise):
            return super().__call__(*fields, **named)
        key = (cls, repr(fields[0])) if cls is Const else (cls, *fields)
        found = cls._instances.get(key)
        if found is None:
            made = super().__call__(*fields)
            with _interning:  # models may be built in several threads
                found = cls._instances.setdefault(key, made)
        return found


class Expr(metaclass=_Interned):
    free: frozenset[Counter]  # the counters that it depends on and does not bind
    constant: bool  # whether the data and its counters fix it

    @property
    def children(self) -> tuple[Expr, ...]:
        return ()

    @property
    def binds(self) -> tuple[Counter, ...]:
        return ()

    def rebuild(self, children: tuple[Expr, ...]) -> Expr:
        return self

    def __post_init__(self) -> None:
        self.free = frozenset().union(*(child.free for child in self.children)).difference(self.binds)
        self.constant = all(child.constant for child in self.children)

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value; use where()")

    def __add__(self, other: Number) -> Expr:
        return op("add", self, other)

    def __radd__(self, other: Number) -> Expr:
        return op("add", other, self)

    def __sub__(self, other: Number) -> Expr:
        return op("sub", self, other)

    def __rsub__(self, other: Number) -> Expr:
        return op("sub", other, self)

    def __mul__(self, other: Number) -> Expr:
        return op("mul", self, other)

    def __rmul__(self, other: Number) -> Expr:
        return op("mul", other, self)

    def __truediv__(self, other: Number) -> Expr:
        return op("div", self, other)

    def __rtruediv__(self, other: Number) -> Expr:
        return op("div", other, self)

    def __pow__(self, other: Number) -> Expr:
        return op("pow", self, other)

    def __neg__(self) -> Expr:
        return op("neg", self)

    def __abs__(self) -> Expr:
        return op("abs", self)

    def __lt__(self, other: Number) -> Expr:
        return op("lt", self, other)

    def __le__(self, other: Number) -> Expr:
        return op("le", self, other)

    def __gt__(self, other: Number) -> Expr:
        return op("lt", other, self)

    def __ge__(self, other: Number) -> Expr:
        return op("le", other, self)

    def __and__(self, other: Number) -> Expr:
        return op("and", self, other)

    def __or__(self, other: Number) -> Expr:
        return op("or", self, other)

    def __invert__(self) -> Expr:
        return op("not", self)


Number = Expr | float


@dataclass(eq=False)
class Const(Expr):
    value: float


@dataclass(eq=False)
class Counter(Expr):
    """A name bound by a loop. It is `fixed` if the data alone say which values it takes."""

    name: str = "k"
    fixed: bool = True
    integer: bool = True

    def __post_init__(self) -> None:
        self.free, self.constant = frozenset([self]), self.fixed


@dataclass(eq=False)
class Noise(Expr):
    """Makes a random draw distinct from every other, and new for each value of its counters."""

    counters: tuple[Counter, ...]

    def __post_init__(self) -> None:
        self.free, self.constant = frozenset(self.counters), False


@dataclass(eq=False)
class Load(Expr):
    """One element of a variable; NaN if an index that is not constant lies outside it."""

    variable: Variable
    indices: tuple[Expr, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.constant &= self.variable.constant

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.indices

    def rebuild(self, children: tuple[Expr, ...]) -> Expr:
        return Load(self.variable, children)


@dataclass(eq=False)
class Op(Expr):
    """A primitive, applied. Make one with `op`."""

    name: str
    arguments: tuple[Expr, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.constant &= self.name != "unchecked"

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.arguments

    def rebuild(self, children: tuple[Expr, ...]) -> Expr:
        return op(self.name, *children)


@dataclass(eq=False)
class Fold(Expr):
    """The sum, product, max or min of `body` as `counter` runs from 1 to `length`.

    The kind "first" gives the least counter from which `body` is true, by bisection; its length may be infinite.
    """

    kind: str
    counter: Counter
    length: Expr
    body: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.length, self.body

    @property
    def binds(self) -> tuple[Counter, ...]:
        return (self.counter,)

    def rebuild(self, children: tuple[Expr, ...]) -> Expr:
        return Fold(self.kind, self.counter, *children)


@dataclass(eq=False)
class Scan(Expr):
    """A table of constant `length`, filled in order: `previous` is the entry before, or `start`. Read it with At."""

    counter: Counter
    previous: Counter
    length: Expr
    start: Expr
    body: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.length, self.start, self.body

    @property
    def binds(self) -> tuple[Counter, ...]:
        return self.counter, self.previous

    def rebuild(self, children: tuple[Expr, ...]) -> Expr:
        return Scan(self.counter, self.previous, *children)


@dataclass(eq=False)
class Call(Expr):
    """The table of constant `length` that compiled Python returns. An array argument is a Scan and then its shape."""

    procedure: Procedure
    length: Expr
    arguments: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.length, *self.arguments

    def rebuild(self, children: tuple[Expr, ...]) -> Expr:
        return Call(self.procedure, children[0], children[1:])


@dataclass(eq=False)
class At(Expr):
    """An entry of a table. Entry 0 of a Scan is its start."""

    table: Scan | Call
    index: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.table, self.index

    def rebuild(self, children: tuple[Expr, ...]) -> Expr:
        table, index = children
        assert isinstance(table, Scan | Call)
        return At(table, index)


def as_expr(value: Number) -> Expr:
    return value if isinstance(value, Expr) else Const(float(value) + 0.0)


ZERO, ONE, INFINITY, MINUS_INFINITY, NAN = map(as_expr, (0, 1, math.inf, -math.inf, math.nan))


def op(name: str, *operands: Number) -> Expr:
    """Apply a primitive, working out at once whatever its literal operands settle."""
    arguments = tuple(map(as_expr, operands))
    literals = [np.float64(argument.value) for argument in arguments if isinstance(argument, Const)]
    if len(literals) == len(arguments):
        with np.errstate(all="ignore"):
            return as_expr(float(PRIMITIVES[name].evaluate(*literals)))
    match name, arguments:
        case ("mul" | "and", (Const(0), _) | (_, Const(0))):
            return ZERO
        case ("or", (Const(1), _) | (_, Const(1))):
            return ONE
        case ("add" | "or", (Const(0), other) | (other, Const(0))) | ("sub", (other, Const(0))):
            return other
        case ("mul" | "and", (Const(1), other) | (other, Const(1))) | ("div" | "pow", (other, Const(1))):
            return other
        case ("pow", (base, Const(2))):
            return base * base
        case ("sub", (Const(0), other)):
            return -other
        case ("neg", (Op("neg", (other,)),)):
            return other
        case ("where" | "branch", (Const(test), if_true, if_false)):
            return if_true if test else if_false
        case ("where" | "branch", (_, if_true, if_false)) if if_true is if_false:
            return if_true
    return Op(name, arguments)


def walk(*roots: Expr) -> Iterator[Expr]:
    """Every distinct part of the expressions, parents first."""
    seen: set[Expr] = set()
    stack = list(reversed(roots))
    while stack:
        if (expr := stack.pop()) not in seen:
            seen.add(expr)
            yield expr
            stack.extend(reversed(expr.children))


def depends(expr: Expr, variables: Container[Variable]) -> bool:
    return any(isinstance(part, Load) and part.variable in variables for part in walk(expr))


def transform(
    root: Expr, rule: Callable[[Expr], Expr], given: Mapping[Any, Expr] | None = None, keep_checks: bool = False
) -> Expr:
    """Rebuild an expression from its leaves up, passing each part through `rule` unless `given` replaces it.

    Kernels trust a constant index, which was checked with the graph. `keep_checks` lets no other become one.
    """
    done = dict(given or {})

    def visit(expr: Expr) -> Expr:
        if expr not in done:
            children = tuple(map(visit, expr.children))
            if keep_checks and isinstance(expr, Load):
                pairs = zip(expr.indices, children, strict=True)
                children = tuple(Op("unchecked", (x,)) if x.constant > was.constant else x for was, x in pairs)
            done[expr] = rule(expr if children == expr.children else expr.rebuild(children))
        return done[expr]

    return visit(root)


def substitute(root: Expr, replacements: Mapping[Any, Expr], keep_checks: bool = False) -> Expr:
    return transform(root, lambda expr: expr, replacements, keep_checks)
