"""The draws of a run, by variable and by node."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crgraph.data.values import element_name
from crgraph.language.errors import ModelError, did_you_mean


class Recorded(NamedTuple):
    """The monitored cells of one variable."""

    shape: tuple[int, ...]
    cells: np.ndarray
    draws: np.ndarray  # by chain, draw and cell
    must_move: np.ndarray  # the cells that are continuous unknowns, so that one value throughout is a fault
    counts: bool = False  # the model makes its values whole


class Draws:
    def __init__(self, recorded: Mapping[str, Recorded]) -> None:
        self.recorded, self.parts = recorded, [x.draws for x in recorded.values()]
        self.chains, self.length = self.parts[0].shape[:2]
        self.nodes = {name: node_names(name, x.shape, x.cells) for name, x in recorded.items()}
        self.columns = {
            node: x.draws[:, :, k] for name, x in recorded.items() for k, node in enumerate(self.nodes[name])
        }

    def __reduce__(self) -> tuple[type, tuple[Mapping[str, Recorded]]]:
        return Draws, (self.recorded,)

    def whole(self, name: str) -> np.ndarray:
        """A variable in its own shape, with NaN where it was not monitored."""
        shape, cells, draws, *_ = self.recorded[name]
        whole = np.full((self.chains, self.length, math.prod(shape)), np.nan)
        whole[:, :, cells] = draws
        return whole.reshape(self.chains, self.length, *shape)

    def unmonitored(self, name: str) -> str:
        """The fix for asking for it."""
        return did_you_mean(name, self.recorded, f"these were: {', '.join(self.recorded)}.")

    def require(self, name: str) -> Recorded:
        if name not in self.recorded:
            raise ModelError(f"'{name}' was not monitored", fix=self.unmonitored(name))
        return self.recorded[name]


class WholeDraws(NamedTuple):
    """Every unknown of the model, at evenly spaced draws. Model checks and maps rest on these."""

    numbers: np.ndarray  # of the draws, from 0
    recorded: dict[str, Recorded]


def node_names(name: str, shape: tuple[int, ...], cells: np.ndarray) -> list[str]:
    indices = zip(*(x.tolist() for x in np.unravel_index(cells, shape)), strict=True) if shape else [()]
    return [element_name(name, index) for index in indices]
