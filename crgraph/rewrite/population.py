"""The size N of a population whose only data are a dzerohist: its exact conditional, and its sum.

Given the rest, N has weights prior(N) * N! / (N - n)! * pzero^(N - n). King et al. (2016) give the negative
binomial that this makes under Jeffreys' prior; the other closed forms follow in the same way.
"""

from dataclasses import dataclass, replace

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library import discrete
from crgraph.library.algebra import Array, Random, as_array, equal, exp, larger, lgamma, log, log_total, smaller, where
from crgraph.library.distribution import Distribution, Law
from crgraph.library.expression import INFINITY, MINUS_INFINITY, ZERO, Expr, Load, depends, substitute
from crgraph.library.signature import Domain, Parameter
from crgraph.library.zero_history import ZERO_HISTORY
from crgraph.rewrite.inline import counters_for, sole_source
from crgraph.rewrite.store import store_sums

_MOST_SUMMED = 20_000  # beyond this many values, a slice sampler is cheaper than a sum
_FINITE = Domain("must be finite for the posterior of N to be proper", lambda x: [abs(x) < INFINITY])
_POTENTIAL = Distribution("dzerohist", (Parameter("the log of its sum over N", _FINITE),), lambda _, value: value)


@dataclass(frozen=True)
class Population:
    """Sizes and their dzerohist nodes, instance by instance. All expressions use the loops of `history`."""

    size: Declaration
    history: Declaration
    draw: Expr
    log_sum: Expr | None  # over N, of its prior times the dzerohist, where that is closed
    log_acceptance: Expr = ZERO  # where `draw` is only a proposal: its chance, at the current N, of being kept


def populations(graph: Graph, nodes: np.ndarray) -> list[Population] | str:
    """The populations whose sizes are these nodes, or why they are not such sizes."""
    children = graph.dependents(nodes[:, None])
    if (np.diff(children.indptr) != 1).any() or len(np.unique(children.indices)) != len(nodes):
        return "the only data below it must be one dzerohist of its own"
    found = []
    for declaration, which, instances in graph.split(children.indices):
        if not declaration.stochastic or declaration.law.distribution is not ZERO_HISTORY:
            return "the data below it must be a dzerohist"
        history = declaration.take(instances)
        if isinstance(size := _size(graph, history, nodes[which]), str):
            return size
        pzero = as_array(history.law.arguments[1]).element
        population = _closed(size, history, pzero) or _finite(size, history) or _power_law(size, history, pzero)
        if population is None:
            return f"its conditional under {size.law.distribution.name} is neither closed nor short enough to sum"
        found.append(population)
    return found


def _size(graph: Graph, history: Declaration, nodes: np.ndarray) -> Declaration | str:
    """The nodes, declared again in the loops of their dzerohist."""
    size, pzero = (as_array(argument).element for argument in history.law.arguments)
    not_first = "it must be the first argument of dzerohist, as it stands, and not appear in the second"
    if not isinstance(size, Load) or depends(pzero, {size.variable}):
        return not_first
    cells = history.loops.scope().cells(size) if all(index.constant for index in size.indices) else nodes[:0]
    source = sole_source(graph, size, cells)
    if source is None or (graph.owner[size.variable][cells] != nodes).any():
        return not_first
    counters = counters_for(source, size)
    if not source.law.distribution.discrete or source.law.distribution.shape or counters is None:
        return "its prior must be a distribution of one count, declared with plain indices"
    prior = source.law.map(lambda expr: substitute(expr, counters))
    return replace(source, loops=history.loops, target=size, definition=prior, nodes=nodes, observed=~history.observed)


def sum_out(graph: Graph, found: list[Population]) -> Graph:
    """The graph in which no other node's conditional holds N, and N is drawn forward from its own."""
    summed = [population for population in found if population.log_sum is not None]
    if not summed:
        return graph
    gone = np.concatenate([part.nodes for population in summed for part in (population.size, population.history)])
    changes = {old: [old.take(np.flatnonzero(~np.isin(old.nodes, gone)))] for old, _, _ in graph.split(gone)}
    for population in summed:
        assert population.log_sum is not None
        changes[graph.locate(population.history.nodes[0])[0]] += [
            replace(population.history, definition=Law(_POTENTIAL, (population.log_sum,))),
            replace(population.size, definition=population.draw),
        ]
    return store_sums(graph.replacing(changes))


