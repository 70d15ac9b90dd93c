"""The bundled models against their posteriors, worked out here by quadrature with no use of the package."""

import json

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.models import bundled
from support.harness import check_probabilities, midpoints

SIZES = np.arange(1001)


def posterior_of_size(log_weights, pzero, seen):
    """From the log posterior of the other parameters on a grid, without the terms in N."""
    sizes = SIZES[seen:, None]
    ways = special.gammaln(sizes) - special.gammaln(sizes - seen + 1)
    logs = special.logsumexp(log_weights.ravel() + ways + special.xlogy(sizes - seen, pzero.ravel()), axis=1)
    return np.r_[np.zeros(seen), np.cumsum(special.softmax(logs))]


def hares(data):
    alpha, log_sigma = np.meshgrid(midpoints(-9, 0.5, 130), midpoints(-4, 2, 90))
    z = midpoints(-8, 8, 200)
    p = special.expit(alpha[..., None] + np.exp(log_sigma)[..., None] * z)
    chances = [stats.binom.pmf(k, 6, p) @ special.softmax(-(z**2) / 2) for k in range(7)]
    prior = (
        stats.norm.logpdf(alpha, 0, 10) + stats.gamma.logpdf(np.exp(-2 * log_sigma), 0.01, scale=100) - 2 * log_sigma
    )
    return posterior_of_size(prior + sum(np.log(chances[k]) for k in data["y"]), chances[0], 68)


def gibbons(data):
    x, y = (axis.ravel()[:, None] for axis in np.meshgrid(midpoints(-3.5, 3.5, 70), midpoints(-3, 3, 60)))
    heard = np.exp(-((x - [-0.5, 0, 0.5]) ** 2 + y**2) / (2 * midpoints(0.3, 4, 200)[:, None, None] ** 2))

    def chance(history):
        return np.where(history, heard, 1 - heard).prod(axis=-1).mean(axis=-1)

    histories, counts = np.unique(data["y"], axis=0, return_counts=True)
    return posterior_of_size(counts @ np.log([chance(history) for history in histories]), chance([0, 0, 0]), 77)


@pytest.mark.parametrize(("exact", "published"), [(hares, (74, 93, 171)), (gibbons, (119, 328, 766))])
def test_default_run_converges_to_the_exact_posterior(exact, published):
    entry = bundled()[exact.__name__]
    cdf = exact(json.loads(entry.data.read_text()))
    assert np.searchsorted(cdf, [0.025, 0.5, 0.975]) == pytest.approx(published, rel=0.015)
    fit = crgraph.MCMC(crgraph.Model.from_file(entry.model, entry.data)).run(seed=1, **entry.settings)
    check_probabilities(fit["N"], published, cdf[list(published)])
