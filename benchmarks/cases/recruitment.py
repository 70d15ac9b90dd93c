"""One simulated Jolly-Seber study, written three ways."""

import numpy as np

from cases.case import Case, augmented, plain

YEARS, ANIMALS = 7, 150
MONITOR = "Nsuper N B phi p"


def _study(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Who was alive, and who was caught."""
    rng = np.random.default_rng(5)
    entry = rng.choice(YEARS, (ANIMALS, 1), p=[0.34, *[0.11] * (YEARS - 1)])
    age = np.arange(YEARS) - entry
    alive = (age >= 0) & (age < rng.geometric(1 - 0.7, (ANIMALS, 1)))
    y = alive & (rng.random(alive.shape) < 0.5)
    return augmented(alive, y.any(axis=1), size), augmented(y, y.any(axis=1), size)


def js_restricted(size: int = 300) -> Case:
    alive, y = _study(size)
    return plain("js_restricted", {"M": size, "n.years": YEARS, "y": y}, MONITOR, {"z": alive})


def js_multistate(size: int = 300) -> Case:
    alive, y = _study(size)
    state = np.where(alive, 2, np.where(alive.cumsum(axis=1), 3, 1))
    data = {"M": size, "n.years": YEARS, "y": 2 - np.c_[np.zeros(size), y]}
    return plain("js_multistate", data, MONITOR, {"z": np.c_[np.full(size, np.nan), state]})


def js_superpopulation(size: int = 300) -> Case:
    alive, y = _study(size)
    real = alive.any(axis=1)
    start = {"w": real, "z": np.resize(alive[real], alive.shape)}  # the others must enter too, so they copy the real
    return plain("js_superpopulation", {"M": size, "n.years": YEARS, "y": y}, MONITOR, start)
