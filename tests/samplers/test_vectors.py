"""Multivariate normals and Wisharts under their default samplers, against importance sampling with SciPy."""

import numpy as np
import pytest
from scipy import stats

import crgraph
from support import model, run, samplers_of
from support.harness import check_probabilities, check_weighted

pytestmark = pytest.mark.long
P, ZEROS = np.array([[2.0, 0.6], [0.6, 1.0]]), np.zeros(2)
Y = np.array([[0.8, -0.4], [1.9, 0.7], [-0.3, np.nan]])
SIZE = 400_000


def with_data(text, **data):
    return model(f"{text}\nused <- sum(P) + sum(m)", P=P, m=ZEROS, **data)


def log_normal(residuals, precisions):
    distance = np.einsum("na,nab,nb->n", residuals, precisions, residuals)
    return (np.linalg.slogdet(precisions)[1] - distance) / 2


@pytest.mark.parametrize(
    ("text", "name", "family"),
    [
        ("x ~ dmnorm(m, P); y ~ dnorm(inprod(x, P[1, ]) / 2 - 1, 3)", "x", True),
        ("x ~ dmnorm(m, P); k ~ dcat(P[1, ]); y ~ dnorm(x[k], 1)", "x", True),
        ("x[1, 1:2] ~ dmnorm(m, P); x[2, 1:2] ~ dmnorm(P %*% x[1, ], P); y ~ dnorm(x[2, 1], 1)", "x", True),
        ("x ~ dmnorm(m, P); y ~ dnorm(x[1] * x[2], 1)", "x", False),
        ("x ~ dmnorm(m, P); y ~ dnorm(x[1], exp(x[2]))", "x", False),
        ("x ~ dmnorm(m, P); y ~ dnorm(x[1], 1) T(0, )", "x", False),
        ("x ~ dmnorm(m, P); y ~ dnorm(x[1 + step(x[2])], 1)", "x", False),
        ("x ~ dmnorm(m, P); y ~ dt(x[1], 1, 3)", "x", False),
        ("x ~ dmt(m, P, 4); y ~ dnorm(x[1], 1)", "x", False),
        ("b ~ dnorm(0, 1); x ~ dmnorm(m + b, P); y ~ dnorm(x[1], 1)", "b", True),
        ("W ~ dwish(P, 3); x ~ dmnorm(m, W); y ~ dnorm(x[1], 1)", "W", True),
        ("W ~ dwish(P, 3); S <- inverse(W); x ~ dmnorm.vcov(m, S); y ~ dnorm(x[1], 1)", "W", True),
        ("W ~ dinvwish(P, 3); x ~ dmnorm(m, cov = W); y ~ dnorm(x[1], 1)", "W", True),
        ("W ~ dwish(P, 3); x ~ dmnorm(m, cov = W); y ~ dnorm(x[1], 1)", "W", False),
        ("W ~ dinvwish(P, 3); x ~ dmnorm(m, W); y ~ dnorm(x[1], 1)", "W", False),
        ("W ~ dwish(P, 3); x ~ dmnorm(m, 2 * W); y ~ dnorm(x[1], 1)", "W", False),
        ("W ~ dwish(P, 3); x ~ dmnorm(m, W[3 - (1:2), 3 - (1:2)]); y ~ dnorm(x[1], 1)", "W", False),
        ("W ~ dwish(P, 3); x ~ dmnorm(W[1, ], W); y ~ dnorm(x[1], 1)", "W", False),
        ("W ~ dwish(P, 3); x ~ dmnorm(m, W); y ~ dnorm(x[1], W[1, 1])", "W", False),
        ("W ~ dwish(P, 3); x ~ dmt(m, W, 3); y ~ dnorm(x[1], 1)", "W", False),
    ],
)
def test_conjugacy_and_its_near_misses(text, name, family):
    assert ("conjugate" in samplers_of(crgraph.MCMC(with_data(text, y=1), no_rewrite=True))[name]) == family


@pytest.mark.parametrize("law", ["dwish(P, 4); S <- inverse(W)", "dinvwish(P, 4); S <- W"])
def test_a_mean_a_matrix_and_a_missing_element(law):
    subject = with_data(f"W ~ {law}; mu ~ dmnorm(m, P); for (i in 1:3) {{ y[i, ] ~ dmnorm(mu, cov = S) }}", y=Y)
    assert set().union(*samplers_of(subject).values()) == {"conjugate"}
    rng = np.random.default_rng(1)
    precision = stats.wishart.rvs(4, np.linalg.inv(P), SIZE, rng)
    s, mu = np.linalg.inv(precision), rng.multivariate_normal(ZEROS, np.linalg.inv(P), SIZE)
    logs = sum(log_normal(y - mu, precision) for y in Y[:2]) + stats.norm.logpdf(Y[2, 0], mu[:, 0], s[:, 0, 0] ** 0.5)
    slope = s[:, 0, 1] / s[:, 0, 0]
    missing = rng.normal(mu[:, 1] + slope * (Y[2, 0] - mu[:, 0]), precision[:, 1, 1] ** -0.5)
    fit = run(subject, draws=30_000, monitor="mu,S,y")
    check_weighted(fit, {"mu[1]": mu[:, 0], "S[1,2]": s[:, 0, 1], "S[2,2]": s[:, 1, 1], "y[3,2]": missing}, logs)
    assert (fit["y[3,1]"] == Y[2, 0]).all()


