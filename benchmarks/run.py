"""Effective draws a second beside JAGS, with start-up time and peak memory. Run nothing else meanwhile."""

import argparse
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from cases import CASES, Case
from engines import Run, crgraph_process, run_crgraph, run_jags

from crgraph.results.mixing import mixing

HEADINGS = ("case", "engine", "ESS", "ESS/s", "times JAGS", "median N", "new model, s", "start-up, s", "peak MB")


def long_run(engine: Callable[[Case, int, Path], Run], case: Case, seconds: float, folder: Path) -> Run:
    run = engine(case, 200, folder)
    while run.sampling < seconds * 0.6:
        run = engine(case, int(len(run.draws) * min(seconds / run.sampling, 30)), folder)
    return run


def least_ess(run: Run) -> float:
    return min(mixing(column[None]).ess for column in run.draws.T)


def rate(run: Run) -> float:
    return least_ess(run) / run.sampling


def show(*cells: object) -> None:
    widths = [max(map(len, CASES)), 7, 6, 7, *map(len, HEADINGS[4:])]
    print("|", " | ".join(f"{cell!s:{width}}" for cell, width in zip(cells, widths, strict=True)), "|", flush=True)


def report(name: str, engine: str, run: Run, ratio: str = "", new_model: str = "") -> None:
    speed = f"{rate(run):.{0 if rate(run) > 20 else 2}f}"
    costs = (new_model, f"{run.start_up:.1f}", f"{run.megabytes:.0f}")
    show(name, engine, f"{least_ess(run):.0f}", speed, ratio, f"{np.median(run.draws[:, 0]):.0f}", *costs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of: {', '.join(CASES)}")
    parser.add_argument(
        "--seconds", type=float, default=10, help="of sampling for crgraph; JAGS gets six times as many"
    )
    parser.add_argument("--no-jags", action="store_true")
    parser.add_argument("--keep-cache", action="store_true", help="skip the cost of the first run after installing")
    options = parser.parse_args()
    if unknown := set(options.cases).difference(CASES):
        parser.error(f"there is no case called {unknown.pop()}")
    if not options.no_jags and not shutil.which("jags"):
        parser.error("JAGS is not installed: run `apt-get install jags`, or pass --no-jags")
    with tempfile.TemporaryDirectory() as scratch:
        folder, peers = Path(scratch), {}
        if not options.keep_cache:
            os.environ["CRGRAPH_CACHE"] = str(folder / "cache")
            (folder / "first.bug").write_text("model { x ~ dnorm(0, 1); y ~ dt(x, 1, 4) }")
            seconds, megabytes = crgraph_process(Case(folder / "first.bug", {"y": 1}, ["x"], {}), 1, 0, folder)
            print(f"First run after installing: {seconds:.1f} s, {megabytes:.0f} MB\n")
        show(*HEADINGS)
        show(*["---"] * len(HEADINGS))
        for name in options.cases or CASES:
            case, ratio = CASES[name], ""
            new_model, _ = crgraph_process(case, 1, 0, folder)
            ours, peer = long_run(run_crgraph, case, options.seconds, folder), case.peer or name
            if not options.no_jags:
                if peer not in peers:
                    peers[peer] = long_run(run_jags, CASES[peer], 6 * options.seconds, folder)
                    report(peer, "JAGS", peers[peer])
                ratio = f"{rate(ours) / rate(peers[peer]):.0f}"
            report(name, "crgraph", ours, ratio, f"{new_model:.1f}")


if __name__ == "__main__":
    main()
