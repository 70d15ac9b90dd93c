"""A model, the user's choices for it, and the plan that follows from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from crgraph.data.values import Datum
from crgraph.graph import names
from crgraph.graph.given import partial_state
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.interpreter import State
from crgraph.graph.undeclared import undeclared
from crgraph.language.errors import ModelError
from crgraph.language.nesting import deep_expressions
from crgraph.mcmc.deviance import DEVIANCE, with_deviance
from crgraph.mcmc.engine import Engine
from crgraph.mcmc.integration_error import refined
from crgraph.mcmc.monitors import Monitors, chosen_monitors, default_monitors
from crgraph.mcmc.plan import Choices, make_plan
from crgraph.mcmc.trial import failures, on_trial
from crgraph.model import Model
from crgraph.results.record import Change, Tailoring
from crgraph.rewrite.automatic import rewrites_named
from crgraph.rewrite.effects import named_effects
from crgraph.rewrite.integrate import Integration
from crgraph.samplers.mixture import mixtures
from crgraph.samplers.options import check_options
from crgraph.samplers.protocol import Assignment, Sampler
from crgraph.samplers.registry import find_sampler


class Setup:
    """Its `tailoring` makes the same choices again: on a worker, from a saved fit, or with other data."""

    def __init__(self, model: Model, tailoring: Tailoring) -> None:
        self.model, self.variables, self.tailoring = model, model._variables, tailoring._replace(changes=[])
        no_rewrite, integrate, changes = tailoring
        named = None if isinstance(integrate, bool) else named_effects(model._graph, self.variables, integrate)
        integration = Integration(named) if integrate else None
        self.adopt(model._graph, Choices(no_rewrite=rewrites_named(no_rewrite), integration=integration))
        for change in changes:
            self.make(change)

    @deep_expressions()
    def adopt(self, graph: Graph, choices: Choices) -> None:
        self.plan = make_plan(graph, choices)
        self.graph, self.choices = graph, choices

    @deep_expressions()
    def make(self, change: Change) -> None:
        method, nodes, name, options = change
        if method == "remove":
            self._remove(self.nodes(nodes), None if name is None else find_sampler(name))
        else:
            graph, assignment = self._assignment(nodes, find_sampler(name or ""), options)
            others = self.choices.removing(assignment.nodes, None) if method == "assign" else self.choices
            self.adopt(graph, others.adding(assignment))
        self.tailoring = self.tailoring._replace(changes=[*self.tailoring.changes, change])

    def _remove(self, nodes: np.ndarray, sampler: Sampler | None) -> None:
        if sampler and not any(a.sampler is sampler and np.isin(nodes, a.nodes).any() for a in self.plan.assignments):
            cause = f"{names.describe(self.graph, nodes)} has no {sampler.name} sampler"
            raise ModelError(cause, fix="print the MCMC to see what it has.")
        self.adopt(self.graph, self.choices.removing(nodes, sampler))

    def _assignment(
        self, nodes: names.Selection, sampler: Sampler, options: dict[str, Any]
    ) -> tuple[Graph, Assignment]:
        graph, chosen = self.graph, self.nodes(nodes)
        check_options(sampler.name, sampler.options, options)
        if sampler.claim:
            graph, chosen = sampler.claim(graph, chosen)
        settings = "".join(f", {option}={value}" for option, value in options.items())
        return graph, Assignment(sampler, chosen, f"your choice{settings}", options)

    def nodes(self, selection: names.Selection) -> np.ndarray:
        graph, found = self.graph, [NO_NODES]
        for text in names.split_names(selection):
            variable, cells = names.select(self.variables, text)
            nodes = graph.owner[variable][cells] if variable in graph.owner else NO_NODES
            nodes = nodes[nodes >= 0]
            if not graph.latent[nodes].any():
                parents = graph.unknown_parents(nodes)
                fix = f"name what it is computed from: {names.describe(graph, parents)}." if parents.size else ""
                if nodes.size and undeclared(graph).size:
                    fix = f"if it counts the indicators, give them a statement, as in z[1:M] ~ dsubset({text})."
                raise ModelError(f"{text} is {'a formula' if nodes.size else 'data'}, so it has no sampler", fix=fix)
            found.append(nodes[graph.latent[nodes]])
        if len(found) == 1:
            raise ModelError("no nodes are named", fix="name at least one.")
        numbers = np.concatenate(found)
        return numbers[np.sort(np.unique(numbers, return_index=True)[1])]  # in the order in which they were named

    @property
    def needs_trial(self) -> bool:
        return self.plan.rewritten.integrated or any(map(on_trial, self.plan.assignments))

    def try_out(self, given: State) -> None:
        """Settle the choices that depend on where the posterior lies."""
        if (choices := refined(self.graph, self.choices, self.plan, given, self.variables)) is not self.choices:
            self.adopt(self.graph, choices)
        if any(map(on_trial, self.plan.assignments)) and (failed := failures(self.plan, given, self.variables)):
            self.adopt(self.graph, replace(self.choices, failed=failed))

    def settle(self, failed: frozenset[Sampler], fineness: float) -> None:
        """As a trial has done elsewhere."""
        integration = self.choices.integration and self.choices.integration._replace(fineness=fineness)
        if failed or fineness != 1:
            self.adopt(self.graph, replace(self.choices, failed=failed, integration=integration))

    def given(self, inits: Sequence[Mapping[str, Datum]], chains: int) -> list[State]:
        if len(inits) not in (1, chains):
            cause = f"there are {len(inits)} sets of initial values for {chains} chains"
            raise ModelError(cause, fix="give one set for all chains, or one for each.")
        return [partial_state(self.graph, self.variables, each) for each in inits] * (chains // len(inits))

    def monitors(self, selection: list[str] | None, earlier: Mapping[str, list[int]]) -> tuple[Graph, Monitors]:
        """And the graph that has them. By default a resumed run keeps its own, whatever the defaults have become."""
        graph, variables = self.plan.graph, self.variables
        if DEVIANCE in (earlier if selection is None else selection) and DEVIANCE not in variables:
            graph, deviance = with_deviance(self.graph, graph)
            variables = variables | {DEVIANCE: deviance}
        if selection is not None:
            return graph, chosen_monitors(graph, variables, selection)
        fits = (x in variables and max(cells, default=inf) < variables[x].values.size for x, cells in earlier.items())
        if earlier and all(fits):
            return graph, {variables[name]: np.array(cells) for name, cells in earlier.items()}
        by_slot = [np.r_[x.shares, x.parameters.ravel(), x.labels] for x in mixtures(self.plan.whole)]
        return graph, default_monitors(self.graph, np.concatenate([NO_NODES, *by_slot]))

    def engine(self, graph: Graph, monitors: Monitors) -> Engine:
        return Engine(graph, self.plan.assignments, monitors, self.variables, self.plan.rewritten.pools)
