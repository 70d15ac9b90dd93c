"""The semi-complete likelihood of King, McClintock, Kidney and Borchers (2016)."""

import math

from crgraph.library import distribution, functions
from crgraph.library.algebra import (
    Array,
    Value,
    branch,
    equal,
    exp,
    lgamma,
    log,
    log_ilogit,
    product,
    smaller,
    sqrt,
    total,
    where,
)
from crgraph.library.continuous import NORMAL
from crgraph.library.expectation import MEANS
from crgraph.library.expression import ONE, ZERO, Counter, Expr, op
from crgraph.library.signature import NON_NEGATIVE, POSITIVE, PROBABILITY, Condition, Parameter

ZERO_HISTORY = distribution.define(
    "dzerohist",
    (Parameter("N", NON_NEGATIVE), Parameter("pzero", PROBABILITY)),
    lambda n, size, pzero: lgamma(size + 1) - lgamma(size - n + 1) + (size - n) * log(pzero),
    lambda size, pzero: (0, size),
    discrete=True,
    unseen=lambda n, size, pzero: [distribution.Unseen(0, n, n, pzero)],
    normalised=False,
    data_only=True,
)

# The integrand is bounded within pi/2 of the real logit axis, so the trapezoid rule errs by about exp(-pi^2 / step).
_LOGIT_STEP = 0.4
_LOGIT_REACH = 36.0
_WIDE = 2.0  # the greatest sigma for a grid on the normal's own scale
_NORMAL_STEP = 1 / math.hypot(1 / 0.6, _WIDE / _LOGIT_STEP)
_NORMAL_SIDE = math.ceil(8 / _NORMAL_STEP)


def _pzero_mh(alpha: Value, sigma: Expr, occasions: Expr) -> Expr:
    def never_seen(effect: Expr) -> Expr:
        if isinstance(alpha, Array):
            return 1 / product(alpha.size, lambda t: 1 + exp(alpha[t] + effect))
        return (1 / (1 + exp(alpha + effect))) ** occasions

    # Gauss-Hermite nodes spread out in the tails and miss the logistic's bend; these keep their spacing.
    def seen_at(k: Expr) -> Expr:
        z = (k - (_NORMAL_SIDE + 1)) * _NORMAL_STEP
        return exp(-0.5 * z * z) * (1 - never_seen(z * sigma))

    narrow = 1 - smaller(total(2 * _NORMAL_SIDE + 1, seen_at) * (_NORMAL_STEP / math.sqrt(2 * math.pi)), 1)

    # A wide effect would need ever more nodes. Take off a probit curve, whose mean is known: the rest is local.
    bend = -(alpha.fold("max") if isinstance(alpha, Array) else alpha) - log(occasions + 1)

    def excess(k: Expr) -> Expr:
        offset = k * _LOGIT_STEP - _LOGIT_REACH
        return exp(-0.5 * ((bend + offset) / sigma) ** 2) * (never_seen(bend + offset) - op("ndtr", -offset))

    correction = total(round(2 * _LOGIT_REACH / _LOGIT_STEP), excess) * _LOGIT_STEP / (sigma * math.sqrt(2 * math.pi))
    wide = where(occasions > 0, op("ndtr", bend / sqrt(1 + sigma**2)) + correction, 1)
    value = branch(sigma <= _WIDE, branch(sigma >= 0, narrow, math.nan), smaller(abs(wide), 1))

    score = Counter("score", fixed=False, integer=False)
    if isinstance(alpha, Array):
        log_chance = total(alpha.size, lambda t: log_ilogit(-(alpha[t] + sigma * score)))
    else:
        log_chance = occasions * log_ilogit(-(alpha + sigma * score))
    MEANS[value] = exp(log_chance), [(score, distribution.Law(NORMAL, (ZERO, ONE)))]
    return value


def _one_alpha_an_occasion(alpha: Value, sigma: Expr, occasions: Expr) -> list[Condition]:
    if not isinstance(alpha, Array):
        return []
    return [Condition(equal(occasions, alpha.size), "T", "must be the length of alpha, {}", alpha.size)]


functions.define(
    functions.Function(
        "pzero_mh",
        (
            Parameter("alpha", shape=("T",), or_scalar=True),
            Parameter("sigma", NON_NEGATIVE),
            Parameter("T", NON_NEGATIVE),
        ),
        _pzero_mh,
        requires=_one_alpha_an_occasion,
    )
)


def _pzero_scr(p0: Value, sigma: Expr, traps: Array, mask: Array, occasions: Value) -> Expr:
    rate = -0.5 / sigma**2

    def missed(point: Expr, trap: Expr) -> Expr:
        squared_distance = (mask[point, 1] - traps[trap, 1]) ** 2 + (mask[point, 2] - traps[trap, 2]) ** 2
        once = 1 - (p0[trap] if isinstance(p0, Array) else p0) * exp(rate * squared_distance)
        return once ** occasions[trap] if isinstance(occasions, Array) else once

    def never_seen(point: Expr) -> Expr:
        everywhere = product(traps.shape[0], lambda trap: missed(point, trap))
        return everywhere if isinstance(occasions, Array) else everywhere**occasions

    return total(mask.shape[0], never_seen) / mask.shape[0]


functions.define(
    functions.Function(
        "pzero_scr",
        (
            Parameter("p0", PROBABILITY, shape=("J",), or_scalar=True),
            Parameter("sigma", POSITIVE),
            Parameter("X", shape=("J", 2)),
            Parameter("mask", shape=("G", 2)),
            Parameter("K", NON_NEGATIVE, shape=("J",), or_scalar=True),
        ),
        _pzero_scr,
    )
)
