"""The models of Herliansyah et al. (2022), and simulated data for them."""

import numpy as np
from scipy.special import expit

import crgraph


def closed_model(histories: np.ndarray, time: bool = False, behaviour: bool = False) -> crgraph.Model:
    """Model Mh, Mth, Mbh or Mtbh."""
    data = {"y": histories, "n": len(histories), "T": histories.shape[1]}
    data |= {"caught.before": caught_before(histories)} if behaviour else {}
    logit = ("alpha[t]" if time else "alpha") + " + eps[i]" + " + response * caught.before[i, t]" * behaviour
    never = "prod(1 - ilogit(alpha + e))" if time else "(1 - ilogit(alpha + e))^T"
    text = f"""model {{
      {"for (t in 1:T) { alpha[t] ~ dflat() }" if time else "alpha ~ dflat()"}
      {"response ~ dflat()" * behaviour}
      tau ~ dgamma(0.01, 0.01)
      sigma <- 1 / sqrt(tau)
      for (i in 1:n) {{
        eps[i] ~ dnorm(0, tau)
        for (t in 1:T) {{ y[i, t] ~ dbern(ilogit({logit})) }}
      }}
      N ~ djeffreys()
      n ~ dzerohist(N, expect({never}, e ~ dnorm(0, tau)))
    }}"""
    return crgraph.Model(text, data)


def caught_before(histories: np.ndarray) -> np.ndarray:
    return (np.cumsum(histories, axis=1) > histories).astype(int)


def closed_histories(
    rng: np.random.Generator, size: int, logits: np.ndarray, sigma: float, response: float = 0
) -> np.ndarray:
    """Of those that are seen."""
    effects, histories = rng.normal(0, sigma, size), np.zeros((size, len(logits)), int)
    for t, logit in enumerate(logits):
        histories[:, t] = rng.random(size) < expit(logit + effects + response * histories.any(axis=1))
    return histories[histories.any(axis=1)]


def survival_model(data: dict[str, np.ndarray]) -> crgraph.Model:
    text = """model {
      for (k in 1:2) { beta[k] ~ dflat(); gamma[k] ~ dflat() }
      for (t in 1:(T - 1)) { mu[t] ~ dflat() }
      tau ~ dgamma(0.01, 0.01)
      sigma <- 1 / sqrt(tau)
      for (i in 1:n) {
        z[i, first[i]] <- 1
        for (t in (first[i] + 1):T) {
          w[i, t] ~ dnorm(w[i, t - 1] + mu[t - 1], tau)
          z[i, t] ~ dbern(z[i, t - 1] * ilogit(beta[1] + beta[2] * w[i, t - 1]))
          y[i, t] ~ dbern(z[i, t] * ilogit(gamma[1] + gamma[2] * w[i, t]))
        }
      }
    }"""
    return crgraph.Model(text, data | dict(zip(("n", "T"), data["y"].shape, strict=True)))


def survival_data(
    rng: np.random.Generator, size: int, occasions: int, truth: dict[str, float]
) -> dict[str, np.ndarray]:
    """The covariate starts standard normal, drifts by `mu[1]` each time, and is recorded at every capture."""
    first, rows = rng.integers(0, occasions - 1, size), np.arange(size)
    w = np.cumsum(rng.normal(truth["mu[1]"], truth["sigma"], (size, occasions)), axis=1)
    w += (rng.normal(size=size) - w[rows, first])[:, None]
    y, alive = np.zeros((size, occasions), int), np.ones(size, bool)
    for t in range(1, occasions):
        alive &= (t <= first) | (rng.random(size) < expit(truth["beta[1]"] + truth["beta[2]"] * w[:, t - 1]))
        y[:, t] = alive & (t > first) & (rng.random(size) < expit(truth["gamma[1]"] + truth["gamma[2]"] * w[:, t]))
    y[rows, first] = 1
    return {"first": first + 1, "y": y, "w": np.where(y == 1, w, np.nan)}


def survival_truth(recapture: float) -> dict[str, float]:
    logit = float(np.log(recapture / (1 - recapture)))
    return {"beta[1]": 1.0, "beta[2]": 0.7, "gamma[1]": logit, "gamma[2]": 0.4, "mu[1]": 0.1, "sigma": 0.5}
