import numpy as np
import pytest

import crgraph
from crgraph.graph.state import log_densities
from crgraph.mcmc.completeness import check_complete
from crgraph.mcmc.initial import initial_state
from support import model, run
from support.harness import check_probabilities

LAST_ONLY = np.eye(25)[[24] * 30]
HARD_STARTS = {
    "states that must run unborn, alive, dead": (
        "for (i in 1:200) { z[i, 1] <- 1; for (t in 2:12) {"
        "z[i, t] ~ dcat(move[z[i, t - 1], ]); y[i, t] ~ dbern(0.3 * equals(z[i, t], 2)) } }",
        {"move": [[8, 2, 0], [0, 6, 4], [0, 0, 1]], "y": np.random.default_rng(1).random((200, 12)) < 0.15},
    ),
    "alive until a last sighting": (
        "for (i in 1:30) { z[i, 1] <- 1;"
        "for (t in 2:25) { z[i, t] ~ dbern(0.5 * z[i, t - 1]); y[i, t] ~ dbern(0.5 * z[i, t]) } }",
        {"y": LAST_ONLY},
    ),
    "counts above their observations": (
        "m ~ dgamma(0.01, 0.01); for (i in 1:50) { N[i] ~ dpois(m); y[i] ~ dbin(0.5, N[i]) }",
        {"y": np.arange(50) * 40},
    ),
    "a population in the millions": ("N ~ djeffreys(); n ~ dzerohist(N, 0.5); y ~ dbin(0.1, N)", {"n": 3e6, "y": 5}),
    "a bound above the data": ("top ~ dunif(0, 1000); y ~ dunif(0, top)", {"y": 900}),
    "a probability with a normal prior": (
        "a ~ dnorm(0, 1e-6); b ~ dnorm(0, 1e-6); for (i in 1:5) { y[i] ~ dbern(a + b * i / 5) }",
        {"y": [0, 1, 0, 1, 1]},
    ),
    "a covariate that was not scaled": (
        "a ~ dnorm(0, 0.01); b ~ dnorm(0, 0.01); for (i in 1:4) { y[i] ~ dbern(ilogit(a + b * x[i])) }",
        {"y": [0, 1, 0, 1], "x": [1200, 1900, 2500, 3100]},
    ),
    "bounded slopes on a covariate that was not scaled, and its square": (
        "for (k in 1:3) { b[k] ~ dunif(-10, 10) }; for (i in 1:4) { y[i] ~ dbern(ilogit(inprod(b, x[i]^(0:2)))) }",
        {"y": [0, 1, 0, 1], "x": [1200, 1900, 2500, 3100]},
    ),
    "the signs of a multivariate probit": (
        "for (i in 1:5) { z[i, 1:12] ~ dmnorm(rep(0, 12), diag(12));"
        "for (j in 1:12) { y[i, j] ~ dbern(step(z[i, j])) } }",
        {"y": np.random.default_rng(1).random((5, 12)) < 0.5},
    ),
    "centres near their traps": (
        "sigma ~ dunif(0, 2);"
        "for (i in 1:20) { s[i] ~ dunif(0, 2000); y[i] ~ dbern(exp(-(s[i] - 90 * i)^2 / sigma^2)) }",
        {"y": np.ones(20)},
    ),
}


def start(subject, seed):
    plan = crgraph.MCMC(subject, no_rewrite=True)._setup.plan
    return plan.whole, initial_state(plan.whole, plan.graph, {}, np.random.default_rng(seed))


@pytest.mark.parametrize("name", HARD_STARTS)
@pytest.mark.parametrize("seed", range(3))
def test_valid_values_are_found(name, seed):
    text, data = HARD_STARTS[name]
    graph, state = start(model(text, **data), seed)
    assert np.isfinite(log_densities(graph, state)[graph.live]).all()


@pytest.mark.parametrize(
    "text",
    [
        "r ~ dunif(2, 3); x[1] ~ dexp(1); for (t in 2:3000) { x[t] ~ dnorm(r * x[t - 1], 1); y[t] ~ dnorm(x[t], 1) }",
        "x[1] ~ dexp(1); for (t in 2:150) { x[t] ~ dunif(x[t - 1], x[t - 1] + 1); y[t] ~ dnorm(x[t], 1) }",
    ],
)
def test_a_long_series_that_would_overflow_or_that_must_rise(text):
    graph, state = start(model(text, y=np.zeros(3000)), 1)
    assert np.isfinite(log_densities(graph, state)[graph.live]).all()


