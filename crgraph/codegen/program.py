"""Kernels for whole sets of nodes: the joint density, and what is drawn or computed only to be monitored."""

import numpy as np

from crgraph.codegen.blanket import store
from crgraph.codegen.kernel import Kernel
from crgraph.codegen.memory import Memory
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.codegen.terms import density_term
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Random


def in_order(graph: Graph, nodes: np.ndarray) -> list[Sweep]:
    """Compute the deterministic nodes among these, and draw the stochastic ones, parents first."""
    stages = graph.stages(nodes)
    return [
        store(
            Phase.UPDATE,
            declaration,
            instances,
            declaration.law.draw(Random(declaration.loops.counters)) if declaration.stochastic else declaration.formula,
            np.zeros(len(instances), int),
            stages[which],
        )
        for declaration, which, instances in graph.split(nodes)
    ]


def joint_density(graph: Graph, memory: Memory) -> Kernel:
    above = graph.ancestors(np.flatnonzero(graph.stochastic))
    densities = [
        Sweep(Phase.DENSITY, declaration.loops, (density_term(declaration, None),), np.zeros_like(declaration.nodes))
        for declaration in graph.declarations
        if declaration.stochastic
    ]
    return Kernel(in_order(graph, np.flatnonzero(above & ~graph.stochastic)) + densities, 1, 1, memory)


def bring_up_to_date(graph: Graph, wanted: np.ndarray) -> list[Sweep]:
    """The `wanted` nodes, given the live ones."""
    return in_order(graph, np.flatnonzero(graph.needed_for(wanted)))
