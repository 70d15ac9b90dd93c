"""Posterior predictive checks: statistics of the data, beside those of its replicates (Gelman, Meng and Stern 1996)."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crgraph.prediction.replicates import Replicated
from crgraph.results.summary import decimals_for, number

DRAWS = 1000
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
            quantiles = np.quantile(drawn, [0.025, 0.5, 0.975], method="inverted_cdf")
            p = np.mean(np.where(ties, 0.5, drawn > observed))
            yield Check(replicated.variable.name, name, float(observed), *quantiles.tolist(), float(p))


def totals_along(replicated: Replicated, values: np.ndarray, axis: int) -> np.ndarray:
    """For each value of one index."""
    index = np.unravel_index(replicated.cells, replicated.variable.shape)[axis]
    group = np.unique(index, return_inverse=True)[1]
    return np.asarray(values @ sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group))))


def _statistics(replicated: Replicated, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if values.shape[1] == 1:
        yield "value", values[:, 0]
        return
    yield ("total", values.sum(axis=1)) if replicated.discrete else ("mean", values.mean(axis=1))
    if not (replicated.discrete and values.max() <= 1):  # of 0s and 1s, the total says it all
        yield "SD", values.std(axis=1, ddof=1)
        yield ("zeros", (values == 0).sum(axis=1)) if replicated.discrete else ("least", values.min(axis=1))
        yield "greatest", values.max(axis=1)
    shape = replicated.variable.shape
    for axis in range(len(shape)) if sum(length > 1 for length in shape) > 1 else ():
        if (totals := totals_along(replicated, values, axis)).shape[1] > 1:
            which = ("row", "column")[axis] if len(shape) == 2 else f"index {axis + 1}"
            yield f"SD of {which} totals", totals.std(axis=1, ddof=1)
            if axis == 0 and replicated.discrete:
                yield f"{which} totals above 0", (totals != 0).sum(axis=1)


def table(checks: Iterable[Check]) -> list[list[str]]:
    rows = [HEADINGS]
    for data, statistic, *figures, p in checks:
        whole = all(figure == np.floor(figure) for figure in figures)
        decimals = 0 if whole else decimals_for(figures[3] - figures[1] or abs(figures[0]))
        rows.append([data, statistic, *(number(figure, decimals) for figure in figures), f"{p:.3f}"])
    return rows
