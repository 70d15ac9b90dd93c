"""Derivatives of expressions, as expressions.

A derivative is always a seed times a slope, and zero times anything is zero. So a part that does not count, such as
the side of a `where` that is not taken or a term of -inf in a sum of exponentials, gives 0 and never NaN.
"""

from collections.abc import Callable, Container

from crgraph.library.algebra import add_all, branch, equal, exp, ilogit, log, log1p, log_add, log_ilogit, sqrt, where
from crgraph.library.continuous import LOG_ROOT_2_PI
from crgraph.library.expression import (
    MINUS_INFINITY,
    ONE,
    ZERO,
    At,
    Call,
    Const,
    Expr,
    Fold,
    Load,
    Op,
    Scan,
    Variable,
    op,
)
from crgraph.library.primitives import PRIMITIVES

_RELATIVE_STEP = 1e-6
Slopes = tuple[Expr | float | None, ...]  # one for each argument; None where a difference must do


class NoDerivative(Exception):
    """Its text completes "it goes through ..."."""


def _share(wins: Expr, loses: Expr) -> Expr:
    """A tie is split, which keeps a smooth function right where it is written with a kink, as log_add is."""
    return where(wins, 1, where(loses, 0, 0.5))


def _of_power(y: Expr, x: Expr, n: Expr) -> Slopes:
    return n * x ** (n - 1), y * log(x)


def _gamma_density(a: Expr, x: Expr) -> Expr:
    return exp((a - 1) * log(x) - x - op("lgamma", a))


# Each is given the result, and then the arguments.
SLOPES: dict[str, Callable[..., Slopes]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -(y * (1 / b))),
    "neg": lambda y, x: (-1,),
    **dict.fromkeys(("pow", "exact_pow", "small_pow"), _of_power),
    "abs": lambda y, x: (where(x > 0, 1, where(x < 0, -1, 0)),),
    "max": lambda y, a, b: (_share(a > b, a < b), _share(a < b, a > b)),
    "min": lambda y, a, b: (_share(a < b, a > b), _share(a > b, a < b)),
    "sqrt": lambda y, x: (0.5 / y,),
    "exp": lambda y, x: (y,),
    "expm1": lambda y, x: (exp(x),),
    "log": lambda y, x: (1 / x,),
    "log1p": lambda y, x: (1 / (1 + x),),
    "ilogit": lambda y, x: (y * (1 - y),),
    "ndtr": lambda y, x: (exp(-0.5 * x * x - LOG_ROOT_2_PI),),
    "log_ndtr": lambda y, x: (exp(-0.5 * x * x - LOG_ROOT_2_PI - y),),
    "ndtri_exp": lambda y, x: (exp(x + 0.5 * y * y + LOG_ROOT_2_PI),),
    "lgamma": lambda y, x: (op("psi", x),),
    "gamma_function": lambda y, x: (y * op("psi", x),),
    "betaln": lambda y, a, b: (op("psi", a) - op("psi", a + b), op("psi", b) - op("psi", a + b)),
    "gammainc": lambda y, a, x: (None, _gamma_density(a, x)),
    "gammaincc": lambda y, a, x: (None, -_gamma_density(a, x)),
    "betainc": lambda y, a, b, x: (None, None, exp((a - 1) * log(x) + (b - 1) * log1p(-x) - op("betaln", a, b))),
    "sin": lambda y, x: (op("cos", x),),
    "cos": lambda y, x: (-op("sin", x),),
    "tan": lambda y, x: (1 + y * y,),
    "asin": lambda y, x: (1 / sqrt(1 - x * x),),
    "acos": lambda y, x: (-1 / sqrt(1 - x * x),),
    "atan": lambda y, x: (1 / (1 + x * x),),
    "sinh": lambda y, x: (op("cosh", x),),
    "cosh": lambda y, x: (op("sinh", x),),
    "tanh": lambda y, x: (1 - y * y,),
    "asinh": lambda y, x: (1 / sqrt(x * x + 1),),
    "acosh": lambda y, x: (1 / sqrt(x * x - 1),),
    "atanh": lambda y, x: (1 / (1 - x * x),),
    "unchecked": lambda y, x: (1,),
    "approximation": lambda y, value, finer: (1, 0),
}


def _is_piecewise_constant(expr: Expr) -> bool:
    return isinstance(expr, Op) and (PRIMITIVES[expr.name].boolean or expr.name == "floor")


def _times(seed: Expr, slope: Expr | float) -> Expr:
    return -seed if not isinstance(slope, Expr) and slope == -1 else seed * slope


def _difference(expr: Op, place: int) -> Expr:
    """For a special function whose slope has no formula. It is good to about eight digits."""
    x = expr.arguments[place]
    step = _RELATIVE_STEP * where(equal(x, 0), 1, abs(x))
    above, below = (op(expr.name, *expr.arguments[:place], x + h, *expr.arguments[place + 1 :]) for h in (step, -step))
    return (above - below) / (2 * step)


def _is_load_of(expr: Expr, variables: Container[Variable]) -> bool:
    return isinstance(expr, Load) and expr.variable in variables


def _varying(root: Expr, variables: Container[Variable]) -> dict[Expr, None]:
    """The parts that depend on the variables, children first."""
    found: dict[Expr, None] = {}
    seen: set[Expr] = set()

    def visit(expr: Expr) -> None:
        if expr not in seen:
            seen.add(expr)
            for child in expr.children:
                visit(child)
            if _is_load_of(expr, variables) or any(child in found for child in expr.children):
                found[expr] = None

    visit(root)
    return found


