"""What the shared harness cannot see: the coordinates, the retried trajectories, and the default rule."""

from unittest import mock
from uuid import uuid4

import numpy as np
import pytest
from scipy import sparse, stats

import crgraph
from crgraph.cache import remembered
from crgraph.mcmc.rounds import run_alone
from crgraph.results.mixing import mixing
from crgraph.samplers.curvature import Pattern
from support import model, run, samplers_of
from support.harness import check_exact, midpoints

pytestmark = pytest.mark.long
GROUPS = 30
NOISE = np.random.default_rng(3).normal(size=GROUPS)


def assigned(subject, nodes, **options):
    mcmc = crgraph.MCMC(subject)
    mcmc.assign(nodes, "hamiltonian", **options)
    return mcmc


@pytest.mark.parametrize("error", [0.02, 3.0], ids=["the data prevail", "the prior prevails"])
def test_a_scale_mixes_whether_its_effects_should_be_centred_or_not(error):
    y = np.hypot(1, error) * NOISE
    text = """tau ~ dgamma(0.01, 0.01); s <- 1 / sqrt(tau); mu ~ dnorm(0, 1e-6)
        for (i in 1:n) { e[i] ~ dnorm(mu, tau); y[i] ~ dnorm(e[i], sd = error) }"""
    fit = run(model(text, y=y, n=GROUPS, error=error), draws=20_000, monitor="mu,s")
    assert mixing(fit["s"]).ess > 2000 and mixing(fit["mu"]).ess > 2000

    def log_density(mu, s):
        return -1.02 * np.log(s) - 0.01 / s**2 + sum(stats.norm.logpdf(x, mu, np.hypot(s, error)) for x in y)

    check_exact(fit, {"mu": midpoints(-4, 4, 200), "s": midpoints(0, 6, 1200)}, log_density)


def test_a_regression_on_the_raw_year_from_far_away():
    year = np.arange(1990, 2020)
    y = np.random.default_rng(1).poisson(np.exp(3 + 0.03 * (year - 2005)))
    text = """a ~ dnorm(0, 1e-8); b ~ dnorm(0, 1e-4); level <- a + 2005 * b
        for (t in 1:30) { y[t] ~ dpois(exp(a + b * year[t])) }"""
    fit = run(assigned(model(text, y=y, year=year), "a,b"), inits={"a": 0, "b": 0.3}, monitor="level,b")
    assert mixing(fit["b"]).ess > 2000

    def log_density(level, b):
        return sum(stats.poisson.logpmf(x, np.exp(level + b * (t - 2005))) for x, t in zip(y, year, strict=True))

    check_exact(fit, {"level": midpoints(2.6, 3.4, 200), "b": midpoints(-0.01, 0.07, 200)}, log_density)


def test_no_chain_starts_down_the_funnel_of_a_series():
    """The joint density grows without end as s shrinks."""
    y = np.random.default_rng(1).poisson(np.exp(3.5 + 0.4 * NOISE))
    text = """a ~ dnorm(0, 0.1); b ~ dunif(-1, 1); s ~ dunif(0, 2); x[1] ~ dnorm(3, 0.1)
        for (t in 2:30) { x[t] ~ dnorm(a + b * x[t - 1], sd = s) }; for (t in 1:30) { y[t] ~ dpois(exp(x[t])) }"""
    assert run(model(text, y=y), chains=12, draws=200, monitor="s")["s"].min() > 0.1


def local_level():
    y = np.cumsum(0.15 * NOISE) + 0.15 * np.random.default_rng(4).normal(size=GROUPS)
    text = """s ~ dunif(0, 1); error ~ dunif(0, 1); x[1] ~ dnorm(0, 0.1)
        for (t in 2:30) { x[t] ~ dnorm(x[t - 1], sd = s) }; for (t in 1:30) { y[t] ~ dnorm(x[t], sd = error) }"""
    return model(text, y=y), y


def test_a_series_whose_two_scales_may_both_be_near_zero():
    (subject, y), steps = local_level(), np.minimum.outer(np.arange(GROUPS), np.arange(GROUPS))
    fit = run(subject, draws=20_000, monitor="s,error")
    assert mixing(fit["error"]).ess > 3000

    @np.vectorize
    def log_density(s, error):
        covariance = 10 + s**2 * steps + error**2 * np.eye(GROUPS)
        return -0.5 * (np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y))

    check_exact(fit, {"s": midpoints(0, 0.6, 100), "error": midpoints(0, 0.6, 100)}, log_density)


def test_a_run_that_is_extended_repeats_an_unbroken_one(tmp_path):
    subject, _ = local_level()
    run(subject, draws=100, out=tmp_path / "draws.csv")
    extended = run(subject, draws=300, out=tmp_path / "draws.csv", resume=True)
    assert (extended["s"] == run(subject, draws=300)["s"]).all()


@pytest.mark.parametrize(("least", "kept"), [(1, True), (0, False)])
def test_it_gives_way_if_its_trial_goes_badly(least, kept):
    """A count of 0 leaves its logit a cliff on one side, and a vast plain on the other."""
    text = "for (k in 1:120) { b[k] ~ dnorm(0, 1e-6); y[k] ~ dbin(ilogit(b[k]), 20) }"
    mcmc = crgraph.MCMC(model(text, y=least + 4 * (np.arange(120) % 4)))
    assert samplers_of(mcmc)["b"] == {"hamiltonian"}
    run(mcmc, draws=10)
    assert ("hamiltonian" in samplers_of(mcmc)["b"]) == kept


