"""Compiles our samplers at the first run after installing, so that later models wait only for their kernels.

Numba compiles on one thread, so a second process shares the work. Each claims a sampler by making a file. One whose
claim is never honoured is compiled when a model first needs it.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from crgraph.cache import folder, is_temporary
from crgraph.defaults import threads_or_all
from crgraph.samplers.registry import SAMPLERS


def compile_samplers(announce: Callable[[int], None], report: Callable[[int], None]) -> None:
    if is_temporary() or not (count := len(_unclaimed())):
        return
    announce(count)
    with _helper():
        for _ in _compile_each():
            report(count - len(_unclaimed()))


def _claim_on(name: str) -> Path:
    return folder() / f"{name}.claimed"


def _unclaimed() -> list[str]:
    return [x.name for x in SAMPLERS.values() if x.step and not x.is_users and not _claim_on(x.name).exists()]


def _compile_each() -> Iterator[None]:
    for name in _unclaimed():
        with suppress(OSError):  # another process was first
            _claim_on(name).touch(exist_ok=False)
            if step := SAMPLERS[name].step:
                _ = step.address, step.routine.address
        yield


@contextmanager
def _helper() -> Iterator[None]:
    process, paths = None, os.pathsep.join(map(os.path.abspath, sys.path))
    if threads_or_all(None) > 1 and Path(sys.executable or "").name.lower().startswith("python"):
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            command, env = [sys.executable, "-P", "-m", __name__], os.environ | {"PYTHONPATH": paths}
            process = subprocess.Popen(command, env=env, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
        if process:
            process.wait()
    finally:
        if process:
            process.kill()
            process.wait()


if __name__ == "__main__" and not is_temporary():
    list(_compile_each())
