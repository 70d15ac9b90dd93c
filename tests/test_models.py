"""The bundled models against quadrature, the papers' figures, and the truth behind simulated data."""

import json

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.models import bundled
from support import closed_simulators, open_simulators, run, tightly_bounded
from support.harness import check_probabilities, midpoints

pytestmark = pytest.mark.long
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


def bundled_run(name, data=None, **settings):
    entry = bundled()[name]
    return run(crgraph.Model.from_file(entry.model, data or entry.data), **{**entry.settings, "thin": 1, **settings})


def test_the_lizards_match_the_paper():
    fit = bundled_run("lizards", chains=4, draws=20_000)
    assert fit.probabilities("N")[0] < 0.1 and "with 95% probability N <= 8." in repr(fit)
    assert fit["phi"].mean() == pytest.approx(0.997, abs=0.0005)
    for name, published in (("mu", [77.89, 76.34, 80.47]), ("productivity", [3.16, 2.20, 4.43])):
        found = [fit[name].mean(), *np.quantile(fit[name], [0.025, 0.975])]
        assert found == pytest.approx(published, abs=0.2 * fit[name].std())


@tightly_bounded
def test_the_geometric_model_of_the_lizards():
    data = json.loads(bundled()["lizards_geometric"].data.read_text())
    count = np.array(data["count"])[np.array(data["visited"], bool)]
    left, p = np.arange(10_001)[:, None], np.exp(midpoints(-9.5, -4, 1500))
    escapes = count @ np.arange(len(count)) + left * len(count)
    logs = special.gammaln(left + 214) - special.gammaln(left + 1) + 213 * np.log(p) + escapes * np.log1p(-p)
    cdf, cuts = np.cumsum(special.softmax(special.logsumexp(logs + np.log(p), axis=1))), [500, 1500, 5000]
    check_probabilities(bundled_run("lizards_geometric")["N"], cuts, cdf[cuts])


SIMULATORS = closed_simulators.SIMULATORS | open_simulators.SIMULATORS


@tightly_bounded
@pytest.mark.parametrize("name", bundled())
def test_recovers_the_truth_of_simulated_data(name):
    entry, (data, truth) = bundled()[name], SIMULATORS[name](np.random.default_rng(1))
    if "simulated" in entry.description:
        data, truth = None, entry.truth
        assert "simulated" in entry.model.read_text() and truth
    fit = bundled_run(name, data, warmup=1000, draws=8000, monitor=list(truth))
    for node, value in truth.items():
        low, high = np.quantile(fit[node], [0.001, 0.999])
        assert low <= value <= high, node