def test_a_trial_is_repeated_only_for_other_data_or_initial_values(monkeypatch):
    text = "for (k in 1:120) { b[k] ~ dnorm(0, 1); y[k] ~ dt(b[k], 1, 9) }"
    y, unused = np.random.default_rng(1).normal(size=120), uuid4().bytes
    monkeypatch.setattr("crgraph.mcmc.trial.remembered", lambda name, make: remembered(unused + name, make))

    def trials_and_draws(y, **options):
        with mock.patch("crgraph.mcmc.trial.run_alone", side_effect=run_alone) as trial:
            draws = run(model(text, y=y), draws=10, monitor="b", **options)["b"]
        return trial.call_count, draws.tolist()

    first, again = trials_and_draws(y), trials_and_draws(y)
    assert (first[0], again) == (1, (0, first[1]))
    assert trials_and_draws(np.r_[y[:-1], 0.5])[0] == 1
    assert trials_and_draws(y, inits={"b": y})[0] == 1


@pytest.mark.filterwarnings("ignore:(?s).*diverged:crgraph.ModelWarning")  # one in a hundred thousand may
def test_retried_trajectories_keep_the_posterior():
    """Nothing here can be standardised, so only shorter steps get down the funnel."""
    text = "v ~ dnorm(0, 1); for (i in 1:3) { x[i] ~ dlogis(0, exp(-v)) }; y ~ dnorm(x[1], 1e-8)"
    fit = run(assigned(model(text, y=0), "v,x"), draws=150_000, monitor="v")
    check_exact(fit, {"v": midpoints(-6, 6)}, stats.norm.logpdf)


def test_divergences_are_reported():
    """Here from a wall, where the sum is no probability."""
    text = "a ~ dunif(-1, 1); b ~ dunif(-1, 1); y ~ dbern(a + b)"
    with pytest.warns(crgraph.ModelWarning, match="trajectories of hamiltonian for a, b diverged"):
        run(assigned(model(text, y=0), "a,b"))


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("y ~ dnorm(step(a) + b, 1)", "y may change in jumps"),
        ("y ~ dunif(0, exp(a + b))", "the range of y would move"),
        ("y ~ dnorm(logdet(inverse(exp(a + b) * I[, ])), 1)", "no gradient"),
    ],
)
def test_it_refuses_what_has_no_gradient(statement, cause):
    data = {"I": np.eye(2)} if "I[" in statement else {}
    with pytest.raises(crgraph.ModelError, match=cause):
        assigned(model(f"a ~ dnorm(0, 1); b ~ dnorm(0, 1); {statement}", y=0.5, **data), "a,b")


@pytest.mark.parametrize(
    ("plate", "chosen"),
    [
        ("e[i] ~ dnorm(m, s); y[i] ~ dpois(exp(e[i]))", True),
        ("e[i] ~ dnorm(m, s); y[i] ~ dpois(exp(round(e[i])))", False),
        ("e[i] ~ dnorm(m, s); k[i] ~ dpois(exp(e[i])); y[i] ~ dnorm(k[i], 1)", False),
        ("e[i] ~ dgamma(s, exp(m)); y[i] ~ dpois(e[i])", False),
        ("e[i] ~ dnorm(m, 1); y[i] ~ dt(e[i], s, 4)", False),
        ("e[i] ~ dunif(-5, 5); y[i] ~ dpois(exp(m - s * e[i]^2))", False),
        ("e[i] ~ dt(m, s, 4); y[i] ~ dpois(exp(e[i]))", False),
    ],
    ids=["smooth", "with jumps", "with counts", "crowding a bound", "with a funnel", "of places", "with heavy tails"],
)
def test_the_default(plate, chosen):
    text = f"m ~ dnorm(0, 1); s ~ dgamma(0.01, 0.01); for (i in 1:300) {{ {plate} }}"
    assert (samplers_of(model(text, y=np.arange(300) % 4))["e"] == {"hamiltonian"}) == chosen


@pytest.mark.parametrize("shared", [0, 3])
def test_the_factor_inverts_a_sparse_hessian(shared):
    """A series, and some values that all of its laws read."""
    rng, length = np.random.default_rng(1), 60
    laws = np.hstack([np.eye(length) + np.eye(length, k=1), np.ones((length, shared))])
    slopes = laws * rng.normal(size=laws.shape)
    pattern = Pattern(sparse.csr_array(laws > 0), np.zeros(0, int))
    hessian = (slopes.T @ slopes + np.eye(length + shared))[np.ix_(pattern.order, pattern.order)]
    assert pattern.gradients <= shared + 4
    _, upper = pattern.measure(lambda x: -x @ hessian, rng.normal(size=len(hessian)), np.full(len(hessian), 1e-3))
    factor, _ = pattern.factor(upper, np.zeros(len(hessian)))
    count = pattern.sparse_count
    lower, root = np.eye(count), np.zeros_like(hessian)
    lower[pattern.rows, pattern.columns] = factor.entries
    root[:count, :count], root[:, count:] = np.linalg.solve(lower.T, np.diag(factor.scales)), factor.dense.T
    assert root @ root.T == pytest.approx(np.linalg.inv(hessian), abs=1e-8)
