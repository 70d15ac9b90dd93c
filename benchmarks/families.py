"""For each family of bundled models, a draw of the truth from its priors, and data from that, in plain NumPy.

Vague priors are narrowed, in the model's text and here alike, since their draws would give no usable data. A draw
returns None to be thrown away. That may rest on the data alone, which changes no posterior.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

Drawn = tuple[dict[str, Any], dict[str, float]] | None
MOST, FEWEST_SEEN, OCCASIONS = 150, 15, 5


class Family(NamedTuple):
    draw: Callable[[Generator], Drawn]
    edits: dict[str, str]  # of the bundled model's text
    thin: int = 1


def _jeffreys(rng: Generator, most: int = MOST) -> int:
    return int(rng.choice(sizes := np.arange(1, most + 1), p=special.softmax(-np.log(sizes))))


def _seen(rows: np.ndarray, data: dict[str, Any], truth: dict[str, float]) -> Drawn:
    rows = rows[rows.reshape(len(rows), -1).any(axis=1)] if len(rows) else rows
    return ({"n": len(rows), "y": rows, **data}, truth) if FEWEST_SEEN <= len(rows) < MOST else None


def heterogeneous(rng: Generator, augmented: bool = False) -> Drawn:
    size = rng.binomial(MOST, rng.beta(2, 2)) if augmented else _jeffreys(rng)
    alpha, sigma = rng.normal(-1, 0.7), rng.gamma(4, 1 / 3) ** -0.5
    counts = rng.binomial(OCCASIONS, special.expit(rng.normal(alpha, sigma, size)))
    return _seen(counts, {"T": OCCASIONS, "M": MOST}, {"N": size, "alpha": alpha, "sigma": sigma})


def time_and_behaviour(rng: Generator) -> Drawn:
    size, alpha, sigma, response = _jeffreys(rng), rng.normal(0, 2), abs(rng.normal(0, 1.5)), rng.normal(0, 1.5)
    day, logits, y = (
        np.r_[0, rng.normal(0, 1.5, OCCASIONS - 1)],
        rng.normal(alpha, sigma, size),
        np.zeros((size, OCCASIONS)),
    )
    for t in range(OCCASIONS):
        y[:, t] = rng.random(size) < special.expit(logits + day[t] + response * y.any(axis=1))
    return _seen(y, {"T": OCCASIONS, "M": MOST}, {"N": size, "sigma": sigma, "response": response, "day[2]": day[1]})


def covariate(rng: Generator) -> Drawn:
    size, mean, sd, beta = _jeffreys(rng), rng.normal(30, 3), abs(rng.normal(0, 5)), rng.normal(0, 2, 2)
    mass = rng.normal(mean, sd, size)
    y = rng.binomial(OCCASIONS, special.expit(beta[0] + beta[1] * (mass - 30) / 5))
    return _seen(
        y, {"T": OCCASIONS, "M": MOST, "mass": mass[y > 0]}, {"N": size, "beta[2]": beta[1], "mean.mass": mean}
    )


def mixture(rng: Generator) -> Drawn:
    size, shy, bold = _jeffreys(rng), rng.beta(2, 2), rng.beta(2, 1)
    y = rng.binomial(8, np.where(rng.random(size) < shy, low := rng.uniform(0, bold), bold))
    return _seen(y, {"T": 8, "M": MOST}, {"N": size, "shy": shy, "p[1]": low, "p[2]": bold})


def line_transect(rng: Generator) -> Drawn:
    size, sigma = _jeffreys(rng), abs(rng.normal(0, 100))
    distance = rng.uniform(0, 100, size)
    distance = distance[rng.random(size) < np.exp(-(distance**2) / (2 * sigma**2))]
    data = {"n": len(distance), "width": 100, "effort": 1, "distance": distance}
    return (data, {"N": size, "sigma": sigma}) if len(distance) >= FEWEST_SEEN else None


def _nearness(centres: np.ndarray, traps: np.ndarray, sigma: float) -> np.ndarray:
    return np.exp(-((centres[:, None] - traps) ** 2).sum(axis=2) / (2 * sigma**2))


def gibbons(rng: Generator) -> Drawn:
    size, sigma, posts = _jeffreys(rng), rng.uniform(0.5, 1.5), np.array([[-0.5, 0], [0, 0], [0.5, 0]])
    y = rng.binomial(1, _nearness(rng.uniform(-2, 2, (size, 2)), posts, sigma))
    data = {"J": 3, "M": MOST, "posts": posts, "xlim": [-2, 2], "ylim": [-2, 2], "across": 20, "down": 20}
    return _seen(y, data, {"N": size, "sigma": sigma})


def habitat(rng: Generator) -> Drawn:
    size, beta, rate, sigma = _jeffreys(rng), rng.normal(0, 2), rng.exponential(), abs(rng.normal(0, 2))
    cells, cameras = np.mgrid[:6, :6].reshape(2, -1).T, np.mgrid[1:5:2, 1:6:2].reshape(2, -1).T + 0.3
    forest = np.sin(cells @ [1.0, 0.6])
    y = rng.poisson(rate * _nearness(rng.choice(cells, size, p=special.softmax(beta * forest)), cameras, sigma))
    data = {"J": len(cameras), "G": len(cells), "nights": 1, "cell.area": 1, "cameras": cameras, "mask": cells}
    return _seen(y, data | {"forest": forest}, {"N": size, "beta": beta, "rate": rate, "sigma": sigma})


def traps(rng: Generator, poisson: bool = False) -> Drawn:
    """A Poisson N is cut off at M. To throw the greater ones away gives the same joint prior."""
    size = rng.poisson(rng.gamma(10, 3)) if poisson else rng.binomial(70, rng.random())
    p0, sigma, grid = rng.random(), rng.uniform(0.3, 1), np.mgrid[1:5, 1:5].reshape(2, -1).T
    y = rng.binomial(2, p0 * _nearness(rng.uniform(0, 5, (size, 2)), grid, sigma))
    data = {"M": 70, "J": len(grid), "nights": 2, "side": 5, "traps": grid}
    return _seen(y, data, {"N": size, "p0": p0, "sigma": sigma}) if size <= 70 and y.any(axis=1).sum() < 70 else None


def stopover(rng: Generator) -> Drawn:
    size, p, beta, arrival = _jeffreys(rng), rng.random(), rng.normal(0, 2, 2), rng.dirichlet(np.ones(OCCASIONS))
    age = np.arange(OCCASIONS) - rng.choice(OCCASIONS, size, p=arrival)[:, None]
    stayed = (age <= 0) | (rng.random(age.shape) < special.expit(beta[0] + beta[1] * (age - 1)))
    y = (age >= 0) * np.cumprod(stayed, axis=1) * (rng.random(age.shape) < p)
    return _seen(y, {"T": OCCASIONS, "M": MOST}, {"N": size, "p": p, "beta[1]": beta[0], "arrival[1]": arrival[0]})


def survival(rng: Generator) -> Drawn:
    beta, gamma, growth, sigma = (
        rng.normal(0.5, 0.7, 2),
        rng.normal(0.5, 0.7, 2),
        rng.normal(0, 2, 3),
        rng.uniform(2, 6),
    )
    first, y, mass = np.arange(30) % 2, np.zeros((30, 4)), np.full((30, 4), np.nan)
    for i, start in enumerate(first):
        y[i, start], mass[i, start] = 1, (now := rng.normal(40, 8))
        for t in range(start + 1, 4):
            if rng.random() > special.expit(beta[0] + beta[1] * (now - 40) / 10):
                break
            now += rng.normal(growth[t - 1], sigma)
            if rng.random() < special.expit(gamma[0] + gamma[1] * (now - 40) / 10):
                y[i, t], mass[i, t] = 1, now
    truth = {"beta[1]": beta[0], "beta[2]": beta[1], "gamma[2]": gamma[1], "sigma": sigma}
    return {"n": 30, "T": 4, "first": first + 1, "y": y, "mass": mass}, truth


def _removal(rng: Generator, entry: np.ndarray, degree: int, truth: dict[str, float]) -> Drawn:
    """The model's flat prior on the number left behind is a flat one on the number that never departed."""
    visited, temperature = np.arange(len(entry)) % 4 != 2, 10 + 5 * np.sin(np.arange(len(entry)))
    x = (temperature - temperature[visited].mean()) / temperature[visited].std(ddof=1)
    a, phi, present, chances = rng.normal(0, 1, degree + 1), rng.random(), 0.0, []
    for arriving, eta in zip(entry, visited * special.expit(np.polyval(a[::-1], x)), strict=True):
        present = present * phi + arriving
        chances.append(present * eta)
        present *= 1 - eta
    chances.append(present + max(1 - entry.sum(), 0))
    *count, left = rng.multinomial(rng.integers(1200), np.array(chances) / sum(chances))
    data = {"T": len(entry), "visited": visited, "temperature": temperature, "count": count}
    return (data, truth | {"N": left, "phi": phi, "a[1]": a[0]}) if left <= 1000 and 10 <= sum(count) < 200 else None


