"""`deviance` as a monitor: as in JAGS, minus twice the log density of the observed nodes."""

from dataclasses import replace

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.graph import Graph
from crgraph.language.errors import ModelError
from crgraph.library.algebra import Array, add_all
from crgraph.library.expression import Load, Variable
from crgraph.library.facts import datum
from crgraph.rewrite.store import stored

DEVIANCE = "deviance"


def with_deviance(model: Graph, rewritten: Graph) -> tuple[Graph, Variable]:
    """The rewritten graph, with formulas for the deviance of the model as it was written."""
    parts: list[Declaration] = []
    node = rewritten.node_count
    for declaration, _, instances in model.split(np.flatnonzero(model.observed)):
        density = declaration.law.log_density(declaration.target)
        parts.append(part := stored(declaration, declaration.loops.take(instances), density, node))
        part.variable.values[sets.difference(np.arange(part.variable.values.size), part.written[1])] = 0
        node += len(instances)
    if not parts:
        raise ModelError("the model has no observed nodes, so it has no deviance", fix="monitor something else.")
    arrays = (Array.of(map(datum, x.variable.shape), lambda *at, x=x: Load(x.variable, at)) for x in parts)
    whole = stored(parts[0], Loops.none(), -2 * add_all(array.fold("sum") for array in arrays), node)
    whole.variable.name = DEVIANCE
    return Graph([*rewritten.declarations, *parts, replace(whole, label=DEVIANCE)], rewritten.kept), whole.variable
