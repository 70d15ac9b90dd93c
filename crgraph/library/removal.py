"""Open removal models (Matechou, McCrea, Morgan, Nash and Griffiths 2016)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crgraph.library import distribution, functions
from crgraph.library.algebra import (
    Array,
    Random,
    Value,
    as_array,
    clip,
    equal,
    larger,
    lgamma,
    log,
    scan,
    smaller,
    total,
    where,
)
from crgraph.library.calls import call
from crgraph.library.distribution import Unseen
from crgraph.library.expression import INFINITY, NAN, ZERO, Expr
from crgraph.library.multivariate import MULTINOMIAL, SIMPLEX_TOLERANCE, whole_counts
from crgraph.library.signature import COUNT, NON_NEGATIVE, PROBABILITY, Condition, Domain, Parameter
from crgraph.native.procedure import Procedure
from crgraph.native.vector_math import add_in_any_order, normal_tail, select

# A difference of two probabilities may round to just below 0.
_ENTRY = Domain("must not be negative", lambda x: [x >= -1e-12])


class _Fates(NamedTuple):
    """The chances of the paper's T + 2 cells."""

    removed: Callable[[Expr], Expr]
    left: Expr
    departed: Expr
    left_or_removed: Expr


def _by_cohort(entry: np.ndarray, phi: np.ndarray, eta: np.ndarray, theta: float) -> np.ndarray:
    """The share removed on each occasion, then the share present after each, with beta-geometric detection.

    An animal that has escaped m visits is caught on the next with chance eta / (1 + m * theta), which gives (5.1).
    """
    count = len(entry)
    result, caution = np.zeros(2 * count), 1.0 / (1.0 + theta * np.arange(count - 1, -1, -1))
    present, visits = np.zeros(count), 0  # by the number of visits before they arrived
    for t in range(count):
        present[visits] += entry[t]
        cohorts, chances = present[: visits + 1], caution[count - 1 - visits :]
        removed = stayed = 0.0
        for k in range(len(cohorts)):
            caught = cohorts[k] * eta[t] * chances[k]
            removed, stayed = add_in_any_order(removed, caught), add_in_any_order(stayed, cohorts[k] - caught)
            cohorts[k] = (cohorts[k] - caught) * phi[t]
        result[t], result[count + t] = removed, stayed
        visits += eta[t] > 0.0
    return result


_BY_COHORT = Procedure(_by_cohort, [1, 1, 1, 0], vector=True)


@lru_cache(maxsize=4)  # so that the density and the sum over N share one recursion
def _fates(count: Expr, entry: Value, phi: Value, eta: Value, theta: Expr) -> _Fates:
    def arriving(t: Expr) -> Expr:
        return larger(entry[t], 0) if isinstance(entry, Array) else equal(t, 1) * entry

    def survival(t: Expr) -> Expr:  # from t to t + 1, for any t
        return phi[clip(t, 1, phi.size)] if isinstance(phi, Array) else phi

    def detection(t: Expr) -> Expr:
        return eta[t] if isinstance(eta, Array) else eta

    if theta is ZERO:
        carried = scan(count, 0, lambda t, before: (before + arriving(t)) * ((1 - detection(t)) * survival(t)))
        present = Array.of([count], lambda t: carried(t - 1) + arriving(t))
        removed = Array.of([count], lambda t: present[t] * detection(t))
        stayed = Array.of([count], lambda t: present[t] * (1 - detection(t)))
    else:
        by_occasion = [Array.of([count], part) for part in (arriving, survival, detection)]
        both = as_array(call(_BY_COHORT, [*by_occasion, theta], 2 * count))
        removed, stayed = Array.of([count], lambda t: both[t]), Array.of([count], lambda t: both[count + t])
    left = stayed[count] + larger(1 - as_array(entry).fold("sum"), 0)
    departed = total(count - 1, lambda t: stayed[t] * (1 - survival(t)))
    return _Fates(removed.__getitem__, left, departed, removed.fold("sum") + left)


def _log_density(x: Array, size: Expr, entry: Value, phi: Value, eta: Value, theta: Expr, departed: Expr) -> Expr:
    fates, counted = _fates(x.size, entry, phi, eta, theta), size + x.fold("sum")
    cells = total(x.size, lambda t: x[t] * log(fates.removed(t))) + size * log(fates.left)
    cells -= x.fold("sum", lambda n: lgamma(n + 1)) + lgamma(size + 1)
    if departed is NAN:  # (2.2)
        return lgamma(counted + 1) + cells - counted * log(fates.left_or_removed)
    return lgamma(counted + departed + 1) - lgamma(departed + 1) + cells + departed * log(fates.departed)  # (2.1)


def _unseen(x: Array, size: Expr, entry: Value, phi: Value, eta: Value, theta: Expr, departed: Expr) -> list[Unseen]:
    fates, removed = _fates(x.size, entry, phi, eta, theta), x.fold("sum")
    if departed is NAN:
        return [Unseen(0, ZERO, removed, fates.left / fates.left_or_removed)]
    return [Unseen(0, ZERO, removed + departed, fates.left), Unseen(5, ZERO, removed + size, fates.departed)]


