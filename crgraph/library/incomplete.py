"""Tails and quantiles of the gamma and beta families, on the log scale and good far beyond underflow."""

from crgraph.library.algebra import betaln, branch, exp, lgamma, log, log1p, where
from crgraph.library.distribution import Tails
from crgraph.library.expression import Expr, Number, as_expr, op

_UNDERFLOW = 1e-280


def _log_or(probability: Expr, far_tail: Expr) -> Expr:
    return branch(probability < _UNDERFLOW, far_tail, log(probability))


def gamma_tails(x: Expr, shape: Expr) -> Tails:
    leading = shape * log(x) - x - lgamma(shape) + log(op("gamma_series", shape, x))
    return Tails(
        _log_or(op("gammainc", shape, x), leading - log(shape)), _log_or(op("gammaincc", shape, x), leading - log(x))
    )


def gamma_quantile(tails: Tails, shape: Expr) -> Expr:
    from_below, from_above = op("gammaincinv", shape, exp(tails.below)), op("gammainccinv", shape, exp(tails.above))
    return branch(tails.below < tails.above, from_below, from_above)


def beta_tails(x: Expr, rest: Expr, a: Number, b: Number) -> Tails:
    """`rest` is 1 - x, which the caller can often give more exactly."""

    def below(x: Expr, a: Expr, b: Expr) -> Expr:
        leading = a * log(x) + b * log1p(-x) - log(a) - betaln(a, b)
        return _log_or(op("betainc", a, b, x), leading + log(op("beta_series", a, b, x)))

    return Tails(below(x, as_expr(a), as_expr(b)), below(rest, as_expr(b), as_expr(a)))


def beta_odds(tails: Tails, a: Expr, b: Expr) -> Expr:
    """x / (1 - x) at a quantile x."""
    lower = tails.below < tails.above
    near = op("betaincinv", where(lower, a, b), where(lower, b, a), exp(where(lower, tails.below, tails.above)))
    return where(lower, near / (1 - near), (1 - near) / near)
