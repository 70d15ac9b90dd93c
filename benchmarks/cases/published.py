"""The hares and the gibbons: real data, as bundled and in plain JAGS."""

import json
from typing import Any

import numpy as np

from cases.case import MODELS, Case
from crgraph.models import bundled


def _only(data: dict[str, Any], names: str) -> dict[str, Any]:
    return {name: data[name] for name in names.split()}


def hares() -> dict[str, Case]:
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


def gibbons() -> dict[str, Case]:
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
