"""Data drawn from a model: at given values of its unknowns, and from the priors of the rest."""

import json
import math
import secrets
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crgraph.data.load import load
from crgraph.data.values import Datum, Given
from crgraph.graph import flow, names
from crgraph.graph.declaration import Declaration
from crgraph.graph.given import partial_state
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.interpreter import Context, State
from crgraph.graph.state import evaluate, invalid_node
from crgraph.graph.transformed_data import with_data_block, with_simulated
from crgraph.graph.undeclared import undeclared
from crgraph.language import syntax
from crgraph.language.errors import ModelError, check_counts, warn, warnings_noted
from crgraph.language.nesting import deep_expressions
from crgraph.library.algebra import Random, as_array
from crgraph.library.zero_history import ZERO_HISTORY
from crgraph.model import Model
from crgraph.prediction.gaps import with_gaps
from crgraph.prediction.priors import with_proper_priors
from crgraph.prediction.responses import is_trick, observed_parts
from crgraph.prediction.seen_rows import SeenRows, seen_rows

Arrays = dict[str, np.ndarray]
_MOST_ANIMALS = 10**7
_SURPRISING = 6  # standard deviations between the number seen and what pzero expects


class Simulation(NamedTuple):
    """`data` is all that the model needs. `truth` has the values of its unknowns and of the formulas of those."""

    data: Arrays
    truth: Arrays
    seed: int


@deep_expressions()
def simulate(
    model: Model, values: Given | None = None, *, nodes: names.Selection | None = None, seed: int | None = None
) -> Simulation:
    """Draw new data. Unknowns that have no `values` are drawn from their priors.

    `nodes` names the variables to draw as data. By default they are those that are observed, or in a model that has
    no such data yet, those that nothing random rests on. What is missing in the model's own data stays missing.
    """
    check_counts(0, seed=(seed := secrets.randbelow(10**9) if seed is None else seed))
    design, rng = _Design(model, nodes), np.random.default_rng([seed, 3])
    drawn = design.seen(design.rows, load(values), rng) if design.rows else design.all(load(values), rng)
    data = design.data_with({name: drawn[name] for name in design.responses})
    variables = design.built(data, "does not take the simulated data")._variables
    truth = {name: drawn[name] for name, x in variables.items() if not x.constant and name in drawn}
    return Simulation(data, truth, seed)


