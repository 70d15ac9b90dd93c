"""Posterior predictive checks: statistics of the data, beside those of its replicates (Gelman, Meng and Stern 1996)."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crgraph.prediction.replicates import Replicated
from crgraph.results.summary import decimals_for, number

DRAWS, _FEWEST_ROWS = 1000, 10
EXTREME = 0.01  # a p-value this near to 0 or 1 is a misfit
HEADINGS = ["data", "statistic", "observed", "2.5%", "50%", "97.5%", "p"]


class Check(NamedTuple):
    data: str
    statistic: str
    observed: float
    low: float
    median: float
    high: float
    p: float  # the share of the replicates above the data, with half of those that tie

    @property
    def misfit(self) -> bool:
        return not EXTREME <= self.p <= 1 - EXTREME


def checks_of(replicated: Replicated) -> Iterator[Check]:
    for name, values in _statistics(replicated, np.vstack([replicated.observed, replicated.values])):
        observed, drawn = values[0], values[1:][np.isfinite(values[1:])]
        ties = np.isclose(drawn, observed, rtol=1e-12, atol=0)
        if drawn.size and not ties.all():
            low, median, high = np.quantile(drawn, [0.025, 0.5, 0.975], method="inverted_cdf").tolist()
            p = np.mean(np.where(ties, 0.5, drawn > observed))
            yield Check(replicated.variable.name, name, float(observed), low, median, high, float(p))


def row_axes(replicated: Replicated) -> tuple[int, ...]:
    """The first index; or the first few, where it runs over only a few surveys."""
    shape = replicated.variable.shape
    count = next((k for k in range(1, len(shape)) if math.prod(shape[:k]) >= _FEWEST_ROWS), len(shape) - 1)
    return tuple(range(count))


def totals_by(replicated: Replicated, values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """For each value that these indices take."""
    indices = np.array(np.unravel_index(replicated.cells, replicated.variable.shape))[list(axes)]
    group = np.unique(indices, axis=1, return_inverse=True)[1].ravel()
    return np.asarray(values @ sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group))))


def _statistics(replicated: Replicated, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if values.shape[1] == 1:
        yield "value", values[:, 0]
        return
    yield ("total", values.sum(axis=1)) if replicated.discrete else ("mean", values.mean(axis=1))
    if not (is_binary := replicated.discrete and values.max() <= 1):  # of 0s and 1s, the total says it all
        yield "SD", values.std(axis=1, ddof=1)
        yield ("zeros", (values == 0).sum(axis=1)) if replicated.discrete else ("least", values.min(axis=1))
        yield "greatest", values.max(axis=1)
    shape = replicated.variable.shape
    if sum(length > 1 for length in shape) > 1:
        for which, axes in (("row", row_axes(replicated)), ("column", (len(shape) - 1,)))[replicated.in_sequence :]:
            if (totals := totals_by(replicated, values, axes)).shape[1] > 1:
                yield f"SD of {which} totals", totals.std(axis=1, ddof=1)
                if which == "row" and replicated.discrete:
                    yield "row totals above 0", (totals != 0).sum(axis=1)
        if is_binary and not replicated.in_sequence:
            yield "share of 1s after a row's first", _share_after_first(replicated.cells, shape[-1], values)


def _share_after_first(cells: np.ndarray, width: int, values: np.ndarray) -> np.ndarray:
    """The rate of recapture, which shows animals that are trap-happy or trap-shy."""
    order = np.argsort(cells)
    rows, values = cells[order] // width, values[:, order]
    earlier = np.cumsum(values, axis=1) - values
    after = earlier > earlier[:, np.searchsorted(rows, rows)]
    return (values * after).sum(axis=1) / np.maximum(after.sum(axis=1), 1)


def table(checks: Iterable[Check]) -> list[list[str]]:
    rows = [HEADINGS]
    for data, statistic, *figures, p in checks:
        whole = all(figure == np.floor(figure) for figure in figures)
        decimals = 0 if whole else decimals_for(figures[3] - figures[1] or abs(figures[0]))
        rows.append([data, statistic, *(number(figure, decimals) for figure in figures), f"{p:.3f}"])
    return rows
