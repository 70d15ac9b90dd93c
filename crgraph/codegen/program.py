"""Kernels for whole sets of nodes: the joint density, and what is drawn or computed only to be monitored."""

from functools import partial

import numpy as np

from crgraph.codegen.blanket import store
from crgraph.codegen.kernel import Kernel
from crgraph.codegen.memory import Memory
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.codegen.terms import density_term
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Random, Value, as_array, map_value
from crgraph.library.expression import Expr, Load, Variable, depends, op, transform
from crgraph.library.facts import facts
from crgraph.library.simplify import simplify


def in_order(graph: Graph, nodes: np.ndarray) -> list[Sweep]:
    """Compute the deterministic nodes among these, and draw the stochastic ones, parents first."""
    stages, parts = graph.stages(nodes), list(graph.split(nodes))
    values = {d: d.law.draw(Random(d.loops.counters)) if d.stochastic else d.formula for d, _, _ in parts}
    values = _allowing_for_failure(graph, values)
    return [
        store(Phase.UPDATE, declaration, instances, values[declaration], np.zeros(len(instances), int), stages[which])
        for declaration, which, instances in parts
    ]


def _allowing_for_failure(graph: Graph, values: dict[Declaration, Value]) -> dict[Declaration, Value]:
    """A sampled node is finite, but a draw is NaN if its parameters are not valid. What reads it must pass that on."""
    fallible: set[Variable] = set()

    def may_fail(declaration: Declaration) -> bool:
        element = as_array(values[declaration]).element
        return depends(element, fallible) or (declaration.stochastic and not facts(simplify(element)).finite)

    def doubted(expr: Expr) -> Expr:
        return op("fallible", expr) if isinstance(expr, Load) and expr.variable in fallible else expr

    if not any(declaration.stochastic for declaration in values):
        return values
    for members, _ in graph.components(values):
        if any(map(may_fail, members)):
            fallible.update(declaration.variable for declaration in members)
    return {d: map_value(value, partial(transform, rule=doubted)) for d, value in values.items()}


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
