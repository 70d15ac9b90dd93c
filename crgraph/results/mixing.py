"""Effective sample sizes and R-hat, of draws by chain (Vehtari et al. 2021).

ArviZ gives the same figures, and the tests hold these to it; importing it would add a third to every short run.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

FEWEST_DRAWS = 8


class Mixing(NamedTuple):
    ess: float
    ess_tail: float
    rhat: float


def _can_be_judged(draws: np.ndarray) -> bool:
    return draws.shape[1] >= FEWEST_DRAWS and bool(np.isfinite(draws).all()) and draws.min() < draws.max()


def mixing(draws: np.ndarray) -> Mixing:
    """NaN where the draws are too few, all the same, or not all numbers."""
    if not _can_be_judged(draws):
        return Mixing(math.nan, math.nan, math.nan)
    halves = _halves(draws)
    scores = _normal_scores(halves)
    tails = [_ess(halves <= cut) for cut in np.quantile(draws, [0.05, 0.95])]
    rhat = np.fmax(_rhat(scores), _rhat(_normal_scores(np.abs(halves - np.median(draws)))))
    return Mixing(_ess(scores), min(tails), float(rhat))


def error_of_mean(draws: np.ndarray) -> float:
    return float(draws.std(ddof=1)) / math.sqrt(_ess(_halves(draws))) if _can_be_judged(draws) else math.nan


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    _, which, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 0.375) / (draws.size + 0.25))[which].reshape(draws.shape)


def _rhat(draws: np.ndarray) -> float:
    count, within, between = draws.shape[1], draws.var(axis=1, ddof=1).mean(), draws.mean(axis=1).var(ddof=1)
    if within < 1e-20:
        return math.inf if between > 1e-20 else math.nan
    return math.sqrt((count - 1) / count + between / within)


def _ess(draws: np.ndarray) -> float:
    """By Geyer's initial monotone sequence."""
    if draws.min() == draws.max():
        return draws.size
    count, scaled = draws.shape[1], draws / np.abs(draws).max()
    means, padded = scaled.mean(axis=1, keepdims=True), 2 ** math.ceil(math.log2(2 * count))
    power = (np.abs(np.fft.rfft(scaled - means, padded)) ** 2).mean(axis=0)
    covariance = np.fft.irfft(power, padded)[:count] / count
    correlation = 1 - (covariance[0] * count / (count - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1
    pairs = correlation[: count // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(np.r_[pairs[:-1], 0] <= 0))
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlation[2 * end], 0)
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
