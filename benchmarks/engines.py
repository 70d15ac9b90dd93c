"""One chain of a case in crgraph or in JAGS, each as a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cases import Case

WARMUP = 1000
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# A child's peak memory counts its parent's at the fork, so a small process stands between.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("", time.perf_counter() - began, usage.ru_maxrss)
sys.exit(status != 0)
"""


class Run(NamedTuple):
    draws: np.ndarray  # a column for each monitored node
    start_up: float  # all the seconds that are not sampling, the warm-up among them
    sampling: float
    megabytes: float


def _timed(command: list[str], folder: Path) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *command]
    done = subprocess.run(launch, cwd=folder, env=os.environ | _ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    seconds, peak = map(float, done.stdout.split()[-2:])
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def crgraph_process(case: Case, draws: int, warmup: int, folder: Path) -> tuple[float, float]:
    (folder / "data.json").write_text(json.dumps({name: np.asarray(x).tolist() for name, x in case.data.items()}))
    options = f"--data data.json --monitor {','.join(case.monitor)} --chains 1 --warmup {warmup} --draws {draws}"
    options += " --seed 1 --quiet --out draws.csv"
    return _timed([sys.executable, "-m", "crgraph", "run", str(case.model), *options.split()], folder)


def run_crgraph(case: Case, draws: int, folder: Path) -> Run:
    """Its sampling time includes checking the draws and writing them."""
    start_up, _ = crgraph_process(case, 1, WARMUP, folder)
    seconds, megabytes = crgraph_process(case, draws, WARMUP, folder)
    table = np.loadtxt(folder / "draws.csv", delimiter=",", skiprows=1)[:, 2:]
    return Run(table, start_up, max(seconds - start_up, 0.01), megabytes)


def _in_r(values: dict[str, Any]) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        vector = f"c({', '.join(map(repr, array.T.ravel().tolist()))})"
        lines.append(f"`{name}` <- {vector if array.ndim < 2 else f'structure({vector}, .Dim = c{array.shape})'}\n")
    return "".join(lines)


def run_jags(case: Case, draws: int, folder: Path) -> Run:
    """JAGS has no clock, so sampling is timed by two files that it writes before and after."""
    (folder / "data.R").write_text(_in_r(case.data))
    (folder / "inits.R").write_text(_in_r(case.jags_inits | {".RNG.seed": 1}) + '`.RNG.name` <- "base::Super-Duper"\n')
    monitors = "".join(f"monitor {name}\n" for name in case.monitor)
    (folder / "script").write_text(
        f'model in "{case.model}"\ndata in data.R\ncompile\nparameters in inits.R\ninitialize\nupdate {WARMUP}\n'
        f"{monitors}parameters to before.R\nupdate {draws}\nparameters to after.R\ncoda *\nexit\n"
    )
    seconds, megabytes = _timed(["jags", "script"], folder)
    sampling = (folder / "after.R").stat().st_mtime - (folder / "before.R").stat().st_mtime
    names = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
    table = np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(len(names), draws)
    return Run(
        table[[names.index(name) for name in case.monitor]].T, seconds - sampling, max(sampling, 0.01), megabytes
    )
