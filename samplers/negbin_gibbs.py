"""The exact draw of the number never seen (King, McClintock, Kidney and Borchers 2016, section 3.2).

Where the sum over N is closed, N leaves the other nodes' conditionals, and is drawn once they have moved.
"""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket, Part
from crgraph.codegen.native import internal
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.codegen.target import Target
from crgraph.graph.graph import Graph
from crgraph.rewrite.population import Population, populations, sum_out
from crgraph.samplers.protocol import Assignment, Plan, Sampler
from crgraph.samplers.registry import fitting, register, rule


@internal
def step(target: Target, rng: np.random.Generator) -> None:
    target.redraw()
    while target.statistics()[0, 0] < -rng.standard_exponential():
        target.redraw()


def obstacle(graph: Graph, nodes: np.ndarray) -> str | None:
    found = populations(graph, nodes)
    return found if isinstance(found, str) else None


def _populations(graph: Graph, nodes: np.ndarray) -> list[Population]:
    found = populations(graph, nodes)
    assert not isinstance(found, str)
    return found


def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    plans = []
    for population in _populations(graph, nodes):
        size = population.size
        blanket, each = Blanket(graph, size.nodes[:, None], together=False), np.arange(len(size.nodes))
        draw = blanket.store(Phase.DRAW, Part(size, each, each), population.draw)
        plans.append(
            Plan(step, blanket, [draw, Sweep(Phase.STATISTICS, size.loops, (population.log_acceptance,), each)])
        )
    return plans


NEGBIN_GIBBS = register(
    Sampler("negbin_gibbs", plan, obstacle, [step], lambda graph, nodes: sum_out(graph, _populations(graph, nodes)))
)


@rule(priority=90)
def where_only_a_zero_history_lies_below(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    for declaration, own in fitting(NEGBIN_GIBBS, graph, nodes):
        yield Assignment(NEGBIN_GIBBS, own, f"exact given dzerohist and its {declaration.law.distribution.name} prior")
