"""Random effects as location + scale * standardised effect (Yu and Meng 2011).

With the standardised effects held fixed, a move of the location or the scale carries all the effects with it.
"""

from dataclasses import replace

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.algebra import every, where
from crgraph.library.distribution import Law, potential
from crgraph.library.expression import MINUS_INFINITY, Expr, Facts, Load, Variable, as_expr


def can_standardise(declaration: Declaration) -> bool:
    return declaration.law.distribution.location_scale is not None


def standardised_density(law: Law, standard: Expr) -> Expr:
    """Of (effect - location) / scale, for valid parameters. It may hold unknowns, such as degrees of freedom."""
    assert law.distribution.location_scale is not None
    location, scale, shape = law.distribution.location_scale(*law.arguments)
    density = Law(law.distribution, tuple(map(as_expr, shape))).log_density_if_valid(standard)
    if not law.truncated:
        return density
    inside = every(condition.holds for condition in law.support_conditions(location + scale * standard))
    return where(inside, density - law.log_mass, MINUS_INFINITY)


def noncentre(graph: Graph, effects: np.ndarray) -> tuple[Graph, dict[Declaration, Declaration]]:
    """The graph in which the effects are formulas, and the standardised effects are as data.

    Also, for each new declaration, the one that works out the standardised effects that it reads.
    """
    changes: dict[Declaration, list[Declaration]] = {}
    standardising: dict[Declaration, Declaration] = {}
    next_node = graph.node_count
    for declaration, _, instances in graph.split(effects):
        law, chosen = declaration.law, declaration.take(instances)
        assert law.distribution.location_scale is not None
        location, scale, _ = law.distribution.location_scale(*law.arguments)
        variable = Variable.unknown(f"standardised {declaration.label}", declaration.variable.shape, Facts())
        standard, nodes = Load(variable, declaration.element.indices), next_node + np.arange(len(instances))
        next_node += len(instances)
        term = potential(variable.name, standardised_density(law, standard), law.valid)
        added = [
            replace(chosen, definition=location + scale * standard),
            replace(chosen, target=standard, definition=term, nodes=nodes, observed=~chosen.observed),
        ]
        changes[declaration] = [declaration.take(sets.difference(np.arange(len(declaration.nodes)), instances)), *added]
        formula = replace(chosen, target=standard, definition=(declaration.element - location) / scale)
        standardising |= dict.fromkeys(added, formula)
    return graph.replacing(changes), standardising
