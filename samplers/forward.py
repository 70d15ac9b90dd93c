"""Nodes with no data below them: drawn from their own distributions after the rest, and only if monitored."""

from collections.abc import Iterator

import numpy as np

from crgraph.graph.graph import Graph
from crgraph.samplers.protocol import Assignment, Sampler
from crgraph.samplers.registry import register, rule


def obstacle(graph: Graph, nodes: np.ndarray) -> str | None:
    if not graph.live[nodes].any():
        return None
    return "it has data below it, has an improper prior, or shares a node or a descendant with another sampler"


# The chain draws whatever is monitored and not live, so there is nothing to plan.
FORWARD = register(Sampler("forward", lambda graph, nodes: [], obstacle, needs_state=False))


@rule(priority=100)
def where_no_data_lie_below(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    barren = nodes[~graph.live[nodes]]
    for _, which, _ in graph.split(barren):
        yield Assignment(FORWARD, barren[which], "no data below it")
