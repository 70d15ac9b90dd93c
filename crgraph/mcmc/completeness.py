"""Refuses a plan that could not reach the whole posterior."""

import numpy as np

from crgraph.graph import sets
from crgraph.graph.checks import check_proper
from crgraph.graph.graph import Graph
from crgraph.graph.undeclared import undeclared
from crgraph.language.errors import ModelError
from crgraph.library.counted import SHARES, SUBSET
from crgraph.mcmc.misfits import those_that_fit
from crgraph.mcmc.plan import SamplerPlan, all_nodes
from crgraph.rewrite.counted import check_sizes, with_law
from crgraph.rewrite.sums import summed
from crgraph.samplers.nodes import Nodes
from crgraph.samplers.protocol import Assignment
from crgraph.samplers.registry import SAMPLERS


def check_complete(plan: SamplerPlan) -> None:
    graph = plan.whole
    _check_declared(graph)
    # A node that is tied to others needs a sampler that moves them together, and any other would be idle.
    alone = all_nodes(a for a in plan.assignments if not _moves_together(a))
    together = sets.difference(all_nodes(filter(_moves_together, plan.assignments)), alone)
    _check_counts(graph, together)
    _check_sums(graph, together)
    for declaration, which, _ in graph.split(nodes := plan.unassigned):
        cause = f"{Nodes(graph, nodes[which])} has no sampler"
        raise ModelError(cause, declaration.position, those_that_fit(graph, nodes[which]))
    check_proper(plan.written)
    check_sizes(graph)


def _moves_together(assignment: Assignment) -> bool:
    return assignment.sampler.joint or assignment.sampler is SAMPLERS["transfer"]


def _check_declared(graph: Graph) -> None:
    for declaration, which, _ in graph.split(nodes := undeclared(graph)):
        cause = f"{Nodes(graph, nodes[which])} has no statement: it has only initial values"
        name = declaration.label
        fix = f"if data lie below it, assign n_prior to it and its count, as in --sampler 'N,{name}=n_prior'. "
        fix += f"Otherwise, or for a sampler of your own, write {name}[1:M] ~ dsubset(N)."
        raise ModelError(cause, declaration.position, fix)


def _check_counts(graph: Graph, together: np.ndarray) -> None:
    for distribution, sampler in ((SUBSET, SAMPLERS["n_prior"]), (SHARES, SAMPLERS["renewal_rj"])):
        vectors = with_law(graph, distribution)
        if (stuck := sets.difference(graph.unknown_parents(vectors), together)).size:
            cause = f"{Nodes(graph, stuck)} can move only together with the {distribution.name} that it counts"
            fix = f"assign it {sampler.name}, and no sampler of single nodes."
            if obstacle := sampler.obstacle(Nodes(graph, stuck)):
                fix = f"change the model so that {sampler.name} fits: {obstacle}."
            raise ModelError(cause, graph.locate(vectors[0])[0].position, fix)


def _check_sums(graph: Graph, together: np.ndarray) -> None:
    sums, terms = summed(graph)
    if (stuck := np.flatnonzero(~np.isin(terms, together))).size:
        cause = f"{Nodes(graph, terms[stuck])} cannot move alone, since {graph.name(sums[stuck[0]])} fixes a sum"
        fix = "assign it transfer, and no sampler of single nodes."
        raise ModelError(cause, graph.locate(sums[stuck[0]])[0].position, fix)
