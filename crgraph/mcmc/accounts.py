"""What the samplers did in a run: their acceptance rates, their time, and their own warnings."""

import math
from collections.abc import Sequence

import numpy as np

from crgraph.language.errors import warn
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.engine import Engine
from crgraph.mcmc.plan import SamplerPlan
from crgraph.results.record import Account
from crgraph.samplers.nodes import Nodes

_ENOUGH_PROPOSALS = 1000


def accounts(plan: SamplerPlan, engine: Engine, chains: Sequence[Chain]) -> list[Account]:
    """One for each line of the plan."""

    def total(field: str, uses: Sequence[int]) -> int:
        return sum(int(chain.targets[k]._record[field][0]) for chain in chains for k in uses)

    for k, compiled in enumerate(engine.plans):
        if compiled.plan.review:
            compiled.plan.review(np.sum([chain.targets[k]._held["memory"] for chain in chains], axis=0))
    found, whole = [], total("nanoseconds", range(len(engine.plans)))
    for assignment in plan.assignments:
        uses = [k for k, compiled in enumerate(engine.plans) if compiled.assignment is assignment]
        nodes, name = Nodes(plan.whole, assignment.nodes), assignment.sampler.name
        proposals, kept = total("proposals", uses), total("acceptances", uses)
        if proposals >= _ENOUGH_PROPOSALS and not kept:
            fix = "unless the data leave only one value, try other initial values, other options, or another sampler."
            warn(f"{name} kept none of its {proposals:,} proposals for {nodes}", fix=fix)
        rate = kept / proposals if proposals else math.nan
        if uses and assignment.sampler.is_users and not total("writes", uses):
            rate, fix = 0.0, "look for an early return, and at the order in which its nodes are named."
            warn(f"{name} never proposed or set a value of {nodes}", fix=fix)
        found.append(Account(str(nodes), name, rate, total("nanoseconds", uses) / max(whole, 1)))
    return found
