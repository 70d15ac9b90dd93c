"""A data block, worked out once: its formulas are computed, and its draws are made, parents first."""

from collections.abc import Mapping

import numpy as np

from crgraph.graph.checks import not_a_number
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import Context
from crgraph.graph.state import blank_state, evaluate, invalid_node
from crgraph.language.errors import ModelError
from crgraph.library.algebra import Random
from crgraph.library.expression import Variable


def worked_out(graph: Graph, variables: Mapping[str, Variable], rng: np.random.Generator) -> dict[str, np.ndarray]:
    _refuse_conditioning(graph)
    state = blank_state(graph)
    for declaration, instances in graph.in_order(np.flatnonzero(~graph.observed)):
        if declaration.variable in state:
            chosen = declaration.take(instances)
            formula = chosen.law.draw(Random(chosen.loops.counters)) if chosen.stochastic else chosen.formula
            values = evaluate(chosen.loops, formula, Context(state, rng))
            if (wrong := chosen.written[0][np.isnan(values)]).size:
                raise _no_value(chosen, int(wrong[0]), state)
            state[chosen.variable][chosen.written[1]] = values
    return {name: state.get(variable, variable.values).reshape(variable.shape) for name, variable in variables.items()}


def _refuse_conditioning(graph: Graph) -> None:
    """A forward draw knows nothing of what lies below it."""
    for declaration, _, instances in graph.split(np.flatnonzero(graph.live & graph.latent)):
        reason = "has data below it or within it" if declaration.law.drawable else "has no proper law to draw from"
        cause = f"a data block only draws forward, but {declaration.node_name(instances[0])} {reason}"
        raise ModelError(cause, declaration.position, "move it to the model block, or give it as data.")


def _no_value(declaration: Declaration, instance: int, state: dict[Variable, np.ndarray]) -> ModelError:
    if declaration.stochastic:
        conditions, fix = declaration.law.parameter_conditions, "check the draws and formulas that lead to it."
        return invalid_node(declaration, instance, state, "the data block cannot draw ", fix, conditions)
    return not_a_number(declaration, instance)
