"""A count whose only data are a dzerohist or a dremoval: its exact conditional, and its sum.

Given the rest, the number u never seen has weights prior * (seen + u)! / u! * chance^u. King et al. (2016) give the
negative binomial that this makes under Jeffreys' prior; the other closed forms follow in the same way.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library import discrete
from crgraph.library.algebra import Array, Random, as_array, equal, exp, larger, lgamma, log, log_total, smaller, where
from crgraph.library.distribution import Distribution, Law, Unseen, potential
from crgraph.library.expression import INFINITY, MINUS_INFINITY, ONE, ZERO, Expr, Load, depends
from crgraph.rewrite.building import law_behind
from crgraph.rewrite.inline import sole_source
from crgraph.rewrite.store import store_sums

_MOST_SUMMED = 20_000  # beyond this many values, a slice sampler is cheaper than a sum


@dataclass(frozen=True)
class Population:
    """Sizes and their likelihoods, instance by instance. All expressions use the loops of `history`."""

    size: Declaration
    history: Declaration
    draw: Expr
    log_sum: Expr | None  # over N, of its prior times the likelihood, where that is closed
    log_acceptance: Expr = ZERO  # where `draw` is only a proposal: its chance, at the current N, of being kept


def populations(graph: Graph, nodes: np.ndarray) -> list[Population] | str:
    """The populations whose sizes are these nodes, or why they are not such sizes."""
    children = graph.dependents(nodes[:, None])
    if (np.diff(children.indptr) != 1).any() or len(sets.unique(children.indices)) != len(nodes):
        return "the only data below it must be one dzerohist or dremoval of its own"
    found = []
    for declaration, which, instances in graph.split(children.indices):
        if not declaration.stochastic or not (forms := _forms(declaration)):
            return "the data below it must be a dzerohist or a dremoval"
        history = declaration.take(instances)
        if not (counts := [count for form in forms if (count := _count(graph, history, form, nodes[which]))]):
            return f"it must be one count with plain indices, and stand alone in {history.law.distribution.name}"
        if (population := _closed(counts[0]) or _finite(counts[0]) or _power_law(counts[0])) is None:
            prior = counts[0].size.law.distribution.name
            return f"its conditional under {prior} is neither closed nor short enough to sum"
        found.append(population)
    return found


def _forms(history: Declaration) -> list[Unseen]:
    return history.law.distribution.unseen(history.target, *history.law.arguments)


class _Count(NamedTuple):
    size: Declaration  # declared again in the loops of `history`
    history: Declaration
    form: Unseen

    def log_weight(self, value: Expr) -> Expr:
        arguments = list(self.history.law.arguments)
        arguments[self.form.argument] = value
        likelihood = replace(self.history.law, arguments=tuple(arguments))
        return self.size.law.log_density(value) + likelihood.log_density(self.history.target)

    def always(self, condition: Expr) -> bool:
        """Whether the data alone make it true."""
        return condition.constant and bool(self.history.loops.scope()(condition).all())

    def unseen(self, distribution: Distribution, *arguments: Expr) -> Law:
        """A law for the number never seen, cut to the range of the prior."""
        (low, high), least = self.size.law.bounds, self.form.least
        own_limit = distribution is discrete.BINOMIAL and self.size.law.upper is INFINITY
        lower = MINUS_INFINITY if self.always(low <= larger(least, 0)) else low - least
        return Law(distribution, arguments, lower, INFINITY if high is INFINITY or own_limit else high - least)

    def negative_binomial(self, size: Expr) -> Law:
        # A chance of 1 is valid where the count is bounded. The truncated law gives that case as its limit.
        chance_seen = larger(1 - self.form.chance, where(self.size.law.bounds[1] < INFINITY, 1e-300, 0))
        return self.unseen(discrete.NEGATIVE_BINOMIAL, chance_seen, size)

    def drawn(self, unseen: Law) -> Expr:
        return self.form.least + as_array(unseen.draw(Random(self.history.loops.counters))).element


def _count(graph: Graph, history: Declaration, form: Unseen, nodes: np.ndarray) -> _Count | None:
    """If the nodes are that argument of their likelihood, as they stand, and are in no other."""
    others = [as_array(argument).element for argument in history.law.arguments]
    size = others.pop(form.argument)
    if not isinstance(size, Load) or any(depends(other, {size.variable}) for other in others):
        return None
    cells = history.loops.scope().cells(size) if all(index.constant for index in size.indices) else nodes[:0]
    source = sole_source(graph, size, cells)
    if source is None or (graph.owner[size.variable][cells] != nodes).any():
        return None
    prior = law_behind(source, size)
    if prior is None or not prior.distribution.discrete or prior.distribution.shape:
        return None
    again = replace(source, loops=history.loops, target=size, definition=prior, nodes=nodes, observed=~history.observed)
    return _Count(again, history, form)


def sum_out(graph: Graph, found: list[Population]) -> Graph:
    """The graph in which no other node's conditional holds N, and N is drawn forward from its own."""
    summed = [population for population in found if population.log_sum is not None]
    if not summed:
        return graph
    gone = np.concatenate([part.nodes for population in summed for part in (population.size, population.history)])
    changes = {old: [old.take(np.flatnonzero(~np.isin(old.nodes, gone)))] for old, _, _ in graph.split(gone)}
    for population in summed:
        assert population.log_sum is not None
        name = f"{population.history.law.distribution.name}, summed over {population.size.label}"
        one_cell = (left := as_array(population.history.target))[(ONE,) * len(left.axes)]
        changes[graph.locate(population.history.nodes[0])[0]] += [
            replace(population.history, target=one_cell, definition=potential(name, population.log_sum)),
            replace(population.size, definition=population.draw),
        ]
    return store_sums(graph.replacing(changes))


