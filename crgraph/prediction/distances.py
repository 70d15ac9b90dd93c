"""Squared distances, in the plane, from a point that is unknown to one that is data."""

from typing import NamedTuple

from crgraph.graph.declaration import Loops
from crgraph.library.expression import Expr, Fold, Op, as_expr, substitute, walk


class Distance(NamedTuple):
    squared: Expr
    centre: tuple[Expr, Expr]
    trap: tuple[Expr, Expr]


def distances_in(expr: Expr) -> list[Distance]:
    found = []
    for part in walk(expr):
        squares = [_ends(term) for term in _two_terms(part)]
        if squares and all(squares):
            (x, trap_x), (y, trap_y) = filter(None, squares)
            found.append(Distance(part, (x, y), (trap_x, trap_y)))
    return found


def at_distance(expr: Expr, squared: Expr) -> Expr:
    return substitute(expr, {distance.squared: squared for distance in distances_in(expr)})


def _two_terms(expr: Expr) -> tuple[Expr, ...]:
    match expr:
        case Op("add", terms):
            return terms
        case Fold("sum", counter, length, body) if length.constant and not length.free:
            if Loops.none().scope()(length)[0] == 2:
                return tuple(substitute(body, {counter: as_expr(k)}) for k in (1, 2))
    return ()


def _ends(expr: Expr) -> tuple[Expr, Expr] | None:
    """Of a squared difference: the unknown one, and the known."""
    match expr:
        case Op("mul", (Op("sub", (a, b)) as gap, again)) if gap is again and a.constant != b.constant:
            return (b, a) if a.constant else (a, b)
    return None
