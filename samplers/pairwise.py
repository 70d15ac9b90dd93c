"""The update of a mixture's shares in Matechou et al. (2016, section 8.2.1): one group gives to another."""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.target import Target
from crgraph.native.jit import internal
from crgraph.samplers.adaptation import retuned
from crgraph.samplers.metropolis import decide
from crgraph.samplers.nodes import Nodes
from crgraph.samplers.registry import Offer, rule, sampler


def obstacle(nodes: Nodes) -> str | None:
    return None if nodes.distribution in ("dshares", "ddirch") else "it is neither a dshares nor a ddirch"


@sampler("pairwise", vector=True, obstacle=obstacle, batched=False, memory=[0.5], work=2)
def step(target: Target, rng: np.random.Generator) -> None:
    """The amount is uniform, up to a tuned fraction of what the pair holds. Each group with a share gets one move."""
    if target.iteration == 0:
        _leave_zero(target)
    fraction, ratio, x = target.memory[0], target.work[0], target.values()
    groups = np.flatnonzero(x[0] > 0.0)
    before = target.log_density()
    for _ in range(len(groups) if len(groups) > 1 else 0):
        first = int(rng.random() * len(groups))
        a, b = groups[first], groups[(first + 1 + int(rng.random() * (len(groups) - 1))) % len(groups)]
        x = target.values()
        amount = (2.0 * rng.random() - 1.0) * fraction[0] * (x[0, a] + x[0, b])
        x[0, a], x[0, b], ratio[0] = x[0, a] + amount, x[0, b] - amount, 0.0
        decide(target, rng, x, before, ratio)
        if target.adapting:
            fraction[0] = min(retuned(fraction[0], ratio[0], target.iteration), 1.0)


@internal
def _leave_zero(target: Target) -> None:
    """No move picks a share of 0. So one that only started there, and is no spare slot, takes half of the largest."""
    for k in range(target.width):
        x = target.values()
        if x[0, k] == 0.0:
            largest = x[0].argmax()
            x[0, k] = x[0, largest] = x[0, largest] / 2
            target.accepted[0] = target.propose(x)[0] > -np.inf


@rule("pairwise", priority=25)
def where_shares_have_spare_slots(free: Nodes) -> Iterator[Offer]:
    for nodes in free.by_statement():
        if nodes.distribution == "dshares":
            yield nodes, "the shares of a mixture"