def test_a_population_does_not_start_exploded():
    text = """f ~ dunif(0, 10); young[1] ~ dpois(50); old[1] ~ dpois(50); for (t in 2:20) {
        young[t] ~ dpois(f * (young[t - 1] + old[t - 1])); old[t] ~ dbin(0.5, young[t - 1] + old[t - 1])
        y[t] ~ dpois(young[t] + old[t]) }"""
    subject = model(text, y=np.full(20, 100))
    assert all(max(map(np.nanmax, start(subject, seed)[1].values())) < 1000 for seed in range(5))


def test_a_size_that_is_never_whole_is_refused():
    text = "a ~ dnorm(50, 1) T(0, ); b ~ dpois(9); N <- {}; y ~ dbin(0.5, N)"
    with pytest.raises(crgraph.ModelError, match="'size' in dbin must be a whole number, but a is continuous"):
        run(model(text.format("a + b"), y=20))
    check_complete(crgraph.MCMC(model(text.format("round(a) + b"), y=20))._setup.plan)


def test_starts_are_dispersed_but_not_absurd():
    text = """a ~ dnorm(0, 1e-6); t ~ dgamma(0.001, 0.001); u ~ dgamma(1e-9, 1e-9); p ~ dbeta(0.001, 1)
    d ~ dnorm(70, 1); y ~ dnorm(a + d * p, t + u)"""
    subject = model(text, y=1)
    states = [start(subject, seed)[1] for seed in range(30)]
    a, t, u, p, d = (np.array([state[subject._variables[name]][0] for state in states]) for name in "atupd")
    for values, middle in ((a, 0), (np.log(t), 0), (np.log(u), 0), (np.log(p), -1), (d, 70)):
        assert values.std() > 0.3 and np.abs(values - middle).max() < 3


def test_given_values_are_used_for_each_chain_and_the_rest_are_found():
    subject = model("a ~ dunif(0, 9); b ~ dunif(0, a); y ~ dnorm(b, 1)", y=1)
    mcmc = crgraph.MCMC(subject)
    mcmc.assign("a", "random_walk", scale=1e-9)
    fit = run(mcmc, chains=2, warmup=0, draws=1, inits=[{"a": 3}, {"a": 8}])
    np.testing.assert_allclose(fit["a"].ravel(), [3, 8], rtol=1e-6)


def test_one_whole_start_for_every_chain_and_values_that_are_not_needed_get_warnings():
    subject = model("mu ~ dnorm(0, 1); twice <- 2 * mu; y ~ dnorm(twice, 1)", y=1)
    with pytest.warns(crgraph.ModelWarning) as raised:
        run(subject, chains=2, draws=1, inits={"mu": 0, "twice": 0, "Mu": 1, "y": 1})
    expected = ["'twice' is data or a formula", "did you mean 'mu'", "every chain starts at the same values"]
    assert all(words in str(warning.message) for words, warning in zip(expected, raised, strict=True))


def test_a_start_on_a_bound_does_not_stick():
    fit = run(model("p ~ dunif(0, 2); y ~ dnorm(p, 1)", y=1), inits={"p": 0})
    assert fit["p"].mean() == pytest.approx(1, abs=0.1)


def test_values_that_contradict_the_data_are_named():
    subject = model("z ~ dbern(0.5)\ny ~ dbern(z * 0.5)", y=1)
    with pytest.raises(crgraph.ModelError, match=r"(?s)<model>:3:1.*y = 1 ~ dbern\(prob = 0\).*initial values.*z = 0"):
        run(subject, inits={"z": 0})


def test_an_impossible_model_says_what_would_be_valid():
    with pytest.raises(
        crgraph.ModelError, match=r"n = 9 ~ dzerohist\(N = \d, pzero = 0.5\): the value must be at most"
    ):
        run(model("N ~ djeffreys() T(, 5); n ~ dzerohist(N, 0.5)", n=9))


def test_an_improper_prior_with_no_data_is_refused():
    with pytest.raises(crgraph.ModelError, match="improper"):
        run(model("N ~ djeffreys()"))


def test_a_term_of_a_sum_may_start_at_its_bound():
    fit = run(model("a ~ dexp(1); b ~ dexp(1); s ~ dsum(a, b)", s=1), inits={"a": 0, "b": 1}, draws=20_000)
    check_probabilities(fit["a"], [0.2, 0.7], [0.2, 0.7])
