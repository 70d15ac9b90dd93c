"""A case in `crgraph run`, timed as a whole process."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas
from cases.case import Case
from measure import ONE_THREAD, WARMUP, Run

_MOST_JUDGED = 3_000_000  # values: the ESS of more would take longer to work out than they took to draw
# A child's peak memory counts its parent's at the fork, so a small process stands between.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("", time.perf_counter() - began, usage.ru_maxrss)
sys.exit(status != 0)
"""


class Finished(NamedTuple):
    seconds: float
    megabytes: float  # at the peak
    failed: bool
    output: str


def whole_process(words: list[str], folder: Path) -> Finished:
    launch = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", "crgraph", *words]
    done = subprocess.run(launch, cwd=folder, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    seconds, peak = map(float, done.stdout.split()[-2:])
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Finished(seconds, megabytes, done.returncode != 0, done.stdout + done.stderr)


class Command:
    """Making one runs the case for a draw, so that its kernels are compiled before anything else is timed."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.folder = case, folder
        arrays = {name: np.asarray(x, float) for name, x in case.data.items()}
        self.data = json.dumps({name: np.where(np.isnan(x), None, x).tolist() for name, x in arrays.items()})
        self.megabytes = 0.0  # the peak of the latest run
        self.first = self.timed(draws=1)

    def timed(self, draws: int, chains: int = 1) -> float:
        (self.folder / "data.json").write_text(self.data)
        options = f"--data data.json --monitor {','.join(self.case.monitor)} --chains {chains} --threads {chains}"
        options += f" --warmup {WARMUP} --draws {draws} --seed 1 --quiet --out draws.csv"
        done = whole_process(["run", str(self.case.model), *options.split()], self.folder)
        if done.failed:
            sys.exit(f"{self.case.model} failed with {options}:\n{done.output}")
        self.megabytes = done.megabytes
        return done.seconds

    def lengthened(self, seconds: float) -> tuple[int, float, float]:
        """Draws of one chain that take about so many seconds; the seconds that they took; and those of the start-up."""
        start_up = self.timed(draws=1)
        draws = max(round(3 * seconds * WARMUP / start_up), 100)  # thrice too long, if warm-up is all of the start-up
        while (sampling := max(self.timed(draws) - start_up, 0.01)) < 0.6 * seconds:
            draws = int(draws * min(seconds / sampling, 20))
        return draws, sampling, start_up

    def run(self, seconds: float) -> Run:
        """Its sampling time includes checking the draws and writing them."""
        draws, sampling, start_up = self.lengthened(seconds)
        out = self.folder / "draws.csv"
        nodes = pandas.read_csv(out, nrows=0).columns.drop(["chain", "draw"])
        judged = pandas.read_csv(out, usecols=nodes, nrows=_MOST_JUDGED // len(nodes))
        return Run(judged, sampling * len(judged) / draws, start_up)
