"""The sum over a Poisson count of which several binomial samples were seen (Royle 2004), and a draw of that count.

With the count at least + u, the joint density is its value at u = 0 times a term: term(0) = 1, and
term(u) / term(u - 1) = missed / u * the product of (least + u) / (least + u - y) over the `others`.
`least` is the largest sample, `others` are the rest, and `missed` is the mean number that every sample misses.
The ratios fall as u grows, so a geometric series bounds the tail.
"""

import math

import numpy as np

from crgraph.native.jit import internal
from crgraph.native.procedure import Procedure

_NEGLIGIBLE = 1e-17
_MOST_TERMS = 1000  # to add up from u = 0
_LARGEST = 1e14  # beyond it, rounding error swamps the density


@internal
def _ratio(u: float, missed: float, least: float, others: np.ndarray) -> float:
    ratio = missed / u
    for y in others:
        ratio *= (least + u) / (least + u - y)
    return ratio


@internal
def _log_term(u: float, missed: float, least: float, others: np.ndarray) -> float:
    total = 0.0
    for y in others:
        total += math.lgamma(least + u + 1) - math.lgamma(least + u - y + 1)
        total -= math.lgamma(least + 1) - math.lgamma(least - y + 1)
    return total + u * math.log(missed) - math.lgamma(u + 1)


@internal
def _peak(missed: float, least: float, others: np.ndarray) -> tuple[float, float]:
    """Where the largest term is, and the terms' standard deviation about there."""
    low, high = 0.0, math.inf
    while high - low > 1:
        trial = min(2 * low + 1, np.floor((low + high) / 2))
        low, high = (trial, high) if _ratio(trial, missed, least, others) >= 1 else (low, trial)
    curvature = 1 / high
    for y in others:
        curvature += 1 / (least + high - y) - 1 / (least + high)
    return low, 1 / math.sqrt(curvature)


@internal
def _from_the_peak(missed: float, least: float, others: np.ndarray) -> float:
    """Three points to a standard deviation give the sum of so smooth a curve to rounding error."""
    peak, spread = _peak(missed, least, others)
    top, stride, total = _log_term(peak, missed, least, others), max(np.floor(spread / 3), 1.0), 1.0
    for step in (stride, -stride):
        u, term = peak + step, 1.0
        while u >= 0 and term > _NEGLIGIBLE:
            term = math.exp(_log_term(u, missed, least, others) - top)
            u, total = u + step, total + term
    return top + math.log(total * stride)


def _log_sum(missed: float, least: float, others: np.ndarray) -> float:
    if not 0 <= missed < _LARGEST:
        return math.nan
    if len(others) == 0 or missed == 0:
        return missed
    u, term, total = 0.0, 1.0, 1.0
    while u < _MOST_TERMS and missed < _MOST_TERMS:
        u += 1
        above, below = missed, u  # one division a term
        for y in others:
            above, below = above * (least + u), below * (least + u - y)
        ratio = above / below
        term *= ratio
        total += term
        if not total + below < math.inf:
            break
        if term * ratio < _NEGLIGIBLE * total * (1 - ratio):
            return math.log(total)
    return _from_the_peak(missed, least, others)


def _quantile(share: float, log_sum: float, missed: float, least: float, others: np.ndarray) -> float:
    if not log_sum < math.inf:
        return math.nan
    u, term = 0.0, math.exp(-log_sum)
    if log_sum > 500:
        peak, spread = _peak(missed, least, others)
        u = max(np.floor(peak - 10 * spread), 0.0)
        term = math.exp(_log_term(u, missed, least, others) - log_sum)
    while share >= term:
        ratio = _ratio(u + 1, missed, least, others)
        if ratio < 1 and term < _NEGLIGIBLE:
            break
        u, share, term = u + 1, share - term, term * ratio
    return u


LOG_SUM, QUANTILE = Procedure(_log_sum, [0, 0, 1]), Procedure(_quantile, [0, 0, 0, 0, 1])
