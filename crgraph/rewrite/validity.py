"""Whether a law is valid at almost all values of the effects that it reads. What cannot be proved is in doubt."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import reduce

from crgraph.graph.declaration import Declaration
from crgraph.library.algebra import as_array
from crgraph.library.expression import NAN, ONE, ZERO, Const, Expr, Facts, Load, Op, Variable, depends, transform, walk
from crgraph.library.facts import either, facts
from crgraph.library.primitives import PRIMITIVES
from crgraph.library.simplify import simplify

_FLAT_IN_PLACES = ("max", "min", "where", "branch")
_DEFINED_EVERYWHERE = ("add", "sub", "mul", "neg", "abs", "floor", "exp", "expm1", "ilogit", "ndtr", "sin", "cos")


def doubtful_parameter(declaration: Declaration, effects: Sequence[Declaration]) -> str | None:
    bounded = {x.variable: _with_exact_bounds(x.variable, effects) for x in effects}

    def narrowed(expr: Expr) -> Expr:
        return Load(bounded.get(expr.variable, expr.variable), expr.indices) if isinstance(expr, Load) else expr

    law, own = declaration.law.map(lambda expr: transform(expr, narrowed)), set(bounded.values())
    for holds, subject, *_ in law.parameter_conditions:
        if depends(holds, own) and not _almost_sure(simplify(holds), own):
            return subject
    for parameter, argument in zip(law.distribution.parameters, law.arguments, strict=False):
        parts = walk(simplify(as_array(argument).element))
        if not all(_is_defined(part, own) for part in parts if depends(part, own)):
            return parameter.name
    return None


def _with_exact_bounds(variable: Variable, effects: Sequence[Declaration]) -> Variable:
    """A variable's own facts are too coarse to show that an index is inside its array."""

    def of(effect: Declaration) -> Facts:
        low, high = map(effect.loops.scope(), effect.law.fixed_bounds)
        return Facts(float(low.min()), float(high.max()), effect.law.distribution.discrete, finite=True)

    return replace(variable, facts=reduce(either, (of(x) for x in effects if x.variable is variable)))


def _almost_sure(condition: Expr, own: Collection[Variable]) -> bool:
    match condition:
        case Op("lt", (low, high)):
            return _is_below(low, high, own)
    return condition is ONE


def _is_below(low: Expr, high: Expr, own: Collection[Variable]) -> bool:
    """Only a step or a flat stretch can put a value exactly on its bound."""

    def has_steps(expr: Expr) -> bool:
        if isinstance(expr, Load):
            return expr.variable in own and facts(expr).integer
        is_flat = isinstance(expr, Op) and expr.name in _FLAT_IN_PLACES
        if (is_flat or facts(expr).integer) and depends(expr, own):
            return True
        return any(map(has_steps, expr.children))

    match low, high:
        case Const(0), Op("exp", _):
            return True
    most, least = facts(low).high, facts(high).low
    return most < least or (most == least and not has_steps(low - high))


def _is_defined(expr: Expr, own: Collection[Variable]) -> bool:
    """Wherever its parts are."""
    match expr:
        case Load(variable, indices):
            pairs = zip(indices, variable.shape, strict=True)
            known = [(facts(index), extent) for index, extent in pairs if depends(index, own)]
            return all(x.integer and x.low >= 1 and x.high <= extent for x, extent in known)
        case Op("sqrt", (x,)):
            return facts(x).low >= 0
        case Op("pow", (_, Const(power))) if power.is_integer() and power >= 0:
            return True
        case Op("log" | "pow", (x, *_)) | Op("div", (_, x)):
            return not depends(x, own) or _is_below(ZERO, x, own)
        case Op("log1p", (x,)):
            return _is_below(-ONE, x, own)
        case Op(name, arguments):
            known_to_be = name in _DEFINED_EVERYWHERE + _FLAT_IN_PLACES or PRIMITIVES[name].boolean
            return known_to_be and not any(x is NAN for x in arguments)
    return True
