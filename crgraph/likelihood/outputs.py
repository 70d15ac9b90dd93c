"""What a fit reports: its parameters, what is derived from them, and what they predict."""

import numpy as np

from crgraph.codegen import program
from crgraph.codegen.kernel import Kernel
from crgraph.codegen.memory import Memory
from crgraph.graph import sets
from crgraph.graph.declaration import cell_name
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.traversal import spread
from crgraph.library.expression import walk
from crgraph.library.facts import is_draw
from crgraph.mcmc.monitors import Monitors
from crgraph.rewrite.effects import has_fixed_prior


class Outputs:
    """Those of the `wanted` cells that rest neither on an integrated node nor on a prior alone.

    A `random` one, such as the sum of some indicators, is drawn, given the data and the parameters.
    """

    def __init__(self, graph: Graph, integrated: np.ndarray, wanted: Monitors, memory: Memory) -> None:
        idle = [d for d in graph.declarations if not graph.live[d.nodes].all()]
        unknown = _below(graph, [integrated, *(d.nodes for d in idle if d.stochastic and has_fixed_prior(d))])
        drawn = _below(graph, [d.nodes for d in idle if d.stochastic or any(map(is_draw, walk(d.formula)))])
        self.names, nodes, cells = list[str](), [NO_NODES], [NO_NODES]
        for variable, chosen in wanted.items():
            owners = graph.owner[variable][chosen] if variable in graph.owner else np.full(len(chosen), -1)
            known = (owners >= 0) & ~unknown[owners] & ~(graph.latent & graph.live)[owners]
            self.names += [cell_name(variable, cell) for cell in chosen[known]]
            nodes.append(owners[known])
            cells += [memory.offset(variable) + chosen[known]] if known.any() else []
        self.cells, self.random = np.concatenate(cells), drawn[np.concatenate(nodes)]
        sweeps = program.bring_up_to_date(graph, sets.unique(np.concatenate(nodes)))
        self.kernel = Kernel(sweeps, 1, 1, memory) if sweeps else None


def _below(graph: Graph, nodes: list[np.ndarray]) -> np.ndarray:
    """A mask of those that are not live, and all below them."""
    reached = np.zeros(graph.size, bool)
    reached[np.concatenate([NO_NODES, *nodes])] = True
    reached &= ~graph.live
    spread(graph.children.indptr, graph.children.indices, reached, np.ones(graph.size, bool))
    return reached
