"""What a case is, and the helpers that its simulators share."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

MODELS = Path(__file__).parents[1] / "models"


class Case(NamedTuple):
    model: Path
    data: dict[str, Any]  # NaN is a missing value
    monitor: list[str]
    jags_inits: dict[str, Any]
    peer: str | None = None  # the case that JAGS runs, where it cannot run this one


def plain(model: str, data: dict[str, Any], monitor: str, jags_inits: dict[str, Any]) -> Case:
    """A case that both engines run from the same text."""
    return Case(MODELS / f"{model}.bug", data, monitor.split(), jags_inits)


def augmented(rows: np.ndarray, seen: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    """The rows of the seen, then those of the unseen, then rows of `fill` up to the size."""
    padding = np.full((size - len(rows), *rows.shape[1:]), fill)
    return np.concatenate([rows[seen], rows[~seen], padding])


def choose(rng: np.random.Generator, probabilities: np.ndarray) -> np.ndarray:
    """A category for each row, counted from 0."""
    return rng.multinomial(1, probabilities).argmax(axis=-1)
