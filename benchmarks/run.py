"""Effective draws a second beside JAGS, and whether the posteriors agree. It needs two idle cores."""

import os
import shutil
import statistics
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from agreement import compare
from cases import CASES
from cases.case import Case
from command import Command
from jags import run_jags
from measure import Run, figure, heading, parser_for, row

ROUGH_ESS = 100
JAGS_LONGER = 5  # JAGS samples for so many times the seconds, which keeps it busy while crgraph compiles and starts


@contextmanager
def in_jags(names: list[str], seconds: float) -> Iterator[dict[str, Future[Run]]]:
    """Runs the cases, or their peers, one after another on the second core."""
    pool, peers = ProcessPoolExecutor(1), {name: CASES[name].peer or name for name in names}
    try:
        runs = {peer: pool.submit(run_jags, CASES[peer], seconds) for peer in dict.fromkeys(peers.values())}
        yield {name: runs[peer] for name, peer in peers.items()}
    finally:
        pool.shutdown(cancel_futures=True)


def first_run(folder: Path) -> None:
    os.environ["CRGRAPH_CACHE"] = str(folder / "cache")
    (folder / "first.bug").write_text("model { x ~ dnorm(0, 1); y ~ dt(x, 1, 4) }")
    command = Command(Case(folder / "first.bug", {"y": 1}, ["x"], {}), folder)
    print(f"First run after installing: {command.first:.1f} s, {command.megabytes:.0f} MB\n")


def speed(run: Run) -> str:
    return figure(run.rate) + (f" (ESS {run.ess:.0f})" if run.ess < ROUGH_ESS else "")


def table(names: list[str], seconds: float, jags: dict[str, Future[Run]], folder: Path) -> None:
    ratios, differing = {}, []
    heading("Case", "crgraph, ESS/s", "JAGS, ESS/s", "Times JAGS", "Posteriors", "New model", "Start-up", "Memory")
    for name in names:
        command, beside = Command(CASES[name], folder), ("", "", "")
        ours = command.run(seconds)
        if name in jags:
            theirs = jags[name].result()
            ratios[name], agreement = ours.rate / theirs.rate, compare(ours, theirs)
            beside = (speed(theirs), figure(ratios[name]), str(agreement))
            if agreement.differs:
                differing.append(name)
        costs = (f"{command.first:.1f} s", f"{ours.start_up:.1f} s", f"{command.megabytes:.0f} MB")
        row(f"`{name}`", speed(ours), *beside, *costs)
    if ratios:
        mean, least = statistics.geometric_mean(ratios.values()), min(ratios, key=ratios.__getitem__)
        print(f"\nTimes JAGS: geometric mean {figure(mean)}, least {figure(ratios[least])} (`{least}`)")
    if differing:
        sys.exit(f"The posteriors differ from JAGS's in: {', '.join(differing)}")


def main() -> None:
    parser = parser_for(__doc__, CASES, seconds=3)
    parser.add_argument("--no-jags", action="store_true")
    parser.add_argument("--keep-cache", action="store_true", help="skip the cost of the first run after installing")
    options = parser.parse_args()
    if not options.no_jags and not shutil.which("jags"):
        parser.error("JAGS is not installed: run `apt-get install jags`, or pass --no-jags")
    names = options.cases or list(CASES)
    with tempfile.TemporaryDirectory() as folder:
        if not options.keep_cache:
            first_run(Path(folder))  # it uses both cores
        with in_jags([] if options.no_jags else names, JAGS_LONGER * options.seconds) as jags:
            table(names, options.seconds, jags, Path(folder))


if __name__ == "__main__":
    main()
