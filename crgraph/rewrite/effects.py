"""Which unknowns are individual effects, and which of them belong together."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crgraph.graph import names, sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.fingerprint import classes
from crgraph.graph.graph import NO_NODES, Graph, incidence
from crgraph.language.errors import ModelError
from crgraph.library.algebra import as_array
from crgraph.library.continuous import UNIFORM
from crgraph.library.discrete import BERNOULLI
from crgraph.library.expression import Load, Op, Variable, as_expr, walk
from crgraph.library.zero_history import ZERO_HISTORY
from crgraph.rewrite.building import Outcome
from crgraph.rewrite.hidden import value_range
from crgraph.rewrite.sum_states import sum_states

FEWEST_INDIVIDUALS = 10  # for a plate with a fixed prior to count as effects, and not as parameters
MOST_SWITCH_VALUES = 4


def parts(graph: Graph, members: np.ndarray) -> np.ndarray:
    """For each node, or -1: members that any node reads together are in one part, with all that read them."""
    rows = np.arange(len(members))
    links = graph.dependents(members[:, None]) + incidence(rows, members, (len(members), graph.size))
    label = connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)[1]
    part, reached = np.full(graph.size, -1), sets.unique(links.indices)
    part[reached] = classes(label[len(members) + reached])[1]
    return part


def by_variable(graph: Graph, nodes: np.ndarray, wanted: Callable[[Declaration], bool]) -> list[np.ndarray]:
    found: dict[Variable, list[np.ndarray]] = {}
    for declaration, which, instances in graph.split(nodes):
        if wanted(declaration.take(instances)):
            found.setdefault(declaration.variable, []).append(nodes[which])
    return [np.concatenate(each) for each in found.values()]


def unknowns(graph: Graph) -> np.ndarray:
    return np.flatnonzero(graph.latent & graph.live)


def plates_of_states(graph: Graph, nodes: np.ndarray) -> list[np.ndarray]:
    found = by_variable(graph, nodes, lambda d: d.law.distribution.discrete and not d.law.distribution.shape)
    return [plate for plate in found if len(plate) > 1]


def has_fixed_prior(declaration: Declaration) -> bool:
    """Its range may move, as that of p[1] ~ dunif(0, p[2]) does."""
    law = declaration.law
    return law.distribution is UNIFORM or all(as_array(x).element.constant for x in law.arguments)


def hierarchical(graph: Graph, nodes: np.ndarray) -> list[np.ndarray]:
    """The continuous nodes whose laws have unknown parameters, or are the laws of some data too."""
    with_data = {d.variable for d in graph.declarations if d.stochastic and d.observed.any() and not d.observed.all()}

    def wanted(declaration: Declaration) -> bool:
        missing = declaration.variable in with_data
        return not declaration.law.distribution.discrete and (missing or not has_fixed_prior(declaration))

    return by_variable(graph, nodes, wanted)


def standardised(graph: Graph, nodes: np.ndarray, others: np.ndarray) -> Iterator[np.ndarray]:
    """The plates with a fixed prior that are effects all the same. Each must leave the individuals independent."""
    for plate in sorted(by_variable(graph, nodes, _is_standard), key=lambda plate: -len(plate)):
        if len(plate) < FEWEST_INDIVIDUALS:
            continue
        children = graph.dependents(plate[None]).indices
        if any(not d.law.distribution.discrete for d, _, _ in graph.split(children[graph.latent[children]])):
            continue
        part = parts(graph, np.r_[others, plate])
        apart = len(sets.unique(part[plate])) >= FEWEST_INDIVIDUALS
        if apart and (_have_unseen(graph, part, plate) or _is_scaled_or_a_place(graph, part, plate, children)):
            others = np.r_[others, plate]
            yield plate


def _is_standard(declaration: Declaration) -> bool:
    law, scope = declaration.law, declaration.loops.scope()
    if law.distribution is UNIFORM or not has_fixed_prior(declaration) or law.distribution.location_scale is None:
        return law.distribution is UNIFORM and all(bound.constant for bound in law.bounds)
    location, scale = (scope(as_expr(x)) for x in law.distribution.location_scale(*law.arguments)[:2])
    return bool(np.all((location == 0) & (scale == 1)))


def _have_unseen(graph: Graph, part: np.ndarray, plate: np.ndarray) -> bool:
    """Whether its parts are members of a population: each has an indicator, or a term apart holds those never seen."""
    own = np.isin(part, part[plate])
    for declaration in (d for d in graph.declarations if d.stochastic):
        nodes, distribution = declaration.nodes, declaration.law.distribution
        if distribution is ZERO_HISTORY and not own[nodes].any():
            return True
        indicators = nodes[own[nodes] & graph.latent[nodes]]
        if distribution is BERNOULLI and np.bincount(part[indicators]).max(initial=0) == 1:
            return True
    return False


def _is_scaled_or_a_place(graph: Graph, part: np.ndarray, plate: np.ndarray, children: np.ndarray) -> bool:
    """Whether an unknown multiplies it, or it is the coordinates of points. A fixed effect is neither."""
    first = graph.locate(plate[0])[0]
    if first.law.distribution is UNIFORM:
        low, high = map(first.loops.scope(), first.law.bounds)
        return bool(np.bincount(part[plate]).max() > 1 and np.all((low != 0) | (high != 1)))
    read = walk(*(as_array(x).element for reader, _, _ in graph.split(children) for x in reader.inputs))
    products = (x.arguments for x in read if isinstance(x, Op) and x.name in ("mul", "div"))
    pairs = (pair for a, b in products for pair in ((a, b), (b, a)))
    return any(isinstance(a, Load) and a.variable is first.variable and not (b.constant or b is a) for a, b in pairs)


def individual_effects(graph: Graph, free: np.ndarray) -> list[np.ndarray]:
    """Among the `free` unknowns, variable by variable."""
    found = hierarchical(graph, free)
    tied = np.concatenate([NO_NODES, *found, *plates_of_states(graph, free)])
    return found + list(standardised(graph, sets.difference(free, tied), tied))


def named_effects(graph: Graph, variables: Mapping[str, Variable], selection: names.Selection) -> np.ndarray:
    found = [NO_NODES]
    for text in names.split_names(selection):
        variable, cells = names.select(variables, text)
        nodes = graph.owner[variable][cells] if variable in graph.owner else NO_NODES
        found.append(nodes := nodes[(nodes >= 0) & graph.latent[nodes]])
        if not nodes.size or any(d.law.distribution.discrete for d, _, _ in graph.split(nodes)):
            cause = f"{text} cannot be integrated, since it is {'discrete' if nodes.size else 'data or a formula'}"
            raise ModelError(cause, fix="name continuous unknowns, which stand on the left of a ~.")
    return sets.unique(np.concatenate(found))


def with_states_summed(graph: Graph, effects: np.ndarray, protected: np.ndarray) -> Outcome:
    """Just the plates that lie inside the integrals of these effects.

    Switches do not. They stand above all else in their individual, as inclusion does, and are summed last. Each of
    their values then has an integral of its own, with a single peak, and all rows never seen share it.
    """
    plates = plates_of_states(graph, sets.difference(unknowns(graph), protected))
    part = parts(graph, members := np.concatenate([effects, *plates]))

    def is_switch(plate: np.ndarray) -> bool:
        few = np.bincount(part[plate]).max() == 1 and value_range(graph, plate)[1].max() <= MOST_SWITCH_VALUES
        return few and not np.isin(graph.unknown_parents(plate), members).any()

    inside = [plate for plate in plates if np.isin(part[plate], part[effects]).any() and not is_switch(plate)]
    return sum_states(graph, sets.difference(unknowns(graph), np.concatenate([NO_NODES, *inside])), at_any_cost=True)
