"""What is left of a model once its integrals are inputs: formulas before and after them, and terms with weights."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse

from crgraph.graph import names, sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.fingerprint import Fingerprints, classes
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.step import Step
from crgraph.language.errors import ModelError
from crgraph.library.algebra import exp
from crgraph.library.expression import ONE, Facts, Load, Variable
from crgraph.library.facts import datum
from crgraph.likelihood.problem import Problem, add_input, inputs
from crgraph.rewrite.building import Builder, Obstacle, Outcome, flattened, lookup, mask_of, with_constant_target
from crgraph.rewrite.effects import unknowns
from crgraph.rewrite.sum_states import sum_states


class Integrals(Protocol):
    """`place[0, unit]` is where a unit's integral stands in `logs`, if it has no switch."""

    written: Graph
    logs: Variable
    unit: np.ndarray
    place: np.ndarray
    validity_terms: np.ndarray

    @property
    def reads(self) -> np.ndarray: ...

    def replace_data(self, builder: Builder, units: np.ndarray) -> list[Declaration]: ...


class Terms:
    """The log-likelihood is the sum of `values` times `weights`. Equal terms are one."""

    def __init__(self, problem: Problem, integrals: Integrals | None, earlier: list[Outcome]) -> None:
        self._problem, self._origins = problem, [pairs for outcome in earlier for pairs in outcome.origins]
        graph = self._with_integrals(integrals) if integrals else problem.graph
        read = np.flatnonzero(graph.ancestors(graph.kept, ~graph.stochastic) & graph.latent)  # by the integrals
        outer = sum_states(graph, np.r_[inputs(graph), read], at_any_cost=True)
        outer.missed.append((read, "several integrals depend on it"))
        self.graph, self._origins = outer.graph, self._origins + outer.origins
        _refuse_unknowns(self.graph, [*earlier, outer])
        logs = self.graph.owner.get(integrals.logs, NO_NODES) if integrals else NO_NODES
        later = self.graph.formulas_below(mask_of(self.graph, logs[logs >= 0]))
        if later[self.graph.kept].any():
            raise Obstacle("one integral depends on another")
        formulas = self.graph.live & ~self.graph.stochastic
        self.before, self.after = self._steps(formulas & ~later), self._steps(formulas & later)
        self._add_terms()

    def _with_integrals(self, integrals: Integrals) -> Graph:
        problem, graph, builder = self._problem, integrals.written, Builder(integrals.written)
        units = integrals.unit[problem.means.factors]
        terms = integrals.replace_data(builder, sets.difference(np.arange(integrals.place.shape[1]), units))
        for declaration, which, instances in graph.split(problem.means.means):
            mean = flattened(declaration.take(instances))
            place = lookup(integrals.place[0, units[which]] + 1, *mean.loops.counters)
            builder.put(replace(mean, definition=exp(Load(integrals.logs, (place,)))))
        add_input(builder, integrals.logs, graph.locate(problem.effects[0])[0])
        if problem.ordered:
            problem.ordered.tie(builder, gradually=True)
            # A pseudo-prior's condition cannot read an indicator that is now a fraction.
            switched = graph.dependents(problem.ordered.indicators[None]).indices
            builder.remove(sets.intersection(integrals.validity_terms, switched))
        self._origins += builder.origins
        graph = Graph(builder.finish().declarations, integrals.reads)
        if problem.ordered:
            below = graph.dependents(problem.ordered.indicators[None]).indices
            for reader, _, _ in graph.split(sets.difference(below, np.concatenate([x.nodes for x in terms]))):
                cause = (
                    f"{problem.ordered.load.variable.name} is treated as continuous, but it switches this on and off"
                )
                raise ModelError(cause, reader.position, "write the likelihood with dzerohist, or use `crgraph run`.")
        return graph

    def _steps(self, mask: np.ndarray) -> list[Step]:
        nodes = np.flatnonzero(mask[: self.graph.node_count])
        stages = self.graph.stages(nodes)
        return [
            Step(d.position, d.loops.take(instances), (d.element,), (d.formula,), stages[which])
            for d, which, instances in self.graph.split(nodes)
        ]

    def _add_terms(self) -> None:
        graph, prints, count, distinct = self.graph, Fingerprints(self.graph), 0, []
        self._term_of, self._weight_of = np.full(graph.size, -1), np.zeros(graph.size)
        for declaration, _, instances in graph.split(np.flatnonzero(graph.observed)):
            terms = with_constant_target(declaration.take(instances))
            self._weight_of[terms.nodes] = terms.loops.scope()(terms.law.weight)
            terms = replace(terms, definition=replace(terms.law, weight=ONE))
            first, same = classes(prints.of(terms.loops, terms.law.log_density(terms.target))[0].code)
            self._term_of[terms.nodes], count = count + same, count + len(first)
            distinct.append((count - len(first), flattened(terms.take(first))))
        self.values = Variable.unknown("the terms", (count,), Facts())
        stage = max((int(step.stages.max()) + 1 for step in self.after), default=0)
        for start, terms in distinct:
            target, density = (
                Load(self.values, (terms.loops.counters[0] + datum(start),)),
                terms.law.log_density(terms.target),
            )
            self.after.append(
                Step(terms.position, terms.loops, (target,), (density,), np.full(len(terms.loops), stage))
            )
        self.weights = np.bincount(self._term_of[graph.observed], self._weight_of[graph.observed])
        continuous = [d.nodes for d in graph.declarations if d.stochastic and d.law.distribution.quantile]
        self.measured = np.isin(np.arange(count), self._term_of[np.concatenate([NO_NODES, *continuous])])
        self.of_priors = self._term_of[self._problem.prior_terms]

    def node_of(self, term: int) -> int:
        return int(np.argmax(self._term_of == term))

    def shares(self, individual: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Each term's weight by individual, and the weight that is no one's. `individual` is by written node, or -1."""
        size = max([self.graph.size, *(int(pairs.max(initial=0)) + 1 for pairs in self._origins)])
        # New nodes reuse the numbers of data that are left out.
        written = individual[: self._problem.written.node_count]
        whose, traced = np.r_[written, np.full(size, -1)], [np.zeros((2, 0), int)]
        for terms, origins in self._origins:
            traced.append(np.array([terms, whose[origins]]))
            whose[terms] = whose[origins]
        observed, (nodes, owners) = np.flatnonzero(self.graph.observed), np.concatenate(traced, axis=1)
        plain, kept = sets.difference(observed, nodes), np.isin(nodes, observed)
        nodes, owners = np.r_[plain, nodes[kept]], np.r_[whose[plain], owners[kept]]
        weights = self._weight_of[nodes] / np.bincount(nodes)[nodes]
        shape = (len(self.weights), individual.max() + 2)
        matrix = sparse.csr_array((weights, (self._term_of[nodes], owners + 1)), shape=shape)
        return matrix[:, 1:], matrix[:, :1].toarray().ravel()


def _refuse_unknowns(graph: Graph, outcomes: list[Outcome]) -> None:
    for declaration, which, _ in graph.split(left := sets.difference(unknowns(graph), inputs(graph))):
        reasons = [reason for x in outcomes for nodes, reason in x.missed if np.isin(nodes, left[which]).any()]
        reason = reasons[-1] if reasons else "they have too many values" if len(which) > 1 else "it has too many values"
        cause = f"the likelihood is a sum over {names.describe(graph, left[which])}, which cannot be made: {reason}"
        raise ModelError(
            cause, declaration.position, "truncate a count, as in T(, 20); or sample the model with `crgraph run`."
        )
