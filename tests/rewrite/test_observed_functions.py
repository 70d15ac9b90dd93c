"""Censoring, rounding, constraints and sums, against enumeration with SciPy."""

import math

import numpy as np
import pytest
from scipy import stats

import crgraph
from support import model, rewritten_density, run, samplers_of
from support.harness import check_exact, check_weighted, midpoints


def sampled(subject, **settings):
    return run(subject, **{"draws": 30_000, **settings})


def test_censored_times_are_summed_out_and_drawn_back():
    text = """rate ~ dgamma(2, 2); for (i in 1:4) { t[i] ~ dweib(1.5, rate) }
        for (j in 1:4) { class[j] ~ dinterval(t[5 - j], limits[j, ]) }"""
    limits = [[1, 2], [0.5, 3], [1, 1.001], [1, 2]]
    subject = model(text, t=[0.4, None, None, None], limits=limits, **{"class": [2, 0, 1, 0]})
    assert samplers_of(subject)["t"] == {"forward"}
    fit = sampled(subject, monitor="rate,t")

    def log_density(rate):
        law = stats.weibull_min(1.5, scale=rate ** (-1 / 1.5))
        censored = law.logsf(2) + law.logcdf(0.5) + np.log(law.sf(1) - law.sf(1.001))
        return stats.gamma.logpdf(rate, 2, scale=0.5) + law.logpdf(0.4) + censored

    check_exact(fit, {"rate": midpoints(0, 5)}, log_density)
    assert (fit["t[4]"] > 2).all() and (fit["t[3]"] <= 0.5).all() and (np.abs(fit["t[2]"] - 1.0005) <= 5e-4).all()


def test_unknown_cuts_a_truncated_count_and_a_rounded_value_with_another_child():
    text = """c ~ dunif(0, 6); n ~ dpois(3) T(1, 7); above ~ dinterval(n, c)
        x ~ dnorm(c, 1); r ~ dround(x, 0); y ~ dnorm(x + n, 1)"""
    check_exact(
        sampled(model(text, above=1, r=2, y=6)),
        {"c": midpoints(0, 6, 120), "n": np.arange(1, 8), "x": midpoints(1.5, 2.5, 100)},
        lambda c, n, x: (
            np.where(n > c, 0, -np.inf) + stats.poisson.logpmf(n, 3) - (x - c) ** 2 / 2 - (6 - x - n) ** 2 / 2
        ),
    )


def test_limits_that_rest_on_the_node_and_a_node_that_is_observed_twice():
    text = """x ~ dnorm(0, 1); limit ~ dnorm(x / 2, 1); a ~ dinterval(x, limit)
        z ~ dnorm(x, 1); for (k in 1:2) { b[k] ~ dinterval(z, k - 1) }; d ~ dinterval(z, 0.25)"""
    x, gap, noise = np.random.default_rng(1).normal(size=(3, 10**6))
    valid = (x > x / 2 + gap) & (x + noise > 0.25) & (x + noise <= 1)
    check_weighted(sampled(model(text, a=1, b=[1, 0], d=1)), {"x": x, "z": x + noise}, np.where(valid, 0, -np.inf))


@pytest.mark.parametrize(
    "reader", ["c[i] ~ dinterval(x[3 - i], 1.5)", "}; for (j in 1:2) { c[j] ~ dinterval(x[3 - j], 1.5)"]
)
def test_a_censored_node_keeps_the_length_of_its_own_vector(reader):
    text = f"a ~ dunif(0, 1); for (k in 1:4) {{ p[k] <- a^k }}; for (i in 1:2) {{ x[i] ~ dcat(p[1:K[i]]); {reader} }}"
    found = rewritten_density(crgraph.MCMC(model(text, K=[2, 4], c=[1, 0])), {"a": 0.5})
    assert found == pytest.approx(np.log(2 / 3 * 7 / 15))


@pytest.mark.parametrize("term", ["n[g] ~ dzerohist(N[3 - g], p)", "}; for (h in 1:2) { n[h] ~ dzerohist(N[3 - h], p)"])
def test_so_does_a_population_that_is_summed_out(term):
    text = f"p ~ dunif(0, 1); for (g in 1:2) {{ N[g] ~ dcat(w[1:K[g]]); {term} }}"
    found = rewritten_density(crgraph.MCMC(model(text, K=[5, 9], w=np.ones(9), n=[3, 2])), {"p": 0.5})
    sums = [
        np.mean([math.perm(size, n) * 0.5 ** (size - n) for size in range(1, most + 1)]) for most, n in ((5, 2), (9, 3))
    ]
    assert found == pytest.approx(np.log(sums).sum())


