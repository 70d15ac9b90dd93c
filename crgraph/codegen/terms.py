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
    # For use within either side. If the indicator moves, what is constant within a side still differs between them.
    moving: Moving


def find_switch(values: tuple[Expr, ...], moving: Moving, outside: Counter | None = None) -> Switch | None:
    """The indicator that saves most, among those that do not change with the counter `outside`."""
    products = (part for part in walk(*values) if isinstance(part, Op) and part.name == "mul")
    factors = dict.fromkeys(factor for product in products for factor in product.arguments)
    bound = {counter for part in walk(*values) for counter in part.binds} | {outside}
    usable = [x for x in factors if not x.constant and facts(x).indicator and x.free.isdisjoint(bound)]
    switches = [_switch(values, indicator, moving) for indicator in usable]
    best = min(switches, key=lambda switch: _cost(switch.off), default=None)
    return best if best and 2 * _cost(best.off) < _cost(values) else None


def cheapest(value: Expr, moving: Moving) -> Expr:
    """Simplified, after splitting on indicators that hide a simplification, as in log(z * ilogit(x))."""
    plain = simplify(value)
    if (switch := find_switch((value,), moving)) is None:
        return plain
    split = where(simplify(switch.indicator), cheapest(switch.on[0], switch.moving), simplify(switch.off[0]))
    return min(plain, split, key=cost)


def _switch(values: tuple[Expr, ...], indicator: Expr, moving: Moving) -> Switch:
    hidden = op("unchecked", indicator)
    on, off = (
        tuple(substitute(value, {hidden: hidden, indicator: x}, keep_checks=True) for value in values)
        for x in (ONE, ZERO)
    )
    if moving is None or depends(indicator, moving):
        return Switch(indicator, on, off, None)
    return Switch(indicator, on, tuple(value if depends(value, moving) else ZERO for value in off), moving)


def _cost(values: tuple[Expr, ...]) -> int:
    return sum(cost(simplify(value)) for value in values)
