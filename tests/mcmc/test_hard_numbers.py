"""At the ends of what floats can hold, a run is right or it warns."""

import numpy as np
import pytest
from scipy import stats

import crgraph
from support import model, run
from support.harness import check_probabilities

SHARES = np.array([0.1, 0.5, 0.9])
SEEN = "N ~ djeffreys() %s; n ~ dzerohist(N, %s)"


@pytest.mark.parametrize(
    ("text", "data", "node", "law"),
    [
        (SEEN % ("", "1 - 1e-9"), {"n": 50}, "N", stats.nbinom(50, 1 - (1 - 1e-9), loc=50)),
        (SEEN % ("", "1 - 1e-15"), {"n": 50}, "N", stats.gamma(50, scale=1 / (1 - (1 - 1e-15)))),
        (SEEN % ("", "0.7"), {"n": 3e6}, "N", stats.nbinom(3e6, 0.3, loc=3e6)),
        ("N ~ dpois(1e7); y ~ dbin(0.3, N)", {"y": 3e6}, "N", stats.poisson(7e6, loc=3e6)),
        ("p ~ dbeta(3000, 7000); N ~ ddiscunif(0, 1e8); y ~ dbin(p, N)", {"y": 2e6}, "p", stats.beta(2999, 7000)),
        ("x ~ dnorm(0, 1) T(40, )", {}, "x", stats.truncnorm(40, np.inf)),
        (
            "x ~ dnorm(0, 1) T(1000, ); y ~ dnorm(x, 1)",
            {"y": 1000},
            "x",
            stats.truncnorm(500 * 2**0.5, np.inf, 500, 0.5**0.5),
        ),
        ("x ~ dexp(1) T(900, ); y ~ dpois(x * 1e-9)", {"y": 0}, "x", stats.expon(900)),
        ("x ~ dbeta(500, 1) T(, 0.01); y ~ dbern(x)", {"y": 1}, "x", stats.powerlaw(501, scale=0.01)),
        ("x ~ dgamma(0.001, 0.001); y ~ dpois(x)", {"y": 1}, "x", stats.gamma(1.001, scale=1 / 1.001)),
        (
            "x ~ dgamma(0.001, 0.001); y ~ dnorm(0, sd = 1 / sqrt(x))",
            {"y": 2},
            "x",
            stats.gamma(0.501, scale=1 / 2.001),
        ),
        ("p ~ dbeta(0.01, 0.01); y ~ dbin(p, 5)", {"y": 0}, "p", stats.beta(0.01, 5.01)),
    ],
    ids=range(12),
)
def test_it_is_right(text, data, node, law):
    cuts = law.ppf(SHARES)
    check_probabilities(run(model(text, **data), draws=10_000)[node], cuts, law.cdf(cuts))


@pytest.mark.parametrize("pzero", ["1e-300", "0"])
def test_nothing_was_missed(pzero):
    assert (run(model(SEEN % ("", pzero), n=50))["N"] == 50).all()


def test_a_start_is_found_where_every_switch_touches_all_the_data():
    text = "b ~ dnorm(0, 1); for (i in 1:40) { z[i] ~ dbern(0.5); y[i] ~ dbin(z[i] * ilogit(b + mean(z[])), 3) }"
    y = np.arange(40) % 4
    assert run(model(text, y=y), chains=4, warmup=0, draws=1, monitor="z")["z"][..., y > 0].all()


def test_a_bound_holds_n_where_pzero_is_all_but_1():
    sizes = np.arange(50, 1001)
    cdf = np.cumsum(weights := stats.nbinom.pmf(sizes - 50, 50, 1e-5) * (1 - 1e-5) ** -sizes) / weights.sum()
    with pytest.warns(crgraph.ModelWarning, match="cut off"):
        fit = run(model(SEEN % ("T(, 1000)", "1 - 1e-13"), n=50))
    check_probabilities(fit["N"], [950, 990], cdf[[900, 940]])


