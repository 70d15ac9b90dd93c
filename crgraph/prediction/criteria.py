"""Pointwise log-likelihoods, and from them WAIC, PSIS-LOO (Vehtari, Gelman and Gabry 2017) and DIC."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from crgraph.graph import names
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.language.errors import ModelError
from crgraph.library.zero_history import ZERO_HISTORY
from crgraph.prediction.posterior import Posterior
from crgraph.prediction.responses import is_partly_revealed, observed_parts
from crgraph.results.summary import aligned, number, preformatted
from crgraph.rewrite.building import counted

_VALUES_AT_A_TIME = 2**23
_HIGHEST_K, _HIGHEST_VARIANCE = 0.7, 0.4
_FEWEST_WEIGHTS = 10  # effective ones, where no tail can be fitted
_HARMLESS = 0.25  # of the root of the number of draws; weights up to so many times their mean have no tail to smooth
_SEMI_COMPLETE = (
    "A dzerohist is one term for all the unseen, and no probability of a point that could be left out. It is in the "
    "estimates, but not in their errors. To compare such models, prefer the AIC of crgraph mle."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Criteria:
    """On the scale of the deviance, so that lower is better. Each `p_` is an effective number of parameters."""

    waic: float
    waic_se: float
    p_waic: float
    loo: float
    loo_se: float
    p_loo: float
    dic: float
    p_dic: float
    conditional_on: str
    points: int
    draws: int
    doubts: tuple[str, ...]

    def _table(self) -> list[list[str]]:
        rows = {
            "WAIC": (self.waic, self.waic_se, self.p_waic),
            "PSIS-LOO": (self.loo, self.loo_se, self.p_loo),
            "DIC": (self.dic, math.nan, self.p_dic),
        }
        figures = ([name, *(number(x, 1) for x in row)] for name, row in rows.items())
        return [["", "estimate", "se", "effective parameters"], *figures]

    def _notes(self) -> list[str]:
        size = f"Lower is better. From {self.draws:,} draws, and {counted(self.points, 'observed node')} as points."
        given = f"They are conditional on {self.conditional_on}."
        advice = "Compare them only between models with the same data, hidden states and individual effects."
        return [size, f"{given} {advice}", *self.doubts]

    def __repr__(self) -> str:
        return "\n".join([aligned(self._table()), *self._notes()])

    _repr_html_ = preformatted


def _points(posterior: Posterior) -> list[Declaration]:
    """States that are given as known are conditioned on like the hidden ones, so that to give them changes nothing."""
    graph = posterior.graph
    data = (
        parts for x, parts in observed_parts(graph).items() if not (x.facts.integer and is_partly_revealed(graph, x))
    )
    parts = [x for parts in data for x in parts if not x.law.distribution.formula]
    if not parts:
        raise ModelError("the model has no observed nodes with a likelihood", fix="give it data.")
    return parts


def log_likelihoods(posterior: Posterior) -> Iterator[tuple[Declaration, np.ndarray]]:
    """Some observed nodes at a time, with their log densities by draw and node."""
    for whole in _points(posterior):
        pieces = math.ceil(len(whole.nodes) * len(posterior.rows) / _VALUES_AT_A_TIME)
        for part in map(whole.take, np.array_split(np.arange(len(whole.nodes)), pieces)):
            yield part, posterior.formula(part, part.loops, part.law.log_density(part.target))(posterior.rows)


def criteria(posterior: Posterior) -> Criteria:
    count = len(posterior.rows)
    posterior.require_enough()
    total, columns, nodes, unseen = np.zeros(count), [], [], []
    for part, values in log_likelihoods(posterior):
        if (broken := np.flatnonzero(~np.isfinite(values).all(axis=0))).size:
            cause = f"{part.node_name(broken[0])} has no finite log-likelihood at some draws"
            raise ModelError(cause, part.position, "look for a probability that rounds to 0 or 1.")
        total += values.sum(axis=1)
        columns.append(_by_point(np.ascontiguousarray(values.T)))
        nodes.append(part.nodes)
        unseen += [part.law.distribution is ZERO_HISTORY] * len(part.nodes)
    (fitted, variance, left_out, k), points = np.hstack(columns), np.concatenate(nodes)
    graph, like = posterior.graph, ~np.array(unseen)  # the term of the unseen is no sample from the same process
    p_dic = 2 * total.var(ddof=1)  # half the variance of the deviance, which needs no mean of a discrete unknown
    return Criteria(
        waic=float(-2 * (fitted - variance).sum()),
        waic_se=_error((fitted - variance)[like]),
        p_waic=float(variance.sum()),
        loo=float(-2 * left_out.sum()),
        loo_se=_error(left_out[like]),
        p_loo=float((fitted - left_out).sum()),
        dic=float(-2 * total.mean() + p_dic),
        p_dic=float(p_dic),
        conditional_on=names.describe(graph, graph.unknown_parents(points)) or "no unknown",
        points=len(points),
        draws=count,
        doubts=(*[_SEMI_COMPLETE] * any(unseen), *_doubts(graph, points, variance, k, count)),
    )


def _doubts(graph: Graph, points: np.ndarray, variance: np.ndarray, k: np.ndarray, draws: int) -> Iterator[str]:
    if len(points) == 1:
        yield "The data are a single node, so there is nothing to leave out: WAIC and PSIS-LOO mean little here."
        return
    if (high := k > min(1 - 1 / math.log10(draws), _HIGHEST_K)).any():
        worst = graph.name(points[np.argmax(k)])
        where = f"{counted(int(high.sum()), 'point')}, most of all at {worst}"
        yield f"PSIS-LOO is unreliable: Pareto k is too high at {where}."
    if (high := variance > _HIGHEST_VARIANCE).any():
        where = counted(int(high.sum()), "point")
        yield f"WAIC is unreliable: the log-likelihood has a variance over {_HIGHEST_VARIANCE} at {where}."


def _error(elpd: np.ndarray) -> float:
    return 2 * math.sqrt(len(elpd) * elpd.var(ddof=1)) if len(elpd) > 1 else math.nan


def _by_point(values: np.ndarray) -> np.ndarray:
    """The log of the mean likelihood, the variance of the log, the log-likelihood when left out, and Pareto k."""
    log_count, k = math.log(values.shape[1]), np.zeros(len(values))
    weights = -values - logsumexp(-values, axis=1, keepdims=True)
    for point in np.flatnonzero(weights.max(axis=1) + log_count > math.log(_HARMLESS) + log_count / 2):
        if smoothed := _smoothed(values[point]):
            weights[point], k[point] = smoothed
        elif np.exp(2 * weights[point]).sum() > 1 / _FEWEST_WEIGHTS:
            k[point] = math.inf
    fitted = logsumexp(values, axis=1) - log_count
    return np.array([fitted, values.var(axis=1, ddof=1), logsumexp(values + weights, axis=1), k])


def _smoothed(log_likelihood: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Log weights and Pareto k. None if the tail has ties, as a hidden state gives, or underflows beside its top."""
    from arviz_stats.base import array_stats

    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        weights, shape = array_stats.psislw(log_likelihood)  # it negates its argument
        if np.isfinite(shape) and np.isfinite(weights).any():
            return weights, float(shape)
    return None
