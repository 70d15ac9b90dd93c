"""A super-population whose first N rows are the real ones, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from support import model, rewrites_of, run, samplers_of
from support.harness import check_exact, check_probabilities, midpoints, with_wrong_ratio

pytestmark = pytest.mark.filterwarnings("ignore:.*the rows run out")  # the exact answers allow for that

Y = np.r_[1, 1, 3, 0, 2, 1, 0, 4, np.zeros(32)]  # two of the zeros are sure to be real
TEXT = """
    s ~ dunif(0.2, 2); N ~ dcat(prior)
    for (i in 1:40) { z[i] <- step(N - i); e[i] ~ dnorm(-s, 1 / s^2); y[i] ~ dbin(z[i] * ilogit(e[i]), 4) }
"""
SCALES, SIZES = midpoints(0.2, 2, 60), np.arange(1, 46)  # N may pass the last row
PRIOR = special.comb(SIZES, 5) * 0.95**SIZES + 1e-3
EFFECTS = stats.norm.ppf(midpoints(0, 1, 2000), -SCALES[:, None], SCALES[:, None])


def log_posterior(prior=PRIOR, x=0 * Y):
    """For each s and N."""
    each = np.log(
        [stats.binom.pmf(y, 4, special.expit(EFFECTS + shift)).mean(axis=1) for y, shift in zip(Y, x, strict=True)]
    )
    with np.errstate(divide="ignore"):
        return np.cumsum(each, axis=0)[np.minimum(SIZES, 40) - 1].T + np.log(prior * (SIZES >= 8))


def check(mcmc, logs, monitor=()):
    fit = run(mcmc, draws=60_000, monitor=["N", "s", *monitor])
    check_exact(fit, {"s": SCALES, "N": SIZES}, lambda *_: logs)
    return fit


def planned(text=TEXT, prior=PRIOR, **data):
    return crgraph.MCMC(model(text, y=Y, prior=prior, **data))


def test_the_posterior_is_kept_and_the_rows_are_drawn_back():
    mcmc = planned()
    assert samplers_of(mcmc)["N"] == {"in_order"}
    fit = check(mcmc, logs := log_posterior(), ["z", "e"])
    assert np.array_equal(fit["z"].sum(axis=-1), np.minimum(fit["N"], 40))
    weights, missed, cuts = special.softmax(logs), special.expit(-EFFECTS) ** 4, np.array([-2.5, -1.5, -0.5])
    for row in (4, 12, 20):
        real = weights[:, row - 1 :].sum(axis=1, keepdims=True)
        mass = real * missed / missed.mean(axis=1, keepdims=True) + weights.sum(axis=1, keepdims=True) - real
        check_probabilities(fit["e"][..., row - 1], cuts, [mass[cut >= EFFECTS].sum() / mass.sum() for cut in cuts])


def test_a_wrong_ratio_is_caught():
    with with_wrong_ratio("in_order"), pytest.raises(crgraph.WrongPosterior, match="should be"):
        check(planned(), log_posterior())


@pytest.mark.long
def test_gaps_in_the_prior_are_crossed():
    check(planned(prior=(even := PRIOR * (SIZES % 2 == 0))), log_posterior(even))


@pytest.mark.long
def test_data_below_the_sum_of_the_indicators_count():
    mcmc = planned(TEXT + "again ~ dpois(sum(z))", again=12)
    assert samplers_of(mcmc)["N"] == {"in_order"}
    check(mcmc, log_posterior() + stats.poisson.logpmf(12, np.minimum(SIZES, 40)))


@pytest.mark.long
def test_rows_with_another_covariate_stay_between_the_others():
    mcmc = planned(TEXT.replace("ilogit(e[i])", "ilogit(e[i] + x[i])"), x=(x := 1.0 * (np.arange(40) % 5 == 1)))
    assert "of 26 rows" in rewrites_of(mcmc)["included_only", "N"]
    check(mcmc, log_posterior(x=x))


@pytest.mark.parametrize(
    ("test", "first"),
    [
        ("step(N - i)", 9),
        ("i <= N", 9),
        ("1 - (N < i)", 9),
        ("1 - step(i - N - 0.5)", 9),
        ("N > i - 3", 7),
        ("N + 0.5 >= i + 2", 11),
        ("ifelse(i - 1 > N, 0, 1)", 8),
    ],
)
def test_each_wording_switches_its_rows_on_where_it_should(test, first):
    graph = planned(TEXT.replace("step(N - i)", test))._setup.plan.whole
    (made,) = (d.law.distribution for d in graph.declarations if d.label == "the unseen in N")
    assert (made.least, made.first, list(made.reached)) == (first - 1, first - 1, list(range(33)))


@pytest.mark.parametrize(
    "change",
    [
        ("step(N - i)", "step(i - N)"),  # the last rows are the real ones
        ("step(N - i)", "step(N - i) * step(i + 20 - N)"),  # a window
        ("step(N - i)", "step(N * s - i)"),
        ("step(N - i)", "step(2 * N - i)"),
        ("z[i] * ilogit(e[i])", "0.1 + 0.9 * z[i] * ilogit(e[i])"),  # a row that is left out may still be seen
        ("ilogit(e[i])", "ilogit(e[i] - N / 40)"),
        ("dnorm(-s,", "dnorm(-N / 40,"),
        ("N ~", "again ~ dpois(exp(mean(e))); N ~"),
    ],
)
def test_near_misses_keep_all_their_rows(change):
    text = TEXT.replace(*change)
    mcmc = planned(text, **{"again": 12} if "again" in text else {})
    assert mcmc._setup.plan.whole.latent[mcmc._setup.nodes("e")].all()


@pytest.mark.parametrize("mean", ["w[30]", "sum(w[30:40])"])
def test_the_effects_must_not_read_the_count_through_another_row(mean):
    text = TEXT.replace("dnorm(-s,", f"dnorm({mean},") + "for (i in 1:40) { w[i] <- z[i] * exp(s * i / 40) }"
    assert "also read it in another way" in rewrites_of(planned(text))["included_only", "N"]


def test_a_flat_prior_far_past_the_last_row_is_crossed_and_reported():
    text = """N ~ ddiscunif(0, 3000)
    for (i in 1:20) { p[i] ~ dbeta(1, 2); y[i] ~ dbin(step(N - i) * p[i], 1) }"""
    with pytest.warns(crgraph.ModelWarning, match="N was above 20, where the rows run out"):
        fit = run(model(text, y=np.arange(20) < 2), draws=200_000, monitor="N")
    check_exact(fit, {"N": np.arange(2, 3001)}, lambda n: np.minimum(n, 20) * np.log(2 / 3))


@pytest.mark.parametrize("included", ["z[i] <- step(N - i)", "z[i] ~ dbern(1 - 1e-12)"])
def test_slots_that_cannot_be_drawn_afresh_are_reported(included):
    text = f"N ~ ddiscunif(10, 20); for (i in 1:20) {{ {included}; p[i] ~ dbeta(9, 1); y[i] ~ dbin(z[i] * p[i], 30) }}"
    with pytest.warns(crgraph.ModelWarning, match="the unseen in . hardly moved"):
        run(model(text, y=25 * (np.arange(20) < 2)), draws=100, monitor="p[1]")


def test_the_users_sampler_for_the_count_stops_it():
    (mcmc := planned()).assign("N", "slice")
    assert samplers_of(mcmc)["N"] == {"slice"} and mcmc._setup.plan.whole.latent[mcmc._setup.nodes("e")].all()


@pytest.mark.long
def test_each_group_has_its_own_count_and_none_need_be_seen():
    text = """for (g in 1:2) {
      N[g] ~ dpois(rate * g)
      for (i in 1:25) { p[g, i] ~ dbeta(1, g); y[g, i] ~ dbin(step(N[g] - i) * p[g, i], 2) }
    }
    rate ~ dgamma(8, 1)"""
    mcmc = crgraph.MCMC(model(text, y=np.zeros((2, 25))))
    assert repr(mcmc).count("of 25 rows never seen") == 2

    def log_density(rate, *sizes):
        missed = (np.minimum(n, 25) * stats.betabinom.logpmf(0, 2, 1, g) for g, n in enumerate(sizes, 1))
        counts = (stats.poisson.logpmf(n, rate * g) for g, n in enumerate(sizes, 1))
        return stats.gamma.logpdf(rate, 8) + sum(missed) + sum(counts)

    axes = {"rate": midpoints(0, 15, 150), "N[1]": np.arange(30), "N[2]": np.arange(40)}
    check_exact(run(mcmc, draws=60_000, monitor="N,rate"), axes, log_density)
