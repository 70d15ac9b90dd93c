"""Checks the numerical integrals of `expect` against finer rules, at states that the chains visited."""

from collections.abc import Sequence

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import Context, State
from crgraph.graph.state import blank_state, evaluate, update
from crgraph.language.errors import warn
from crgraph.library.algebra import as_array
from crgraph.library.expectation import relative_error
from crgraph.library.expression import Op, walk

# N is about n / (1 - pzero), so this much error in 1 - pzero moves N by as much.
_TOLERANCE = 1e-3


def with_integrals(graph: Graph) -> list[Declaration]:
    def has_integral(declaration: Declaration) -> bool:
        parts = walk(*(as_array(value).element for value in declaration.inputs))
        return any(isinstance(part, Op) and part.name == "approximation" for part in parts)

    return list(filter(has_integral, graph.declarations))


def check_integrals(graph: Graph, states: Sequence[State]) -> None:
    worst = dict.fromkeys(with_integrals(graph), 0.0)
    for visited in states if worst else ():
        state = {variable: visited.get(variable, values) for variable, values in blank_state(graph).items()}
        update(graph, state)
        for declaration in worst:
            context = Context(state)
            for value in declaration.inputs:
                evaluate(declaration.loops, value, context)
            for scope, integral in list(context.approximations):
                worst[declaration] = np.fmax.reduce(scope(relative_error(integral)), initial=worst[declaration])
    for declaration, error in worst.items():
        if error > _TOLERANCE:
            warn(
                f"expect is not accurate here: a finer rule moves it by up to {error:.2%}, which may bias estimates",
                declaration.position,
                "give it more points, as in expect(..., points = 40000), or smooth any step in the expression.",
            )
