"""The two-step multiple imputation of Worthington, King and Buckland (2015), as Herliansyah et al. use it.

The covariate's own model is fitted to its observed values alone. Missing ones are drawn from that, given those, and the
rest of the model is fitted to each completed set. Rubin's rules put the fits together.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crgraph.graph import names, sets
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.interpreter import Context, State
from crgraph.graph.state import blank_state, evaluate
from crgraph.language.errors import ModelError
from crgraph.library.algebra import Random
from crgraph.likelihood.bootstrap import Refitter, Replicate
from crgraph.likelihood.individuals import Individuals
from crgraph.likelihood.likelihood import Objective
from crgraph.likelihood.means import INPUT
from crgraph.likelihood.optimum import Optimum, optimum
from crgraph.likelihood.problem import Problem
from crgraph.likelihood.search import Found
from crgraph.rewrite.building import Builder
from crgraph.rewrite.effects import unknowns

Search = Callable[[Problem, str | None, State], Found]  # with a method, and values for the inputs


class Imputation:
    """`covariate` and `rest` are the fits of the two steps. The latter's optimum is that of the pooled fits."""

    def __init__(self, graph: Graph, count: int, problem_of: Callable[[Graph], Problem], search: Search, seed: int):
        self._count, rng = count, np.random.default_rng(seed)
        with_data = {
            d.variable
            for d in graph.declarations
            if d.stochastic and not d.law.distribution.discrete and d.observed.any()
        }
        own = np.concatenate(
            [NO_NODES, *(d.nodes for d in graph.declarations if d.stochastic and d.variable in with_data)]
        )
        self._missing = sets.intersection(own, unknowns(graph))
        variables = {d.variable for d, _, _ in graph.split(self._missing)}
        own = np.concatenate(
            [NO_NODES, *(d.nodes for d in graph.declarations if d.stochastic and d.variable in variables)]
        )
        if not self._missing.size:
            cause = "there is nothing to impute: no continuous variable with a distribution is partly missing"
            raise ModelError(cause, fix="give the covariate a model of its own, with NA where it was not recorded.")
        if not sets.difference(graph.unknown_parents(own), own).size:
            cause = f"{names.describe(graph, self._missing)} cannot be imputed: its law has no parameter to fit"
            raise ModelError(cause, graph.locate(own[0])[0].position, "leave out --impute, to integrate it.")
        first, second = problem_of(_only(graph, own)), problem_of(_given(graph, own, self._missing))
        shared = sets.intersection(first.parameters.nodes, second.parameters.nodes)
        others = sets.difference(graph.unknown_parents(own), np.r_[own, first.parameters.nodes])
        for node in np.r_[shared, others][:1]:
            cause = f"the covariate's model cannot be fitted apart from the rest, since {graph.name(node)} ties them"
            raise ModelError(cause, graph.locate(node)[0].position, "integrate the missing values, without --impute.")
        self.covariate = self.rest = search(first, "laplace", {})
        if not self.covariate.optimum.converged:
            return
        y, root = self.covariate.optimum.y, np.linalg.cholesky(self.covariate.optimum.covariance)
        self.rest = search(second, None, self._imputed(self.covariate.objective, y, rng))
        fits = [self.rest.optimum]
        if self.rest.optimum.converged:
            drawn = (
                self._imputed(self.covariate.objective, y + root @ rng.standard_normal(len(y)), rng)
                for _ in range(count)
            )
            fits = [self._fit(self.rest.objective, values, thorough=True) for values in drawn]
        self.rest = self.rest._replace(optimum=next((x for x in fits if not x.converged), None) or _pooled(fits))

    def _imputed(self, objective: Objective, y: np.ndarray, rng: np.random.Generator) -> State:
        """Between observations they are normal about their mode. After the last, they follow their own laws."""
        problem = objective.likelihood.problem
        integrand = problem.integrand(in_scores=False) if problem.effects.size else None
        graph = integrand.graph if integrand else problem.graph
        context = Context(state := blank_state(graph), rng)
        state[problem.parameters.free] = y
        objective.value(y)
        if integrand and objective.stage:
            record, cases = objective.stage.record, integrand.place[0]
            drawn = np.zeros((len(cases), integrand.widths.max()))
            for width in np.unique(integrand.widths):
                units, each = np.flatnonzero(integrand.widths == width), np.arange(width)
                roots = record["roots"][record["squares"][cases[units], None] + np.arange(width**2)]
                noise = np.einsum(
                    "uab,ub->ua", roots.reshape(-1, width, width), rng.standard_normal((len(units), width))
                )
                drawn[units, :width] = record["centres"][record["slots"][cases[units], None] + each] + noise
            for variable, cells, unit, slot in integrand.coordinates:
                state[variable][cells] = drawn[unit, slot]
        wanted = graph.ancestors(self._missing) & ~(graph.stochastic & graph.live)
        for declaration, instances in graph.in_order(np.flatnonzero(wanted)):
            value = (
                declaration.law.draw(Random(declaration.loops.counters))
                if declaration.stochastic
                else declaration.formula
            )
            state[declaration.variable][declaration.cells(instances)] = evaluate(
                declaration.loops.take(instances), value, context
            )
        return {declaration.variable: state[declaration.variable] for declaration, _, _ in graph.split(self._missing)}

    def _fit(self, objective: Objective, values: State, thorough: bool) -> Optimum:
        objective.set_inputs(values)
        return optimum(objective, self.rest.optimum.y, self.rest.optimum.covariance, thorough=thorough)

    def replicator(self, individuals: Individuals) -> Replicate:
        first, second = Refitter(self.covariate, individuals), Refitter(self.rest, individuals)

        def replicate(counts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
            covariate, fits = first.refit(counts), []
            for _ in range(self._count):
                second.objective.set_inputs(self._imputed(first.objective, covariate.y, rng))
                fits.append(second.refit(counts))
            rest = second.objective.outputs(np.mean([fit.y for fit in fits], axis=0))[0]
            return np.r_[first.objective.outputs(covariate.y)[0], rest], all(x.converged for x in [covariate, *fits])

        return replicate


def _only(graph: Graph, own: np.ndarray) -> Graph:
    builder = Builder(graph)
    builder.remove(sets.difference(np.flatnonzero(graph.observed), own))
    return builder.finish()


def _given(graph: Graph, own: np.ndarray, missing: np.ndarray) -> Graph:
    builder = Builder(graph)
    builder.remove(own[graph.observed[own]])
    for declaration, _, instances in graph.split(missing):
        builder.put(replace(declaration.take(instances), definition=INPUT))
    return builder.finish()


def _pooled(fits: list[Optimum]) -> Optimum:
    ys, within = np.array([fit.y for fit in fits]), np.mean([fit.covariance for fit in fits], axis=0)
    between = np.atleast_2d(np.cov(ys, rowvar=False))
    return fits[0]._replace(y=ys.mean(axis=0), covariance=within + (1 + 1 / len(fits)) * between)