def _closed(count: _Count) -> Population | None:
    prior, (_, least, n, pzero) = count.size.law, count.form
    match prior.distribution, prior.arguments:
        case discrete.DISCRETE_UNIFORM, _:
            unseen = count.negative_binomial(n + 1)
        case _ if least is not n:  # the other forms need a prior on the seen and the unseen together
            return None
        case discrete.JEFFREYS, _ if count.always(n > 0):
            unseen = count.negative_binomial(n)
        case discrete.POWER_LAW, (Expr() as c,) if count.always(equal(c * (1 - c), 0) & (n >= c)):
            unseen = count.negative_binomial(n + 1 - c)
        case discrete.NEGATIVE_BINOMIAL, (Expr() as p, Expr() as r):
            unseen = count.unseen(discrete.NEGATIVE_BINOMIAL, 1 - (1 - p) * pzero, n + r)
        case discrete.POISSON, (Expr() as mean,):
            unseen = count.unseen(discrete.POISSON, mean * pzero)
        case discrete.BINOMIAL, (Expr() as p, Expr() as most):
            unseen = count.unseen(discrete.BINOMIAL, p * pzero / (p * pzero + (1 - p)), most - n)
        case _:
            return None
    # A weight over its conditional probability is the sum of all the weights, at any count: take the least.
    fewest = unseen.bounds[0]
    log_sum = count.log_weight(least + fewest) - unseen.log_density(fewest)
    return Population(count.size, count.history, count.drawn(unseen), log_sum)


def _finite(count: _Count) -> Population | None:
    low, high = count.size.law.fixed_bounds
    before = larger(low, count.form.least) - 1
    if not count.always(high - before <= _MOST_SUMMED):
        return None
    log_sum = log_total(high - before, lambda k: count.log_weight(before + k))
    weights = Array.of([high - before], lambda k: exp(count.log_weight(before + k) - log_sum))
    draw = before + Random(count.history.loops.counters).category(weights)
    return Population(count.size, count.history, draw, log_sum)


def _power_law(count: _Count) -> Population | None:
    """Rejection from the negative binomial that has Gamma(N + 1 - c) in place of N! N^-c."""
    prior, (_, least, n, _) = count.size.law, count.form
    if prior.distribution is not discrete.POWER_LAW or least is not n:
        return None
    (c,) = prior.arguments
    if not isinstance(c, Expr) or not count.always(n + 1 > c):
        return None

    def log_ratio(value: Expr) -> Expr:  # monotone, and tending to 0
        return lgamma(value + 1) - lgamma(value + 1 - c) - c * log(value)

    draw, ceiling = count.drawn(count.negative_binomial(n + 1 - c)), larger(log_ratio(larger(prior.bounds[0], n)), 0)
    return Population(count.size, count.history, draw, None, smaller(log_ratio(count.size.element) - ceiling, 0))
