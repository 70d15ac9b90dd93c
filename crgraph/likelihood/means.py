"""`expect` and `pzero_mh` as individuals of their own, so that the unseen are integrated by the same method."""

from functools import partial
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.library.algebra import as_array, log
from crgraph.library.distribution import Distribution, Law, potential
from crgraph.library.expectation import MEANS
from crgraph.library.expression import ZERO, Expr, Facts, Fold, Load, Op, Variable, substitute, walk
from crgraph.library.facts import facts, table
from crgraph.rewrite.building import Builder
from crgraph.rewrite.inline import with_definition
from crgraph.rewrite.store import distinct, stored

# Of a node whose value comes from outside the graph.
INPUT = Law(Distribution("an input", (), lambda x: ZERO, normalised=False), ())


class Opened(NamedTuple):
    """Each of `means` is an input: the integral over its new effects, of the factor in the same place of `factors`."""

    graph: Graph
    effects: np.ndarray
    means: np.ndarray
    factors: np.ndarray


def open_means(graph: Graph, inside: np.ndarray) -> Opened:
    """Those that feed the likelihood and cannot be negative. No node in the mask `inside` may lie next below them."""
    builder, effects, means, factors = Builder(graph), [NO_NODES], [NO_NODES], [NO_NODES]
    for declaration in graph.declarations:
        nodes, inputs = declaration.nodes, {}
        found = [x for x in walk(*(as_array(x).element for x in declaration.inputs)) if _can_open(x, declaration)]
        if (
            not found
            or not graph.live[nodes].any()
            or inside[np.r_[nodes, graph.dependents(nodes[None]).indices]].any()
        ):
            continue
        for mean in found:
            (body, bound), values = MEANS[mean], dict[Expr, Expr]()
            place = stored(declaration, distinct(declaration.loops, mean.free), mean, 0)
            add = partial(builder.add, declaration.position, place.loops)
            for counter, law in bound:
                effect = Load(Variable.unknown(counter.name, place.variable.shape, Facts()), place.element.indices)
                effects.append(add(effect, law.map(partial(substitute, replacements=values))).nodes)
                values[counter] = effect
            unused = Load(table(np.zeros(place.variable.shape), declaration.label), place.element.indices)
            factors.append(
                add(unused, potential(declaration.label, _log(substitute(body, values))), observed=True).nodes
            )
            means.append(add(place.element, INPUT).nodes)
            inputs[mean] = place.element
        builder.put(with_definition(declaration, partial(substitute, replacements=inputs)))
    return Opened(builder.finish() if means[1:] else graph, *map(np.concatenate, (effects, means, factors)))


def _can_open(expr: Expr, declaration: Declaration) -> bool:
    if expr not in MEANS or expr.constant or not expr.free <= set(declaration.loops.counters):
        return False
    body, bound = MEANS[expr]
    nested = any(part in MEANS for part in walk(body))
    return facts(body).low >= 0 and not nested and not any(law.distribution.discrete for _, law in bound)


def _log(x: Expr) -> Expr:
    """Of what is not negative. Taken apart, its derivatives neither underflow nor cancel."""
    match x:
        case Op("pow", (base, exponent)) if facts(base).low >= 0:
            return exponent * _log(base)
        case Op("mul" | "div" as name, (a, b)) if facts(a).low >= 0 and facts(b).low >= 0:
            return _log(a) + _log(b) if name == "mul" else _log(a) - _log(b)
        case Fold("product", counter, length, factor) if facts(factor).low >= 0:
            return Fold("sum", counter, length, _log(factor))
    return log(x)
