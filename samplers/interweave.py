"""Moves the location and scale of random effects together with the effects (Yu and Meng 2011).

Given the effects, their scale is pinned down, and a chain crawls. With the standardised effects held instead, it is
free wherever the data say little about each effect. Doing both in turn mixes well in either case.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.sweep import Phase
from crgraph.graph import names
from crgraph.graph.graph import Graph
from crgraph.rewrite.noncentre import can_standardise, noncentre
from crgraph.samplers.block import block_plan, step
from crgraph.samplers.protocol import Assignment, Plan, Sampler, needs
from crgraph.samplers.registry import register, rule

_FEWEST_EFFECTS, _WIDEST_BLOCK = 3, 6


def effects_of(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """The unknown children of these nodes that can be standardised."""
    children = np.setdiff1d(graph.dependents(nodes[None]).indices, nodes)
    children = children[graph.latent[children]]
    usable = [children[which] for declaration, which, _ in graph.split(children) if can_standardise(declaration)]
    return np.concatenate([nodes[:0], *usable])


def obstacle(graph: Graph, nodes: np.ndarray) -> str | None:
    lonely = "it has no random effects with a location and a scale below it"
    return needs(discrete=False)(graph, nodes) or (None if effects_of(graph, nodes).size else lonely)


def plan(graph: Graph, nodes: np.ndarray, *, moves: int | None = None) -> list[Plan]:
    noncentred, standardising = noncentre(graph, effects_of(graph, nodes))
    blanket = Blanket(noncentred, nodes[None] if len(nodes) <= _WIDEST_BLOCK else nodes[:, None])
    prepare = [
        blanket.store(Phase.PREPARE, part._replace(declaration=standard), standard.formula)
        for part in blanket.formulas + blanket.laws
        if (standard := standardising.get(part.declaration))
    ]
    walk = block_plan(blanket, moves)
    return [replace(walk, sweeps=[*prepare, *walk.sweeps])]


INTERWEAVE = register(Sampler("interweave", plan, obstacle, [step]))


@rule(priority=0, extra=True)
def where_effects_have_unknown_parents(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    done = set()
    for declaration in graph.declarations:
        effects = declaration.nodes[(graph.latent & graph.live)[declaration.nodes]]
        if len(effects) < _FEWEST_EFFECTS or not can_standardise(declaration):
            continue
        above = graph.ancestors(effects, through=~graph.stochastic)
        parents = np.setdiff1d(nodes[above[nodes]], declaration.nodes)
        shared = [
            parents[which]
            for _, which, _ in graph.split(parents)
            if len(which) * _FEWEST_EFFECTS <= len(effects) and not needs(discrete=False)(graph, parents[which])
        ]
        if shared and (key := (chosen := np.concatenate(shared)).tobytes()) not in done:
            done.add(key)
            yield Assignment(INTERWEAVE, chosen, f"also moved with {names.describe(graph, effects_of(graph, chosen))}")
