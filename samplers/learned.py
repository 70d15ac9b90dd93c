"""Moves many nodes at once, by proposals from a likeness of their posterior that warm-up learns.

Where the likeness is good, one density gives nearly one independent draw. Where it is poor the moves shorten, and give
way to a random walk. Its parts are `learned_step`, `learned_tutor`, and the map of `transport` and `transport_fit`.
"""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.graph import sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Array
from crgraph.library.expression import Expr, as_expr, depends
from crgraph.library.multivariate import DIRICHLET
from crgraph.rewrite.inline import inline
from crgraph.rewrite.noncentre import can_standardise
from crgraph.samplers import free_values, learned_step
from crgraph.samplers.conjugate import conditionals
from crgraph.samplers.learned_tutor import LearnedTutor
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.protocol import Plan, misfit, partly_data, tied
from crgraph.samplers.registry import SAMPLERS, Offer, hook, rule, sampler
from crgraph.samplers.transport_fit import Form

_WIDEST_ALONE, _WIDEST = 80, 100  # values, for which it is a default
_MOST_LEADERS, _FEWEST_EFFECTS, _NARROWEST_COUNT = 8, 3, 20


def obstacle(nodes: Nodes) -> str | None:
    graph, numbers = opened(nodes)
    for declaration, which, instances in graph.split(numbers):
        law, some = declaration.law, Nodes(graph, numbers[which])
        if law.distribution is DIRICHLET:
            if not _all_positive(declaration, instances):
                return f"some shares of {declaration.label} may be fixed at 0"
        elif law.distribution.discrete and law.distribution.shape:
            return f"{declaration.label} is a vector of counts"
        elif reason := tied(some):
            return reason
    return partly_data(nodes)


def _all_positive(declaration: Declaration, instances: np.ndarray) -> bool:
    shapes = declaration.law.arguments[0]
    assert isinstance(shapes, Array)
    least = shapes.fold("min")
    return least.constant and bool((declaration.loops.take(instances).scope()(least) > 0).all())


sampler("learned", discrete=None, vector=None, obstacle=obstacle, joint=True)(learned_step.step)
SAMPLERS["learned"].may_retire = True


