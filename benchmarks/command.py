"""A case in `crgraph run`, timed as a whole process."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas
from cases.case import Case
from measure import ONE_THREAD, WARMUP, Run

_FEW = 100  # draws
_MOST_JUDGED = 3_000_000  # values: the ESS of more would take longer to work out than they took to draw
_DRAWS_SO_FAR, _SECONDS_BETWEEN_LOOKS = "draws.csv.checkpoint/draws", 0.01
# A child's peak memory counts its parent's at the fork, so a small process stands between.
_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("", usage.ru_maxrss)
sys.exit(status != 0)
"""


class Finished(NamedTuple):
    seconds: float
    megabytes: float  # at the peak
    failed: bool
    output: str
    start_up: float  # the seconds until a draw had reached the disk, if one was to

    @property
    def sampling(self) -> float:
        return self.seconds - self.start_up


def whole_process(words: list[str], folder: Path) -> Finished:
    """Start-ups vary by more than a short run's sampling takes, so each run's own is measured."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", "crgraph", *words]
    shutil.rmtree((draws := folder / _DRAWS_SO_FAR).parent, ignore_errors=True)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(launch, cwd=folder, env=os.environ | ONE_THREAD, text=True, **pipes) as process:
        began = time.perf_counter()
        while process.returncode is None and not (draws.exists() and draws.stat().st_size):
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=_SECONDS_BETWEEN_LOOKS)
        start_up, (printed, errors) = time.perf_counter() - began, process.communicate()
        whole = time.perf_counter() - began
    megabytes = float(printed.split()[-1]) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Finished(whole, megabytes, process.returncode != 0, printed + errors, start_up)


class Command:
    """Making one runs the case briefly, so that its kernels are compiled before anything else is timed."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.folder = case, folder
        arrays = {name: np.asarray(x, float) for name, x in case.data.items()}
        self.data = json.dumps({name: np.where(np.isnan(x), None, x).tolist() for name, x in arrays.items()})
        self.megabytes = 0.0  # the peak of the latest run
        self.first = self.timed(_FEW).start_up

    def timed(self, draws: int, chains: int = 1) -> Finished:
        (self.folder / "data.json").write_text(self.data)
        options = f"--data data.json --monitor {','.join(self.case.monitor)} --chains {chains} --threads {chains}"
        options += f" --warmup {WARMUP} --draws {draws} --seed 1 --quiet --out draws.csv"
        done = whole_process(["run", str(self.case.model), *options.split()], self.folder)
        if done.failed:
            sys.exit(f"{self.case.model} failed with {options}:\n{done.output}")
        self.megabytes = done.megabytes
        return done

    def lengthened(self, seconds: float) -> tuple[int, Finished]:
        """Draws of one chain that take about so many seconds, and their run."""
        draws = max(round(seconds * WARMUP), _FEW)
        while (done := self.timed(draws)).sampling < 0.6 * seconds:
            draws = int(draws * min(seconds / done.sampling, 20))
        return draws, done

    def run(self, seconds: float) -> Run:
        """Its sampling time includes checking the draws, writing them, and the end of the process."""
        draws, done = self.lengthened(seconds)
        out = self.folder / "draws.csv"
        nodes = pandas.read_csv(out, nrows=0).columns.drop(["chain", "draw"])
        judged = pandas.read_csv(out, usecols=nodes, nrows=_MOST_JUDGED // len(nodes))
        return Run(judged, done.sampling * len(judged) / draws, done.start_up)
