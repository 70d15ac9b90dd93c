"""Indicators that are alike, drawn as a count. Which are 1 is drawn only if more than their sum is monitored."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crgraph.graph.graph import Graph
from crgraph.library.algebra import Random, total
from crgraph.library.expression import Expr, Facts, Fold, Load, Variable, transform
from crgraph.library.facts import datum
from crgraph.rewrite.building import Builder, counting, lookup
from crgraph.rewrite.inline import with_definition

FEWEST_TALLIED = 16
ByMember = Callable[[Expr], Expr]


def tally(
    builder: Builder, graph: Graph, nodes: np.ndarray, group: np.ndarray, counts: Variable
) -> tuple[ByMember, ByMember]:
    """Make these indicators formulas, of which `counts` are 1 in each group, all choices being equally likely.

    Returns two functions of a place in `nodes`, from 1: its value, and the number of its group's ones up to there.
    """
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    rank = np.argsort(order) - (np.cumsum(sizes) - sizes)[group]
    index = np.argsort(order) + group + 2  # each group's running count starts from a cell that is 0
    so_far = Variable.unknown("a running tally", (len(nodes) + len(sizes),), Facts(0, integer=True))
    so_far.values[np.cumsum(sizes + 1) - sizes - 1] = 0

    def ones(member: Expr, back: int = 0) -> Expr:
        return Load(so_far, (lookup(index - back, member),))

    loops, k = counting(len(nodes))
    wanted = Load(counts, (lookup(group + 1, k),) if counts.shape else ()) - ones(k, 1)
    chosen = Random(loops.counters).uniform() * lookup(sizes[group] - rank, k) < wanted
    builder.add(graph.locate(nodes[0])[0].position, loops, Load(so_far, (lookup(index, k),)), ones(k, 1) + chosen)
    for declaration, which, instances in graph.split(nodes):
        members = np.ones(declaration.variable.shape)
        members.ravel()[declaration.cells(instances)] = which + 1
        member = lookup(members, *declaration.element.indices)
        builder.put(replace(declaration.take(instances), definition=ones(member) - ones(member, 1)))
    _shorten_sums(builder, graph, nodes, group, counts)
    return lambda member: ones(member) - ones(member, 1), ones


def _shorten_sums(builder: Builder, graph: Graph, nodes: np.ndarray, group: np.ndarray, counts: Variable) -> None:
    group_of, sizes = np.full(graph.size + 1, -1), np.bincount(group)
    group_of[nodes] = group

    def shortened(expr: Expr) -> Expr:
        match expr:
            case Fold("sum", counter, length, Load(variable, indices) as load) if variable in graph.owner:
                if expr.free or not length.constant or not all(index.constant for index in indices):
                    return expr
                cells = counting(1)[0].over({counter: length})[0].scope().cells(load)
                found = group_of[graph.owner[variable][cells]]
                whole = np.flatnonzero(np.bincount(found[found >= 0], minlength=len(sizes)) == sizes)
                if whole.size and len(set(cells)) == len(cells):
                    rest = np.unravel_index(cells[~np.isin(found, whole)], variable.shape)
                    singly = total(datum(len(rest[0])), lambda k: Load(variable, tuple(lookup(x + 1, k) for x in rest)))
                    if not counts.shape:
                        return singly + Load(counts, ())
                    return singly + total(datum(len(whole)), lambda k: Load(counts, (lookup(whole + 1, k),)))
        return expr

    variables = {declaration.variable for declaration, _, _ in graph.split(nodes)}
    for declaration in graph.declarations:
        reads_them = any(load.variable in variables for load, _ in declaration.loads)
        if reads_them and not declaration.stochastic and not graph.live[declaration.nodes].any():
            builder.put(with_definition(declaration, lambda expr: transform(expr, shortened)))