def test_exact_draws_may_round_to_a_bound():
    check_probabilities(
        run(model("x ~ dgamma(0.001, 0.001); y ~ dpois(x)", y=0))["x"], [1e-200], stats.gamma.cdf([1e-200], 0.001)
    )
    check_probabilities(
        run(model("p ~ dbeta(0.01, 0.01); y ~ dbin(p, 5)", y=5))["p"], [0.99], stats.beta.cdf([0.99], 5.01, 0.01)
    )


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("p ~ dbeta(0.01, 0.01); y ~ dbern(0.6 * p + 0.2)", {"y": 1}, "p lies partly nearer to its bound"),
        ("x ~ dgamma(0.001, 0.001); y ~ dbern(1 - exp(-x))", {"y": 0}, "x lies partly nearer to its bound"),
        ("t ~ dgamma(0.001, 0.001); x ~ dnorm(0, t)", {}, "infinite or not a number"),
        ("s ~ dhalfflat(); y ~ dnorm(0, sd = s)", {"y": 1}, "may be improper: s"),
        ("a ~ dflat(); y ~ dbin(ilogit(a), 5)", {"y": 5}, "may be improper: a"),
        (
            "p ~ dunif(0, 1); y ~ dbin(p, 12); N ~ dpowerlaw(0); n ~ dzerohist(N, (1 - p)^3)",
            {"y": 4, "n": 4},
            "improper: N",
        ),
    ],
    ids=range(6),
)
def test_it_warns(text, data, message):
    with pytest.warns(crgraph.ModelWarning, match=message):
        run(model(text, **data), chains=2)


def test_a_node_that_is_not_monitored_cannot_run_off_in_silence():
    with pytest.warns(crgraph.ModelWarning, match="may be improper: [ab]"):
        run(model("a ~ dflat(); b ~ dflat(); s <- a + b; y ~ dnorm(s, 1)", y=1), chains=2, monitor="s")


def test_too_few_rows_of_zeros_are_noticed_but_full_occupancy_is_no_fault():
    text = "psi ~ dunif(0, 1); N <- sum(z[]); for (i in 1:length(y)) { z[i] ~ dbern(psi); y[i] ~ dbin(0.2 * z[i], 3) }"
    with pytest.warns(crgraph.ModelWarning, match="N is at or near 40.*cut off"):
        run(model(text, y=np.repeat([1, 0], 20)))
    assert not run(model(text, y=np.repeat([1, 0], [20, 100]))).warnings
    assert not run(model(text, y=np.tile([1, 0], 20))).warnings


def test_so_is_a_flat_posterior_that_is_seldom_at_the_very_top():
    text = "psi ~ dunif(0, 1); N <- sum(z[]); for (i in 1:length(y)) { z[i] ~ dbern(psi); y[i] ~ dbern(0.02 * z[i]) }"
    with pytest.warns(crgraph.ModelWarning, match="N is at or near 500.*cut off"):
        fit = run(model(text, y=np.repeat([1, 0], [9, 491])))
    assert np.mean(fit["N"] == 500) < 0.01


@pytest.mark.parametrize("prior", ["djeffreys() T(, %d)", "ddiscunif(0, %d)"])
def test_and_a_size_that_presses_on_its_prior_s_bound(prior):
    text = f"N ~ {prior}; n ~ dzerohist(N, 0.9)"
    with pytest.warns(crgraph.ModelWarning, match="bound of 220.*cut off"):
        run(model(text % 220, n=20))
    assert not run(model(text % 500, n=20)).warnings


@pytest.mark.parametrize("bound", [10_000, 1_000_000])
def test_and_a_tail_that_only_the_bound_ends(bound):
    """With one visit the posterior is 1 / (N + 1), of which the top twentieth holds 0.7% or 0.4%."""
    with pytest.warns(crgraph.ModelWarning, match="N is at or near its prior's bound.*cut off"):
        run(
            model(f"p ~ dunif(0, 1); N ~ ddiscunif(0, {bound}); n ~ dzerohist(N, 1 - p); n1 ~ dbern(p^n)", n=9, n1=1),
            chains=4,
            draws=20_000,
        )


def test_nor_stick():
    @crgraph.sampler(metropolis=False)
    def idle(target, rng):
        target.set_values(target.values())

    mcmc = crgraph.MCMC(model("a ~ dnorm(0, 1); b ~ dnorm(0, 1); y ~ dnorm(a + b, 1)", y=1))
    mcmc.assign("b", idle)
    with pytest.warns(crgraph.ModelWarning, match="never moved b"):
        run(mcmc, monitor="a")