def _entries(mu: np.ndarray, sigma: np.ndarray, occasions: int) -> np.ndarray:
    return np.diff(special.ndtr((np.arange(1, occasions + 1) - mu[:, None]) / sigma[:, None]), prepend=0)


def lizards(rng: Generator) -> Drawn:
    young, mu, sigma = rng.random(), rng.normal(10, 3, 1), abs(rng.normal(0, 2, 1))
    return _removal(rng, young * _entries(mu, sigma, 20)[0] + (1 - young) * np.eye(20)[0], 2, {"mu": mu[0]})


def newts(rng: Generator) -> Drawn:
    groups = int(rng.integers(1, 5))
    waves = _entries(rng.uniform(1, 20, groups), abs(rng.normal(0, 2, groups)), 20)
    return _removal(rng, rng.dirichlet(np.ones(groups)) @ waves, 1, {"G": groups})


_HARES = {"dnorm(0, sd = 10)": "dnorm(-1, sd = 0.7)", "dgamma(0.01, 0.01)": "dgamma(4, 3)"}
_BOUNDED = {"djeffreys()": f"djeffreys() T(, {MOST})"}
_TRAPS = {"dunif(0, 10)": "dunif(0.3, 1)"}
FAMILIES = {
    "hares": Family(heterogeneous, _HARES),
    "hares_cdr": Family(lambda rng: heterogeneous(rng, True), _HARES | {"dbeta(0.001, 1)": "dbeta(2, 2)"}, 3),
    "hares_cdde": Family(heterogeneous, _HARES, 3),
    "mtbh": Family(time_and_behaviour, {}),
    "covariate": Family(covariate, {"dnorm(30, sd = 20)": "dnorm(30, sd = 3)", "sd = 10": "sd = 5"}),
    "mixture": Family(mixture, {}),
    "line_transect": Family(line_transect, _BOUNDED),
    "gibbons": Family(gibbons, {"dunif(0, 10)": "dunif(0.5, 1.5)"}, 2),
    "habitat": Family(habitat, _BOUNDED),
    "scr_bernoulli": Family(traps, _TRAPS, 2),
    "scr_poisson": Family(lambda rng: traps(rng, True), _TRAPS | {"dgamma(1, 0.01)": "dgamma(10, 1 / 3)"}, 2),
    "stopover": Family(stopover, {}),
    "cjs_covariate": Family(
        survival,
        {"dnorm(0, sd = 2)": "dnorm(0.5, sd = 0.7)", "dnorm(0, sd = 10) T(0, )": "dunif(2, 6)", "sd = 10": "sd = 2"},
    ),
    "lizards": Family(lizards, {"dnorm(69.5, sd = 30)": "dnorm(10, sd = 3)", "12.533": "2"}, 2),
    "newts": Family(newts, {"ddiscunif(1, 20)": "ddiscunif(1, 4)", "1:20": "1:4", "12.533": "2"}, 2),
}
# A fault that calibration must catch: the chance of never being seen is a tenth too small.
PLANTED = Family(heterogeneous, _HARES | {"dzerohist(N, pzero)": "dzerohist(N, 0.9 * pzero)"})
