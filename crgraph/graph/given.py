"""Values that the user gives for unknown nodes."""

from collections.abc import Mapping

import numpy as np

from crgraph.data.values import Datum, describe_shape, long_dimensions
from crgraph.graph.checks import locate
from crgraph.graph.declaration import cell_name
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import State
from crgraph.graph.state import blank_state
from crgraph.language.errors import ModelError, did_you_mean, warn
from crgraph.library.expression import Variable


def _latent_cells(graph: Graph, variable: Variable) -> np.ndarray:
    owner = graph.owner.get(variable, np.full(variable.values.size, -1))
    return (owner >= 0) & graph.latent[owner]


def _agrees(variable: Variable, datum: Datum) -> bool:
    values = datum.array.ravel()
    return values.size == variable.values.size and bool((np.isnan(values) | (values == variable.values)).all())


def partial_state(
    graph: Graph, variables: Mapping[str, Variable], given: Mapping[str, Datum], strict: bool = False
) -> State:
    """A state with the given values, and NaN for the other unknowns.

    An array's elements that are data or formulas are passed over, unless they contradict the data. Unless `strict`,
    a name that is not an unknown gets only a warning, since one list of initial values often serves several models.
    """
    state = blank_state(graph)
    unknowns = [name for name, variable in variables.items() if _latent_cells(graph, variable).any()]
    for name, datum in given.items():
        if name not in unknowns:
            what = "is data or a formula, so it cannot be set" if name in variables else "is not in the model"
            fix = did_you_mean(name, unknowns, f"give values only for {', '.join(unknowns)}.")
            if strict:
                raise ModelError(f"'{name}' {what}", datum.locate(()), fix)
            if name not in variables or not _agrees(variables[name], datum):
                warn(f"'{name}' {what}; its initial value is passed over", datum.locate(()), fix)
            continue
        variable, values = variables[name], datum.array.ravel()
        if long_dimensions(datum.array.shape) != long_dimensions(variable.shape):
            cause = f"{name} holds {describe_shape(variable.shape)}, but is given {describe_shape(datum.array.shape)}"
            raise ModelError(cause, datum.locate(()), "give the whole array, with null for what is not set.")
        if (clash := np.flatnonzero(~np.isnan(values) & ~np.isnan(variable.values) & (values != variable.values))).size:
            cause = f"{cell_name(variable, clash[0])} is given as {values[clash[0]]:g}"
            cause += f", but the data say {variable.values[clash[0]]:g}"
            lines = [d.position for d in graph.declarations if d.variable is variable and clash[0] in d.written[1]]
            raise ModelError(cause, locate(datum, clash[0]), "put NA, or null, where the data have a value.", lines)
        state[variable] = np.where(_latent_cells(graph, variable), values, state[variable])
    return state


def complete_state(graph: Graph, variables: Mapping[str, Variable], given: Mapping[str, Datum]) -> State:
    state = partial_state(graph, variables, given, strict=True)
    for variable, values in state.items():
        if (missing := np.flatnonzero(np.isnan(values) & _latent_cells(graph, variable))).size:
            raise ModelError(f"no value is given for {cell_name(variable, missing[0])}", fix="give every unknown one.")
    return state
