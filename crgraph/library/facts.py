"""What can be proved of an expression without evaluating it: its range, and roughly what it costs."""

import math
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np

from crgraph.library.expression import Call, Const, Counter, Expr, Facts, Fold, Load, Op, Scan, Variable, walk
from crgraph.library.primitives import PRIMITIVES

_LOOP_COST, _AT_A_TIME = 200, 2**17
_known: WeakKeyDictionary[Expr, Facts] = WeakKeyDictionary()


def facts_of_values(values: np.ndarray) -> Facts:
    """Kept coarse, so that similar data lead to the same generated code."""
    if values.size > _AT_A_TIME:  # each test makes a copy
        return reduce(either, map(facts_of_values, np.array_split(values.ravel(), values.size // _AT_A_TIME + 1)))
    values = values[~np.isnan(values)]
    return Facts(
        low=0.0 if np.all(values >= 0) else -math.inf,
        high=1.0 if np.all(np.abs(values) <= 1) else math.inf,
        integer=bool(np.all(values == np.floor(values))),
        finite=bool(np.all(np.isfinite(values))),
    )


def table(values: np.ndarray, name: str = "table") -> Variable:
    """A constant variable with these values."""
    known = facts_of_values(values)._replace(finite=bool(np.isfinite(values).all()))
    return Variable(name, values.shape, values.ravel(), True, known)


def datum(value: float) -> Expr:
    """A number that comes from the data, such as a size. A literal would change the generated code with it."""
    return Load(table(np.array(float(value))), ())


def either(a: Facts, b: Facts) -> Facts:
    return Facts(min(a.low, b.low), max(a.high, b.high), a.integer and b.integer, a.finite and b.finite)


def facts(expr: Expr) -> Facts:
    if expr not in _known:
        _known[expr] = _derive(expr)
    return _known[expr]


def _derive(expr: Expr) -> Facts:
    match expr:
        case Const(value) if not math.isnan(value):
            return Facts(value, value, value.is_integer(), math.isfinite(value))
        case Counter():
            return Facts(integer=expr.integer, finite=expr.integer)
        case Load(variable, indices):
            return variable.facts._replace(finite=variable.facts.finite and all(i.constant for i in indices))
        case Fold("sum" | "product", _, _, body):
            inner = facts(body)
            high = 1.0 if expr.kind == "product" and inner.low >= 0 and inner.high <= 1 else math.inf
            return Facts(0.0 if inner.low >= 0 else -math.inf, high, inner.integer, inner.finite)
        case Op(name, _) if PRIMITIVES[name].boolean:
            return Facts(0, 1, True, True)
        case Op(name, arguments):
            return _of_operation(name, [facts(argument) for argument in arguments], arguments)
    return Facts()


def _of_operation(name: str, given: list[Facts], arguments: tuple[Expr, ...]) -> Facts:
    a, b = given[0], given[-1]
    integer, finite = a.integer and b.integer, a.finite and b.finite
    match name:
        case "neg":
            return Facts(-a.high, -a.low, integer, finite)
        case "add":
            return _spanning([a.low + b.low, a.high + b.high], integer, finite)
        case "sub":
            return _spanning([a.low - b.high, a.high - b.low], integer, finite)
        case "mul":
            corners = [x * y if x and y else 0.0 for x in (a.low, a.high) for y in (b.low, b.high)]
            result = _spanning(corners, integer, finite)
            return result._replace(low=max(result.low, 0)) if arguments[0] is arguments[1] else result
        case "div" if b.low >= 0:
            return Facts(0.0 if a.low >= 0 else -math.inf, 0.0 if a.high <= 0 else math.inf)
        case "pow" | "exact_pow" | "small_pow":
            whole = integer and b.low >= 0
            even = b.low == b.high and b.low % 2 == 0
            return Facts(0.0 if a.low >= 0 or even else -math.inf, math.inf, whole, finite and b.integer and b.low >= 0)
        case "exp":
            return Facts(0, 1.0 if a.high <= 0 else math.inf)
        case "ilogit" | "ndtr":
            return Facts(0, 1, finite=finite)
        case "sqrt":
            return Facts(0)
        case "abs":
            return Facts(0, max(-a.low, a.high), integer, finite)
        case "floor":
            return Facts(integer=True, finite=finite)
        case "max":
            return Facts(max(a.low, b.low), max(a.high, b.high), integer, finite)
        case "min":
            return Facts(min(a.low, b.low), min(a.high, b.high), integer, finite)
        case "where" | "branch":
            if isinstance(test := arguments[0], Op) and test.name in ("isnan", "or") and _never_nan(test):
                return b
            return either(given[1], b)
        case "approximation":
            return a
        case "fallible":
            return a._replace(finite=False)
    return Facts()


def _never_nan(test: Expr) -> bool:
    match test:
        case Op("isnan", (x,)):
            return facts(x).finite
        case Op("or", parts):
            return all(map(_never_nan, parts))
    return False


def _spanning(ends: list[float], integer: bool, finite: bool) -> Facts:
    if any(map(math.isnan, ends)):
        return Facts(integer=integer, finite=finite)
    return Facts(min(ends), max(ends), integer, finite)


def is_draw(expr: Expr) -> bool:
    """A draw is made outside any branch, so that every use of it sees the same value."""
    return expr.procedure.random if isinstance(expr, Call) else isinstance(expr, Op) and PRIMITIVES[expr.name].random


def has_loop(expr: Expr) -> bool:
    """Whether evaluating it while sampling takes a loop."""
    return any(isinstance(part, Fold | Scan) and not part.constant for part in walk(expr))


def cost(expr: Expr, with_constants: bool = False) -> int:
    parts = [part for part in walk(expr) if with_constants or not part.constant]
    loops = sum(isinstance(part, Fold | Scan | Call) for part in parts)
    return sum(PRIMITIVES[part.name].cost for part in parts if isinstance(part, Op)) + _LOOP_COST * loops
