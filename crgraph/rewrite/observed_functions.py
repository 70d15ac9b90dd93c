"""Takes the hard edges out of dinterval, dround and the like, without changing the joint density.

One that is not observed is just a formula. One that is observed says that its argument lies in an interval: that node
becomes truncated to the interval, and the observation becomes the interval's probability. If nothing else reads the
node, it is then summed out, and needs neither a start nor a sampler.
"""

from dataclasses import replace

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Random, as_array, clip, equal, every, floor, is_whole, larger, smaller, where
from crgraph.library.distribution import potential
from crgraph.library.expression import INFINITY, MINUS_INFINITY, ZERO, Expr, Load, as_expr
from crgraph.library.facts import table
from crgraph.library.observable import INTERVAL, ROUNDED
from crgraph.rewrite.building import law_behind


def as_formulas(graph: Graph) -> Graph:
    changes = {}
    for old in graph.declarations:
        if old.stochastic and old.law.distribution.formula and not old.observed.all():
            free = replace(
                old.take(np.flatnonzero(~old.observed)), definition=as_array(old.law.draw(Random(()))).element
            )
            changes[old] = [old.take(np.flatnonzero(old.observed)), free]
    return graph.replacing(changes) if changes else graph


def truncate_censored(graph: Graph) -> Graph:
    for nodes in [d.nodes for d in graph.declarations if d.stochastic and d.law.distribution in (INTERVAL, ROUNDED)]:
        graph = _truncated(graph, nodes[graph.observed[nodes]])
    return graph


def _truncated(graph: Graph, observations: np.ndarray) -> Graph:
    if not observations.size:
        return graph
    ((seen, _, rows),) = graph.split(observations)
    load = seen.law.arguments[0]
    if not isinstance(load, Load) or load.variable.constant or not all(index.constant for index in load.indices):
        return graph
    hidden = graph.owner[load.variable][seen.loops.take(rows).scope().cells(load)]
    values, counts = np.unique(hidden, return_counts=True)
    usable = (hidden >= 0) & graph.latent[hidden] & np.isin(hidden, values[counts == 1])
    # Limits that rest on the node itself, or on one that is truncated with it, could close a loop.
    limits = replace(seen.take(rows), definition=replace(seen.law, arguments=(ZERO, *seen.law.arguments[1:])))
    read = np.concatenate([hidden[:0], *(graph.owner[x.load.variable][x.cells] for x in limits.reads)])
    if graph.ancestors(read[read >= 0])[hidden[usable]].any():
        return graph
    rows, hidden = rows[usable], hidden[usable]
    changes: dict[Declaration, list[Declaration]] = {}
    added, done = [], []
    for source, which, instances in graph.split(hidden):
        law = law_behind(source, load)
        if law is None or not (law.has_tails and law.distribution.normalised):
            continue
        if law.distribution.discrete and seen.law.distribution is ROUNDED:
            continue
        lower, upper, possible = _interval(seen, law.distribution.discrete)
        lower = larger(law.lower, lower) if law.truncated else lower
        inside = replace(law, lower=lower, upper=smaller(law.upper, upper) if law.truncated else upper)
        valid = every(x.holds for x in (*inside.parameter_conditions, *seen.law.parameter_conditions)) & possible
        chosen = seen.take(rows[which])
        changes[source] = [
            source.take(sets.difference(np.arange(len(source.nodes)), instances)),
            replace(
                source,
                loops=chosen.loops,
                target=load,
                definition=inside,
                nodes=hidden[which],
                observed=~chosen.observed,
            ),
        ]
        chance = potential(
            f"the chance that {source.label} lies in its interval", inside.log_mass - law.log_mass, valid
        )
        added.append(replace(chosen, definition=chance))
        done.append(rows[which])
    if not added:
        return graph
    changes[seen] = [seen.take(sets.difference(np.arange(len(seen.nodes)), np.concatenate(done))), *added]
    return graph.replacing(changes)


def _interval(seen: Declaration, discrete: bool) -> tuple[Expr, Expr, Expr]:
    """Its ends, both included, and whether the observation is one that the function can give."""
    y, given = (
        Load(table(seen.variable.values.reshape(seen.variable.shape)), seen.element.indices),
        seen.law.arguments[1],
    )
    if isinstance(given, Expr):
        half = 0.5 * as_expr(10) ** -given
        steps = y / (2 * half)
        return y - half, y + half, abs(steps - floor(steps + 0.5)) <= 1e-9 * larger(abs(steps), 1)
    cuts = as_array(given)
    lower = where(equal(y, 0), MINUS_INFINITY, cuts[clip(y, 1, cuts.size)])
    upper = where(equal(y, cuts.size), INFINITY, cuts[clip(y + 1, 1, cuts.size)])
    return floor(lower) + 1 if discrete else lower, upper, is_whole(y) & (y >= 0) & (y <= cuts.size)
