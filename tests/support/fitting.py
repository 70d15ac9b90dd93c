"""What the tests of maximum likelihood share."""

import json
import warnings

import numpy as np
from scipy import optimize, special

import crgraph
from crgraph.likelihood.likelihood import Likelihood, Objective
from crgraph.likelihood.problem import Problem
from crgraph.likelihood.rules import with_points
from crgraph.models import find
from support import model

MH = """alpha ~ dnorm(0, sd = 10); tau ~ dgamma(0.01, 0.01); sigma <- 1 / sqrt(tau)
for (i in 1:n) { eps[i] ~ dnorm(0, tau); y[i] ~ dbin(ilogit(alpha + eps[i]), T) }
pzero <- expect((1 - ilogit(alpha + e))^T, e ~ dnorm(0, tau))
N ~ djeffreys() T(, M); n ~ dzerohist(N, pzero)"""

SURVIVAL = """for (k in 1:2) { beta[k] ~ dnorm(0, 1); gamma[k] ~ dnorm(0, 1) }
mu ~ dnorm(0, 1); sigma ~ dunif(0, 5)
for (i in 1:n) { z[i, 1] <- 1
  for (t in 2:T) {
    w[i, t] ~ dnorm(w[i, t - 1] + mu, sd = sigma)
    z[i, t] ~ dbern(z[i, t - 1] * ilogit(beta[1] + beta[2] * w[i, t - 1]))
    y[i, t] ~ dbern(z[i, t] * ilogit(gamma[1] + gamma[2] * w[i, t])) } }"""


def data_of(name):
    return json.loads(find(name).data.read_text())


def golf_tees():
    return model(MH, **data_of("golf_tees"))


def survival_data(n, occasions, seed=1):
    """Simulated."""
    rng = np.random.default_rng(seed)
    w = np.cumsum(rng.normal(0.1, 0.6, (n, occasions)), axis=1)
    alive = np.cumprod(rng.random((n, occasions - 1)) < special.expit(1.2 + 0.6 * w[:, :-1]), axis=1)
    y = np.column_stack([np.ones(n), alive * (rng.random(alive.shape) < special.expit(0.5 + 0.4 * w[:, 1:]))])
    return {"n": n, "T": occasions, "y": y, "w": np.where(y == 1, w, np.nan)}


def fit(subject, method=None, **options):
    """By a method that the test has chosen, so that it need not be told of a better."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"(?s).* is not accurate here")
        return crgraph.maximize(subject, method, progress=False, **options)


def objective_of(subject, method=None, points=None, named=None):
    problem = Problem(subject._graph, named)
    return Objective(Likelihood(problem, with_points(problem, method, points), {}), np.random.default_rng(0))


def free(objective, subject, **values):
    given = {subject._variables[name]: np.ravel(x).astype(float) for name, x in values.items()}
    return objective.parameters.start(given, np.random.default_rng(0))


def checked_value(subject, method, points=None, analytic=True, **values):
    """The log-likelihood at these values, once its gradient there has matched central differences."""
    objective = objective_of(subject, method, points)
    y = free(objective, subject, **values)
    while objective.adapt(y):
        pass
    assert objective.likelihood.machine.analytic == analytic
    (value,), (gradient,) = objective.evaluate(y[None], True)
    steps = 1e-4 * np.eye(len(y))
    differences = [(objective.value(y + step) - objective.value(y - step)) / 2e-4 for step in steps]
    assert np.isfinite(value)
    np.testing.assert_allclose(gradient, differences, rtol=2e-6 if analytic else 1e-3, atol=2e-6 if analytic else 1e-3)
    return value


def laplace(log_integrand, start):
    """By SciPy's optimiser, and a Hessian from differences."""
    start = np.atleast_1d(start).astype(float)
    found = optimize.minimize(lambda x: -log_integrand(x), start, method="BFGS", jac="3-point", tol=1e-10)
    x, steps = found.x, 1e-3 * np.eye(len(start))

    def bend(a, b):
        corners = (
            log_integrand(x + a + b) + log_integrand(x - a - b) - log_integrand(x + a - b) - log_integrand(x - a + b)
        )
        return -corners / 4e-6

    hessian = [[bend(a, b) for a in steps] for b in steps]
    return -found.fun + len(x) / 2 * np.log(2 * np.pi) - np.linalg.slogdet(hessian)[1] / 2


def normal_mean(function, sd, points=150):
    """Of a function whose last axis runs over values of a centred normal."""
    scores, weights = special.roots_hermitenorm(points)
    return function(sd * scores) @ (weights / weights.sum())
