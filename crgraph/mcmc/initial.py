"""Initial values: dispersed draws from the priors, then a search for values that the data allow."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from crgraph.graph import sets
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import Context, State
from crgraph.graph.state import blank_state, invalid_node, invalid_nodes, show
from crgraph.language.errors import ModelError, warn
from crgraph.library.counted import SUBSET
from crgraph.mcmc.plan import SamplerPlan
from crgraph.mcmc.search import Search
from crgraph.mcmc.start_values import is_real
from crgraph.mcmc.subset_start import level_counts, match_counts
from crgraph.rewrite.building import LateStart
from crgraph.rewrite.counted import split_subsets, with_law

_REACHES = (0, -50, -15, 0)  # of each fresh start; an unscaled covariate needs coefficients that are all but 0
_PARENTS_SHOWN = 6


def start_of(plan: SamplerPlan, given: State, rng: np.random.Generator) -> State:
    """The search is quicker with the states summed out, but only the model as written can show what is wrong."""
    gone = sets.difference(np.flatnonzero(plan.written.latent), np.flatnonzero(plan.whole.latent))
    taken_out = ((d.variable, d.cells(k)) for d, _, k in plan.written.split(gone))
    any_to_check = any(x in given and not np.isnan(given[x][cells]).all() for x, cells in taken_out)
    added, late = {x: values.copy() for x, values in plan.rewritten.start.items()}, plan.rewritten.late_starts
    if plan.whole is not plan.written and not any_to_check and not late:
        with suppress(ModelError):
            return initial_state(plan.whole, plan.graph, given | added, rng)
    return initial_state(plan.written, plan.graph, given, rng, [lambda _: added, *late])


def initial_state(
    whole: Graph, rewritten: Graph, given: State, rng: np.random.Generator, late_starts: Sequence[LateStart] = ()
) -> State:
    """Valid values for the live nodes of a graph and of its rewritten form. Those in `given` stay as they are."""
    subsets = with_law(whole, SUBSET)
    split, members = split_subsets(whole, subsets) if subsets.size else (whole, {})
    for attempt, reach in enumerate(_REACHES):
        search = Search(split, blank_state(whole) | given, rng)
        graph, state, invalid = split, search.state, search.run(reach, shortcut=attempt == 0)
        if not invalid.any():
            match_counts(whole, split, members, state, search.free, rng)
            if members and invalid_nodes(whole, state).any():
                state = _with_priors_that_follow(whole, members, search, rng)
            graph, state = rewritten, blank_state(rewritten) | state
            for start in late_starts:
                state |= start(state)
            invalid = invalid_nodes(graph, state)
        if not invalid.any():
            return state
        if attempt == 0 and graph is search.graph and not search.suspects(invalid).size:
            break
    raise _no_start(graph, state, invalid, any_given=bool(search.given.any()))


def warn_of_shared_start(graph: Graph, starts: Sequence[State]) -> None:
    """Found values differ between chains, so only given ones can make the real numbers all alike."""
    real = [
        (d.variable, d.cells(k)) for d, _, k in graph.split(np.flatnonzero(graph.latent & graph.live)) if is_real(d.law)
    ]
    alike = (np.array_equal(start[x][cells], starts[0][x][cells]) for x, cells in real for start in starts[1:])
    if real and starts[1:] and all(alike):
        cause = "every chain starts at the same values, so R-hat may not show a chain that is stuck near them"
        warn(cause, fix="give each chain its own initial values, or leave them out to have dispersed ones found.")


def _with_priors_that_follow(
    whole: Graph, members: dict[int, np.ndarray], first: Search, rng: np.random.Generator
) -> State:
    """The data have moved the counts to where their priors cannot follow. Hold them, and search above them again."""
    counts = whole.unknown_parents(np.array(list(members)))
    above = sets.difference(np.flatnonzero(whole.ancestors(counts)[: whole.node_count]), counts)
    for level in (False, True):  # counts that bound each other, as survivors do, are valid when they are equal
        state = {variable: values.copy() for variable, values in first.state.items()}
        if level:
            level_counts(whole, members, state, first.free)
        for declaration, _, instances in whole.split(above[first.free[above]]):
            state[declaration.variable][declaration.cells(instances)] = np.nan
        search = Search(first.graph, state, rng)
        if not search.run().any():
            match_counts(whole, first.graph, members, search.state, first.free, rng)
            return search.state
    return first.state


def _no_start(graph: Graph, state: State, invalid: np.ndarray, any_given: bool) -> ModelError:
    declaration, instances = next(graph.in_order(np.flatnonzero(invalid)))
    fix = "give initial values near this node; if none are valid, check the data, the priors and the formulas."
    if any_given:
        fix = "correct the initial values that lead to this, or leave them out so that valid ones are found."
    node = declaration.nodes[instances[:1]]
    parents = graph.unknown_parents(node)
    values = [
        f"{owner.node_name(k)} = {show(owner.loops.take(np.array([k])), owner.target, Context(state))}"
        for owner, k in map(graph.locate, parents[:_PARENTS_SHOWN])
    ]
    fix += f" It depends on {', '.join(values)}{', ...' * (len(parents) > len(values))}." if values else ""
    return invalid_node(declaration, instances[0], state, "no valid start was found. In the last try, ", fix)
