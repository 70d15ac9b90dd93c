"""Which variables a simulation draws as data, and the model with others in their place."""

from collections.abc import Iterable, Mapping

import numpy as np

from crgraph.data.load import load
from crgraph.graph import flow, names
from crgraph.graph.graph import Graph
from crgraph.graph.transformed_data import with_data_block, with_simulated
from crgraph.graph.undeclared import undeclared
from crgraph.language import syntax
from crgraph.language.errors import ModelError, warnings_noted
from crgraph.library.zero_history import ZERO_HISTORY
from crgraph.model import Model
from crgraph.prediction.forward import Arrays
from crgraph.prediction.responses import is_trick, observed_parts
from crgraph.prediction.seen_rows import refuse_data_on_the_seen, rows_to_simulate


class Design:
    """A model without its responses."""

    def __init__(self, model: Model, nodes: names.Selection | None) -> None:
        self.model, self._given, self.rows = model, model._ingredients().data, rows_to_simulate(model)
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
            refuse_data_on_the_seen(model, self.rows, self.responses)
        self._refuse_what_cannot_be_drawn(tricks_too=nodes is None)

    def _refuse_what_cannot_be_drawn(self, tricks_too: bool) -> None:
        graph = self.model._graph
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
        used, from_data = flow.mentioned_names(self.model._block), flow.name_flow(syntax.statements(self._block))
        read = [name for name in self.responses if not (self.rows and name == self.rows.term.variable.name)]
        for name in sorted((flow.below(from_data, read) & used).difference(self.responses)):
            position = next(x.relation.position for x in syntax.statements(self._block) if x.name == name)
            cause = f"the data block works {name} out from data that are to be simulated"
            raise ModelError(cause, position, "move that formula to the model block.")

    def data_with(self, responses: Mapping[str, np.ndarray]) -> Arrays:
        """A data block that draws would make other values with another seed, so they are fixed too."""
        is_random = any(statement.stochastic for statement in syntax.statements(self._block))
        fixed = {name: x.values.reshape(x.shape) for name, x in self.model._variables.items() if is_random}
        values = {name: x for name, x in fixed.items() if name in self._made} | dict(responses)
        data = self._given | {flow.SIMULATED * (name in self._made) + name: x for name, x in values.items()}
        used = flow.data_names(with_simulated(self._program, load(data))[0])
        return {name: x for name, x in data.items() if name in used and flow.SIMULATED + name not in data}

    def built(self, data: Arrays, failure: str) -> Model:
        try:
            with warnings_noted():
                return self.model._with_data(data)
        except ModelError as error:
            fault = error.faults[0]
            raise ModelError(f"the model {failure}: {fault.cause}", fault.position, fault.fix) from None

    def blanks(self, responses: Iterable[str]) -> Arrays:
        """With NaN in the cells that are to be drawn. A likelihood that must have data keeps the old."""
        graph, found = self.model._graph, {}
        for variable in (self.model._variables[name] for name in responses):
            values = variable.values.copy()
            for part in (d for d in graph.declarations if d.variable is variable and d.stochastic):
                if not part.law.distribution.data_only:
                    values[part.written[1]] = np.nan
            found[variable.name] = values.reshape(variable.shape)
        return found

    def without(self, responses: Mapping[str, np.ndarray]) -> Model:
        dropped = {name for name, x in responses.items() if not x.ndim and np.isnan(x)}
        data = {name: x for name, x in self.data_with(responses).items() if name not in dropped}
        return self.built(data, "cannot be built without the data that are to be simulated")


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
