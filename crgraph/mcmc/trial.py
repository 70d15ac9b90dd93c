"""Tries out the default samplers whose success depends on the data, before a run relies on them.

A trial has a seed and a length of its own and counts work, so its verdict is always the same, and can be cached.
"""

import hashlib
from collections.abc import Iterable, Mapping

import numpy as np

from crgraph.cache import remembered
from crgraph.graph.interpreter import State
from crgraph.library.expression import Variable
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.engine import Engine
from crgraph.mcmc.initial import start_of
from crgraph.mcmc.plan import SamplerPlan
from crgraph.mcmc.rounds import run_alone
from crgraph.mcmc.snapshots import fingerprint
from crgraph.mcmc.user_faults import explained, users_routines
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

    def verdict() -> bytes:
        with explained([chain]):
            run_alone(chain, TRIAL_WARMUP + TRIAL_DRAWS)
        memories = (np.asarray(target._held["memory"])[0] for target in chain.targets)
        return bytes(not x.plan.passes or x.plan.passes(y) for x, y in zip(engine.plans, memories, strict=True))

    # A change to a user's function might not show in the name.
    is_all_ours = all(x.step.routine.ours for x in engine.plans) and not any(users_routines(plan.graph))
    passed = remembered(_name_of(engine, chain), verdict) if is_all_ours else verdict()
    return frozenset(x.assignment.sampler for x, passes in zip(engine.plans, passed, strict=True) if not passes)


def _name_of(engine: Engine, chain: Chain) -> bytes:
    """By its code, and by every number that it will read. Two of its tables hold addresses, and are left out."""
    digest = hashlib.sha256(f"{fingerprint(engine)} {chain.rng.bit_generator.state}".encode())
    held = (x for target in chain.targets for name, x in target._held.items() if name not in ("settings", "layout"))
    for array in {id(x): x for x in held if isinstance(x, np.ndarray)}.values():
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()
