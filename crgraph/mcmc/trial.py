"""Tries out the default samplers whose success depends on the data, before a run relies on them.

A trial has a seed and a length of its own and counts work, so a resumed run gets the same verdict.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from crgraph.graph.interpreter import State
from crgraph.library.expression import Variable
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.engine import Engine
from crgraph.mcmc.initial import start_of
from crgraph.mcmc.plan import SamplerPlan
from crgraph.mcmc.rounds import run_alone
from crgraph.mcmc.user_faults import explained
from crgraph.samplers.protocol import TRIAL_DRAWS, TRIAL_WARMUP, Assignment, Sampler


def on_trial(assignment: Assignment) -> bool:
    return assignment.default and assignment.sampler.on_trial


def trial_chain(
    plan: SamplerPlan, assignments: Iterable[Assignment], given: State, variables: Mapping[str, Variable]
) -> tuple[Engine, Chain]:
    engine, rng = Engine(plan.graph, assignments, {}, variables), np.random.default_rng(0)
    return engine, Chain(engine, start_of(plan, given, rng), rng, TRIAL_WARMUP, 1)


def failures(plan: SamplerPlan, given: State, variables: Mapping[str, Variable]) -> frozenset[Sampler]:
    """The samplers that should give way to the next rules."""
    engine, chain = trial_chain(plan, [a for a in plan.assignments if a.default], given, variables)
    with explained([chain]):
        run_alone(chain, TRIAL_WARMUP + TRIAL_DRAWS)
    return frozenset(
        x.assignment.sampler
        for x, target in zip(engine.plans, chain.targets, strict=True)
        if x.plan.passes and not x.plan.passes(np.asarray(target._held["memory"])[0])
    )
