"""Hamiltonian Monte Carlo (Duane et al. 1987; Neal 2011) for many continuous nodes at once.

Warm-up learns coordinates in which the posterior is near to a standard normal, so a few leapfrog steps cross it.
`hamiltonian_step` moves in the coordinates of `phase_space`. `geometry` lays them out, from `hierarchy`, `modes` and
`curvature`, and `hamiltonian_tutor` fits them by `coordinates`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.gradient import Gradient, density_terms
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.graph.graph import Graph
from crgraph.language.errors import warn
from crgraph.library.algebra import as_array
from crgraph.library.derivative import NoDerivative, jumps
from crgraph.library.expression import Expr, depends
from crgraph.samplers import hamiltonian_step
from crgraph.samplers.geometry import Geometry
from crgraph.samplers.hamiltonian_tutor import HamiltonianTutor
from crgraph.samplers.hierarchy import has_scale
from crgraph.samplers.modes import can_fit_data_exactly, can_have_modes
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
SAMPLERS["hamiltonian"].on_trial = True
SAMPLERS["hamiltonian"].supersedes = ("interweave", "stretch", "elliptical", "learned")


@hook("hamiltonian")
def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    found = smooth_gradient(graph, nodes)
    assert not isinstance(found, str)
    blanket, gradient = found
    tutor = HamiltonianTutor(geometry := Geometry(blanket, gradient, hamiltonian_step.NUMBERS))
    densities = [
        Sweep(Phase.DENSITY, loops, (term,), np.zeros(len(loops), int), moving=blanket.moving)
        for loops, term in density_terms(blanket)
    ]
    arguments, review = {"table": geometry.table.ctypes.data}, partial(_review, Nodes(graph, nodes))
    sweeps = [*densities, *gradient.sweeps]
    return [
        Plan(blanket, sweeps, tutor.memory(), 0, arguments, roams=True, review=review, tutor=tutor, passes=tutor.passes)
    ]


def _review(nodes: Nodes, memory: np.ndarray) -> None:
    (graph, numbers), (diverged, moves) = opened(nodes), memory[0, [hamiltonian_step.DIVERGED, hamiltonian_step.MOVES]]
    if diverged:
        cause = f"{diverged:,.0f} of the {moves:,.0f} trajectories of hamiltonian for {nodes} diverged, "
        cause += "so a narrow part of the posterior may be missed"
        fix = "lengthen the warm-up, keep scales away from 0 by their priors, or compare with another sampler."
        warn(cause, graph.locate(numbers[0])[0].position, fix)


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


def _has_heavy_tails(nodes: Nodes) -> bool:
    """Such effects stay centred, and a trial is too short to find the neck of their funnel."""
    return nodes.distribution in ("dt", "dlogis", "ddexp") and len(nodes) > 2 and bool(nodes.parents())


def _is_shapeless(nodes: Nodes) -> bool:
    """A flat prior on what is no probability is for places, whose posteriors are rings and islands."""
    return nodes.distribution == "dunif" and not ((nodes.lower == 0) & (nodes.upper == 1)).all()


def _has_a_funnel(graph: Graph, nodes: np.ndarray) -> bool:
    return can_fit_data_exactly(blanket := Blanket(graph, nodes[None])) and not can_have_modes(blanket)


@rule("hamiltonian", priority=63)
def where_many_unknowns_are_all_continuous(free: Nodes) -> Iterator[Offer]:
    graph, numbers = opened(free)
    live = np.flatnonzero(graph.latent & graph.live)
    if not _FEWEST_WITH_EFFECTS <= len(live) <= _MOST or not np.isin(live, numbers).all():
        return
    statements = Nodes(graph, live).by_statement()
    if any(x.discrete or _has_heavy_tails(x) for x in statements):
        return
    if sum(len(x) for x in statements if _is_shapeless(x)) >= _FEWEST:
        return
    taken = [opened(x)[1] for x in statements if not (tied(x) or partly_data(x) or _may_crowd_a_bound(x))]
    nodes = np.sort(np.concatenate([live[:0], *taken]))
    has_effects = any(len(x) > 2 and _has_scale(x) and x.parents() for x in statements)
    enough = max(_FEWEST_WITH_EFFECTS if has_effects else _FEWEST, 0.75 * len(live))
    if len(nodes) >= enough and not _has_a_funnel(graph, nodes):
        yield Nodes(graph, nodes), "many continuous unknowns, if a short trial goes well"
