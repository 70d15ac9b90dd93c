"""Hamiltonian Monte Carlo (Duane et al. 1987; Neal 2011) for many continuous nodes at once.

Warm-up learns coordinates in which the posterior is near to a standard normal, so a few leapfrog steps cross it.
Its parts are `hamiltonian_step`, `hamiltonian_tuning`, `phase_space`, `hierarchy` and `curvature`.
"""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.gradient import Gradient, density_terms
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.graph.graph import Graph
from crgraph.library.algebra import as_array
from crgraph.library.derivative import NoDerivative, jumps
from crgraph.library.expression import Expr, depends
from crgraph.samplers import hamiltonian_step
from crgraph.samplers.hamiltonian_tuning import (
    Geometry,
)
from crgraph.samplers.hierarchy import has_scale
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.protocol import Plan, partly_data, tied
from crgraph.samplers.registry import SAMPLERS, Offer, hook, rule, sampler

_FEWEST_WITH_EFFECTS, _FEWEST, _MOST = 20, 41, 100_000  # nodes, for which it is a default
_SHAPES = {"dgamma": [0], "dbeta": [0, 1], "dchisqr": [0], "dgen.gamma": [0], "dinvgamma": [0]}  # their places
_LEAST_SHAPE = 0.5


def _smooth_gradient(graph: Graph, nodes: np.ndarray) -> tuple[Blanket, Gradient] | str:
    blanket = Blanket(graph, nodes[None])
    for declaration, _, _ in blanket.own:
        if not all(limit.constant for side in declaration.law.limits for limit in side):
            return f"the range of {declaration.label} depends on an unknown"
    for declaration, _, _ in blanket.laws:
        if any(depends(limit, blanket.moving) for side in declaration.law.limits for limit in side):
            return f"the range of {declaration.label} would move"
    for declaration, _, _ in blanket.laws + blanket.formulas:
        if any(jumps(as_array(value).element, blanket.moving) for value in declaration.inputs):
            return f"{declaration.label} may change in jumps"
    try:
        return blanket, Gradient(blanket)
    except NoDerivative as cause:
        return f"it has no gradient, since it goes through {cause}"


def smooth_gradient(graph: Graph, nodes: np.ndarray) -> tuple[Blanket, Gradient] | str:
    """Or why there is none."""
    if (key := (smooth_gradient, nodes.tobytes())) not in graph.findings:
        graph.findings[key] = _smooth_gradient(graph, nodes)
    return graph.findings[key]


def obstacle(nodes: Nodes) -> str | None:
    return (
        tied(nodes) or partly_data(nodes) or (why if isinstance(why := smooth_gradient(*opened(nodes)), str) else None)
    )


sampler("hamiltonian", vector=None, obstacle=obstacle, joint=True)(hamiltonian_step.step)
SAMPLERS["hamiltonian"].lazy = True
SAMPLERS["hamiltonian"].supersedes = ("interweave", "stretch", "elliptical", "learned")


@hook("hamiltonian")
def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    found = smooth_gradient(graph, nodes)
    assert not isinstance(found, str)
    blanket, gradient = found
    geometry = Geometry(blanket, gradient)
    densities = [
        Sweep(Phase.DENSITY, loops, (term,), np.zeros(len(loops), int), moving=blanket.moving)
        for loops, term in density_terms(blanket)
    ]
    laws = np.concatenate([declaration.nodes[instances] for declaration, instances, _ in blanket.laws])
    alone = np.isin(np.r_[laws[graph.latent[laws]], graph.unknown_parents(laws)], nodes).all()
    arguments = {"table": geometry.table.ctypes.data, "refit": geometry.callback, "alone": bool(alone)}
    return [
        Plan(blanket, [*densities, *gradient.sweeps], geometry.memory, 0, arguments, roams=True, review=geometry.review)
    ]


def _may_crowd_a_bound(nodes: Nodes) -> bool:
    """With a small shape, much of the mass can lie nearer a bound than a float can show. A precision's cannot."""
    declaration, _, instances = next(opened(nodes)[0].split(opened(nodes)[1]))
    shapes = (declaration.law.arguments[k] for k in _SHAPES.get(declaration.law.distribution.name, ()))
    scope = declaration.loops.take(instances).scope()
    if all(isinstance(x, Expr) and x.constant and np.min(scope(x)) >= _LEAST_SHAPE for x in shapes):
        return False
    return not any(_has_scale(child) for child in nodes.children().by_statement())


def _has_scale(nodes: Nodes) -> bool:
    graph, numbers = opened(nodes)
    return has_scale(graph.locate(numbers[0])[0])


def _is_shapeless(nodes: Nodes) -> bool:
    """A flat prior on what is no probability is for places, whose posteriors are rings and islands."""
    return nodes.distribution == "dunif" and not ((nodes.lower == 0) & (nodes.upper == 1)).all()


def _can_fit_data_exactly(graph: Graph, nodes: np.ndarray) -> bool:
    """Then an unknown scale of their errors can shrink to nothing, down a funnel that no coordinates of ours widen."""
    blanket = Blanket(graph, nodes[None])
    for declaration, instances, _ in blanket.laws:
        data = declaration.nodes[instances[declaration.observed[instances]]]
        if not data.size or not _has_scale(Nodes(graph, data)):
            continue
        scale = as_array(declaration.law.arguments[1]).element
        if depends(scale, blanket.moving) and np.isin(graph.unknown_parents(data), nodes).sum() > len(data):
            return True
    return False


@rule("hamiltonian", priority=61)
def where_many_unknowns_are_all_continuous(free: Nodes) -> Iterator[Offer]:
    graph, numbers = opened(free)
    live = np.flatnonzero(graph.latent & graph.live)
    if not _FEWEST_WITH_EFFECTS <= len(live) <= _MOST or not np.isin(live, numbers).all():
        return
    statements = Nodes(graph, live).by_statement()
    if any(x.discrete for x in statements) or sum(len(x) for x in statements if _is_shapeless(x)) >= _FEWEST:
        return
    taken = [opened(x)[1] for x in statements if not (tied(x) or partly_data(x) or _may_crowd_a_bound(x))]
    nodes = np.sort(np.concatenate([live[:0], *taken]))
    has_effects = any(len(x) > 2 and _has_scale(x) and x.parents() for x in statements)
    enough = max(_FEWEST_WITH_EFFECTS if has_effects else _FEWEST, 0.75 * len(live))
    if len(nodes) >= enough and not _can_fit_data_exactly(graph, nodes):
        yield Nodes(graph, nodes), "many continuous unknowns, with a gradient"
