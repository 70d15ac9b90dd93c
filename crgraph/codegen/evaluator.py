"""Works out or draws some nodes of a graph, for each row of a table of the values that they rest on."""

from collections.abc import Mapping

import numpy as np

from crgraph.codegen import program
from crgraph.codegen.kernel import Kernel
from crgraph.codegen.memory import Memory
from crgraph.codegen.target import Target, recompute
from crgraph.graph import sets
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.library.expression import Variable
from crgraph.native.jit import compiled

Cells = Mapping[Variable, np.ndarray]
_WORK_AT_A_TIME = 2**22  # in values, between which Ctrl-C is heeded


class Evaluator:
    """The `wanted` nodes and all above them are computed or drawn, but for those in the mask `known`."""

    def __init__(self, graph: Graph, wanted: np.ndarray, known: np.ndarray, inputs: Cells, outputs: Cells) -> None:
        self._memory = memory = Memory()
        needed = graph.ancestors(wanted[~known[wanted]], through=~known) & ~known
        self._kernel = Kernel(program.in_order(graph, np.flatnonzero(needed)), 1, 1, memory)
        self._inputs, self._outputs = memory.places(inputs), memory.places(outputs)
        self._data = memory.pack(True, {})

    def __call__(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each row has the input cells side by side, and gives the output cells."""
        state, results = self._memory.pack(False, {}), np.empty((len(rows), len(self._outputs)))
        own = {"state": state, "data": self._data, "scratch": np.zeros(self._memory.scratch)}
        target = Target(self._kernel, bit_generator=rng.bit_generator.ctypes.bit_generator.value or 0, **own)
        for start in range(0, len(rows), span := _WORK_AT_A_TIME // len(state) + 1):
            some = np.array(rows[start : start + span], float, order="C")
            _each_row(target, state, self._inputs, some, self._outputs, results[start : start + span])
        return results


def owners(graph: Graph, cells: Cells) -> np.ndarray:
    found = np.concatenate([NO_NODES, *(graph.owner[x][own] for x, own in cells.items() if x in graph.owner)])
    return sets.unique(found[found >= 0])


def cells_of(graph: Graph, nodes: np.ndarray) -> dict[Variable, np.ndarray]:
    """Those that are not data."""
    chosen = np.zeros(graph.size + 1, bool)  # the last stands for -1
    chosen[nodes] = True
    return {x: cells for x, owner in graph.owner.items() if (cells := np.flatnonzero(chosen[owner])).size}


@compiled
def _each_row(
    target: Target, state: np.ndarray, inputs: np.ndarray, rows: np.ndarray, outputs: np.ndarray, results: np.ndarray
) -> None:
    for row in range(len(rows)):
        for k in range(len(inputs)):
            state[inputs[k]] = rows[row, k]
        recompute(target)
        for k in range(len(outputs)):
            results[row, k] = state[outputs[k]]
