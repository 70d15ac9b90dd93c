"""The models that are timed, with their data and the initial values that JAGS needs."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crgraph.models import bundled

MODELS = Path(__file__).parent / "models"


class Case(NamedTuple):
    model: Path
    data: dict[str, Any]
    monitor: list[str]
    jags_inits: dict[str, Any]
    peer: str | None = None  # the case that JAGS runs, where it cannot run this one


def _only(data: dict[str, Any], names: str) -> dict[str, Any]:
    return {name: data[name] for name in names.split()}


def _hares() -> dict[str, Case]:
    entry, monitor, start = bundled()["hares"], ["N", "alpha", "sigma"], {"alpha": -1, "tau": 1}
    data = json.loads(entry.data.read_text())
    node, weight = np.polynomial.hermite_e.hermegauss(100)
    quadrature = _only(data, "n T y") | {"node": node, "weight": weight / weight.sum(), "zero": 0}
    augmented = _only(data, "M T") | {"y": np.pad(data["y"], (0, data["M"] - data["n"]))}
    included = {"real": np.arange(data["M"]) < 100, "inclusion": 0.1}
    return {
        "hares": Case(entry.model, data, monitor, {}, "hares_zeros_trick"),
        "hares_zeros_trick": Case(MODELS / "hares_zeros_trick.bug", quadrature, monitor, start),
        "hares_augmented": Case(MODELS / "hares_augmented.bug", augmented, monitor, start | included),
    }


def _gibbons() -> dict[str, Case]:
    entry, monitor = bundled()["gibbons"], ["N", "sigma"]
    data = json.loads(entry.data.read_text())
    mask = np.mgrid[-3.45:3.5:0.1, -2.95:3:0.1].reshape(2, -1).T
    plain = _only(data, "n J posts xlim ylim y") | {"cells": len(mask), "zero": 0}
    plain["squared.distance"] = ((mask[:, None] - data["posts"]) ** 2).sum(axis=-1)
    start = {"sigma": 1, "east": np.full(data["n"], 0.2), "north": np.full(data["n"], 0.5)}
    return {
        "gibbons": Case(entry.model, data, monitor, {}, "gibbons_zeros_trick"),
        "gibbons_zeros_trick": Case(MODELS / "gibbons_zeros_trick.bug", plain, monitor, start),
    }


def _traps() -> dict[str, Case]:
    """Simulated: 40 animals among 7 x 7 traps, for 5 nights."""
    rng, side, most = np.random.default_rng(1), 10, 100
    traps, centres = np.mgrid[2:9, 2:9].reshape(2, -1).T, rng.uniform(0, side, (most, 2))
    real = np.arange(most) < 40
    y = rng.binomial(5, real[:, None] * 0.25 * np.exp(-((centres[:, None] - traps) ** 2).sum(axis=-1) / (2 * 0.6**2)))
    data = {"M": most, "J": len(traps), "side": side, "nights": 5, "traps": traps, "y": y}
    start = {"real": real, "east": centres[:, 0], "north": centres[:, 1], "sigma": 0.6, "baseline": 0.25}
    return {"traps_augmented": Case(MODELS / "traps_augmented.bug", data, ["N", "baseline", "sigma"], start)}


CASES = _hares() | _gibbons() | _traps()
