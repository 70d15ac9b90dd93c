"""Chains that an executor moves, perhaps on other machines.

A task takes a chain's whole state and gives the next, and a worker keeps only compiled code. So any worker can do any
round, and one that is lost costs only its round.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from crgraph.mcmc.chain import Chain
from crgraph.mcmc.rounds import Crew, Round
from crgraph.mcmc.user_faults import explained
from crgraph.parcel import Parcel, another_release, results_of

_SECONDS_A_ROUND, _VALUES_A_ROUND = 1.5, 2**20  # long beside the journey


class Workshop(NamedTuple):
    """What a worker builds once."""

    chain_with: Callable[[np.random.Generator], Chain]
    plan: str  # its fingerprint


class _Frozen(NamedTuple):
    iteration: int
    generator: Any
    arrays: bytes


def on_workers(executor: Executor, parcel: Parcel[Workshop], plan: str, stop: Callable[[], bool]) -> Crew:
    def advance(chains: Sequence[Chain], end: int) -> Round | None:
        done = list(results_of(executor, _advance, [(parcel, plan, _frozen(chain), end) for chain in chains], stop))
        if len(done) < len(chains):
            return None
        for chain, (frozen, _) in zip(chains, done, strict=True):
            _thaw(chain, frozen)
        draws, states, seconds = zip(*(part for _, part in done), strict=True)
        return Round(np.concatenate(draws), np.concatenate(states), max(seconds))

    return Crew(advance, _SECONDS_A_ROUND, _VALUES_A_ROUND)


def _advance(parcel: Parcel[Workshop], plan: str, frozen: _Frozen, end: int) -> tuple[_Frozen, Round]:
    if (workshop := parcel.open()).plan != plan:
        raise another_release()
    _thaw(chain := workshop.chain_with(np.random.default_rng(0)), frozen)
    began, (draws, states) = time.perf_counter(), chain.room_until(end, 1)
    with explained([chain]):
        chain.advance(end, draws[0], states[0])
    return _frozen(chain), Round(draws, states, time.perf_counter() - began)


def _frozen(chain: Chain) -> _Frozen:
    return _Frozen(chain.iteration, chain.rng.bit_generator.state, chain.own_bytes())


def _thaw(chain: Chain, frozen: _Frozen) -> None:
    chain.iteration, chain.rng.bit_generator.state = frozen.iteration, frozen.generator
    chain.restore(frozen.arrays)
