"""A model as a likelihood: which unknowns are estimated, which are integrated, and which are summed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from crgraph.graph import names, sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.undeclared import undeclared
from crgraph.language.errors import ModelError, Notice, warn
from crgraph.library.continuous import NORMAL
from crgraph.library.derivative import jumps
from crgraph.library.discrete import BERNOULLI, CATEGORICAL
from crgraph.library.distribution import Law, potential
from crgraph.library.expression import ONE, ZERO, Load, Variable, depends
from crgraph.likelihood.means import INPUT, open_means
from crgraph.likelihood.parameters import Parameters
from crgraph.rewrite.building import Builder, Obstacle, Outcome, counting, flattened
from crgraph.rewrite.effects import (
    FEWEST_INDIVIDUALS,
    MOST_SWITCH_VALUES,
    by_variable,
    has_fixed_prior,
    individual_effects,
    parts,
    plates_of_states,
    unknowns,
    with_states_summed,
)
from crgraph.rewrite.hidden import value_range
from crgraph.rewrite.inline import inline
from crgraph.rewrite.integrand import Integrand
from crgraph.rewrite.observed_functions import truncate_censored
from crgraph.rewrite.population import populations, sum_out
from crgraph.rewrite.sum_counts import sum_counts
from crgraph.rewrite.thresholds import Thresholds, counts_with_thresholds

_FEW_CLASSES, _MANY_PARAMETERS = 32, 60


class Problem:
    """In `graph` the parameters are formulas of one input, and the latent counts are summed out.

    The `effects` include those of the `means`. With `priors`, the parameters' densities are the terms `prior_terms`.
    """

    def __init__(self, written: Graph, named: np.ndarray | None = None, priors: bool = False) -> None:
        _refuse_tied(written)
        self.written = graph = _with_idle_priors_proper(truncate_censored(written))
        free = sets.difference(unknowns(graph), inputs(graph))
        found = individual_effects(graph, free) if named is None else [sets.intersection(named, free)]
        self.own_effects = np.sort(np.concatenate([NO_NODES, *found]))
        estimated = _estimated(graph, sets.difference(free, self.own_effects))
        self.states = sets.difference(free, np.r_[estimated, self.own_effects])
        if not estimated.size:
            raise ModelError(
                "the model has no parameter that data depend on", fix="give it data, or a top-level prior."
            )
        _warn_of_many(graph, estimated)
        switches = self.states[value_range(graph, self.states)[1] <= MOST_SWITCH_VALUES]  # a mean can have none
        inner = np.concatenate([self.own_effects, switches, *plates_of_states(graph, self.states)])
        self.means = open_means(graph, parts(graph, sets.unique(inner)) >= 0)
        self.effects = np.r_[self.own_effects, self.means.effects]
        graph = _with_populations_summed(inline(self.means.graph), self.states)
        counts = [x for x in counts_with_thresholds(graph, NO_NODES) if x in estimated and self.own_effects.size]
        self.ordered = Thresholds(graph, counts[0]) if counts else None
        graph, least = (self.ordered.graph, {counts[0]: self.ordered.least}) if self.ordered else (graph, {})
        self.parameters, builder = Parameters(graph, estimated, least), Builder(graph)
        self.prior_terms = np.concatenate([NO_NODES, *(_add_priors(builder, graph, estimated) if priors else ())])
        self.parameters.define(builder)
        add_input(builder, self.parameters.free, graph.locate(estimated[0])[0])
        self.counted = sum_counts(builder.finish(), NO_NODES)
        self.graph = self.counted.graph
        _refuse_jumps(self.graph, [d for d, _, _ in graph.split(estimated) if d.law.distribution.discrete])

    @cached_property
    def log_orderings(self) -> float:
        """The binomial and multinomial coefficients that the data fix, by which counts differ from histories."""
        graph, found = self.written, 0.0
        for declaration, _, instances in graph.split(np.flatnonzero(graph.observed)):
            if orderings := (law := declaration.law).distribution.orderings:
                values = declaration.loops.take(instances).scope()(orderings(declaration.target, *law.arguments))
                found += np.nansum(values)  # an unknown size is NaN
        return float(found)

    @cached_property
    def inner_sums(self) -> Outcome:
        """Of the states that lie inside the integrals."""
        untied = self.ordered.untied if self.ordered else NO_NODES
        return with_states_summed(self.graph, self.effects, np.r_[inputs(self.graph), untied])

    def integrand(self, in_scores: bool) -> Integrand:
        """Raises Obstacle."""
        if (key := ("integrand", in_scores)) not in self.graph.findings:
            self.graph.findings[key] = Integrand(self.inner_sums.graph, self.effects, in_scores)
        return self.graph.findings[key]

    @contextmanager
    def explaining(self, method: str) -> Iterator[None]:
        try:
            yield
        except Obstacle as obstacle:
            effects = sets.intersection(obstacle.nodes, self.effects) if obstacle.nodes.size else self.effects
            effects = effects if effects.size else self.effects
            cause = f"{method} cannot integrate {names.describe(self.graph, effects)}: {obstacle.reason}"
            fix = "try another method, name the effects with --integrate, or sample the model with `crgraph run`."
            raise ModelError(cause, self.graph.locate(effects[0])[0].position, fix) from None


def inputs(graph: Graph) -> np.ndarray:
    return np.concatenate([NO_NODES, *(d.nodes for d in graph.declarations if d.stochastic and _is_input(d))])


def _is_input(declaration: Declaration) -> bool:
    return declaration.law.distribution is INPUT.distribution


def add_input(builder: Builder, variable: Variable, near: Declaration) -> np.ndarray:
    """For the cells of a vector up to its first known one."""
    loops, k = counting(int(np.isnan(variable.values).sum()))
    return builder.add(near.position, loops, Load(variable, (k,)), INPUT).nodes


def _with_idle_priors_proper(graph: Graph) -> Graph:
    """An improper prior would keep a node live though no data lie below it."""
    builder, with_data = Builder(graph), graph.ancestors(np.r_[np.flatnonzero(graph.observed), graph.partly_observed])
    idle = sets.difference(np.flatnonzero(graph.latent & graph.live & ~with_data), inputs(graph))
    for declaration, _, instances in graph.split(idle):
        if not declaration.law.drawable and not declaration.law.distribution.shape:
            builder.put(replace(declaration.take(instances), definition=Law(NORMAL, (ZERO, ONE))))
    return builder.finish() if idle.size else graph


def _estimated(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """The continuous ones, and the counts with a fixed prior. Indicators and classes are summed."""
    found = [NO_NODES]
    indices = [index for d in graph.declarations for load, _ in d.loads for index in load.indices if not index.constant]
    for declaration, which, _ in graph.split(nodes):
        distribution, some = declaration.law.distribution, nodes[which]
        is_class = distribution is CATEGORICAL and (
            len(some) >= FEWEST_INDIVIDUALS or value_range(graph, some)[1].max() <= _FEW_CLASSES
        )
        is_index = any(depends(index, {declaration.variable}) for index in indices)
        is_count = has_fixed_prior(declaration) and not (is_class or is_index or distribution is BERNOULLI)
        if is_count or not distribution.discrete:
            found.append(some)
    return np.sort(np.concatenate(found))


def _with_populations_summed(graph: Graph, states: np.ndarray) -> Graph:
    """A count whose prior has unknown parameters is random, and no parameter itself."""
    for nodes in [states[which] for _, which, _ in graph.split(states)]:
        if not isinstance(found := populations(graph, nodes), str):
            graph = sum_out(graph, found)
    return graph


def _add_priors(builder: Builder, graph: Graph, nodes: np.ndarray) -> Iterator[np.ndarray]:
    for declaration, _, instances in graph.split(nodes):
        prior = flattened(declaration.take(instances))
        law = potential(f"the prior of {prior.label}", prior.law.log_density(prior.target))
        yield builder.add_term(prior.position, prior.loops, law).nodes


def _warn_of_many(graph: Graph, estimated: np.ndarray) -> None:
    for nodes in (x for x in by_variable(graph, estimated, lambda _: True) if len(x) > _MANY_PARAMETERS):
        declaration = graph.locate(nodes[0])[0]
        cause = f"{declaration.variable.name} is taken as {len(nodes):,} parameters, which will be slow"
        warn(cause, declaration.position, "if they are individual effects, name all those with --integrate.", Notice)


def _refuse_tied(graph: Graph) -> None:
    tied = [
        d for d in graph.declarations if d.stochastic and d.law.distribution.counted and graph.latent[d.nodes].any()
    ]
    for declaration in [*tied, *(d for d, _, _ in graph.split(undeclared(graph)))]:
        cause = f"maximum likelihood cannot sum over {declaration.label}, which is tied to a count"
        fix = (
            "write independent indicators, as in z[i] ~ dbern(psi), or a fixed number of groups; or use `crgraph run`."
        )
        raise ModelError(cause, declaration.position, fix)


def _refuse_jumps(graph: Graph, counts: list[Declaration]) -> None:
    for count in counts:
        below = graph.dependents(graph.owner[count.variable][count.written[1]][None]).indices
        moving = {count.variable} | {d.variable for d, _, _ in graph.split(below[~graph.stochastic[below]])}
        for reader, _, _ in graph.split(below):
            if jumps(reader.law.log_density(reader.target) if reader.stochastic else reader.formula, moving):
                cause = f"{count.label} is treated as continuous, but here it is rounded, compared, or used as an index"
                raise ModelError(cause, reader.position, "write the likelihood with dzerohist, or use `crgraph run`.")
