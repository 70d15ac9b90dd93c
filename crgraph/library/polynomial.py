"""An expression as a sum of powers and logs of one unknown, which is how conjugacy shows in a log density."""

from collections.abc import Callable

from crgraph.library.algebra import log, where
from crgraph.library.expression import ONE, ZERO, Const, Expr, Fold, Op, walk
from crgraph.library.facts import facts

LOG, LOG_REST = "log x", "log(1 - x)"
Terms = dict[float | str, Expr]  # from a power of x, or one of those two, to its coefficient


class NotPolynomial(Exception):
    pass


class Expansion:
    """Expands expressions in `x`. Products under roots and logs are taken apart only if x is positive."""

    def __init__(self, x: Expr) -> None:
        self._x, self._positive = x, facts(x).low >= 0
        self._done: dict[Expr, Terms] = {x: {1: ONE}}

    def involves(self, expr: Expr) -> bool:
        return any(part is self._x for part in walk(expr))

    def __call__(self, expr: Expr) -> Terms:
        if expr not in self._done:
            terms = self._expand(expr) if self.involves(expr) else {0: expr}
            self._done[expr] = {key: value for key, value in terms.items() if value is not ZERO}
        return self._done[expr]

    def keeps_its_truth(self, test: Expr) -> bool:
        """Whether a test is true for every x if it is for one: it compares c * x^a with 0."""
        try:
            match test:
                case Op("lt" | "le", (Const(0), side)):
                    return bool(self._monomial(side))
        except NotPolynomial:
            pass
        return False

    def _monomial(self, expr: Expr) -> tuple[float, Expr]:
        (power, coefficient), *others = self(expr).items() or [(0, ZERO)]
        if others or isinstance(power, str) or not self._positive:
            raise NotPolynomial
        return power, coefficient

    def _expand(self, expr: Expr) -> Terms:
        match expr:
            case Op("neg", (a,)):
                return _each(self(a), lambda c: -c)
            case Op("add", (a, b)):
                return _paired(self(a), self(b), lambda p, q: p + q)
            case Op("sub", (a, b)):
                return _paired(self(a), self(b), lambda p, q: p - q)
            case Op("mul", (a, b)):
                return _product(self(a), self(b))
            case Op("div", (a, b)) if not self.involves(b):
                return _each(self(a), lambda c: c / b)
            case Op("div", (a, b)):
                return _product(self(a), self._power(b, -1))
            case Op("pow", (a, Const(exponent))):
                return self._power(a, exponent)
            case Op("sqrt", (a,)):
                return self._power(a, 0.5)
            case Op("log", (a,)):
                return self._log(self(a))
            case Op("log1p", (a,)):
                return self._log(_paired({0: ONE}, self(a), lambda p, q: p + q))
            case Op("where", (test, a, b)) if not self.involves(test):
                return _paired(self(a), self(b), lambda p, q: where(test, p, q))
            case Op("where", (test, a, Const(value))) if value != value and self.keeps_its_truth(test):
                return self(a)
            case Fold("sum", counter, length, body) if not self.involves(length):
                return _each(self(body), lambda c: Fold("sum", counter, length, c))
        raise NotPolynomial

    def _power(self, base: Expr, exponent: float) -> Terms:
        power, coefficient = self._monomial(base)
        return {power * exponent: coefficient**exponent}

    def _log(self, terms: Terms) -> Terms:
        terms = {key: value for key, value in terms.items() if value is not ZERO}
        if not self._positive or any(isinstance(key, str) for key in terms):
            raise NotPolynomial
        if len(terms) == 1:
            ((power, coefficient),) = terms.items()
            return {0: log(coefficient), LOG: float(power) * ONE}
        if terms.keys() == {0, 1}:
            offset, slope = terms[0], -terms[1]
            if slope is offset:
                return {0: log(offset), LOG_REST: ONE}
            if offset is ONE and facts(slope).indicator:
                return {LOG_REST: slope}
        raise NotPolynomial


def _each(terms: Terms, change: Callable[[Expr], Expr]) -> Terms:
    return {key: change(value) for key, value in terms.items()}


def _paired(a: Terms, b: Terms, combine: Callable[[Expr, Expr], Expr]) -> Terms:
    return {key: combine(a.get(key, ZERO), b.get(key, ZERO)) for key in a | b}


def _product(a: Terms, b: Terms) -> Terms:
    result: Terms = {}
    for p, c in a.items():
        for q, d in b.items():
            if isinstance(p, str) or isinstance(q, str):
                if p != 0 and q != 0:
                    raise NotPolynomial
                key = p or q
            else:
                key = p + q
            result[key] = result.get(key, ZERO) + c * d
    return result
