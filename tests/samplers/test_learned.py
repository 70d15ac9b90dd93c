"""The learned sampler on posteriors that are far from normal, and the choices that its warm-up makes."""

from unittest import mock

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import crgraph
from crgraph.samplers import learned_tutor
from support import model, run, samplers_of
from support.harness import check_exact, check_probabilities, midpoints
from support.stopping import at_iteration, frequent_checkpoints

pytestmark = pytest.mark.long
SHARES = np.array([0.002, 0.02, 0.2, 0.5, 0.8, 0.98, 0.998])
RIDGE = "phi ~ dunif(0, 1); p ~ dunif(0, 1); y ~ dbin(phi * p, n)"
LINE = "a ~ dnorm(0, 1e-8); b ~ dnorm(0, 1e-8); for (i in 1:10) { y[i] ~ dnorm(a + b * x[i], 1) }"


def all_at_once(text, nodes, **data):
    mcmc = crgraph.MCMC(model(text, **data))
    mcmc.assign(nodes, "learned")
    return mcmc


def check_tails(draws, frozen):
    check_probabilities(draws, frozen.ppf(SHARES), SHARES)


def check_ridge(fit, y=120, n=400):
    axes = {"phi": midpoints(0, 1, 1000), "p": midpoints(0, 1, 1000)}
    check_exact(fit, axes, lambda phi, p: stats.binom.logpmf(y, n, phi * p))


@pytest.mark.parametrize("seed", [1, 2, 3, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 21))])
def test_heavy_tails_and_a_banana(seed):
    text = "a ~ dt(0, 1, 1); b ~ dnorm(0, 1); c ~ dnorm(b * b, 25); d ~ dgamma(0.1, 1); gap <- 5 * (c - b * b)"
    fit = run(all_at_once(text, "a,b,c,d"), draws=60_000, seed=seed, monitor="a,b,d,gap")
    for name, frozen in {"a": stats.cauchy, "b": stats.norm, "d": stats.gamma(0.1), "gap": stats.norm}.items():
        check_tails(fit[name], frozen)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("law", ["dnorm(0, exp(-v))", "dunif(-exp(v / 2), exp(v / 2))"], ids=["Neal's", "with walls"])
def test_funnels(law, seed):
    fit = run(all_at_once(f"v ~ dnorm(0, sd = 3); for (i in 1:4) {{ x[i] ~ {law} }}", "v,x"), draws=60_000, seed=seed)
    check_tails(fit["v"], stats.norm(0, 3))


def test_truncated_effects():
    text = "s ~ dunif(0.5, 3); for (i in 1:3) { e[i] ~ dnorm(0, sd = s) T(0, ); y[i] ~ dnorm(e[i], 1) }"
    y = [0.5, 2.0, 1.0]
    fit = run(all_at_once(text, "s,e", y=y), draws=30_000)

    def log_density(s):
        spread = np.hypot(s, 1)
        return sum(stats.norm.logpdf(x, 0, spread) + stats.norm.logcdf(x * s / spread) for x in y)

    check_exact(fit, {"s": midpoints(0.5, 3)}, log_density)


def test_a_curved_ridge_that_meets_the_bounds_is_crossed_in_a_few_draws():
    subject = model(RIDGE, y=120, n=400)
    assert samplers_of(subject) == {"phi": {"learned"}, "p": {"learned"}}
    check_ridge(fit := run(subject, draws=20_000))
    assert array_stats.ess(fit["phi"]) > 4000


@pytest.mark.parametrize("warmup", [0, 1, 30])
def test_a_short_warm_up_and_a_start_at_the_bound(warmup):
    """With no map it is a plain walk, so this ridge is a broad one."""
    fit = run(model(RIDGE, y=3, n=10), warmup=warmup, draws=60_000, inits={"phi": 1 - 1e-16, "p": 0.3})
    check_ridge(fit, y=3, n=10)


def test_a_map_that_is_too_narrow_is_only_slow():
    """Local moves then take over in the tails, and their chance must enter the ratio."""

    def narrow(form, y, priors):
        centres = np.median(y, axis=1, keepdims=True)
        return fit(form, centres + 0.6 * (y - centres), priors)

    fit, subject = learned_tutor.fit, model(RIDGE, y=120, n=400)
    with mock.patch.object(learned_tutor, "fit", narrow):
        check_ridge(run(subject, draws=60_000))


def test_it_takes_over_from_conjugate_updates_where_they_crawl():
    y, years = np.arange(10) % 3 + 0.5 * np.arange(10), np.arange(2000, 2010)
    fit = run(model(LINE, y=y, x=years), draws=5000)
    design = np.c_[np.ones(10), years]
    covariance = np.linalg.inv(design.T @ design + 1e-8 * np.eye(2))
    check_tails(fit["b"], stats.norm((covariance @ design.T @ y)[1], covariance[1, 1] ** 0.5))
    assert array_stats.ess(fit["b"]) > 1000


def test_it_gives_way_to_conjugate_updates_where_they_are_better():
    text = "m ~ dnorm(0, 1); y ~ dnorm(m, 1); for (i in 1:30) { rate[i] ~ dgamma(0.001, 1); r[i] ~ dpois(rate[i]) }"
    fit = run(model(text, y=1, r=np.zeros(30)), draws=5000, monitor="m")
    (learned,) = (account for account in fit._record.accounts if account.sampler == "learned")
    assert np.isnan(learned.acceptance) and learned.time == 0


def test_a_node_is_never_left_to_a_sampler_that_may_stop():
    mcmc = crgraph.MCMC(model(LINE, y=np.arange(10), x=np.arange(10)))
    mcmc.remove("a", "conjugate")
    with pytest.raises(crgraph.ModelError, match="a has no sampler"):
        run(mcmc)


@pytest.mark.parametrize("iteration", [160, 700, 1000, 1500])
def test_it_resumes_to_the_same_draws(iteration, tmp_path):
    def stop():
        raise KeyboardInterrupt

    mcmc = crgraph.MCMC(model(LINE, y=np.arange(10) % 3, x=np.arange(10)))
    settings = {"draws": 1000, "out": tmp_path / "draws.csv", "resume": True}
    with frequent_checkpoints(), at_iteration(iteration, stop), pytest.raises(KeyboardInterrupt):
        run(mcmc, **settings)
    np.testing.assert_array_equal(run(mcmc, **settings)["a"], run(mcmc, draws=1000)["a"])
