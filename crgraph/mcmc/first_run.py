"""Compiles every sampler at the first run after installing, so that a later model waits only for its own kernels."""

from collections.abc import Callable

from crgraph.codegen import cache
from crgraph.codegen.native import address_of
from crgraph.samplers.protocol import STEP
from crgraph.samplers.registry import SAMPLERS


def compile_samplers(announce: Callable[[int], None], report: Callable[[int], None]) -> None:
    marker = cache.folder() / "samplers-compiled"
    if cache.is_temporary() or marker.exists():
        return
    steps = list(dict.fromkeys(step for sampler in SAMPLERS.values() for step in sampler.steps))
    announce(len(steps))
    for done, step in enumerate(steps, start=1):
        address_of(step, STEP)
        report(done)
    marker.touch()
