"""Random effects as location + scale * standardised effect (Yu and Meng 2011).

With the standardised effects held fixed, a move of the location or the scale carries all the effects with it.
"""

from dataclasses import replace

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.algebra import every
from crgraph.library.distribution import Law, potential
from crgraph.library.expression import Facts, Load, Variable, as_expr


def can_standardise(declaration: Declaration) -> bool:
    law = declaration.law
    return law.distribution.location_scale is not None and not law.truncated


def standard_law(law: Law) -> Law:
    """With location 0 and scale 1."""
    assert law.distribution.location_scale is not None
    return replace(law, arguments=tuple(map(as_expr, law.distribution.location_scale(*law.arguments)[2])))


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
        # Their density may hold unknowns of its own, such as degrees of freedom, and the parameters must stay valid.
        density = standard_law(law).log_density_if_valid(standard)
        term = potential(variable.name, density, every(x.holds for x in law.parameter_conditions))
        added = [
            replace(chosen, definition=location + scale * standard),
            replace(chosen, target=standard, definition=term, nodes=nodes, observed=~chosen.observed),
        ]
        changes[declaration] = [declaration.take(sets.difference(np.arange(len(declaration.nodes)), instances)), *added]
        formula = replace(chosen, target=standard, definition=(declaration.element - location) / scale)
        standardising |= dict.fromkeys(added, formula)
    return graph.replacing(changes), standardising
