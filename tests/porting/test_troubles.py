"""What goes wrong for users of other engines, each in a small model, with its right result."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from support import model, run, samplers_of
from support.harness import check_exact, check_probabilities, midpoints
from support.stopping import at_iteration, kill

SURVIVAL = """phi ~ dunif(0, 1)
for (i in 1:n) {
  z[i, first[i]] <- 1
  for (t in (first[i] + 1):4) { z[i, t] ~ dbern(phi * z[i, t - 1]); y[i, t] ~ dbern(0.6 * z[i, t]) }
}"""
# The second has a visit missing, the third has one occasion left, and the last is first caught on the last.
HISTORIES = {"y": [[1, 0, 0, 1], [1, None, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1]], "first": [1, 1, 3, 4], "n": 4}


def survival_likelihood(phi):
    total = 0
    for row, first in zip(HISTORIES["y"], HISTORIES["first"], strict=True):
        later, chance = row[first:], 0
        for lived in range(len(later) + 1):
            seen = [stats.bernoulli.pmf(y, 0.6 * (t < lived)) for t, y in enumerate(later) if y is not None]
            chance = chance + phi**lived * (1 - phi) ** (lived < len(later)) * np.prod(seen)
        total = total + np.log(chance)
    return total


def test_alive_states_need_no_initial_values_even_with_short_rows_and_missing_visits():
    check_exact(run(model(SURVIVAL, **HISTORIES), draws=20000), {"phi": midpoints(0, 1)}, survival_likelihood)


def test_counts_and_indicators_need_no_initial_values():
    text = "for (i in 1:2) { z[i] ~ dbern(0.5); N[i] ~ dpois(3 * z[i]); y[i] ~ dbin(0.5, N[i]) }"
    fit = run(model(text, y=[25, 0]), monitor="N,z")
    check_probabilities(fit["N"][..., 0], [25, 26, 27], stats.poisson.cdf([0, 1, 2], 1.5))
    check_probabilities(fit["z"][..., 1], [0.5], [special.expit(1.5)])


def test_initial_values_that_contradict_the_data_are_explained():
    subject = model("N ~ dpois(3)\np ~ dunif(0, 1)\ny ~ dbin(p, N)", y=5)
    with pytest.raises(crgraph.ModelError, match=r"(?s)<model>:4:1.*y = 5 ~ dbin.*size = 2.*at most 2.*N = 2"):
        run(subject, inits={"N": 2})


def test_initial_values_that_break_a_constraint_are_explained():
    subject = model("low ~ dexp(1)\nx ~ dunif(low, 9)\ny ~ dnorm(x, 1)", y=5)
    with pytest.raises(crgraph.ModelError, match=r"(?s)<model>:3:1.*x = 1 ~ dunif\(min = 2.*at least 2.*low = 2"):
        run(subject, inits={"low": 2, "x": 1})


def test_chains_start_apart():
    fit = run(model(SURVIVAL, **HISTORIES), chains=4, warmup=0, draws=1)
    assert min(abs(a - b) for a, b in itertools.combinations(fit["phi"][:, 0], 2)) > 0
    mcmc = crgraph.MCMC(model("m ~ dnorm(0, 1e-4); y ~ dnorm(m, 1)", y=0))
    mcmc.assign("m", "random_walk", scale=1e-6)  # so that the first draw shows the start
    assert np.ptp(run(mcmc, chains=8, warmup=0, draws=1)["m"]) > 0.5


def test_an_index_proposed_outside_its_array_is_rejected():
    fit = run(model("k ~ dpois(2); y ~ dpois(rate[k])", rate=[1, 2, 3], y=2))
    assert set(np.unique(fit["k"])) == {1, 2, 3}
    check_exact(fit, {"k": np.arange(1, 4)}, lambda k: stats.poisson.logpmf(k, 2) + stats.poisson.logpmf(2, k))


def test_an_indicator_whose_two_densities_both_underflow():
    fit = run(model("z ~ dbern(0.5); y ~ dnorm(0.02 * z, 1)", y=50))
    assert stats.norm.logpdf(50, 0.02) < -745
    check_probabilities(fit["z"], [0.5], [special.expit(stats.norm.logpdf(50) - stats.norm.logpdf(50, 0.02))])


@pytest.mark.parametrize(
    "text",
    [
        "x[1:3] ~ ddirch(c(1, 1, 1)); a[1:2] ~ dmulti(x[1:2], 3); b[1:2] ~ dmulti(x[2:3], 3)",
        "x[1:2] ~ ddirch(c(1, 1)); a[1:2] ~ dmulti(x[1:2] * c(1, 2), 3); b[1:2] ~ dmulti(x[1:2], 3)",
        "x ~ dnorm(0, 1); m[1:2] <- c(x, exp(x)); a[1] ~ dnorm(m[1], 1); b[1] ~ dnorm(sum(m[2:2]), 1)",
    ],
)
def test_slices_that_only_look_conjugate(text):
    assert not any("conjugate" in name or "gibbs" in name for name in samplers_of(model(text, a=[1, 2], b=[2, 1]))["x"])


def test_samplers_that_do_not_fit_are_refused_with_those_that_do():
    mcmc = crgraph.MCMC(model("N ~ dpois(9); y ~ dbin(0.5, N)", y=3))
    with pytest.raises(crgraph.ModelError, match=r"(?s)N is discrete.*assign one that fits: .*slice"):
        mcmc.assign("N", "block")
    mcmc.remove("N")
    with pytest.raises(crgraph.ModelError, match=r"(?s)N has no sampler.*assign one that fits: .*slice"):
        run(mcmc)
    mcmc = crgraph.MCMC(
        model("N ~ dpois(2); z[1:3] ~ dsubset(N); for (i in 1:3) { y[i] ~ dbern(z[i] / 2) }", y=[1, 0, 0])
    )
    mcmc.assign("N", "slice")  # beside the n_prior that z keeps
    with pytest.raises(crgraph.ModelError, match=r"(?s)N can move only together with the dsubset.*assign it n_prior"):
        run(mcmc)


def test_a_large_constant_matrix_makes_no_nodes_and_few_edges():
    text = "for (i in 1:5000) { b[i] ~ dnorm(0, 1); s[i] ~ dnorm(inprod(D[i, ], b[]), 1) }"
    graph = model(text, D=np.ones((5000, 5000), np.int8))._graph
    assert graph.node_count == 10_000 and graph.children.nnz <= 10_000


def test_a_long_recursion_does_not_blow_up_the_search_for_conjugacy():
    text = "a ~ dnorm(0, 1); x[1] <- a; x[2] <- a; for (t in 3:300) { x[t] <- (x[t - 1] + x[t - 2]) / 2 }"
    assert samplers_of(model(f"{text}; y ~ dnorm(x[300], 1)", y=1))["a"]


def test_a_run_that_is_killed_resumes_and_one_that_has_not_converged_extends(tmp_path):
    mcmc, out = crgraph.MCMC(model(SURVIVAL, **HISTORIES)), tmp_path / "draws.csv"
    unbroken = run(mcmc, draws=20000)
    with pytest.warns(crgraph.ModelWarning) as raised:
        mcmc.run(chains=1, draws=100, seed=1, out=out, progress=False)
    assert any("too short" in str(warning.message) for warning in raised)
    kill(lambda: run(mcmc, draws=20000, out=out, resume=True), at_iteration(9000))
    resumed = mcmc.run(chains=1, draws=20000, out=out, resume=True, progress=False)
    np.testing.assert_array_equal(resumed["phi"], unbroken["phi"])
    check_exact(resumed, {"phi": midpoints(0, 1)}, survival_likelihood)
