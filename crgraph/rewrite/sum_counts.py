"""Sums out Poisson counts that are seen only through binomial samples, as in N-mixture and distance sampling models.

The laws stay as they were, with the least count that the data allow as data. A potential adds the larger counts.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Array, Random, as_array, product
from crgraph.library.calls import result_of
from crgraph.library.count_series import LOG_SUM, QUANTILE
from crgraph.library.discrete import BINOMIAL, POISSON
from crgraph.library.distribution import potential
from crgraph.library.expression import ONE, At, Expr, Load, depends, substitute
from crgraph.library.facts import table
from crgraph.rewrite.building import Builder, Obstacle, Outcome, flattened, lookup


def sum_counts(graph: Graph, protected: np.ndarray) -> Outcome:
    outcome = Outcome(graph)
    for declaration, _, instances in graph.split(sets.difference(np.flatnonzero(graph.latent & graph.live), protected)):
        counts = declaration.take(instances)
        samples = _children(outcome.graph, counts)
        try:
            if _is_near(counts, samples):
                _check(counts, samples)
                builder = _summed(outcome.graph, counts, samples)
                outcome.graph, outcome.origins = builder.finish(), outcome.origins + builder.origins
                outcome.done.append((counts.nodes, "summed out"))
        except Obstacle as obstacle:
            outcome.missed.append((counts.nodes, obstacle.reason))
    return outcome


def _children(graph: Graph, counts: Declaration) -> list[Declaration]:
    if not counts.law.distribution.discrete or counts.law.distribution.shape:
        return []
    return [d.take(instances) for d, _, instances in graph.split(graph.dependents(counts.nodes[None]).indices)]


def _is_sample(child: Declaration, counts: Declaration) -> bool:
    size = child.law.arguments[1] if child.stochastic and child.law.distribution is BINOMIAL else None
    return isinstance(size, Load) and size.variable is counts.variable and all(x.constant for x in size.indices)


def _is_near(counts: Declaration, children: list[Declaration]) -> bool:
    """Whether the user might expect them to be summed out."""
    only_data = counts.law.distribution is POISSON and bool(children) and all(x.observed.all() for x in children)
    return only_data or any(_is_sample(child, counts) for child in children)


def _check(counts: Declaration, children: list[Declaration]) -> None:
    if counts.law.distribution is not POISSON or counts.law.truncated:
        raise Obstacle("their prior is not a plain dpois")
    for child in children:
        name = child.node_name(0)
        if not _is_sample(child, counts) or child.law.truncated or depends(_first(child), {counts.variable}):
            raise Obstacle(f"{name} reads them, and not just as the size of a plain dbin")
        if not child.observed.all():
            raise Obstacle(f"{child.node_name(int(np.argmin(child.observed)))} is unknown and depends on them")


def _first(declaration: Declaration) -> Expr:
    return as_array(declaration.law.arguments[0]).element


def _summed(graph: Graph, counts: Declaration, samples: list[Declaration]) -> Builder:
    builder, variable, size = Builder(graph), counts.variable, len(counts.nodes)
    place = np.zeros(variable.values.size, int)
    place[counts.written[1]] = np.arange(size)
    sites = [place[x.loops.scope().cells(_size(x))] for x in samples]
    seen = _by_site(np.concatenate(sites), np.concatenate([x.loops.scope()(_value(x)) for x in samples]), size)[0]
    seen = -np.sort(-seen, axis=1)
    floor = table(seen[place, 0].reshape(variable.shape), variable.name)
    prior = builder.add(counts.position, counts.loops, Load(floor, counts.element.indices), counts.law, observed=True)
    builder.trace(prior.nodes, counts.nodes)
    for sample in samples:
        law = replace(sample.law, arguments=(_first(sample), Load(floor, _size(sample).indices)))
        builder.put(replace(sample, definition=law))

    flat = flattened(counts)
    (k,), name, mean = flat.loops.counters, f"the sum over {variable.name}", _first(flat)
    for sample, site in zip(samples, sites, strict=True):
        instances, lengths = _by_site(site, np.arange(len(site)), size)
        mean *= product(lookup(lengths, k), partial(_miss, sample, instances, k))
    missed = Load(builder.store(f"the mean of the unseen {variable.name}", flat.position, flat.loops, mean), (k,))
    least, random = lookup(seen[:, 0], k), Random((k,))
    if seen[:, 1:].any():
        others = Array.of([lookup(np.count_nonzero(seen[:, 1:], axis=1), k)], lambda j: lookup(seen[:, 1:], k, j))
        series = At(result_of(LOG_SUM, [missed, least, others]), ONE)
        log_sum = Load(builder.store(name, flat.position, flat.loops, series), (k,))
        unseen: Expr = At(result_of(QUANTILE, [random.uniform(), log_sum, missed, least, others]), ONE)
    else:
        log_sum, unseen = missed, random.poisson(missed)
    builder.trace(builder.add_term(flat.position, flat.loops, potential(name, log_sum)).nodes, counts.nodes)
    builder.put(replace(flat, definition=least + unseen))
    return builder


def _size(sample: Declaration) -> Load:
    size = sample.law.arguments[1]
    assert isinstance(size, Load)
    return size


def _value(sample: Declaration) -> Expr:
    return as_array(sample.target).element


def _miss(sample: Declaration, instances: np.ndarray, site: Expr, j: Expr) -> Expr:
    """The chance that a site's jth sample misses an animal."""
    pairs = zip(sample.loops.counters, sample.loops.grid, strict=True)
    return 1 - substitute(_first(sample), {counter: lookup(row[instances], site, j) for counter, row in pairs})


def _by_site(sites: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A row of values for each site, padded with 0, and their numbers."""
    order, lengths = np.argsort(sites, kind="stable"), np.bincount(sites, minlength=count)
    rows = np.zeros((count, lengths.max()), values.dtype)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = values[order]
    return rows, lengths
