"""Random effects as location + scale * standardised effect (Yu and Meng 2011).

With the standardised effects held fixed, a move of the location or the scale carries all the effects with it.
"""

from dataclasses import replace

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.expression import Facts, Load, Variable


def can_standardise(declaration: Declaration) -> bool:
    law = declaration.law
    return law.distribution.location_scale is not None and not law.truncated


def noncentre(graph: Graph, effects: np.ndarray) -> tuple[Graph, list[Declaration]]:
    """The graph in which the effects are formulas, and declarations that standardise their current values."""
    changes: dict[Declaration, list[Declaration]] = {}
    standardising = []
    for declaration, _, instances in graph.split(effects):
        law, chosen = declaration.law, declaration.take(instances)
        assert law.distribution.location_scale is not None
        location, scale = law.distribution.location_scale(*law.arguments)
        variable = Variable.unknown(f"standardised {declaration.label}", declaration.variable.shape, Facts())
        standard = Load(variable, declaration.element.indices)
        others = declaration.take(np.setdiff1d(np.arange(len(declaration.nodes)), instances))
        changes[declaration] = [others, replace(chosen, definition=location + scale * standard)]
        standardising.append(replace(chosen, target=standard, definition=(declaration.element - location) / scale))
    return graph.replacing(changes), standardising
