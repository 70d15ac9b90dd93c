"""One chain of a case in JAGS, which is driven as from a terminal so that it can be stopped when its time is up."""

import os
import pty
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from cases.case import Case
from measure import ONE_THREAD, WARMUP, Run

ENOUGH_ESS = 1000
_FEWEST_DRAWS = 50


def _in_r(values: dict[str, Any]) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        vector = f"c({', '.join(map(repr, array.T.ravel().tolist()))})".replace("nan", "NA")
        lines.append(f"`{name}` <- {vector if array.ndim < 2 else f'structure({vector}, .Dim = c{array.shape})'}\n")
    return "".join(lines)


class Terminal:
    def __init__(self, process: subprocess.Popen[str], keyboard: int, folder: Path) -> None:
        self.process, self.keyboard, self.folder = process, keyboard, folder

    def do(self, command: str) -> float:
        """The seconds that it took. JAGS has finished when it answers the `pwd` that follows."""
        began, said = time.perf_counter(), ""
        os.write(self.keyboard, f"{command}\npwd\n".encode())
        while (line := self.process.stdout.readline()) and not line.rstrip().endswith(self.folder.name):
            said += line
        if not line or "error" in said.lower():
            sys.exit(f"JAGS failed at `{command}`:\n{said}")
        return time.perf_counter() - began

    def advance(self, verb: str, seconds: float, fewest: int, most: float) -> float:
        """Iterates in growing batches until the time is up, and gives the seconds that it took."""
        done, spent, batch = 0, 0.0, fewest
        while batch > 0:
            spent += self.do(f"{verb} {batch}")
            done += batch
            batch = int(min(4 * done, most - done, done * (seconds / spent - 1)))
        return spent

    def draws(self) -> pandas.DataFrame:
        self.do("coda *")
        names = [line.split()[0] for line in (self.folder / "CODAindex.txt").read_text().splitlines()]
        values = np.loadtxt(self.folder / "CODAchain1.txt", usecols=1)
        return pandas.DataFrame(values.reshape(len(names), -1).T, columns=names)


@contextmanager
def started(case: Case, folder: Path) -> Iterator[Terminal]:
    """JAGS with the case compiled and initialised. It would not read a pipe line by line."""
    (folder / "data.R").write_text(_in_r(case.data))
    (folder / "inits.R").write_text(_in_r(case.jags_inits | {".RNG.seed": 1}) + '`.RNG.name` <- "base::Super-Duper"\n')
    keyboard, line = pty.openpty()
    streams = {"stdin": line, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["jags"], cwd=folder, env=os.environ | ONE_THREAD, text=True, **streams) as process:
        try:
            jags = Terminal(process, keyboard, folder)
            jags.do(f'model in "{case.model}"\ndata in data.R\ncompile\nparameters in inits.R\ninitialize')
            yield jags
        finally:
            process.kill()
            os.close(keyboard)
            os.close(line)


def run_jags(case: Case, seconds: float) -> Run:
    """Samples for so many seconds, or until the ESS is enough. The warm-up is cut short at a third of that time."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, started(case, Path(folder)) as jags:
        jags.advance("adapt", seconds / 3, 10, WARMUP)
        jags.do("update 1")  # ends the adaptation
        jags.do("\n".join(f"monitor {name}" for name in case.monitor))
        start_up = time.perf_counter() - began
        sampling = jags.advance("update", seconds, _FEWEST_DRAWS, 5 * ENOUGH_ESS)
        run = Run(jags.draws(), sampling, start_up)
        while run.ess < ENOUGH_ESS and sampling < 0.9 * seconds:
            wanted = len(run.draws) * (1.3 * ENOUGH_ESS / run.ess - 1)
            sampling += jags.advance("update", seconds - sampling, 1, wanted)
            run = Run(jags.draws(), sampling, start_up)
    return run
