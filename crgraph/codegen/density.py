"""The compiled joint log density."""

import numpy as np

from crgraph.codegen import program
from crgraph.codegen.memory import Memory
from crgraph.codegen.target import Target, recompute
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import State


class JointDensity:
    def __init__(self, graph: Graph) -> None:
        self._memory = Memory()
        self._kernel = program.joint_density(graph, self._memory)
        self._data = self._memory.pack(True, {})

    def __call__(self, state: State) -> float:
        packed, scratch = self._memory.pack(False, state), np.zeros(self._memory.scratch)
        return recompute(Target(self._kernel, state=packed, data=self._data, scratch=scratch))
