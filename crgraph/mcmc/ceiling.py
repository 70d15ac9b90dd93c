"""Whether an augmented population has run out of rows."""

import numpy as np

from crgraph.graph import names
from crgraph.graph.graph import Graph
from crgraph.graph.state import blank_state, update
from crgraph.language.errors import warn
from crgraph.library.discrete import BERNOULLI
from crgraph.mcmc.monitors import Monitors
from crgraph.results.blocks import thinned
from crgraph.results.draws import Draws

_DRAWS, _SHARE_AT_THE_TOP, _FEWEST_ROWS = 2000, 0.01, 8


def warn_of_ceiling(graph: Graph, monitors: Monitors, draws: Draws) -> None:
    """Of a monitored count of indicators. Occupancy has the same graph, but its rows of zeros do not all come last."""
    for variable, cells in monitors.items() if draws.chains * draws.length * _SHARE_AT_THE_TOP >= 1 else ():
        if variable not in graph.owner or len(cells) > 1 or (node := graph.owner[variable][cells])[0] < 0:
            continue
        values = thinned([draws.recorded[variable.name].draws], _DRAWS)
        if graph.stochastic[node[0]] or not np.ptp(values) > 0 or np.mean(values == values.max()) < _SHARE_AT_THE_TOP:
            continue
        indicators = graph.unknown_parents(node)
        if _are_added_rows(graph, indicators) and values.max() == _with_all_on(graph, node, indicators)[cells[0]]:
            cause = (
                f"{graph.name(node[0])} reaches {values.max():g}, with all of {names.describe(graph, indicators)} in"
            )
            cause += (
                f" the population, in {np.mean(values == values.max()):.0%} of the draws. So its posterior is cut off"
            )
            warn(cause, graph.locate(indicators[-1])[0].position, "add more rows of zeros, until it stays well below.")


def _are_added_rows(graph: Graph, indicators: np.ndarray) -> bool:
    parts = [(declaration, instances) for declaration, _, instances in graph.split(indicators)]
    if len({d.variable for d, _ in parts}) != 1 or any(d.law.distribution is not BERNOULLI for d, _ in parts):
        return False
    positive = np.zeros(graph.size)
    for declaration, _, instances in graph.split(np.flatnonzero(graph.observed)):
        data = declaration.take(instances)
        positive[data.nodes] = np.bincount(data.written[0], data.variable.values[data.written[1]] > 0)
    below, owner = graph.dependents(indicators[:, None]), graph.owner[parts[0][0].variable]
    empty = np.isin(owner, indicators[(below @ positive == 0) & (below @ graph.observed)])
    return len(owner) - (count := empty.sum()) >= _FEWEST_ROWS and count > 1 and bool(empty[-count:].all())


def _with_all_on(graph: Graph, node: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    state = blank_state(graph)
    for declaration, _, instances in graph.split(indicators):
        state[declaration.variable][declaration.cells(instances)] = 1
    update(graph, state, graph.ancestors(node))
    return state[graph.locate(node[0])[0].variable]