def test_one_that_is_not_observed_is_a_formula():
    check_exact(
        sampled(model("x ~ dnorm(0, 1); k ~ dinterval(x, 0); y ~ dpois(1 + 4 * k)", y=3)),
        {"x": midpoints(-5, 5)},
        lambda x: stats.norm.logpdf(x) + stats.poisson.logpmf(3, 1 + 4 * (x > 0)),
    )


def test_a_constraint_under_flat_priors():
    check_exact(
        sampled(model("m ~ dflat(); s ~ dhalfflat(); ok ~ dconstraint(m < s && s < 3); y ~ dnorm(m, 1)", ok=1, y=1)),
        {"m": midpoints(-5, 3, 801), "s": midpoints(0, 3)},
        lambda m, s: np.where(m < s, -((m - 1) ** 2) / 2, -np.inf),
    )


def test_a_start_for_many_ordered_nodes():
    text = "for (k in 1:15) { c[k] ~ dnorm(0, 1) }; ok ~ dconstraint(min(c[2:15] - c[1:14]) > 0)"
    assert (np.diff(run(model(text, ok=1), chains=4, warmup=0, draws=1)["c"]) > 0).all()


def test_sums_of_counts_and_of_real_numbers():
    text = """a ~ dpois(3); b ~ dbin(0.3, 10); c ~ dpois(20); rest <- c + 2; total ~ dsum(a, b, rest); y ~ dbin(0.5, a)
        for (k in 1:2) { u[k] ~ dgamma(k + 1, k) }; both ~ sum(u); v ~ dnorm(0, 1); w ~ dexp(1); s ~ dsum(v, w)"""
    subject = model(text, total=16, y=5, both=4, s=-1)
    assert set().union(*samplers_of(subject).values()) == {"transfer"}
    fit = sampled(subject, monitor="a,b,c,u,v,w")
    assert (fit["a"] + fit["b"] + fit["c"] == 14).all() and np.allclose(fit["u"].sum(axis=-1), 4)
    check_exact(
        fit,
        {"a": np.arange(15), "b": np.arange(11)},
        lambda a, b: (
            stats.poisson.logpmf(a, 3)
            + stats.binom.logpmf(b, 10, 0.3)
            + stats.poisson.logpmf(14 - a - b, 20)
            + stats.binom.logpmf(5, a, 0.5)
        ),
    )
    check_exact(fit, {"u[1]": midpoints(0, 4)}, lambda u: np.log(u) - u + 2 * np.log(4 - u) + 2 * u)
    check_exact(fit, {"w": midpoints(0, 5)}, lambda w: -w - (1 + w) ** 2 / 2)


def test_starts_for_a_plate_of_sums_whose_terms_are_held_by_other_data():
    text = """for (g in 1:20) { for (i in 1:n[g]) { z[g, i] ~ dbern(0.1); y[g, i] ~ dbern(z[g, i] / 2) }
        s[g] ~ sum(z[g, 1:n[g]]) }"""
    sizes, seen = np.arange(20) % 2 * 10 + 50, np.arange(60) < np.arange(20)[:, None]
    totals = np.arange(20) + np.tile([0, 1, 5, 25], 5)
    z = run(model(text, n=sizes, y=seen, s=totals), chains=2, warmup=0, draws=3, monitor="z")["z"]
    assert (np.nansum(z, axis=-1) == totals).all() and (z[..., seen] == 1).all()


@pytest.mark.parametrize(
    ("sums", "message"),
    [
        ("y ~ dsum(a, 2 * b)", "b is not a random node that is simply added"),
        ("y ~ dsum(a, a * b)", "a is not a random node that is simply added"),
        ("y ~ dsum(a, x)", "some continuous"),
        ("y ~ dsum(a, b); z ~ dsum(a, c)", "a is a term of another sum too"),
        ("y ~ dsum(a, m[1])", "is a vector"),
    ],
)
def test_sums_that_no_sampler_can_keep_are_refused(sums, message):
    text = f"a ~ dpois(1); b ~ dpois(1); c ~ dpois(1); x ~ dexp(1); m ~ dmulti(1:2, 4); {sums}; used <- z"
    with pytest.raises(crgraph.ModelError, match=message):
        crgraph.MCMC(model(text, y=3, z=2))


@pytest.mark.parametrize("change", [crgraph.MCMC.assign, crgraph.MCMC.add])
def test_a_term_cannot_be_given_a_sampler_that_would_leave_it_stuck(change):
    mcmc = crgraph.MCMC(model("a ~ dpois(1); b ~ dpois(1); y ~ dsum(a, b)", y=3))
    change(mcmc, "a", "slice")
    with pytest.raises(crgraph.ModelError, match="a cannot move alone"):
        run(mcmc)
    mcmc.assign("a", "transfer")
    check_exact(sampled(mcmc), {"a": np.arange(4)}, lambda a: stats.binom.logpmf(a, 3, 0.5))
