"""Intervals against formulas, and a bootstrap's weights against a model that is given the resampled data."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from crgraph import ModelWarning
from crgraph.likelihood.imputation import _only
from crgraph.likelihood.individuals import individuals
from crgraph.likelihood.problem import Problem
from crgraph.likelihood.terms import Terms
from support import model
from support.fitting import MH, SURVIVAL, data_of, fit, golf_tees, objective_of, survival_data

pytestmark = pytest.mark.long
long = pytest.mark.long
Z = stats.norm.ppf(0.975)
BINOMIAL = "p ~ dunif(0, 1); odds.against <- (1 - p) / p; y ~ dbin(p, 20)"


def test_wald_limits_are_on_the_free_scale_for_what_is_derived_too():
    found, logits = fit(model(BINOMIAL, y=3)), np.log(3 / 17) + Z * np.sqrt(1 / 3 + 1 / 17) * np.array([-1, 1])
    assert found.intervals["p"] == pytest.approx(special.expit(logits), rel=1e-4)
    assert found.intervals["odds.against"] == pytest.approx(np.exp(-logits[::-1]), rel=1e-4)
    assert found.standard_errors["p"] == pytest.approx(np.sqrt(0.15 * 0.85 / 20), rel=1e-4)


@pytest.mark.parametrize("level", [0.95, 0.5])
def test_a_profile_of_one_parameter(level):
    def excess(p):
        return 2 * (stats.binom.logpmf(3, 20, 0.15) - stats.binom.logpmf(3, 20, p)) - stats.chi2.ppf(level, 1)

    limits = np.array([optimize.brentq(excess, *ends) for ends in ((1e-9, 0.15), (0.15, 0.99))])
    found = fit(model(BINOMIAL, y=3), interval="profile", level=level)
    assert found.intervals["p"] == pytest.approx(limits, rel=1e-3)
    assert found.intervals["odds.against"] == pytest.approx((1 / limits - 1)[::-1], rel=1e-3)


@pytest.mark.parametrize("prior", ["ddiscunif(0, 10000)", pytest.param("djeffreys()", marks=long)])
def test_the_lizards_have_no_upper_limit(prior):
    data = data_of("lizards_geometric")
    counts = np.array(data["count"])[np.array(data["visited"]) == 1]

    def height(left):
        p = counts.sum() / (counts @ np.arange(1, len(counts) + 1) + left * len(counts))
        misses = counts @ np.arange(len(counts)) + left * len(counts)
        return special.gammaln(213 + left + 1) - special.gammaln(left + 1) + 213 * np.log(p) + misses * np.log1p(-p)

    best = optimize.minimize_scalar(lambda left: -height(left), bounds=(1, 5000))
    lower = optimize.brentq(lambda left: -best.fun - height(left) - Z**2 / 2, 1, best.x)
    text = f"p ~ dunif(0, 1); N ~ {prior}; total <- N + 213; count[1:T] ~ dremoval(N, 1, 1, p * visited[])"
    found = fit(model(text, **data), interval="profile")
    assert found["N"] == pytest.approx(best.x, abs=0.05) and round(found["total"]) == 904
    assert found.intervals["N"] == pytest.approx((lower, np.inf), rel=1e-3) and found.intervals["total"][1] == np.inf


def test_a_profile_that_reaches_a_natural_bound_ends_there():
    found = fit(model("p ~ dunif(0, 1); y ~ dnorm(p, sd = 0.1)", y=0.9), interval="profile")
    assert found.intervals["p"] == pytest.approx((0.9 - 0.1 * Z, 1), abs=1e-4)


def occupancy_data():
    rng = np.random.default_rng(1)
    return {"y": rng.binomial(1, 0.4, (40, 3)) * rng.binomial(1, 0.6, (40, 1)), "x": rng.integers(0, 3, 40), "n": 40}


BY_ROW = {
    "seen": (MH, {"y": np.repeat([1, 2, 3, 5], 6), "n": 24, "T": 6, "M": 99}, "ghq"),
    "included": (
        """a ~ dflat(); t ~ dexp(1); psi ~ dunif(0, 1)
        for (i in 1:n) { z[i] ~ dbern(psi); e[i] ~ dnorm(a, t); y[i] ~ dbin(z[i] * ilogit(e[i]), 5) }""",
        {"y": np.repeat([0, 1, 0, 3], 10), "n": 40},
        "ghq",
    ),
    "states": (
        """phi ~ dunif(0, 1); p ~ dunif(0, 1)
        for (i in 1:n) { z[i, 1] <- 1
          for (t in 2:T) { z[i, t] ~ dbern(z[i, t - 1] * phi); y[i, t] ~ dbern(z[i, t] * p) } }""",
        {name: x for name, x in survival_data(60, 5).items() if name != "w"},
        None,
    ),
    "occasions_outside": (
        """a ~ dflat(); b ~ dflat(); for (j in 1:3) { for (i in 1:n) { y[i, j] ~ dbern(ilogit(a + b * x[i] * j)) } }""",
        occupancy_data(),
        None,
    ),
    "counts": (
        """m ~ dexp(1); p ~ dunif(0, 1)
        for (i in 1:n) { N[i] ~ dpois(m * (1 + x[i])); for (j in 1:3) { y[i, j] ~ dbin(p, N[i]) } }""",
        occupancy_data(),
        None,
    ),
    "one_missing": (
        "m ~ dflat(); b ~ dflat(); for (i in 1:n) { x[i] ~ dnorm(m, 1); y[i] ~ dpois(exp(b * x[i])) }",
        {"x": np.where(np.arange(20) == 5, np.nan, np.linspace(-1, 1, 20)), "y": np.arange(20) % 3, "n": 20},
        "ghq",
    ),
    "summed_population": (
        """p ~ dunif(0, 1); m ~ dexp(1); N ~ dpois(m); n ~ dzerohist(N, (1 - p)^5)
        for (i in 1:n) { y[i] ~ dbin(p, 5) }""",
        {"y": np.repeat([1, 2, 3], 8), "n": 24},
        None,
    ),
    "laplace": (SURVIVAL, survival_data(30, 4), "laplace"),
    "chains": (SURVIVAL, survival_data(30, 4), "grid"),
}


@pytest.mark.parametrize("name", [x if x in ("seen", "states") else pytest.param(x, marks=long) for x in BY_ROW])
def test_weights_stand_for_resampled_rows(name):
    text, data, method = BY_ROW[name]
    objective = objective_of(model(text, **data), method, 90 if method == "grid" else None)
    problem, rows = objective.likelihood.problem, np.random.default_rng(2).integers(0, data["n"], data["n"])
    whose = individuals(problem.written, np.r_[problem.own_effects, problem.states])
    assert [len(x) for x in whose.strata] == [data["n"]]
    declaration = next(d for d in problem.written.declarations if d.variable.name == "y")
    individual = np.zeros(data["n"], int)
    individual[np.unravel_index(declaration.written[1], declaration.variable.shape)[0]] = whose.of_node[
        declaration.nodes
    ]
    shares, fixed = objective.likelihood.terms.shares(whose.of_node)
    objective.weights[:] = fixed + shares @ np.bincount(individual[rows], minlength=data["n"])
    resampled = {key: x[rows] if np.ndim(x) else x for key, x in data.items()}
    again = objective_of(model(text, **resampled), method, 90 if method == "grid" else None)
    y = np.full(len(objective.scales), -0.6 if method != "grid" else -1.5)
    while objective.adapt(y) | again.adapt(y):
        pass
    assert objective.value(y) == pytest.approx(again.value(y), abs=1e-4 if method == "grid" else 1e-8)


def test_a_prior_in_the_first_step_of_an_imputation_is_not_resampled():
    text = "m ~ dnorm(0, 1); b ~ dnorm(0, 1); for (i in 1:12) { x[i] ~ dnorm(m, 1); y[i] ~ dnorm(b * x[i], 1) }"
    graph = model(text, x=np.arange(12), y=np.ones(12))._graph
    covariate = next(d.nodes for d in graph.declarations if d.variable.name == "x")
    terms = Terms(Problem(_only(graph, covariate), priors=True), None, [])
    _, fixed = terms.shares(individuals(graph, covariate[:0]).of_node)
    assert fixed[terms.of_priors].tolist() == [1] and fixed.sum() == 1


def test_the_bootstrap_of_the_golf_tees_is_the_papers():
    """Theirs is (198, 360), also from 999 resamples."""
    found, alone = (fit(golf_tees(), "ghq", points=50, interval="bootstrap", seed=1, threads=n) for n in (2, 1))
    assert found.intervals["N"][0] == pytest.approx(198, abs=6) and found.intervals["N"][1] == pytest.approx(
        360, abs=35
    )
    assert found.intervals == alone.intervals and "999 resamples of 162 individuals in y[1:162]" in repr(found)


@long
def test_the_bootstrap_of_a_mean_and_resamples_that_run_off():
    y = np.random.default_rng(1).normal(size=200)
    subject = model("m ~ dflat(); for (i in 1:200) { y[i] ~ dnorm(m, 1) }", y=y)
    found = fit(subject, interval="bootstrap", replicates=4000, seed=1)
    assert found.intervals["m"] == pytest.approx(y.mean() + Z * y.std() / 200**0.5 * np.array([-1, 1]), abs=0.012)
    with pytest.warns(ModelWarning, match=r"\d\d of the 200 resamples ran off or met a bound"):
        subject = model("p ~ dunif(0, 1); for (i in 1:30) { y[i] ~ dbern(p) }", y=np.arange(30) == 0)
        assert fit(subject, interval="bootstrap", replicates=200, seed=1).intervals["p"][0] < 1e-6


@long
def test_imputation_has_the_two_steps_of_its_definition():
    """The first step has a closed form. In the second, the mean of the estimates is linear in the imputed values."""
    rng = np.random.default_rng(1)
    whole = np.cumsum(rng.normal(0.3, 0.8, (60, 4)), axis=1)
    y, w = rng.normal(2 + whole), np.where((rng.random((60, 4)) < 0.4) & (np.arange(4) > 0), np.nan, whole)
    text = """mu ~ dflat(); s ~ dexp(1); a ~ dflat()
    for (i in 1:60) { for (t in 2:4) { w[i, t] ~ dnorm(w[i, t - 1] + mu, sd = s); y[i, t] ~ dnorm(a + w[i, t], 1) } }"""
    seen = [np.flatnonzero(~np.isnan(row)) for row in w]
    gaps = np.concatenate([np.diff(times) for times in seen])
    rises = np.concatenate([np.diff(row[times]) for row, times in zip(w, seen, strict=True)])
    mu = rises.sum() / gaps.sum()
    s, expected, variance, drift = np.sqrt(np.mean((rises - mu * gaps) ** 2 / gaps)), 0, 0, 0
    for row, times in zip(w, seen, strict=True):
        after = np.maximum(np.arange(4) - times[-1], 0)
        expected += (np.interp(range(4), times, row[times]) + mu * after)[1:].sum()
        variance += s**2 * (
            sum(k**2 for k in range(after.max() + 1)) + sum(g * (g**2 - 1) / 12 for g in np.diff(times))
        )
        drift += after.sum()
    between = (variance + drift**2 * s**2 / gaps.sum()) / 180**2
    found = fit(model(text, y=y, w=w), impute=600, seed=1)
    assert (found["mu"], found["s"]) == pytest.approx((mu, s), abs=1e-5) and found.log_likelihood is None
    assert found["a"] == pytest.approx(y[:, 1:].mean() - expected / 180, abs=4 * np.sqrt(between / 600))
    assert found.standard_errors["a"] ** 2 - 1 / 180 == pytest.approx(between, rel=4 * np.sqrt(2 / 600))
    resampled = fit(model(text, y=y, w=w), impute=3, interval="bootstrap", replicates=150, seed=1)
    assert np.diff(resampled.intervals["mu"]) == pytest.approx(np.diff(found.intervals["mu"]), rel=0.35)
