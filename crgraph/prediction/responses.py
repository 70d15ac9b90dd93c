"""What kind of thing each observed variable is: data, a device for a likelihood, or a record of the animals seen."""

import numpy as np

from crgraph.graph import flow
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.transformed_data import TRICKS
from crgraph.language import syntax
from crgraph.library.expression import Variable
from crgraph.library.zero_history import ZERO_HISTORY

_TRICKS = TRICKS | {(0, "dunif")}


def observed_parts(graph: Graph) -> dict[Variable, list[Declaration]]:
    found: dict[Variable, list[Declaration]] = {}
    for declaration, _, instances in graph.split(np.flatnonzero(graph.observed)):
        found.setdefault(declaration.variable, []).append(declaration.take(instances))
    return found


def data_of(declaration: Declaration) -> np.ndarray:
    return declaration.variable.values[declaration.written[1]]


def is_trick(graph: Graph, part: Declaration) -> bool:
    """The zeros or the ones trick, whose data are there only to put a term in the likelihood."""
    values, owner = part.variable.values[~np.isnan(part.variable.values)], graph.owner[part.variable]
    return (values[0], part.law.distribution.name) in _TRICKS and not np.ptp(values) and bool((owner < 0).all())


def is_partly_revealed(graph: Graph, variable: Variable) -> bool:
    """It has gaps, and other data rest on it: a known state, or the distance of an animal that was detected.

    Which of its values are known then most likely depends on those data.
    """
    own = [d for d in graph.declarations if d.variable is variable and d.stochastic]
    nodes = np.concatenate([NO_NODES, *(d.nodes for d in own)])
    if not (graph.observed[nodes].any() and (gaps := nodes[graph.latent[nodes]]).size):
        return False
    return bool(graph.stochastic[np.setdiff1d(graph.dependents(gaps[None]).indices, nodes)].any())


def feeds_itself(program: syntax.Program, name: str) -> bool:
    """As a history does in which a capture changes the chance of the next."""
    reads = flow.name_flow(syntax.statements(program.data + program.model))
    return name in reads and name in flow.below(reads, reads.successors(name))


def can_be_zero(part: Declaration) -> bool:
    """As the count of an animal that was never seen is."""
    return part.law.distribution.discrete and not part.loops.scope()(part.law.fixed_bounds[0]).any()


def numbers_seen(graph: Graph) -> list[int]:
    """The n of each `dzerohist` statement, added up over its loops."""
    return [int(data_of(d).sum()) for d in graph.declarations if d.stochastic and d.law.distribution is ZERO_HISTORY]