def partials(root: Expr, variables: Container[Variable], seed: Expr = ONE) -> dict[Expr, Expr]:
    """The seed times the derivative by each Load of the variables, and by each outermost Fold that reads them."""
    varying, seeds, leaves = _varying(root, variables), {root: seed}, {}
    for expr in reversed(varying):
        if (own := seeds.get(expr, ZERO)) is ZERO or _is_piecewise_constant(expr):
            continue
        if isinstance(expr, At | Scan | Call):
            raise NoDerivative("a matrix function, a running total or compiled Python")
        if not isinstance(expr, Op):
            if _is_load_of(expr, variables) or (isinstance(expr, Fold) and expr.kind != "first"):
                leaves[expr] = own
            continue
        if expr.name == "branch":  # each side's slopes, like the side itself, are worked out only if it is taken
            test, (on, off) = expr.arguments[0], (partials(side, variables, own) for side in expr.arguments[1:])
            for leaf in on | off:
                seeds[leaf] = seeds.get(leaf, ZERO) + branch(test, on.get(leaf, ZERO), off.get(leaf, ZERO))
            continue
        if expr.name == "where":
            passed = [ZERO, where(expr.arguments[0], own, 0), where(expr.arguments[0], 0, own)]
        else:
            slopes = SLOPES[expr.name](expr, *expr.arguments) if expr.name in SLOPES else [None] * len(expr.arguments)
            passed = [_times(own, _difference(expr, k) if x is None else x) for k, x in enumerate(slopes)]
        for argument, share in zip(expr.arguments, passed, strict=True):
            seeds[argument] = seeds.get(argument, ZERO) + share
    return leaves


class Tangents:
    """Derivatives along one direction, in forward mode. Unlike `partials`, they can be taken again and again.

    `of_load` gives that of a Load. Raises NoDerivative where only a difference would do.
    """

    def __init__(self, of_load: Callable[[Load], Expr]) -> None:
        self._of_load, self._done = of_load, dict[Expr, Expr]()

    def __call__(self, expr: Expr) -> Expr:
        if expr.constant or _is_piecewise_constant(expr):
            return ZERO
        if expr not in self._done:
            self._done[expr] = self._without_kink(expr) if _is_smooth_kink(expr) else self._derive(expr)
        return self._done[expr]

    def _without_kink(self, expr: Expr) -> Expr:
        match expr.children:
            case (Op("min", (Op("neg", (x,)), _)), _):
                return -(ilogit(x) * self(x))
            case (Op("min", (x, _)), _):
                return (1 - ilogit(x)) * self(x)
        some, _, top = expr.children
        a, b = top.children
        share = where(some, ilogit(a - b), 0)
        return share * self(a) + (1 - share) * self(b)

    def _derive(self, expr: Expr) -> Expr:
        if isinstance(expr, Load):
            return self._of_load(expr)
        if isinstance(expr, Fold) and expr.kind == "first":
            raise NoDerivative("a search")
        inner = [self(child) for child in expr.children]
        if all(x is ZERO for x in inner):
            return ZERO
        match expr:
            case Op("where" | "branch" as name, (test, _, _)):
                return op(name, test, *inner[1:])
            case Op(name, arguments) if name in SLOPES:
                pairs = [(x, s) for x, s in zip(inner, SLOPES[name](expr, *arguments), strict=True) if x is not ZERO]
                if all(slope is not None for _, slope in pairs):
                    return add_all(_times(x, slope) for x, slope in pairs if slope is not None)
            case Fold("sum", counter, length, _):
                return Fold("sum", counter, length, inner[1])
            case Fold("product", counter, length, body):
                return expr * Fold("sum", counter, length, inner[1] * (1 / body))
            case Fold("max" | "min", counter, length, body):
                wins = equal(body, expr)
                return Fold("sum", counter, length, where(wins, inner[1], 0)) / Fold("sum", counter, length, wins)
        raise NoDerivative("a special function, a matrix function, a running total or compiled Python")


def _is_smooth_kink(expr: Expr) -> bool:
    """Two smooth functions are written with a kink, where the second derivative of their parts would be wrong."""
    match expr:
        case Op("sub", (Op("min", (x, Const(0))), _)):
            return expr is log_ilogit(x)
        case Op("where", (_, _, Op("max", (a, b)))):
            return expr is log_add(a, b)
    return False


def if_valid(term: Expr) -> Expr:
    """A log density without the checks around each law."""
    match term:
        case Op("add", (a, b)):
            return if_valid(a) + if_valid(b)
        case Op("where", (_, value, otherwise)) if otherwise is MINUS_INFINITY:
            return if_valid(value)
    return term


def jumps(expr: Expr, variables: Container[Variable]) -> bool:
    """Whether it may jump as the variables move: it takes a test's value as a number, rounds, or indexes by them.

    A `where` on a bare test is the library's own way to pick the better of two forms, or to flag what is not valid.
    """
    varying = _varying(expr, variables)
    for part in varying:
        if isinstance(part, Op) and PRIMITIVES[part.name].boolean:
            continue
        operands = part.children[1:] if isinstance(part, Op) and part.name in ("where", "branch") else part.children
        moving = [x for x in operands if x in varying]
        if any(map(_is_piecewise_constant, moving)) or (isinstance(part, Load) and moving):
            return True
        if isinstance(part, Fold) and (part.kind == "first" or part.length in varying):
            return True
    return expr in varying and _is_piecewise_constant(expr)
