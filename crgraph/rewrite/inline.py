"""Puts formulas in place of the deterministic nodes that are not worth storing.

The nodes' own declarations stay. Nothing live reads them any more, so they are computed only if they are monitored.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph, neighbours
from crgraph.library.expression import Counter, Expr, Load, Op, substitute, transform
from crgraph.library.facts import cost, has_loop

_CHEAP = 4  # no dearer than storing the value and reading it back


def inline(graph: Graph, only: Collection[Declaration] | None = None) -> Graph:
    """With `only`, inline just those declarations, whatever they cost."""
    alive = [declaration for declaration in graph.declarations if graph.live[declaration.nodes].any()]
    formulas: dict[Declaration, Expr] = {}
    changes: dict[Declaration, Declaration] = {}
    for members, recursive in graph.components(d for d in alive if not d.stochastic):
        for declaration in members:
            changes[declaration] = _with_formulas(graph, declaration, formulas)
            formula = changes[declaration].formula
            wanted = _worth_inlining(graph, declaration, formula) if only is None else declaration in only
            if wanted and not recursive:
                formulas[declaration] = formula
    changes |= {d: _with_formulas(graph, d, formulas) for d in alive if d.stochastic}
    return graph.replacing({old: [new] for old, new in changes.items()}) if formulas else graph


def _worth_inlining(graph: Graph, declaration: Declaration, formula: Expr) -> bool:
    if cost(formula) <= _CHEAP:
        return True
    nodes = declaration.nodes[graph.live[declaration.nodes]]
    readers = neighbours(graph.children, nodes)
    hubs, uses = np.unique(readers[readers >= graph.node_count], return_counts=True)
    readers = readers[readers < graph.node_count]
    reads = graph.live[readers].sum() + uses @ np.diff(graph.live_children.indptr)[hubs]
    readers = np.concatenate([readers, neighbours(graph.children, hubs)])
    # A stored sum or integral is free at the current state, where a density or a monitor asks for it again.
    asked_again = has_loop(formula) and (graph.stochastic[readers] | ~graph.live[readers]).any()
    return reads < 1.5 * len(nodes) and not asked_again


def _with_formulas(graph: Graph, declaration: Declaration, formulas: dict[Declaration, Expr]) -> Declaration:
    sources: dict[Expr, set[Declaration | None]] = {}
    for found in declaration.reads:
        sources.setdefault(found.load, set()).add(sole_source(graph, found.load, found.cells))

    def formula_for(expr: Expr) -> Expr:
        source, *others = sources.get(expr, [None])
        if others or source not in formulas or not isinstance(expr, Load):
            return expr
        counters = counters_for(source, expr)
        return expr if counters is None else substitute(formulas[source], counters)

    if all(formula_for(load) is load for load in sources):
        return declaration
    return with_definition(declaration, lambda expr: transform(expr, formula_for, keep_checks=True))


def with_definition(declaration: Declaration, change: Callable[[Expr], Expr]) -> Declaration:
    definition = declaration.law.map(change) if declaration.stochastic else change(declaration.formula)
    return replace(declaration, definition=definition)


def sole_source(graph: Graph, load: Load, cells: np.ndarray) -> Declaration | None:
    """The declaration that defines all these cells, if one does and the load's indices are fixed."""
    if load.variable not in graph.owner or not all(index.constant for index in load.indices):
        return None
    nodes = graph.owner[load.variable][cells]
    found = [declaration for declaration, _, _ in graph.split(nodes)] if (nodes >= 0).all() else []
    return found[0] if len(found) == 1 else None


def counters_for(declaration: Declaration, load: Load) -> dict[Counter, Expr] | None:
    """The counters of the instance that defines what `load` reads, where its indices can be solved for them."""
    solved: dict[Counter, Expr] = {}
    index = Counter("index")  # the reader may share a loop with the declaration, so its index goes in last
    for counter in declaration.loops.counters:
        for left, right in zip(declaration.element.indices, load.indices, strict=True):
            if left.free - solved.keys() == {counter} and (value := _solve(left, counter, index)) is not None:
                solved[counter] = substitute(value, {**solved, index: right})
                break
        else:
            return None
    return solved


def _solve(left: Expr, counter: Counter, value: Expr) -> Expr | None:
    match left:
        case Op("add", (a, b)) if (counter in a.free) != (counter in b.free):
            return _solve(a, counter, value - b) if counter in a.free else _solve(b, counter, value - a)
        case Op("sub", (a, b)) if (counter in a.free) != (counter in b.free):
            return _solve(a, counter, value + b) if counter in a.free else _solve(b, counter, a - value)
    return value if left is counter else None
