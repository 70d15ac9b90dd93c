"""Every unknown of a model, drawn in turn by the interpreter."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from crgraph.data.values import Datum
from crgraph.graph.declaration import Declaration
from crgraph.graph.given import partial_state
from crgraph.graph.interpreter import Context, State
from crgraph.graph.state import evaluate, invalid_node
from crgraph.language.errors import ModelError
from crgraph.library.algebra import Random, as_array
from crgraph.model import Model
from crgraph.prediction.priors import with_proper_priors

Arrays = dict[str, np.ndarray]


def drawn_arrays(
    model: Model, values: Mapping[str, Datum], responses: Collection[str], rng: np.random.Generator
) -> Arrays:
    state = drawn_state(model, values, responses, rng)
    return {name: state.get(x, x.values).reshape(x.shape) for name, x in model._variables.items()}


def drawn_state(
    model: Model, values: Mapping[str, Datum], responses: Collection[str], rng: np.random.Generator
) -> State:
    """Parents first. A likelihood that must have data holds the old, until its own draw replaces them."""
    graph = with_proper_priors(model._graph)
    state = partial_state(graph, model._variables, values, strict=True)
    afresh = [
        d for d in graph.declarations if d.stochastic and d.law.distribution.anew and d.variable.name in responses
    ]
    for declaration, instances in graph.in_order(np.flatnonzero(~graph.observed)):
        if declaration.variable in state:
            _draw(declaration.take(instances), state, rng)
    for declaration in afresh:
        own = declaration.law.distribution
        assert own.anew is not None
        law = replace(
            declaration.law, distribution=replace(own, draw=partial(own.anew, declaration.target), normalised=True)
        )
        state[declaration.variable] = np.array(state.get(declaration.variable, declaration.variable.values))
        state[declaration.variable][declaration.written[1]] = np.nan
        _draw(replace(declaration, definition=law), state, rng)
    return state


def _draw(nodes: Declaration, state: State, rng: np.random.Generator) -> None:
    own = state[nodes.variable]
    if not nodes.stochastic:
        own[nodes.written[1]] = evaluate(nodes.loops, nodes.formula, Context(state, rng))
        return
    if not len((nodes := nodes.take(np.unique(nodes.written[0][np.isnan(own[nodes.written[1]])]))).nodes):
        return
    if not nodes.law.drawable:
        own_name, proper = nodes.law.distribution.name, nodes.law.distribution.normalised
        why = f"{own_name} has no draw" if proper else f"its prior, {own_name} with no bounds, is improper"
        cause = f"{nodes.node_name(0)} has no value, and none can be drawn: {why}"
        raise ModelError(cause, nodes.position, "give its value with --values, or give it a prior that can be drawn.")
    drawn = evaluate(nodes.loops, nodes.law.draw(Random(nodes.loops.counters)), Context(state, rng))
    if (wrong := nodes.written[0][~np.isfinite(drawn)]).size:
        fix = "correct the values. A vague prior may draw one that makes no sense: give that with --values."
        raise invalid_node(nodes, int(wrong[0]), state, "cannot draw ", fix, nodes.law.parameter_conditions)
    if as_array(nodes.target).axes and not np.isnan(own[nodes.written[1]]).all():
        cause = f"only some values of {nodes.node_name(0)} are given, and the rest cannot be drawn to match"
        raise ModelError(cause, nodes.position, "give all of them, or none.")
    own[nodes.written[1]] = drawn
