"""What to tell a user whose sampler does not fit its nodes."""

import numpy as np

from crgraph.graph import names
from crgraph.graph.graph import Graph
from crgraph.language.errors import ModelError
from crgraph.samplers.nodes import Nodes
from crgraph.samplers.protocol import Assignment
from crgraph.samplers.registry import SAMPLERS


def refuse_misfit(graph: Graph, assignment: Assignment) -> None:
    if obstacle := assignment.sampler.obstacle(Nodes(graph, assignment.nodes)):
        cause = f"{assignment.sampler.name} cannot update {names.describe(graph, assignment.nodes)}: {obstacle}"
        raise ModelError(cause, graph.locate(assignment.nodes[0])[0].position, those_that_fit(graph, assignment.nodes))


def those_that_fit(graph: Graph, nodes: np.ndarray) -> str:
    standalone = (sampler for sampler in SAMPLERS.values() if sampler.standalone)
    if fit := sorted(sampler.name for sampler in standalone if not sampler.obstacle(Nodes(graph, nodes))):
        return f"assign one that fits: {', '.join(fit)}."
    if len(list(graph.split(nodes))) > 1:
        return "no sampler fits all of these nodes, so assign them apart."
    if not (law := graph.locate(nodes[0])[0].law).drawable and law.distribution.shape:
        return f"if these are missing data, register a draw with {law.distribution.name}; otherwise write a sampler."
    if law.distribution.fixed_sum:
        return f"change the model: {SAMPLERS['transfer'].obstacle(Nodes(graph, nodes))}."
    obstacles = (f"{name}: {sampler.obstacle(Nodes(graph, nodes))}" for name, sampler in sorted(SAMPLERS.items()))
    return "no sampler fits, so the model must change.\n  " + "\n  ".join(obstacles)