def _again(
    x: Array, random: Random, size: Expr, entry: Value, phi: Value, eta: Value, theta: Expr, departed: Expr
) -> Array:
    """The same animals meet their fates again, so the number left behind is drawn too."""
    fates, (gone, gone_chance) = _fates(x.size, entry, phi, eta, theta), _gone(x, entry, phi, eta, theta, departed)
    chances = Array.of(
        [x.size + 1], lambda t: where(t > x.size, fates.left + gone_chance, fates.removed(smaller(t, x.size)))
    )
    assert MULTINOMIAL.draw is not None
    counts = as_array(MULTINOMIAL.draw(random, chances, size + gone + x.fold("sum")))
    return Array.of([x.size], counts.__getitem__)


def _anew(
    x: Array, random: Random, size: Expr, entry: Value, phi: Value, eta: Value, theta: Expr, departed: Expr
) -> Array:
    """Given the number left behind, the counts are negative multinomial."""
    fates, (gone, gone_chance) = _fates(x.size, entry, phi, eta, theta), _gone(x, entry, phi, eta, theta, departed)
    rate = random.gamma(size + gone + 1) / (fates.left + gone_chance)
    counts = scan(x.size, 0, lambda t, _: random.within(t).poisson(rate * fates.removed(t)))
    return Array.of([x.size], counts)


def _gone(x: Array, entry: Value, phi: Value, eta: Value, theta: Expr, departed: Expr) -> tuple[Expr, Expr]:
    """The number that departed and its chance, where the likelihood counts them."""
    return (ZERO, ZERO) if departed is NAN else (departed, _fates(x.size, entry, phi, eta, theta).departed)


def _requires(size: Expr, entry: Value, phi: Value, eta: Value, theta: Expr, departed: Expr) -> list[Condition]:
    arrived = as_array(entry).fold("sum")
    conditions = [Condition(arrived < 1 + SIMPLEX_TOLERANCE, "the sum of entry", "must be at most 1", arrived)]
    return conditions + ([] if departed is NAN else Parameter("departed", COUNT).conditions(departed))


def _admits(x: Array, size: Expr, entry: Value, phi: Value, *_: Value) -> list[Condition]:
    if not isinstance(phi, Array):
        return whole_counts(x)
    one_a_gap = equal(phi.size, x.size - 1) | equal(phi.size, x.size) | equal(phi.size, 1)
    return [*whole_counts(x), Condition(one_a_gap, "phi", "must have a value for each gap: {} in all", x.size - 1)]


REMOVAL = distribution.define(
    "dremoval",
    (
        Parameter("N", COUNT),
        Parameter("entry", _ENTRY, shape=("T",), or_scalar=True),
        Parameter("phi", PROBABILITY, shape=("gaps",), or_scalar=True),
        Parameter("eta", PROBABILITY, shape=("T",), or_scalar=True),
        Parameter("theta", NON_NEGATIVE, default=0),
        Parameter("departed", default=math.nan),
    ),
    _log_density,
    lambda *_: (0, INFINITY),
    discrete=True,
    requires=_requires,
    admits=_admits,
    unseen=_unseen,
    shape=("T",),
    normalised=False,
    data_only=True,
    again=_again,
    anew=_anew,
    if_missing="for an occasion without a visit, give a count of 0 and make its eta 0.",
)


def _mixture(share: np.ndarray, mu: np.ndarray, sigma: np.ndarray, times: np.ndarray) -> np.ndarray:
    # Each side of the mean is worked out from its own tail, so that late arrivals do not round to none.
    entry, signed = np.zeros(len(times)), np.zeros(len(times) + 1)
    for g in range(len(share)):
        if share[g] != 0.0:
            mean, rate = mu[g], 1.0 / sigma[g] if sigma[g] > 0.0 else math.nan
            before, after = signed[:-1], signed[1:]
            for t in range(len(times)):
                after[t] = math.copysign(normal_tail(abs(times[t] - mean) * rate), mean - times[t])
            for t in range(len(times)):
                passes_mean = math.copysign(1.0, before[t]) > math.copysign(1.0, after[t])
                entry[t] += share[g] * (after[t] - before[t] + select(passes_mean, 1.0, 0.0))
    return entry


_MIXTURE = Procedure(_mixture, [1, 1, 1, 1], vector=True)


def _arrivals(share: Array, mu: Array, sigma: Array, times: Array) -> Value:
    by_group = [replace(share, element=x[share.axes]) for x in (share, mu, sigma)]
    return call(_MIXTURE, [*by_group, times], times.size)


def _in_order(share: Array, mu: Array, sigma: Array, times: Array) -> list[Condition]:
    least_gap = Array.of([times.size - 1], lambda t: times[t + 1] - times[t]).fold("min")
    return [Condition(least_gap >= 0, "the least gap between times", "must not be negative", least_gap)]


functions.define(
    functions.Function(
        "arrivals",
        (
            Parameter("share", NON_NEGATIVE, shape=("K",)),
            Parameter("mu", shape=("K",)),
            Parameter("sigma", NON_NEGATIVE, shape=("K",)),
            Parameter("times", shape=("T",)),
        ),
        _arrivals,
        requires=_in_order,
    )
)
