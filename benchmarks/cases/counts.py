"""Simulated counts of unmarked animals: repeated, by distance, and over the years."""

import numpy as np
from scipy.special import expit

from cases.case import Case, augmented, plain


def repeated_counts() -> Case:
    rng, sites, visits = np.random.default_rng(10), 150, 3
    cover, wind = rng.normal(size=sites), rng.normal(size=(sites, visits))
    present = rng.poisson(np.exp(1.2 + 0.5 * cover))
    count = rng.binomial(present[:, None], expit(-0.2 - 0.7 * wind))
    data = {"n.sites": sites, "n.visits": visits, "cover": cover, "wind": wind, "count": count}
    return plain("repeated_counts", data, "Ntotal alpha beta", {"N": present})


def distance_augmented(size: int = 400) -> Case:
    rng, animals, width = np.random.default_rng(11), 200, 100
    x = rng.uniform(0, width, animals)
    seen = rng.random(animals) < np.exp(-(x**2) / (2 * 35**2))
    y, distances = augmented(seen, seen, size), augmented(x, seen, size, width / 2)
    data = {"M": size, "width": width, "area": 4, "y": y, "x": np.where(y, distances, np.nan)}
    start = {"z": np.arange(size) < animals, "x": np.where(y, np.nan, distances), "sigma": 35}
    return plain("distance_augmented", data, "N sigma", start)


def distance_binned() -> Case:
    rng, sites, midpoint = np.random.default_rng(12), 100, np.arange(0.25, 3, 0.5)
    cover, wind = rng.normal(size=(2, sites))
    present = rng.poisson(np.exp(1.5 + 0.5 * cover))
    site = np.repeat(np.arange(sites), present)
    bins = rng.integers(len(midpoint), size=len(site))
    seen = rng.random(len(site)) < np.exp(-(midpoint[bins] ** 2) / (2 * np.exp(0.1 - 0.3 * wind[site]) ** 2))
    data = {"n.sites": sites, "n.bins": len(midpoint), "midpoint": midpoint, "cover": cover, "wind": wind}
    data |= {"n.seen": seen.sum(), "site": site[seen] + 1, "bin": bins[seen] + 1}
    data["count"] = np.bincount(site[seen], minlength=sites)
    return plain("distance_binned", data, "Ntotal alpha beta", {"N": present})


def growth_lognormal() -> Case:
    rng, years = np.random.default_rng(13), 30
    r = rng.normal(0.02, 0.12, years - 1)
    count = np.round(np.exp(rng.normal(5 + np.r_[0, r.cumsum()], 0.15)))
    start = {"r": r, "sigma.process": 0.1, "sigma.count": 0.1}
    data = {"n.years": years, "log.count": np.log(count)}
    return plain("growth_lognormal", data, "N mean.r sigma.process sigma.count", start)


def growth_poisson() -> Case:
    rng, years = np.random.default_rng(14), 40
    x = np.full(years, 3.0)
    for t in range(1, years):
        x[t] = rng.normal(1.1 + 0.7 * x[t - 1], 0.25)
    data = {"n.years": years, "count": rng.poisson(np.exp(x))}
    return plain("growth_poisson", data, "N a b sigma", {"x": x, "a": 1.1, "b": 0.7, "sigma": 0.25})