@hook("learned")
def plan(graph: Graph, nodes: np.ndarray, alone: bool = True) -> list[Plan]:
    """Unless it is `alone`, it stops with the warm-up if the nodes' default samplers do better."""
    priors = _priors(graph, nodes)
    effects = np.concatenate([nodes[:0], *(declaration.nodes for declaration, _ in priors)])
    plain, leaders = _in_order(graph, sets.difference(nodes, effects), effects)
    blanket = Blanket(graph, np.r_[plain, effects][None])
    starts = np.cumsum([0, *(len(declaration.nodes) for declaration, _ in priors)])
    sums = [
        Sweep(Phase.STATISTICS, d.loops, values, np.zeros_like(d.nodes), start + np.arange(len(d.nodes)))
        for (d, values), start in zip(priors, starts, strict=False)
    ]
    kinds, (lower, upper) = blanket.by_value(_kinds).ravel(), blanket.bounds()
    within_1 = ((lower >= 0) & (upper <= 1)).ravel() & (kinds == free_values.PLAIN)
    probabilities = np.flatnonzero(within_1 | (kinds == free_values.SHARE))
    tutor = LearnedTutor(form := Form(blanket.width, leaders, len(effects), probabilities), alone)
    arguments = {"outline": form.outline, "kinds": kinds}
    rows = learned_step.ROOM + -(-form.room // form.width)
    return [Plan(blanket, [*blanket.densities(), *sums], tutor.memory(), rows, arguments, roams=True, tutor=tutor)]


def _kinds(declaration: Declaration, instances: np.ndarray) -> np.ndarray:
    distribution, ends = declaration.law.distribution, np.cumsum(declaration.widths[instances])
    if distribution is not DIRICHLET:
        return np.full(ends[-1], free_values.COUNT if distribution.discrete else free_values.PLAIN)
    return np.where(np.isin(np.arange(ends[-1]), ends - 1), free_values.LAST_SHARE, free_values.SHARE)


def _priors(graph: Graph, nodes: np.ndarray) -> list[tuple[Declaration, tuple[Expr, Expr]]]:
    """The random effects whose scale is among the nodes, each with its location and its scale as read from them."""
    plates = [
        nodes[which]
        for declaration, which, _ in graph.split(nodes)
        if len(which) >= _FEWEST_EFFECTS and can_standardise(declaration) and _unbounded(Nodes(graph, nodes[which]))
    ]
    found = []
    for effects in plates:
        above = np.flatnonzero(graph.ancestors(effects, ~graph.stochastic | np.isin(np.arange(graph.size), effects)))
        formulas = [d for d, _, _ in graph.split(above[~graph.stochastic[above]])]
        declaration, _, instances = next(inline(graph, formulas).split(effects))
        assert declaration.law.distribution.location_scale
        location, scale = map(as_expr, declaration.law.distribution.location_scale(*declaration.law.arguments)[:2])
        if depends(scale, frozenset(d.variable for d, _, _ in graph.split(nodes))):
            found.append((declaration.take(instances), (location, scale)))
    # These are not up to date when the priors are needed.
    stale = frozenset(d.variable for d in graph.declarations if not d.stochastic) | {d.variable for d, _ in found}
    return [(declaration, values) for declaration, values in found if not any(depends(x, stale) for x in values)]


def _unbounded(nodes: Nodes) -> bool:
    return bool(np.isinf(nodes.lower).all() and np.isinf(nodes.upper).all())


def _in_order(graph: Graph, nodes: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, int]:
    """And how many values lead. First come those that most shape the rest: parents, scales, then single nodes."""
    keys, widths = np.zeros((3, len(nodes)), int), np.zeros(len(nodes), int)
    for declaration, which, instances in graph.split(nodes):
        some, widths[which] = Nodes(graph, nodes[which]), declaration.widths[instances]
        is_parent = np.isin(opened(some.children())[1], sets.difference(np.r_[nodes, effects], nodes[which])).any()
        keys[:, which] = np.array([[widths[which].sum()], [(some.lower < 0).any()], [not is_parent]])
    order = np.lexsort((nodes, *keys))
    if (total := int(widths.sum())) <= _MOST_LEADERS:
        return nodes[order], total
    in_short_statements = np.logical_and.accumulate(keys[0, order] <= _MOST_LEADERS // 2)
    return nodes[order], min(int(widths[order][in_short_statements].sum()), _MOST_LEADERS)


def _whole_model(offered: Nodes, widest: int) -> Nodes | None:
    """All the unknowns that the chain keeps, if they are few, on offer, and near enough to continuous."""
    graph, numbers = opened(offered)
    unknowns = Nodes(graph, live := np.flatnonzero(graph.latent & graph.live))
    if not 0 < len(live) <= widest or not np.isin(live, numbers).all() or obstacle(unknowns):
        return None
    counts = [nodes for nodes in unknowns.by_statement() if nodes.discrete]
    if sum(map(len, counts)) > 2 or any((nodes.upper - nodes.lower < _NARROWEST_COUNT).any() for nodes in counts):
        return None
    width = sum(d.widths[instances].sum() for d, _, instances in graph.split(live))
    return unknowns if width <= widest and width > sum(map(len, counts)) else None


def _cheap_alone(nodes: Nodes) -> bool:
    """Whether a statement's nodes have exact draws, or can all be moved one by one for the price of a few densities."""
    graph, numbers = opened(nodes)
    if conditionals(graph, numbers):
        return True
    return (
        len(nodes) >= _FEWEST_EFFECTS
        and np.bincount(graph.dependents(numbers[:, None]).indices, minlength=1).max() <= 2
    )


@rule("learned", priority=62)
def where_a_few_unknowns_share_one_likelihood(free: Nodes) -> Iterator[Offer]:
    if not (unknowns := _whole_model(free, _WIDEST_ALONE)) or misfit(unknowns, discrete=False, vector=None):
        return
    if any(d.law.distribution.shape and d.law.distribution is not DIRICHLET for d in unknowns._declarations):
        return  # a multivariate normal has samplers that know its prior
    if 2 * sum(len(nodes) for nodes in unknowns.by_statement() if _cheap_alone(nodes)) < len(unknowns):
        yield unknowns, "a few unknowns that share one likelihood"


@rule("learned", priority=-15, extra=True)
def where_it_may_beat_single_updates(offered: Nodes) -> Iterator[Offer]:
    unknowns = _whole_model(offered, _WIDEST)
    if unknowns and len(unknowns.by_statement()) > 1 and not any(where_a_few_unknowns_share_one_likelihood(offered)):
        yield unknowns, "also moved all at once, if warm-up finds that better", {"alone": False}
