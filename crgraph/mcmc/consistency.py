"""Valid values for nodes with few values, such as hidden states, by arc consistency.

Changing one node at a time cannot mend a chain of states that took a wrong turn long ago. So all such nodes are set
at random until each density has met every combination of theirs. A value is then struck out if some density has
no valid combination left that holds it. For chains and trees, any choice among what remains can be completed.
"""

import numpy as np

from crgraph.graph import sets
from crgraph.graph.graph import Graph, incidence
from crgraph.graph.interpreter import State
from crgraph.graph.state import invalid_nodes

_MOST_VALUES, _MOST_COMBINATIONS = 8, 64  # of a node, and of the nodes in one density; larger ones are passed over


def make_consistent(graph: Graph, state: State, free: np.ndarray, rng: np.random.Generator) -> None:
    """Change nodes in the mask `free`, keeping their present values where it can."""
    nodes, lows, sizes = _few_valued(graph, free)
    if not nodes.size:
        return
    places = [(state[d.variable], d.cells(instances), which) for d, which, instances in graph.split(nodes)]
    present = np.zeros(len(nodes))
    for values, cells, which in places:
        present[which] = values[cells] - lows[which]

    def put(offsets: np.ndarray) -> None:
        for values, cells, which in places:
            values[cells] = (lows + offsets)[which]

    # An arc joins one of our nodes to a density that reads it.
    own = incidence(np.arange(len(nodes)), nodes, (len(nodes), graph.size))
    arcs = (graph.dependents(nodes[:, None]) + own).tocoo()
    combinations = np.exp(np.bincount(arcs.col, np.log(sizes[arcs.row]), graph.size)).round()
    small = graph.stochastic[arcs.col] & (combinations[arcs.col] <= _MOST_COMBINATIONS)
    order = np.argsort(arcs.col[small], kind="stable")
    node = arcs.row[small][order]
    densities, firsts, density = np.unique(arcs.col[small][order], return_index=True, return_inverse=True)
    # A combination's number has a digit for each of the density's nodes.
    logs = np.cumsum(np.log(sizes[node])) - np.log(sizes[node])
    strides, counts = np.exp(logs - logs[firsts][density]).round().astype(int), combinations[densities].astype(int)
    unmet = np.arange(counts.max(initial=0))[:, None] < counts
    valid, each = np.zeros_like(unmet), np.arange(len(densities))
    while unmet.any():
        put(offsets := rng.integers(sizes))
        numbers = np.bincount(density, offsets[node] * strides).astype(int)
        valid[numbers, each], unmet[numbers, each] = ~invalid_nodes(graph, state)[densities], False
    digits = [(number // strides % sizes[node]).astype(np.int8) for number in range(len(valid))]

    def prune(allowed: np.ndarray) -> bool:
        supported = np.zeros((len(node), _MOST_VALUES), bool)
        for offset, holds in zip(digits, valid, strict=True):
            alive = np.flatnonzero((holds & np.logical_and.reduceat(allowed[node, offset], firsts))[density])
            supported[alive, offset[alive]] = True
        supported[~supported.any(axis=1)] = True  # the fault lies with some other node
        narrowed = allowed.copy()
        arc, value = np.nonzero(~supported & allowed[node])
        narrowed[node[arc], value] = False
        changed = narrowed.any(axis=1) & (narrowed != allowed).any(axis=1)
        allowed[changed] = narrowed[changed]
        return bool(changed.any())

    allowed, stages = np.arange(_MOST_VALUES) < sizes[:, None], graph.stages(nodes)
    liking = rng.random(allowed.shape) + (np.arange(_MOST_VALUES) == present[:, None])
    for stage in sets.unique(stages):
        while prune(allowed):
            pass
        chosen = np.argmax((liking * allowed)[stages == stage], axis=1)
        allowed[stages == stage] = np.arange(_MOST_VALUES) == chosen[:, None]
    put(allowed.argmax(axis=1))


def _few_valued(graph: Graph, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, their least values, and how many values they have."""
    lows, sizes = np.zeros(graph.size), np.full(graph.size, np.inf)
    for declaration in graph.declarations:
        if declaration.stochastic and declaration.law.distribution.discrete and not declaration.law.distribution.shape:
            low, high = map(declaration.loops.scope(), declaration.law.fixed_bounds)
            lows[declaration.nodes], sizes[declaration.nodes] = low, high - low + 1
    nodes = np.flatnonzero(free & (sizes <= _MOST_VALUES))
    return nodes, lows[nodes], sizes[nodes].astype(int)
