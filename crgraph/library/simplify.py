"""Cheaper forms of expressions, equal to them in exact arithmetic."""

from crgraph.library.algebra import exp, log, log_ilogit, sqrt
from crgraph.library.expression import ONE, ZERO, Const, Expr, Fold, Load, Op, as_expr, transform
from crgraph.library.facts import facts


def simplify(expr: Expr) -> Expr:
    return transform(expr, _simpler, keep_checks=True)


def _simpler(expr: Expr) -> Expr:
    match expr:
        case Op("approximation", (value, _)):
            return value
        case Load() if expr.constant and facts(expr).low == facts(expr).high:
            return as_expr(facts(expr).low)
        case Op("lt", (a, b)) if facts(a).high < facts(b).low:
            return ONE
        case Op("le", (a, b)) if facts(a).high <= facts(b).low:
            return ONE
        case Op("eq", (a, b)) if a is b and facts(a).finite:
            return ONE
        case Op("isnan", (x,)) if facts(x).finite:
            return ZERO
        case Op("floor", (x,)) if facts(x).integer:
            return x
        case Fold("min", _, length, Const(1)) | Fold("sum", _, length, Const(0)) if length.constant:
            return expr.body
        case Op("exp", (Op("div", (a, b)),)) if b.free < a.free:  # the division leaves the loop
            return exp(a * (1 / b))
        case Op("log", (x,)):
            return _log(x)
        case Op("log1p", (Op("neg", (Op("ilogit", (x,)),)),)):
            return log_ilogit(-x)
        case Op("pow", (x, Const(0.5))):
            return sqrt(x)
        case Op("pow", (x, Const(-0.5))):
            return 1 / sqrt(x)
    return expr


def _log(x: Expr) -> Expr:
    match x:
        case Op("exp", (exponent,)):
            return exponent
        case Op("ilogit", (logit,)):
            return log_ilogit(logit)
        case Op("sub", (Const(1), Op("ilogit", (logit,)))):
            return log_ilogit(-logit)
        case Op("mul", (scale, Op("exp", (exponent,)))) | Op("mul", (Op("exp", (exponent,)), scale)):
            # Worth it only where the scale's log can leave a loop.
            if not scale.free >= exponent.free:
                return _log(scale) + exponent
    return log(x)
