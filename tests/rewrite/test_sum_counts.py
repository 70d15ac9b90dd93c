"""Sums over latent counts, against plain sums of SciPy's probabilities."""

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.library.count_series import LOG_SUM, QUANTILE
from support import model, rewrites_of, rewritten_density, run, samplers_of
from support.harness import check_probabilities

COUNTS = np.array([[3, 1, 3], [0, 0, 0], [0, 7, np.nan], [2, 5, 4], [np.nan] * 3, [2, 5, 4]])
VISITS = """
    mean ~ dunif(0, 1e5); p ~ dunif(0, 1); psi ~ dunif(0, 1)
    for (i in 1:6) {
      N[i] ~ dpois(mean * x[i])
      for (j in 1:3) { y[i, j] ~ dbin(p / j, N[i]) }
    }
"""
X = np.array([1, 2, 1, 0.5, 1, 0.5])


def joint(counts, mean, chances, sizes):
    seen = (stats.binom.logpmf(y, sizes, p) for y, p in zip(counts, chances, strict=True) if not np.isnan(y))
    return stats.poisson.logpmf(sizes, mean) + sum(seen)


@pytest.mark.parametrize("counts", [[4, 4, 1], [900, 850], [10**5, 99_000, 10**5], [40] * 300, [3, 1]])
@pytest.mark.parametrize("missed", [1e-300, 1e-6, 0.7, 30, 600, 990, 5000, 3e5])
def test_the_series_and_its_quantiles(counts, missed):
    least, others, u = float(counts[0]), np.array(counts[1:], float), np.arange(10**6)
    logs = u * np.log(missed) - special.gammaln(u + 1)
    for y, times in zip(*np.unique(others, return_counts=True), strict=True):
        ways = special.gammaln(least + u + 1) - special.gammaln(least + u - y + 1)
        logs += times * (ways - ways[0])
    (found,) = LOG_SUM(1, missed, least, others)
    assert found == pytest.approx(special.logsumexp(logs), rel=1e-12, abs=1e-9)
    for share in (0.001, 0.4, 0.999):
        assert QUANTILE(1, share, found, missed, least, others) == np.searchsorted(
            special.softmax(logs).cumsum(), share
        )


@pytest.mark.parametrize("inflated", [False, True])
@pytest.mark.parametrize(("mean", "p"), [(4, 0.5), (1e-3, 0.999), (3000, 0.001)])
def test_the_marginal_likelihood_is_kept(mean, p, inflated):
    text = VISITS.replace("N[i] ~ dpois(", "z[i] ~ dbern(psi); N[i] ~ dpois(z[i] * ") if inflated else VISITS
    mcmc, psi, exact = crgraph.MCMC(model(text, y=COUNTS, x=X)), 0.3 if inflated else 1, -np.log(1e5)
    for counts, x in zip(COUNTS, X, strict=True):
        sums = [special.logsumexp(joint(counts, z * mean * x, p / np.arange(1, 4), np.arange(20_000))) for z in (0, 1)]
        exact += special.logsumexp(sums, b=[1 - psi, psi])
    assert samplers_of(mcmc)["N"] == {"forward"}  # of the site with no data
    assert rewritten_density(mcmc, {"mean": mean, "p": p, "psi": psi}) == pytest.approx(exact, rel=1e-10)


def test_counts_are_drawn_back():
    text = "for (i in 1:2) { N[i] ~ dpois(9); a[i] ~ dbin(0.3, N[i]) }"
    text += "b ~ dbin(0.5, N[1]); M ~ dpois(7); c ~ dbin(0.2, M)"
    fit = run(model(text, a=[2, 5], b=6, c=3), draws=20_000, monitor=["N", "M"])
    for draws, counts, mean, chances in (
        (fit["N"][..., 0], [2, 6], 9, [0.3, 0.5]),
        (fit["N"][..., 1], [5], 9, [0.3]),
        (fit["M"], [3], 7, [0.2]),
    ):
        cuts = np.arange(7, 13)
        check_probabilities(draws, cuts, special.softmax(joint(counts, mean, chances, np.arange(99))).cumsum()[cuts])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (("dpois(mean * x[i])", "dpois(mean * x[i]) T(1, )"), "prior is not a plain dpois"),
        (("dbin(p / j, N[i])", "dbin(1 - (1 - p)^N[i], 9)"), "y[1,1] reads them"),
        (("p / j", "p / (j + N[i])"), "y[1,1] reads them"),
        (("mean ~", "two ~ dpois(sum(N)); mean ~"), "reads them"),
        (("mean ~", "s ~ dbin(p, N[2]); two ~ dpois(s); mean ~"), "s is unknown and depends on them"),
    ],
)
def test_near_misses_are_left_alone_and_explained(change, reason):
    text = VISITS.replace(*change)
    mcmc = crgraph.MCMC(model(text, y=COUNTS, x=X, **{"two": 2} if "two" in text else {}))
    assert reason in rewrites_of(mcmc)["sum_counts", "N"]
    assert samplers_of(mcmc)["N"] != {"forward"}
