"""Which values a run records."""

from collections.abc import Mapping

import numpy as np

from crgraph.graph import names, sets
from crgraph.graph.graph import Graph, neighbours
from crgraph.graph.traversal import spread
from crgraph.language.errors import ModelError
from crgraph.library.expression import Variable
from crgraph.mcmc.roles import entry_cells
from crgraph.results.draws import Recorded

Monitors = dict[Variable, np.ndarray]  # the cells of each variable

_SMALL = 30  # a larger array is most likely one value for each animal or site
_MOST_ENTRIES = 400


def chosen_monitors(graph: Graph, variables: Mapping[str, Variable], selection: names.Selection) -> Monitors:
    monitors: Monitors = {}
    for text in names.split_names(selection):
        variable, cells = names.select(variables, text)
        defined = ~np.isnan(variable.values) | (graph.owner.get(variable, np.array(-1)) >= 0)
        if not defined[cells].any():
            raise ModelError(f"the model does not define {text}", fix="monitor something that it defines.")
        monitors[variable] = sets.union(monitors.get(variable, cells[:0]), cells[defined[cells]])
    if not monitors:
        raise ModelError("nothing is monitored", fix="name at least one node, or leave the choice to crgraph.")
    return monitors


def default_monitors(graph: Graph, by_slot: np.ndarray) -> Monitors:
    """Scalars, small arrays of parameters, small arrays that are derived for their own sake, and arrivals.

    Not the nodes `by_slot`: groups change places, so what a slot holds means nothing.
    """
    uncertain = graph.latent.copy()
    spread(graph.children.indptr, graph.children.indices, uncertain, ~graph.stochastic)
    cells = {variable: np.flatnonzero((owner >= 0) & uncertain[owner]) for variable, owner in graph.owner.items()}
    cells = {variable: found for variable, found in cells.items() if found.size}
    if not cells:
        raise ModelError("the model has no unknowns", fix="remove from the data what you want to estimate.")

    entries = dict(entry_cells(graph))

    def is_wanted(variable: Variable) -> bool:
        nodes = graph.owner[variable][cells[variable]]
        is_parameter = graph.latent[nodes].any() and np.isnan(variable.values).all()
        is_result = not graph.latent[nodes].any() and not neighbours(graph.children, nodes).size
        if variable in entries:
            return len(nodes) <= _MOST_ENTRIES
        return (
            len(nodes) <= _SMALL
            and not np.isin(nodes, by_slot).any()
            and (variable.values.size == 1 or is_parameter or is_result)
        )

    wanted = [variable for variable in cells if is_wanted(variable)] or [min(cells, key=lambda x: len(cells[x]))]
    return {variable: cells[variable] for variable in wanted}


def recorded(graph: Graph, monitors: Monitors, table: np.ndarray) -> dict[str, Recorded]:
    """From the draws of the monitors that are not constants, by chain, draw and cell."""
    found, column = {}, 0
    for variable, cells in monitors.items():
        if variable.constant:
            values = np.broadcast_to(variable.values[cells], (*table.shape[:2], len(cells)))
        else:
            values, column = table[:, :, column : column + len(cells)], column + len(cells)
        owners = graph.owner.get(variable, np.full(variable.values.size, -1))[cells]
        must_move = (owners >= 0) & graph.latent[owners] & (not variable.facts.integer)
        found[variable.name] = Recorded(variable.shape, cells, values, must_move, bool(variable.facts.integer))
    return found
