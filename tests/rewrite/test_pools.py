"""Sums over rows that are alike, against enumeration of each row's states."""

import itertools

import numpy as np
import pytest

import crgraph
from crgraph.rewrite.pools import with_pools
from support import model, run

ROWS, DRAWS = 90, 20_000
Y = np.r_[[[1, 0, 0], [0, 1, 0], [1, 0, 1]], np.zeros((ROWS - 3, 3))]
GROUP = np.arange(ROWS) % 2
TEXT = """
    for (i in 1:90) {
      w[i] ~ dbern(0.6)
      z[i, 1] ~ dbern(0.3 + 0.4 * group[i])
      for (t in 2:3) { z[i, t] ~ dbern(0.7 * z[i, t - 1] + 0.5 * prod(1 - z[i, 1:(t - 1)])) }
      for (t in 1:3) { u[i, t] <- w[i] * z[i, t]; y[i, t] ~ dbern(0.4 * u[i, t]) }
      ever[i] <- step(sum(u[i, ]) - 1)
    }
    for (t in 1:3) { N[t] <- sum(u[, t]) }
    included <- sum(w)
    life <- sum(u[, ]) / 2
    entered <- sum(ever[])
"""


def planned(extra="", group=GROUP, **data):
    return crgraph.MCMC(model(TEXT + extra, y=Y, group=group, **data))


def draws_states(mcmc, *names):
    """Whether each pool's rows are drawn one by one, for these monitors."""
    graph, pools = mcmc._setup.plan.graph, mcmc._setup.plan.rewritten.pools
    wanted = np.concatenate([graph.owner[mcmc._setup.variables[name]] for name in names])
    needed = with_pools(graph, pools, wanted).needed_for(wanted)
    return [bool(needed[pool.states].any()) for pool in pools]


def moments_of_a_row(y, group):
    w, *z = np.array(list(itertools.product((0, 1), repeat=4))).T
    u, chances = w * np.array(z), [0.3 + 0.4 * group, 0.7 * z[0] + 0.5 * (1 - z[0])]
    chances.append(0.7 * z[1] + 0.5 * (1 - z[0]) * (1 - z[1]))
    pairs = zip([w, *z, *y], [0.6, *chances, *(0.4 * u)], strict=True)
    weights = np.prod([np.where(x, p, 1 - p) for x, p in pairs], axis=0)
    values = np.vstack([u, w, u.sum(axis=0) / 2, u.any(axis=0)])
    return values @ weights / weights.sum(), np.cov(values, aweights=weights, ddof=0)


@pytest.mark.parametrize("also", [(), ("z",)])
def test_the_sums_have_their_exact_means_and_covariances(also):
    mcmc, names = planned(), ("N", "included", "life", "entered")
    assert draws_states(mcmc, *names, *also) == [bool(also)] * 2
    fit = run(mcmc, draws=DRAWS, warmup=0, monitor=[*names, *also])
    draws = np.column_stack([fit[name][0] for name in names])
    mean, covariance = map(sum, zip(*map(moments_of_a_row, Y, GROUP), strict=True))
    variances = np.diag(covariance)
    assert (abs(draws.mean(axis=0) - mean) < 4.5 * np.sqrt(variances / DRAWS)).all()
    errors = np.sqrt((covariance**2 + np.outer(variances, variances)) / DRAWS)
    assert (abs(np.cov(draws.T) - covariance) < 4.5 * errors).all()
    assert np.array_equal(fit["N"].sum(axis=-1), 2 * fit["life"])


@pytest.mark.parametrize(
    "extra",
    [
        "x <- inprod(ever[], 1:90)",  # rows count differently
        "x <- sum(ever[1:60])",
        "x <- sum(ever[1:89] * ever[2:90])",  # a term reads two rows
        "x <- sum(ever[] * ever[90])",
        "a ~ dunif(0, 1); x <- sum(step(ever[] - 2 * a))",  # or another unknown
        "for (i in 1:90) { again[i] ~ dbern(ever[i] / 2) }; x <- sum(again)",
        "x <- entered - ever[89] - ever[90]",
        "x <- max(ever[])",
    ],
)
def test_near_misses_draw_each_row(extra):
    assert draws_states(planned(extra), "x", "N") == [True, True]


def test_a_pool_is_used_while_another_row_is_monitored():
    assert draws_states(planned("x <- ever[1] + ever[90]"), "x", "N") == [True, False]
