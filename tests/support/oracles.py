"""Compiled code and rewrites, held to the interpreter on the model as it was written."""

import math

import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

import crgraph
from crgraph.codegen.blanket import Blanket
from crgraph.codegen.memory import Memory
from crgraph.codegen.target import select
from crgraph.graph.interpreter import Context
from crgraph.graph.state import blank_state, log_densities, update
from crgraph.mcmc.engine import CompiledPlan
from crgraph.mcmc.initial import initial_state
from crgraph.samplers.protocol import Assignment, Plan, alike
from crgraph.samplers.registry import SAMPLERS

_LARGEST_COUNT, _MOST_COMBINATIONS = 90, 300


def start(graph, seed):
    return initial_state(graph, graph, {}, np.random.default_rng(seed))


def interpreted(graph, values):
    """The state and its joint density, given only the stochastic nodes."""
    state = {variable: values.get(variable, blank).copy() for variable, blank in blank_state(graph).items()}
    update(graph, state, graph.live)
    return state, log_densities(graph, state)[graph.live].sum()


def check_blankets(subject, most=12):
    """A move of each unit changes its blanket's density as it changes the joint's."""
    graph, rng = crgraph.MCMC(subject)._setup.plan.written, np.random.default_rng(0)
    here, there = start(graph, 1), start(graph, 2)
    _, joint = interpreted(subject._graph, here)
    live = np.flatnonzero(graph.latent & graph.live)
    for units in (units for _, which, _ in graph.split(live) for units in alike(graph, live[which])):
        blanket, memory = Blanket(graph, units), Memory()
        plan = CompiledPlan(Assignment(SAMPLERS["binary"], units, ""), Plan(blanket, blanket.densities()), memory, {})
        state, other = memory.pack(False, here), memory.pack(False, there)
        target = plan.target(False, state=state, data=memory.pack(True, {}), scratch=np.zeros(memory.scratch))
        proposals = other[plan._shared["cells"]].reshape(len(units), -1)
        if blanket.own[0].declaration.variable.facts.indicator:
            proposals = 1 - state[plan._shared["cells"]][:, None]
        for unit in rng.permutation(len(units))[:most]:
            batch, slot = blanket.batches[unit], blanket.slots[unit]
            state[:] = memory.pack(False, here)
            select(target, batch)
            before = target.log_density()[slot]
            change = target.propose(proposals[blanket.batches == batch])[slot] - before
            target.accepted[slot] = True  # the other units' proposals must leave no trace
            target.values()
            moved = here | memory.unpack(state)
            assert change == pytest.approx(interpreted(subject._graph, moved)[1] - joint, rel=1e-8, abs=1e-9)


def enumerated(graph, values, hidden):
    """The joint density with the hidden nodes summed out by brute force, or None if they have too many values."""
    reach = graph.dependents(hidden[:, None]) + sparse.csr_array(
        (np.ones(len(hidden), bool), (np.arange(len(hidden)), hidden)), shape=(len(hidden), graph.size)
    )
    count, part = connected_components(reach @ reach.T, directed=False)
    state, low, sizes = interpreted(graph, values)[0], np.zeros(len(hidden)), np.ones(len(hidden), int)
    for declaration, which, instances in graph.split(hidden):
        ends = [declaration.loops.take(instances).scope(Context(state))(x) for x in declaration.law.fixed_bounds]
        low[which], sizes[which] = ends[0], np.minimum(ends[1] - ends[0], _LARGEST_COUNT) + 1
    totals, strides = [math.prod(sizes[part == k].tolist()) for k in range(count)], np.ones(len(hidden), int)
    if max(totals) > _MOST_COMBINATIONS:
        return None
    for k in range(count):
        strides[part == k] = np.cumprod(np.r_[1, sizes[part == k][:-1]])
    owner, (rows, nodes) = np.full(graph.size, count), reach.nonzero()
    owner[nodes], terms = part[rows], []
    for combination in range(max(totals)):
        for declaration, which, instances in graph.split(hidden):
            state[declaration.variable][declaration.cells(instances)] = (low + combination // strides % sizes)[which]
        update(graph, state, graph.live)
        sums = np.bincount(owner[graph.live], log_densities(graph, state)[graph.live], count + 1)
        terms.append(np.where(combination < np.r_[totals, 1], sums, -np.inf))
    return special.logsumexp(terms, axis=0).sum()


def check_marginal(subject):
    """Returns the rewrites that were checked. The slots of included_only are no marginal, so it is left to samplers."""
    plan = crgraph.MCMC(subject, no_rewrite="included_only")._setup.plan
    graph, rewritten = subject._graph, plan.whole
    hidden = np.setdiff1d(np.flatnonzero(graph.latent & graph.live), np.flatnonzero(rewritten.latent & rewritten.live))
    # A continuous node can go only if no data really read it, and then its own density integrates to 1.
    unread = np.array([node for node in hidden if not graph.locate(node)[0].law.distribution.discrete], int)
    hidden, gaps = np.setdiff1d(hidden, unread), []
    for values in (start(graph, 1), start(graph, 2)):
        expected = enumerated(graph, values, hidden) if hidden.size else interpreted(graph, values)[1]
        if expected is None:
            return set()
        expected -= log_densities(graph, interpreted(graph, values)[0])[unread].sum()
        gaps.append(interpreted(rewritten, values)[1] - expected)
    assert np.isfinite(gaps).all() and gaps[0] == pytest.approx(gaps[1], abs=1e-7)
    return {note.rewrite for note in plan.rewritten.notes if not note.text.startswith("not applied")}
