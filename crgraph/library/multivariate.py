"""Distributions of vectors."""

from crgraph.library.algebra import (
    Array,
    Random,
    equal,
    exp,
    is_whole,
    larger,
    lgamma,
    log,
    scan,
    smaller,
    total,
    where,
)
from crgraph.library.discrete import SIZE, WEIGHTS, some_weight
from crgraph.library.distribution import define
from crgraph.library.expression import INFINITY, Expr
from crgraph.library.signature import NON_NEGATIVE, Condition, Parameter

# Wide enough for shares that were typed in to six decimals.
SIMPLEX_TOLERANCE = 1e-5


def _non_negative(x: Array) -> Condition:
    return Condition(x.fold("min") >= 0, "the least value", "must not be negative", x.fold("min"))


def whole_counts(x: Array) -> list[Condition]:
    return [
        _non_negative(x),
        Condition(x.fold("min", is_whole) > 0, "the values", "must be whole numbers", x.fold("max")),
    ]


def sums_to_one(x: Array) -> Condition:
    return Condition(abs(x.fold("sum") - 1) < SIMPLEX_TOLERANCE, "the sum of the values", "must be 1", x.fold("sum"))


def _multinomial_orderings(x: Array, p: Array, n: Expr) -> Expr:
    return lgamma(n + 1) - x.fold("sum", lambda count: lgamma(count + 1))


def _multinomial_log_density(x: Array, p: Array, n: Expr) -> Expr:
    return _multinomial_orderings(x, p, n) + total(p.size, lambda k: x[k] * log(p[k])) - n * log(p.fold("sum"))


def _multinomial_admits(x: Array, p: Array, n: Expr) -> list[Condition]:
    return [*whole_counts(x), Condition(equal(x.fold("sum"), n), "the values", "must add up to the size, {}", n)]


def _multinomial_draw(random: Random, p: Array, n: Expr) -> Array:
    size = p.size
    last_weights = scan(size, 0, lambda k, so_far: so_far + p[size - k + 1])

    def share(k: Expr) -> Expr:
        return where(p[k] > 0, smaller(p[k] / last_weights(size - k + 1), 1), 0)

    left = scan(size, n, lambda k, before: before - random.within(k).binomial(before, share(k)))
    return Array.of([size], lambda k: left(k - 1) - left(k))


MULTINOMIAL = define(
    "dmulti",
    (WEIGHTS, SIZE),
    _multinomial_log_density,
    lambda p, n: (0, INFINITY),
    discrete=True,
    draw=_multinomial_draw,
    orderings=_multinomial_orderings,
    requires=lambda p, n: [some_weight(p)],
    admits=_multinomial_admits,
    shape=("K",),
    fixed_sum=True,
    aliases=("dmultinom",),
    note="counts in classes; the weights need not sum to 1",
)


def _dirichlet_log_density(x: Array, alpha: Array) -> Expr:
    """As in JAGS, an alpha of 0 makes its element 0, and leaves it out."""
    normaliser = lgamma(alpha.fold("sum")) - alpha.fold("sum", lambda a: where(a > 0, lgamma(a), 0))
    return normaliser + total(x.size, lambda k: where(alpha[k] > 0, (alpha[k] - 1) * log(x[k]), 0))


def _dirichlet_admits(x: Array, alpha: Array) -> list[Condition]:
    left_out = total(x.size, lambda k: where(alpha[k] > 0, 0, x[k]))
    return [
        _non_negative(x),
        sums_to_one(x),
        Condition(left_out <= 0, "a value whose alpha is 0", "must be 0", left_out),
    ]


def _dirichlet_draw(random: Random, alpha: Array) -> Array:
    logs = Array.of([alpha.size], scan(alpha.size, 0, lambda k, _: random.within(k).log_gamma(alpha[k])))
    weights = Array.of([alpha.size], lambda k: exp(logs[k] - logs.fold("max")))
    return Array.of([alpha.size], lambda k: where(alpha[k] > 0, larger(weights[k] / weights.fold("sum"), 1e-300), 0))


DIRICHLET = define(
    "ddirch",
    (Parameter("alpha", NON_NEGATIVE, shape=("K",)),),
    _dirichlet_log_density,
    lambda alpha: (0, 1),
    draw=_dirichlet_draw,
    requires=lambda alpha: [some_weight(alpha, "alpha")],
    admits=_dirichlet_admits,
    shape=("K",),
    fixed_sum=True,
    aliases=("ddirich",),
    note="shares that sum to 1; an alpha of 0 makes its element 0",
)
