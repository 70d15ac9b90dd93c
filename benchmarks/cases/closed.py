"""Simulated captures in closed populations, all analysed by data augmentation."""

from typing import Any

import numpy as np
from scipy.special import expit

from cases.case import Case, augmented, plain


def _captures(model: str, y: np.ndarray, size: int, monitor: str, start: dict[str, object]) -> Case:
    data = {"M": size, "T": y.shape[1], "y": augmented(y, y.any(axis=1), size)}
    return plain(model, data, monitor, start | {"z": np.arange(size) < len(y)})


def m0(size: int = 300) -> Case:
    return _captures("m0", np.random.default_rng(15).random((150, 5)) < 0.2, size, "N p", {})


def mt(size: int = 300) -> Case:
    return _captures("mt", np.random.default_rng(16).random((150, 5)) < [0.15, 0.3, 0.2, 0.35, 0.1], size, "N p", {})


def mtbh_augmented(size: int = 250) -> Case:
    rng, animals, alpha = np.random.default_rng(17), 120, [-1, -0.5, -1.2, -0.3, -0.8, -1]
    eps, y = rng.normal(0, 0.9, animals), np.zeros((animals, len(alpha) + 1))
    for t, level in enumerate(alpha):
        y[:, t + 1] = rng.random(animals) < expit(level + eps + 0.6 * y[:, t])
    start = {"eps": augmented(eps, y.any(axis=1), size), "sd": 0.9}
    return _captures("mtbh_augmented", y[:, 1:], size, "N mean.p response sd", start)


def mh_mixture(size: int = 400) -> Case:
    rng, animals, occasions, p = np.random.default_rng(18), 200, 10, np.array([0.15, 0.55])
    bold = rng.binomial(1, 0.35, animals)
    captures = rng.binomial(occasions, p[bold])
    data = {"M": size, "T": occasions, "captures": augmented(captures, captures > 0, size)}
    start = {"z": np.arange(size) < animals, "class": augmented(bold, captures > 0, size) + 1, "p": p}
    return plain("mh_mixture", data, "N p share", start)


def _trapped(size: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The data and the start, for 40 animals among 7 x 7 traps, for 5 nights."""
    rng, side = np.random.default_rng(1), 10
    traps, centres = np.mgrid[2:9, 2:9].reshape(2, -1).T, rng.uniform(0, side, (40, 2))
    y = rng.binomial(5, 0.25 * np.exp(-((centres[:, None] - traps) ** 2).sum(axis=-1) / (2 * 0.6**2)))
    y, (east, north) = augmented(y, seen := y.any(axis=1), size), augmented(centres, seen, size, fill=0.5).T
    data = {"M": size, "J": len(traps), "side": side, "nights": 5, "traps": traps, "y": y}
    return data, {"east": east, "north": north, "sigma": 0.6, "baseline": 0.25}


def traps_augmented(size: int = 100) -> Case:
    data, start = _trapped(size)
    return plain("traps_augmented", data, "N baseline sigma", start | {"real": np.arange(size) < 40})


def traps_ordered(size: int = 100) -> Case:
    data, start = _trapped(size)
    data |= {"n": data["y"].any(axis=1).sum(), "zero": 0}
    return plain("traps_ordered", data, "N baseline sigma", start | {"N": 40})


def scr_mask(size: int = 60) -> Case:
    """30 animals among 4 x 4 traps, on the cells of an 11 x 11 grid that lie within 2.2 of a trap."""
    rng, animals, nights = np.random.default_rng(19), 30, 5
    traps, grid = np.mgrid[2:6, 2:6].reshape(2, -1).T, np.mgrid[0:7:11j, 0:7:11j].reshape(2, -1).T
    mask = grid[np.linalg.norm(grid[:, None] - traps, axis=-1).min(axis=1) < 2.2]
    habitat = np.sin(mask[:, 0]) + np.cos(mask[:, 1] / 1.5)
    s = rng.choice(len(mask), animals, p=np.exp(0.6 * habitat) / np.exp(0.6 * habitat).sum())
    y = rng.poisson(nights * 0.4 * np.exp(-((mask[s, None] - traps) ** 2).sum(axis=-1) / (2 * 0.7**2)))
    data = {"M": size, "K": nights, "n.traps": len(traps), "n.cells": len(mask), "traps": traps, "mask": mask}
    data |= {"habitat": habitat, "y": augmented(y, y.any(axis=1), size)}
    start = {"z": np.arange(size) < animals, "s": augmented(s, y.any(axis=1), size) + 1, "sigma": 0.7, "lam0": 0.4}
    return plain("scr_mask", data, "N lam0 sigma beta", start)