def test_a_mixture_whose_groups_have_their_own_means_and_precisions():
    text = """for (g in 1:2) { W[1:2, 1:2, g] ~ dwish(P, 2 + 2 * g); mu[g, 1:2] ~ dmnorm(m + g - 1, P) }
        for (i in 1:2) { k[i] ~ dcat(P[1, ]); y[i, ] ~ dmnorm(mu[k[i], ], W[, , k[i]]) }"""
    subject, rng = with_data(text, y=Y[:2]), np.random.default_rng(1)
    assert samplers_of(subject)["W"] == samplers_of(subject)["mu"] == {"conjugate"}
    w = [stats.wishart.rvs(df, np.linalg.inv(P), SIZE, rng) for df in (4, 6)]
    mu = [rng.multivariate_normal(ZEROS + g, np.linalg.inv(P), SIZE) for g in (0, 1)]
    logs = sum(np.logaddexp(*(np.log(P[0, g]) + log_normal(y - mu[g], w[g]) for g in (0, 1))) for y in Y[:2])
    samples = {"mu[1,1]": mu[0][:, 0], "mu[2,2]": mu[1][:, 1], "W[1,2,1]": w[0][:, 0, 1], "W[2,2,2]": w[1][:, 1, 1]}
    check_weighted(run(subject, draws=30_000, monitor="mu,W"), samples, logs)


def test_a_linear_state_space_model_matches_its_closed_form():
    text = """x[1, 1:2] ~ dmnorm(m, P); for (t in 2:4) { x[t, 1:2] ~ dmnorm(F %*% x[t - 1, ], P) }
        for (t in 1:4) { y[t] ~ dnorm(x[t, 1] - t * x[t, 2], 2) }"""
    move, y = np.array([[0.9, 0.3], [-0.2, 0.5]]), np.array([1.0, -2.0, 0.5, 3.0])
    steps = np.eye(8) - np.kron(np.eye(4, k=-1), move)
    seen = np.array([np.kron(np.eye(4)[t], [1, -(t + 1)]) for t in range(4)])
    covariance = np.linalg.inv(steps.T @ np.kron(np.eye(4), P) @ steps + 2 * seen.T @ seen)
    mean, draws = covariance @ (2 * seen.T @ y), run(with_data(text, F=move, y=y), draws=20_000)["x"].reshape(1, -1, 8)
    for k, z in enumerate((draws - mean).T / np.sqrt(np.diag(covariance))[:, None, None]):
        check_probabilities(z.T, [-1, 0, 1], stats.norm.cdf([-1, 0, 1]), name=f"element {k}")


def test_a_spatial_field_with_an_unknown_range():
    text = """r ~ dunif(0.5, 6); for (i in 1:10) { for (j in 1:10) { C[i, j] <- exp(-abs(i - j) / r) }
        y[i] ~ dpois(exp(x[i])); zero[i] <- 0 }; x[1:10] ~ dmnorm(zero, cov = C)"""
    y, rng = np.array([0, 1, 0, 1, 2, 1, 3, 2, 4, 2]), np.random.default_rng(1)
    subject, r, x = model(text, y=y), rng.uniform(0.5, 6, SIZE), rng.normal(size=(10, SIZE))
    assert samplers_of(subject)["x"] - {"learned"} == {"elementwise", "elliptical"}
    for i in range(1, 10):  # an exponential covariance on a line is an autoregression
        x[i] = np.exp(-1 / r) * x[i - 1] + np.sqrt(-np.expm1(-2 / r)) * x[i]
    logs = (y[:, None] * x - np.exp(x)).sum(axis=0)
    check_weighted(run(subject, draws=20_000, monitor="r,x"), {"r": r, "x[1]": x[0], "x[9]": x[8]}, logs)


def test_short_vectors_walks_and_samples():
    text = """x ~ dmt(m, P, 5); w ~ drw1(tau, 1:3); tau ~ dgamma(4, 2); s ~ dsample(1:3, 2)
        y ~ dpois(exp(x[1] - x[2] / 2 + w[1] + s[1]))"""
    subject, rng = with_data(text, y=4), np.random.default_rng(1)
    assert samplers_of(subject) == {"x": {"block"}, "w": {"transfer"}, "tau": {"conjugate"}, "s": {"transfer"}}
    x, tau = stats.multivariate_t.rvs(ZEROS, np.linalg.inv(P), 5, SIZE, rng), rng.gamma(4, 0.5, SIZE)
    path, s = rng.normal(size=(3, SIZE)).cumsum(axis=0) / tau**0.5, rng.random(SIZE) < 5 / 11
    w = path[0] - path.mean(axis=0)
    logs = stats.poisson.logpmf(4, np.exp(np.minimum(x[:, 0] - x[:, 1] / 2 + w + s, 50)))
    check_weighted(run(subject, draws=30_000), {"x[2]": x[:, 1], "w[1]": w, "tau": tau, "s[1]": s * 1.0}, logs)
