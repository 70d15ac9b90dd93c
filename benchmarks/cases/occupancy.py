"""Simulated surveys of where species occur."""

import numpy as np
from scipy.special import expit

from cases.case import Case, augmented, plain


def site_occupancy() -> Case:
    rng, sites = np.random.default_rng(6), 250
    habitat, visits = rng.integers(3, size=sites), rng.integers(2, 5, sites)
    elev, date = rng.normal(size=sites), rng.normal(size=(sites, 4))
    z = rng.random(sites) < expit(np.array([-0.5, 0.3, 1])[habitat] - 0.8 * elev)
    y = z[:, None] & (rng.random(date.shape) < expit(0.2 + 0.5 * date - 0.3 * date**2 + 0.3 * elev[:, None]))
    data = {"n.sites": sites, "n.visits": visits, "habitat": habitat + 1, "elev": elev, "date": date}
    data["y"] = np.where(np.arange(4) < visits[:, None], y, np.nan)
    return plain("site_occupancy", data, "n.occupied mean.psi beta.elev mean.p alpha", {"z": z})


def dynamic_occupancy() -> Case:
    rng, sites, visits, years = np.random.default_rng(7), 150, 3, 8
    z = np.tile(rng.random((sites, 1)) < 0.5, years)
    for t in range(1, years):
        z[:, t] = rng.random(sites) < np.where(z[:, t - 1], rng.uniform(0.6, 0.9), rng.uniform(0.1, 0.3))
    y = z[:, None] & (rng.random((sites, visits, years)) < rng.uniform(0.3, 0.7, years))
    data = {"n.sites": sites, "n.visits": visits, "n.years": years, "y": y}
    return plain("dynamic_occupancy", data, "n.occupied psi1 phi gamma p", {"z": z})


def community() -> Case:
    rng, sites, visits, species = np.random.default_rng(8), 60, 4, 25
    forest, (lpsi, beta, lp) = rng.normal(size=sites), rng.normal([-0.3, 0.5, -0.5], [1, 0.7, 0.8], (species, 3)).T
    z = rng.random((sites, species)) < expit(lpsi + beta * forest[:, None])
    y = rng.binomial(visits, z * expit(lp))
    data = {"n.sites": sites, "n.visits": visits, "n.species": species, "forest": forest, "y": y}
    start = {"z": z, "lpsi": lpsi, "beta": beta, "lp": lp, "sd": np.ones(3)}
    return plain("community", data, "mean.richness mu sd", start)


def community_augmented(size: int = 70) -> Case:
    rng, sites, visits, species = np.random.default_rng(9), 30, 4, 40
    lpsi, lp = rng.normal([-1, -1], [1.2, 0.8], (species, 2)).T
    z = rng.random((species, sites)) < expit(lpsi)[:, None]
    y = rng.binomial(visits, z * expit(lp)[:, None])
    seen = y.any(axis=1)
    data = {"M": size, "n.sites": sites, "n.visits": visits, "y": augmented(y, seen, size)}
    start = {"w": np.arange(size) < species, "z": augmented(z, seen, size), "sd.psi": 1, "sd.p": 1}
    start |= {"lpsi": augmented(lpsi, seen, size, -1), "lp": augmented(lp, seen, size, -1)}
    return plain("community_augmented", data, "N mean.psi mean.p sd.psi sd.p", start)
