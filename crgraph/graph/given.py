"""Values that the user gives for unknown nodes."""

from collections.abc import Mapping

import numpy as np

from crgraph.data.values import Datum, describe_shape
from crgraph.graph.checks import locate
from crgraph.graph.declaration import cell_name
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import State
from crgraph.graph.state import blank_state
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.library.expression import Variable


def _latent_cells(graph: Graph, variable: Variable) -> np.ndarray:
    owner = graph.owner.get(variable, np.full(variable.values.size, -1))
    return (owner >= 0) & graph.latent[owner]


def partial_state(graph: Graph, variables: Mapping[str, Variable], given: Mapping[str, Datum]) -> State:
    """A state with the given values, and NaN for the other unknowns.

    An array's elements that are data or formulas are passed over, unless they contradict the data.
    """
    state = blank_state(graph)
    unknowns = [name for name, variable in variables.items() if _latent_cells(graph, variable).any()]
    for name, datum in given.items():
        if name not in unknowns:
            what = "is data or a formula, so it cannot be set" if name in variables else "is not in the model"
            fix = did_you_mean(name, unknowns, f"give values only for {', '.join(unknowns)}.")
            raise ModelError(f"'{name}' {what}", datum.locate(()), fix)
        variable, values = variables[name], datum.array.ravel()
        if datum.array.shape != variable.shape and not datum.array.size == variable.values.size == 1:
            cause = f"{name} holds {describe_shape(variable.shape)}, but is given {describe_shape(datum.array.shape)}"
            raise ModelError(cause, datum.locate(()), "give the whole array, with null for what is not set.")
        if (clash := np.flatnonzero(~np.isnan(values) & ~np.isnan(variable.values) & (values != variable.values))).size:
            cause = f"{cell_name(variable, clash[0])} is given as {values[clash[0]]:g}, but the data say otherwise"
            raise ModelError(cause, locate(datum, clash[0]), "put null where the data have a value.")
        state[variable] = np.where(_latent_cells(graph, variable), values, state[variable])
    return state


def complete_state(graph: Graph, variables: Mapping[str, Variable], given: Mapping[str, Datum]) -> State:
    state = partial_state(graph, variables, given)
    for variable, values in state.items():
        if (missing := np.flatnonzero(np.isnan(values) & _latent_cells(graph, variable))).size:
            raise ModelError(f"no value is given for {cell_name(variable, missing[0])}", fix="give every unknown one.")
    return state