def _log_weight(size: Declaration, history: Declaration, value: Expr) -> Expr:
    likelihood = replace(history.law, arguments=(value, history.law.arguments[1]))
    return size.law.log_density(value) + likelihood.log_density(history.target)


def _always(condition: Expr, history: Declaration) -> bool:
    """Whether the data alone make it true."""
    return condition.constant and bool(history.loops.scope()(condition).all())


def _unseen(size: Declaration, history: Declaration, distribution: Distribution, *arguments: Expr) -> Law:
    """A law for N - n, cut to the range of the prior."""
    (low, high), n = size.law.bounds, history.element
    own_limit = distribution is discrete.BINOMIAL and size.law.upper is INFINITY
    lower = MINUS_INFINITY if _always(low <= larger(n, 0), history) else low - n
    return Law(distribution, arguments, lower, INFINITY if high is INFINITY or own_limit else high - n)


def _chance_seen(size: Declaration, pzero: Expr) -> Expr:
    """A pzero of 1 is valid where N is bounded. The truncated negative binomial gives that case as its limit."""
    return larger(1 - pzero, where(size.law.bounds[1] < INFINITY, 1e-300, 0))


def _closed(size: Declaration, history: Declaration, pzero: Expr) -> Population | None:
    n, prior, negative_binomial = history.element, size.law, discrete.NEGATIVE_BINOMIAL
    seen = _chance_seen(size, pzero)
    match prior.distribution, prior.arguments:
        case discrete.JEFFREYS, _ if _always(n > 0, history):
            unseen = _unseen(size, history, negative_binomial, seen, n)
        case discrete.POWER_LAW, (Expr() as c,) if _always(equal(c * (1 - c), 0) & (n >= c), history):
            unseen = _unseen(size, history, negative_binomial, seen, n + 1 - c)
        case discrete.DISCRETE_UNIFORM, _:
            unseen = _unseen(size, history, negative_binomial, seen, n + 1)
        case discrete.NEGATIVE_BINOMIAL, (Expr() as p, Expr() as r):
            unseen = _unseen(size, history, negative_binomial, 1 - (1 - p) * pzero, n + r)
        case discrete.POISSON, (Expr() as mean,):
            unseen = _unseen(size, history, discrete.POISSON, mean * pzero)
        case discrete.BINOMIAL, (Expr() as p, Expr() as most):
            unseen = _unseen(size, history, discrete.BINOMIAL, p * pzero / (p * pzero + (1 - p)), most - n)
        case _:
            return None
    draw = unseen.draw(Random(history.loops.counters))
    assert isinstance(draw, Expr)
    # A weight over its conditional probability is the sum of all the weights, at any N: take the least.
    fewest = unseen.bounds[0]
    return Population(size, history, n + draw, _log_weight(size, history, n + fewest) - unseen.log_density(fewest))


def _finite(size: Declaration, history: Declaration) -> Population | None:
    low, high = size.law.fixed_bounds
    before = larger(low, history.element) - 1
    if not _always(high - before <= _MOST_SUMMED, history):
        return None

    def log_weight(k: Expr) -> Expr:
        return _log_weight(size, history, before + k)

    log_sum = log_total(high - before, log_weight)
    weights = Array.of([high - before], lambda k: exp(log_weight(k) - log_sum))
    return Population(size, history, before + Random(history.loops.counters).category(weights), log_sum)


def _power_law(size: Declaration, history: Declaration, pzero: Expr) -> Population | None:
    """Rejection from the negative binomial that has Gamma(N + 1 - c) in place of N! N^-c."""
    n, prior = history.element, size.law
    if prior.distribution is not discrete.POWER_LAW:
        return None
    (c,) = prior.arguments
    if not isinstance(c, Expr) or not _always(n + 1 > c, history):
        return None

    def log_ratio(value: Expr) -> Expr:  # monotone, and tending to 0
        return lgamma(value + 1) - lgamma(value + 1 - c) - c * log(value)

    unseen = _unseen(size, history, discrete.NEGATIVE_BINOMIAL, _chance_seen(size, pzero), n + 1 - c)
    draw = unseen.draw(Random(history.loops.counters))
    assert isinstance(draw, Expr)
    ceiling = larger(log_ratio(larger(prior.bounds[0], n)), 0)
    return Population(size, history, n + draw, None, smaller(log_ratio(size.element) - ceiling, 0))