def as_json(values: Mapping[str, np.ndarray]) -> str:
    def plain(x: Any) -> Any:
        if isinstance(x, list):
            return list(map(plain, x))
        return None if math.isnan(x) else int(x) if x.is_integer() and abs(x) < 2**53 else x

    lines = (f"  {json.dumps(name)}: {json.dumps(plain(x.astype(float).tolist()))}" for name, x in values.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


class _Design:
    """A model without its responses."""

    def __init__(self, model: Model, nodes: names.Selection | None) -> None:
        self._model, self._given, self.rows = model, model._ingredients().data, seen_rows(model)
        with warnings_noted():
            self._program = with_data_block(model._program, model._data)
        self._block = self._program.data
        self._made = flow.defined_names(self._block)
        self.responses = _responses(model._graph) if nodes is None else _named(model, nodes)
        if self.rows:
            self.responses = [
                *(name for name in self.responses if name in self.rows.axes or nodes),
                self.rows.term.variable.name,
            ]
            self.responses += [x.name for x in observed_parts(model._graph) if x.name not in self.responses]
        self._refuse_what_cannot_be_drawn(tricks_too=nodes is None)

    def _refuse_what_cannot_be_drawn(self, tricks_too: bool) -> None:
        graph = self._model._graph
        for declaration, _, _ in graph.split(undeclared(graph)):
            fix = f"write {declaration.label}[1:M] ~ dsubset(N)."
            raise ModelError(f"{declaration.label} has no statement to draw it from", declaration.position, fix)
        for part in (part for parts in observed_parts(graph).values() for part in parts):
            name, own = part.variable.name, part.law.distribution
            in_a_row = self.rows and name in self.rows.axes and own.name == "dbern"
            if tricks_too and is_trick(graph, part) and not in_a_row:
                cause = (
                    f"{name} looks like the zeros or the ones trick, which gives a likelihood but no way to draw data"
                )
                fix = f"write the data's own distribution. If {name} holds only placeholders, name it with --nodes."
                raise ModelError(cause, part.position, fix)
            reads_data = any(load.variable.name in self.responses for load, _ in part.loads)
            if own.formula and (reads_data or own.name == "dconstraint"):
                cause = "censored or constrained data cannot be simulated"
                raise ModelError(cause, part.position, "simulate without this statement, and apply it to the result.")
        used, from_data = flow.mentioned_names(self._model._block), flow.name_flow(syntax.statements(self._block))
        read = [name for name in self.responses if not (self.rows and name == self.rows.term.variable.name)]
        for name in sorted((flow.below(from_data, read) & used).difference(self.responses)):
            position = next(x.relation.position for x in syntax.statements(self._block) if x.name == name)
            cause = f"the data block works {name} out from data that are to be simulated"
            raise ModelError(cause, position, "move that formula to the model block.")

    def data_with(self, responses: Mapping[str, np.ndarray]) -> Arrays:
        """A data block that draws would make other values with another seed, so they are fixed too."""
        is_random = any(statement.stochastic for statement in syntax.statements(self._block))
        fixed = {name: x.values.reshape(x.shape) for name, x in self._model._variables.items() if is_random}
        values = {name: x for name, x in fixed.items() if name in self._made} | dict(responses)
        data = self._given | {flow.SIMULATED * (name in self._made) + name: x for name, x in values.items()}
        used = flow.data_names(with_simulated(self._program, load(data))[0])
        return {name: x for name, x in data.items() if name in used and flow.SIMULATED + name not in data}

    def built(self, data: Arrays, failure: str) -> Model:
        try:
            with warnings_noted():
                return self._model._with_data(data)
        except ModelError as error:
            fault = error.faults[0]
            raise ModelError(f"the model {failure}: {fault.cause}", fault.position, fault.fix) from None

    def _without(self, responses: Mapping[str, np.ndarray]) -> Model:
        dropped = {name for name, x in responses.items() if not x.ndim and np.isnan(x)}
        data = {name: x for name, x in self.data_with(responses).items() if name not in dropped}
        return self.built(data, "cannot be built without the data that are to be simulated")

    def all(self, values: Mapping[str, Datum], rng: np.random.Generator) -> Arrays:
        graph, blank = self._model._graph, {}
        for variable in map(self._model._variables.__getitem__, self.responses):
            parts = [d for d in graph.declarations if d.variable is variable and d.stochastic]
            cells = np.concatenate([NO_NODES, *(d.written[1] for d in parts if not d.law.distribution.data_only)])
            blank[variable.name] = np.where(np.isin(range(variable.values.size), cells), np.nan, variable.values)
            blank[variable.name] = blank[variable.name].reshape(variable.shape)
        drawn = _drawn(self._without(blank), values, self.responses, rng)
        return drawn | {
            name: with_gaps(self._model, name, {x: drawn[x] for x in self.responses}) for name in self.responses
        }

    def seen(self, rows: SeenRows, values: Mapping[str, Datum], rng: np.random.Generator) -> Arrays:
        """N is drawn first. Then all N get a row, and the animals seen are those with a count above 0."""
        n = rows.term.variable.name
        blank = {name: np.array(np.nan) for name in self.responses}
        common = {name: x for name, x in values.items() if name not in rows.axes}
        first = self._without(blank | {n: np.array(1.0)})
        state = _state(first, common, (), rng)
        count = next(d for d in first._graph.declarations if d.variable.name == n and d.stochastic)
        size, pzero = (float(evaluate(count.loops, x, Context(state))[0]) for x in count.law.arguments)
        if not 1 <= size <= _MOST_ANIMALS:
            cause = f"the population is {size:,.0f}, and a simulation needs from 1 to the limit of {_MOST_ANIMALS:,}"
            raise ModelError(cause, count.position, "give its size with --values.")
        drawn = {d.variable for d in first._graph.declarations if d.stochastic and not d.observed.all()}
        common = {x.name: Datum(state[x].reshape(x.shape)) for x in drawn if x.name not in rows.axes}
        everyone = self._without(blank | {n: np.array(np.floor(size))})
        arrays = _drawn(everyone, dict(values) | common, (), rng)
        is_seen = np.zeros(int(size), bool)
        for name in (x for x in self.responses if x in rows.axes and everyone._variables[x].facts.integer):
            is_seen |= (
                np.moveaxis(np.nan_to_num(arrays[name]), rows.axes[name], 0).reshape(len(is_seen), -1).any(axis=1)
            )
        if abs(is_seen.sum() - size * (1 - pzero)) > _SURPRISING * math.sqrt(size * pzero * (1 - pzero) + 1):
            cause = f"{is_seen.sum():,} of the {size:,.0f} animals have a count above 0"
            cause += f", but pzero expects {size * (1 - pzero):,.0f}"
            warn(cause, count.position, "check that pzero is the chance of a row of zeros.")
        if not is_seen.any():
            raise ModelError("no animal was seen in this simulation", fix="try other values, or another seed.")
        kept = {name: np.compress(is_seen, arrays[name], axis) for name, axis in rows.axes.items() if name in arrays}
        return arrays | kept | {n: np.array(float(is_seen.sum()))}


def _responses(graph: Graph) -> list[str]:
    random = [d for d in graph.declarations if d.stochastic and d.law.distribution is not ZERO_HISTORY]
    observed = [d for d in random if d.observed.any() or np.isin(d.nodes, graph.partly_observed).any()]
    above = graph.ancestors(graph.unknown_parents(np.flatnonzero(graph.stochastic)))
    read = {load.variable for d in graph.declarations for load, _ in d.loads}
    last = [d for d in random if not above[d.nodes].any() and not (d in observed and d.variable in read)]
    chosen = observed if set(last) & set(observed) else observed + last
    return list(dict.fromkeys(d.variable.name for d in chosen))


def _named(model: Model, nodes: names.Selection) -> list[str]:
    random = {d.variable.name for d in model._graph.declarations if d.stochastic}
    for text in (texts := names.split_names(nodes)):
        if names.select(model._variables, text)[0].name != text or text not in random:
            cause = f"'{text}' is not a whole variable with a distribution"
            raise ModelError(cause, fix=f"choose from {', '.join(sorted(random))}.")
    return list(dict.fromkeys(texts))


def _drawn(model: Model, values: Mapping[str, Datum], responses: Collection[str], rng: np.random.Generator) -> Arrays:
    state = _state(model, values, responses, rng)
    return {name: state.get(x, x.values).reshape(x.shape) for name, x in model._variables.items()}


def _state(model: Model, values: Mapping[str, Datum], responses: Collection[str], rng: np.random.Generator) -> State:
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
