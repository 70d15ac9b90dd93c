"""The least that a kernel must compute of a log density."""

from typing import NamedTuple

from crgraph.graph.declaration import Declaration
from crgraph.library.algebra import add_all, addends, every, map_value, where
from crgraph.library.expression import (
    MINUS_INFINITY,
    ONE,
    ZERO,
    Counter,
    Expr,
    Op,
    Variable,
    depends,
    op,
    substitute,
    walk,
)
from crgraph.library.facts import cost, facts
from crgraph.library.simplify import simplify

Moving = frozenset[Variable] | None  # None keeps every term


def density_term(declaration: Declaration, moving: Moving) -> Expr:
    """The log density, less the terms and checks that the moving variables cannot change."""
    law, x = declaration.law, declaration.target
    # Elsewhere a node is assumed to lie in its support. Here is where that is enforced.
    may_stray = not declaration.observed.all() and (moving is None or declaration.variable in moving)
    checked = map_value(x, lambda element: op("unchecked", element)) if may_stray else x
    conditions = [condition.holds for condition in law.conditions(checked)]
    terms = addends(law.log_density_if_valid(x))
    if moving is not None:
        conditions, terms = ([part for part in parts if depends(part, moving)] for parts in (conditions, terms))
    return where(every(conditions), add_all(terms), MINUS_INFINITY)


class Switch(NamedTuple):
    """Values that are much cheaper when an indicator is 0."""

    indicator: Expr
    on: tuple[Expr, ...]
    off: tuple[Expr, ...]


def find_switch(values: tuple[Expr, ...], moving: Moving, outside: Counter | None = None) -> Switch | None:
    """The indicator that saves most, among those that do not change with the counter `outside`."""
    products = (part for part in walk(*values) if isinstance(part, Op) and part.name == "mul")
    factors = dict.fromkeys(factor for product in products for factor in product.arguments)
    bound = {counter for part in walk(*values) for counter in part.binds} | {outside}
    usable = [x for x in factors if not x.constant and facts(x).indicator and x.free.isdisjoint(bound)]
    switches = [Switch(x, _given(values, x, ONE, None), _given(values, x, ZERO, moving)) for x in usable]
    best = min(switches, key=lambda switch: _cost(switch.off), default=None)
    return best if best and 2 * _cost(best.off) < _cost(values) else None


def cheapest(value: Expr, moving: Moving) -> Expr:
    """Simplified, after splitting on indicators that hide a simplification, as in log(z * ilogit(x))."""
    plain = simplify(value)
    if (switch := find_switch((value,), moving)) is None:
        return plain
    split = where(simplify(switch.indicator), cheapest(switch.on[0], moving), simplify(switch.off[0]))
    return min(plain, split, key=cost)


def _given(values: tuple[Expr, ...], indicator: Expr, setting: Expr, moving: Moving) -> tuple[Expr, ...]:
    hidden = op("unchecked", indicator)
    results = tuple(substitute(value, {hidden: hidden, indicator: setting}) for value in values)
    if moving is None or depends(indicator, moving):
        return results
    return tuple(result if depends(result, moving) else ZERO for result in results)


def _cost(values: tuple[Expr, ...]) -> int:
    return sum(cost(simplify(value)) for value in values)
