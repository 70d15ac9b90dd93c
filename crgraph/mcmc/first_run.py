"""Compiles the common samplers at the first run after installing, so that later models wait only for their kernels."""

from collections.abc import Callable
from contextlib import suppress

from crgraph.native import cache
from crgraph.samplers.registry import SAMPLERS


def compile_samplers(announce: Callable[[int], None], report: Callable[[int], None]) -> None:
    marker = cache.folder() / "samplers-compiled"
    if cache.is_temporary() or marker.exists():
        return
    steps = [x.step for x in SAMPLERS.values() if x.step and x.step.routine.ours and not x.lazy]
    announce(len(steps))
    for done, step in enumerate(steps, start=1):
        _ = step.address, step.routine.address
        report(done)
    with suppress(OSError):
        marker.touch()
