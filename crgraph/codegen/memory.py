"""Where each variable lies: constants in one array that chains share, and the rest in one array for each chain."""

from collections.abc import Container, Hashable, Mapping

import numpy as np

from crgraph.graph.interpreter import State
from crgraph.library.expression import Variable


class Memory:
    def __init__(self) -> None:
        self._offsets: dict[Variable, int] = {}
        self._sizes = {True: 0, False: 0}  # by whether it is constant
        self.tables: dict[Hashable, Variable] = {}  # precomputed values, which kernels share
        self.scratch = 1

    def offset(self, variable: Variable) -> int:
        if variable not in self._offsets:
            self._offsets[variable] = self._sizes[variable.constant]
            self._sizes[variable.constant] += variable.values.size
        return self._offsets[variable]

    def places(self, cells: Mapping[Variable, np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros(0, int), *(self.offset(variable) + own for variable, own in cells.items())])

    def pack(self, constant: bool, state: Mapping[Variable, np.ndarray]) -> np.ndarray:
        parts = [state.get(variable, variable.values) for variable in self._offsets if variable.constant == constant]
        return np.concatenate([*parts, [np.nan]])  # never empty, so a rejected index has something to read

    def unpack(self, packed: np.ndarray, only: Container[Variable] | None = None) -> State:
        wanted = self._offsets if only is None else only
        placed = ((x, at) for x, at in self._offsets.items() if not x.constant and x in wanted)
        return {variable: packed[at : at + variable.values.size].copy() for variable, at in placed}
