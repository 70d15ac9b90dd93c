"""Whether a population's size presses on its ceiling: the rows of an augmented model, or its prior's bound."""

import numpy as np

from crgraph.graph import names
from crgraph.graph.graph import Graph
from crgraph.graph.state import blank_state, update
from crgraph.language.errors import warn
from crgraph.library.discrete import BERNOULLI
from crgraph.library.removal import REMOVAL
from crgraph.library.zero_history import ZERO_HISTORY
from crgraph.mcmc.monitors import Monitors
from crgraph.mcmc.roles import argument_cells
from crgraph.results.blocks import thinned
from crgraph.results.draws import Draws

_DRAWS, _FEWEST_ROWS = 2000, 8
_NEAR, _OFTEN = 0.05, 0.01  # as shares of the way from the least draw to the ceiling, and of the draws
_BAND, _LEVEL, _FEWEST_IN_A_BAND = 0.7, 0.7, 20  # as ratios of a band's ends and of two bands' draws; and a count


def warn_of_ceiling(graph: Graph, monitors: Monitors, draws: Draws) -> None:
    if draws.chains * draws.length * _OFTEN < 1:
        return
    sizes = {variable for law in (ZERO_HISTORY, REMOVAL) for variable, _ in argument_cells(graph, law, 0)}
    for variable, cells in monitors.items():
        if variable not in graph.owner or (len(cells) > 1 and variable not in sizes):
            continue
        by_cell = thinned([draws.recorded[variable.name].draws], _DRAWS)
        for node, cell, values in zip(graph.owner[variable][cells], cells, by_cell, strict=True):
            if node < 0 or not _presses_on(values, values.max()):  # nor then on any higher ceiling
                continue
            if not graph.stochastic[node]:
                _warn_of_rows(graph, node, cell, values)
            elif variable in sizes and graph.latent[node]:
                _warn_of_bound(graph, node, values)


def _share_near(values: np.ndarray, ceiling: float) -> float:
    return float(np.mean(values >= (1 - _NEAR) * ceiling + _NEAR * values.min() - 1e-9))


def _presses_on(values: np.ndarray, ceiling: float) -> bool:
    """A tail like 1 / N has few draws near any ceiling, yet would go on for ever. It is level on the log scale."""
    top, both = (int(np.sum(values > ceiling * _BAND**bands)) for bands in (1, 2))
    is_level = both < values.size / 2 and top >= max(_LEVEL * (both - top), _OFTEN * values.size, _FEWEST_IN_A_BAND)
    return (share := _share_near(values, ceiling)) >= _OFTEN or bool(share and is_level)


def _warn_of_bound(graph: Graph, node: int, values: np.ndarray) -> None:
    declaration, instance = graph.locate(node)
    bound = declaration.loops.scope()(declaration.law.fixed_bounds[1])[instance]
    if values.min() < bound < np.inf and _presses_on(values, bound):
        share = _share_near(values, bound)
        cause = f"{graph.name(node)} is at or near its prior's bound of {bound:g} in {share:.1%} of the draws"
        fix = "raise the bound. If the estimates follow it up, the data set no upper limit."
        warn(f"{cause}, so its posterior is cut off", declaration.position, fix)


def _warn_of_rows(graph: Graph, node: int, cell: int, values: np.ndarray) -> None:
    """Of a count of indicators. Occupancy has the same graph, but its rows of zeros do not all come last."""
    indicators = graph.unknown_parents(np.array([node]))
    if not _are_added_rows(graph, indicators):
        return
    full = _with_all_on(graph, node, indicators)[cell]
    if values.max() <= full and _presses_on(values, full):
        cause = f"{graph.name(node)} is at or near {full:g}, with all of {names.describe(graph, indicators)} in the"
        cause += f" population, in {_share_near(values, full):.1%} of the draws, so its posterior is cut off"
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


def _with_all_on(graph: Graph, node: int, indicators: np.ndarray) -> np.ndarray:
    state = blank_state(graph)
    for declaration, _, instances in graph.split(indicators):
        state[declaration.variable][declaration.cells(instances)] = 1
    update(graph, state, graph.ancestors(np.array([node])))
    return state[graph.locate(node)[0].variable]
