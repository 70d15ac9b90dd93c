"""Sums out discrete unknowns that have few values: indicators, classes, and chains of them.

Wherever the paths of a trellis meet, as at each capture of an animal, its sum falls into factors. A stretch with one
path leaves its laws as they were, with data in place of the states. Any other becomes a potential, by the backward
recursion of a hidden Markov model. Equal stretches are one potential with a weight, as in an m-array.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration, read
from crgraph.graph.fingerprint import classes
from crgraph.graph.graph import NO_NODES, Graph, incidence
from crgraph.graph.interpreter import ranges
from crgraph.library.algebra import as_array, where
from crgraph.library.distribution import potential
from crgraph.library.expression import INFINITY, MINUS_INFINITY, Expr, Load, as_expr, depends, substitute, transform
from crgraph.library.facts import datum, table
from crgraph.library.gaussian import NORMALS
from crgraph.rewrite.building import (
    Builder,
    Obstacle,
    Outcome,
    counted,
    counting,
    flattened,
    groups,
    lookup,
    rewritten,
    with_constant_target,
)
from crgraph.rewrite.circuit import CERTAIN, PLUS, TIMES, Circuit
from crgraph.rewrite.draw_back import Paths, draw_back
from crgraph.rewrite.hidden import Hidden, value_range
from crgraph.rewrite.trellis import Atoms, Edges, trellis

_FEW_VALUES = 32  # a node with more is summed out only if it is used as an index
_MOST_CASES = 6  # of one statement, each with code of its own
_SHORT_RUN = 12
_MOST_OWN_UNKNOWNS = 64
_MOST_WORK = 12  # for one density, in Gibbs sweeps of the states


def sum_states(graph: Graph, protected: np.ndarray, at_any_cost: bool = False) -> Outcome:
    """Statements are given up one by one, the most widely read first, until the rest can be summed."""
    candidates, missed = _candidates(graph, protected), list[tuple[np.ndarray, str]]()
    while candidates:
        states = np.concatenate(candidates)
        try:
            return replace(_summed(Hidden(graph, states), states, at_any_cost), missed=missed)
        except Obstacle as obstacle:
            blamed = [np.isin(nodes, obstacle.nodes).any() for nodes in candidates]
            readers = [np.diff(graph.dependents(nodes[:1, None]).indptr)[0] for nodes in candidates]
            worst = max(range(len(candidates)), key=lambda k: (blamed[k], readers[k]))
            missed.append((candidates.pop(worst), obstacle.reason))
    return Outcome(graph, missed=missed)


def _candidates(graph: Graph, protected: np.ndarray) -> list[np.ndarray]:
    """The nodes of each variable that might be summed out."""
    indices = [index for d in graph.declarations for load, _ in d.loads for index in load.indices if not index.constant]
    found: dict[object, list[np.ndarray]] = {}
    free = sets.difference(np.flatnonzero(graph.latent & graph.live), protected)
    for declaration, which, _ in graph.split(free):
        distribution, variable = declaration.law.distribution, declaration.variable
        if distribution.discrete and not distribution.shape and not distribution.formula:
            most = value_range(graph, free[which])[1].max()
            if most <= _FEW_VALUES or (most < np.inf and any(depends(index, {variable}) for index in indices)):
                found.setdefault(variable, []).append(free[which])
    return [np.concatenate(nodes) for nodes in found.values()]


def _summed(hidden: Hidden, states: np.ndarray, at_any_cost: bool) -> Outcome:
    graph, builder = hidden.graph, Builder(hidden.graph)
    edges, atoms = trellis(hidden)
    firsts, kind = hidden.kinds
    like = hidden.starts[firsts[kind[hidden.part]]] + hidden.step  # each node's place in the first part of its kind
    settled = np.bincount(edges.place, minlength=len(like)) == 1
    sources = np.bincount(edges.place[classes(edges.source)[0]], minlength=len(like))
    values = _only_values(hidden, edges)[like]
    builder.remove(hidden.factors)
    _keep_as_data(builder, hidden, hidden.factors[settled[like[hidden.due]]], values)

    atoms = Atoms(*(column[~settled[edges.place[atoms.edge]]] for column in atoms))
    circuit = Circuit(atoms.code)
    weights = circuit.reduce(TIMES, atoms.edge, circuit.inputs, len(edges.place))
    onwards, totals = _backwards(hidden, circuit, edges, weights, sources)
    cases = list(_cases(hidden, edges, atoms))
    origin, _ = graph.locate(states[0])
    name = f"the sum over {origin.variable.name}"
    logs, index = circuit.declare(builder, name, origin.position, np.concatenate([NO_NODES, *(x for x, _ in cases)]))
    for chosen, factor in cases:
        (row,), density = factor.loops.counters, factor.law.log_density(factor.target)
        target = Load(logs, (row + datum(index[circuit.inputs[chosen[0]]] - 1),))
        builder.add(factor.position, factor.loops, target, where(density < INFINITY, density, MINUS_INFINITY))

    starts = classes(edges.source)[0]
    starts = starts[((sources == 1) & ~settled)[edges.place[starts]] & (totals[edges.source[starts]] != CERTAIN)]
    first, same = classes(roots := index[totals[edges.source[starts]]])
    if roots.size:
        loops, k = counting(len(first))
        times = np.bincount(same, np.bincount(kind)[kind[hidden.part[edges.place[starts]]]])
        law = potential(name, Load(logs, (lookup(roots[first], k),)))
        law = replace(law, weight=lookup(times, k)) if times.max() > 1 else law
        _trace(builder, hidden, builder.add_term(origin.position, loops, law).nodes[same], edges.place[starts])
        if not at_any_cost:
            _check_worth(hidden, logs.values.size)
    pools = draw_back(builder, hidden, Paths(edges, like, values, logs, index[onwards], index[totals]))
    done = f"summed out, as {counted(len(first), 'distinct sum')}" if roots.size else "fixed by the data"
    return Outcome(builder.finish(), [(states, done)], pools=pools, origins=builder.origins)


def _trace(builder: Builder, hidden: Hidden, terms: np.ndarray, places: np.ndarray) -> None:
    """Each term counts once for every part of the kind that its place is in."""
    kind = hidden.kinds[1]
    sizes, own = np.bincount(kind), kind[hidden.part[places]]
    term, at = ranges((np.cumsum(sizes) - sizes)[own], sizes[own])
    builder.trace(terms[term], hidden.nodes[hidden.starts[np.argsort(kind, kind="stable")[at]]])


def _only_values(hidden: Hidden, edges: Edges) -> np.ndarray:
    """The value of each node that has only one, and NaN for the rest."""
    low, high = np.full(len(hidden.nodes), np.inf), np.full(len(hidden.nodes), -np.inf)
    values = edges.held[np.arange(len(edges.place)), hidden.column[edges.place]]
    with np.errstate(invalid="ignore"):
        np.minimum.at(low, edges.place, values)
        np.maximum.at(high, edges.place, values)
    return np.where(low == high, low, np.nan)


def _keep_as_data(builder: Builder, hidden: Hidden, factors: np.ndarray, values: np.ndarray) -> None:
    """These factors read only nodes whose values are settled."""
    known = {
        variable: table(np.where(np.isnan(found), hidden.known[variable].reshape(variable.shape), found), variable.name)
        for variable, found in hidden.by_cell(values).items()
    }
    reads: list[Expr] = []

    def as_data(expr: Expr) -> Expr:
        if isinstance(expr, Load) and expr.variable in known:
            reads.append(expr := Load(known[expr.variable], expr.indices))
        return expr

    for declaration, _, instances in hidden.graph.split(np.sort(factors)):
        reads.clear()
        changed = rewritten(declaration.take(instances), lambda expr: transform(expr, as_data))
        _check_indices(changed)
        changed = with_constant_target(changed)
        for _, case in _by_case(changed, reads):
            case = with_constant_target(case)
            case = flattened(case) if case.loops.counters and _run_length(case) < _SHORT_RUN else case
            added = builder.add(case.position, case.loops, case.target, case.law, observed=True)
            builder.trace(added.nodes, case.nodes)


def _run_length(declaration: Declaration) -> float:
    steps = np.diff(declaration.loops.grid, axis=1)
    return len(declaration.nodes) / (1 + (steps[:-1].any(axis=0) | (steps[-1] != 1)).sum())


def _by_case(declaration: Declaration, reads: Sequence[Expr]) -> Iterator[tuple[np.ndarray, Declaration]]:
    """Apart for each value of the indicators among `reads`, so that log(z * ilogit(x)) simplifies and stays exact."""
    scope, counters = declaration.loops.scope(), set(declaration.loops.counters)
    reads = [*reads, as_array(declaration.target).element]
    values = {x: scope(x) for x in reads if x.constant and x.free <= counters}
    values = {x: found for x, found in values.items() if np.isin(found, (0, 1)).all()}
    while len(parts := groups([np.zeros(scope.size), *values.values()])) > _MOST_CASES:
        values.popitem()
    for part in parts:
        literals = {x: as_expr(found[part[0]]) for x, found in values.items()}
        law = declaration.law.map(partial(substitute, replacements=literals))
        yield part, replace(declaration, definition=law).take(part)


def _cases(hidden: Hidden, edges: Edges, atoms: Atoms) -> Iterator[tuple[np.ndarray, Declaration]]:
    """The distinct atoms, in groups that one expression serves."""
    distinct = classes(atoms.code)[0]
    distinct = distinct[np.argsort(atoms.factor[distinct], kind="stable")]
    for declaration, which, instances in hidden.graph.split(atoms.factor[distinct]):
        factor, reads = hidden.in_states(declaration.take(instances), edges.held[atoms.edge[distinct[which]]])
        _check_indices(factor)
        for part, case in _by_case(factor, reads):
            if isinstance(x := case.target, Expr) and (values := set(case.loops.scope()(x))) in ({0}, {1}):
                case = replace(case, target=as_expr(values.pop()))
            yield distinct[which[part]], flattened(case)


def _check_indices(declaration: Declaration) -> None:
    """An index that a state sets is now a constant, which compiled code trusts."""
    for load, lengths in declaration.loads:
        if (read(declaration.loops, load, lengths).cells < 0).any():
            raise Obstacle(f"they can lead to an index outside {load.variable.name}")


def _backwards(
    hidden: Hidden, circuit: Circuit, edges: Edges, weights: np.ndarray, sources: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each edge and for each state, the sum over the paths from it to where all paths next meet."""
    onwards, totals = weights.copy(), np.full(edges.target.max() + 1, CERTAIN)
    bounds = np.searchsorted(hidden.step[edges.place], range(hidden.lengths.max() + 1))
    apart = np.r_[sources[1:] > 1, False][edges.place]
    for at in map(slice, bounds[-2::-1], bounds[:0:-1]):
        onwards[at] = circuit.join(TIMES, weights[at], np.where(apart[at], totals[edges.target[at]], CERTAIN))
        first, source = classes(edges.source[at])
        totals[edges.source[at][first]] = circuit.reduce(PLUS, source, onwards[at], len(first))
    return onwards, totals


def _check_worth(hidden: Hidden, gates: int) -> None:
    graph = hidden.graph
    if gates > _MOST_WORK * (hidden.count @ np.diff(hidden.links.indptr)):
        raise Obstacle("their sum would cost more than it gains")
    for declaration, _, instances in graph.split(hidden.factors):
        if declaration.law.distribution in NORMALS:
            raise Obstacle(f"the parameters of {declaration.node_name(instances[0])} would lose their exact draws")
    others = sets.difference(graph.unknown_parents(hidden.factors), hidden.nodes)
    part_of = incidence(hidden.factors, hidden.part[hidden.due], (graph.size, len(hidden.lengths)))
    parts = graph.dependents(others[:, None]) @ part_of
    own = parts.indices[parts.indptr[:-1][np.diff(parts.indptr) == 1]]
    if (most := np.bincount(own).max(initial=0)) > _MOST_OWN_UNKNOWNS:
        raise Obstacle(f"their sum would tie {most:,} other unknowns together")
