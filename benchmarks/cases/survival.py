"""Simulated studies of marked animals, conditional on first capture."""

import numpy as np
from scipy.special import expit

from cases.case import Case, choose, plain


def _releases(each_year: int, years: int) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's year of marking, counted from 0, and which years come after it."""
    first = np.repeat(np.arange(years - 1), each_year)
    return first, np.arange(years) > first[:, None]


def _histories(
    rng: np.random.Generator, after: np.ndarray, phi: np.ndarray, p: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Who was alive, and who was caught. `phi` and `p` are those of the intervals between the years."""
    intervals = after[:, 1:]
    survived = np.cumprod(~intervals | (rng.random(intervals.shape) < phi), axis=1)
    alive = np.c_[np.ones(len(after)), survived] * np.c_[intervals, np.ones(len(after))]
    return alive, alive * (~after | np.c_[after[:, 0], rng.random(intervals.shape) < p])


def cjs_time() -> Case:
    rng, years = np.random.default_rng(1), 8
    first, after = _releases(50, years)
    phi, p = rng.uniform(0.55, 0.8, years - 1), rng.uniform(0.35, 0.65, years - 1)
    alive, y = _histories(rng, after, phi, p)
    data = {"n.marked": len(y), "n.years": years, "f": first + 1, "y": y}
    return plain("cjs_time", data, "survival recapture", {"z": np.where(after, alive, np.nan)})


def cjs_individual() -> Case:
    rng, years = np.random.default_rng(2), 10
    first, after = _releases(30, years)
    frailty = rng.normal(0, 1, len(first))
    alive, y = _histories(rng, after, expit(0.8 + frailty)[:, None], 0.6)
    known = after & (np.cumsum(y[:, ::-1], axis=1)[:, ::-1] > 0)
    data = {"n.marked": len(y), "n.years": years, "f": first + 1, "y": y, "z": np.where(known, 1, np.nan)}
    start = {"z": np.where(after & ~known, alive, np.nan), "frailty": frailty, "sigma": 1, "mean.phi": 0.7}
    return plain("cjs_individual", data, "mean.phi sigma p", start)


def cjs_m_array() -> Case:
    rng, years = np.random.default_rng(3), 15
    winter = rng.normal(size=years - 1)
    _, y = _histories(rng, _releases(80, years)[1], expit(rng.normal(0.4 - 0.4 * winter, 0.35)), 0.45)
    m = np.zeros((years, years))
    for history in y:
        caught = np.flatnonzero(history)
        m[caught, np.r_[caught[1:], years] - 1] += 1
    data = {"n.years": years, "winter": winter, "m": m[:-1], "releases": m[:-1].sum(axis=1)}
    return plain("cjs_m_array", data, "mu beta sigma mean.p phi", {"sigma": 0.3})


def multistate_sites() -> Case:
    rng, years, dead = np.random.default_rng(4), 6, 3
    first, after = _releases(60, years)
    phi, p = np.array([0.85, 0.75, 0.65, 0]), np.array([0.7, 0.5, 0.6, 0])
    psi = np.array([[0.6, 0.25, 0.15], [0.3, 0.6, 0.1], [0.2, 0.2, 0.6], [0, 0, 0]])
    state, z = np.c_[phi[:, None] * psi, 1 - phi], np.tile(rng.integers(3, size=(len(first), 1)), years)
    for t in range(1, years):
        z[:, t] = np.where(after[:, t], choose(rng, state[z[:, t - 1]]), z[:, t])
    seen = np.where(after, rng.random(z.shape) < p[z], np.arange(years) == first[:, None])
    data = {"n.marked": len(z), "n.years": years, "f": first + 1, "y": np.where(seen, z, dead) + 1, "ones": np.ones(3)}
    return plain("multistate_sites", data, "phi p psi", {"z": np.where(after, z + 1, np.nan)})
