"""What the timings share: their options, what is measured of a run, and how a table is printed."""

import argparse
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pandas

from crgraph.results.mixing import mixing

WARMUP = 1000
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@dataclass
class Run:
    draws: pandas.DataFrame  # of one chain, with a column for each monitored node
    sampling: float
    start_up: float  # the seconds before sampling, the warm-up among them

    @cached_property
    def sizes(self) -> pandas.DataFrame:
        """Each node's bulk and tail ESS. A node that never moved has one effective draw."""
        judged = [mixing(x.to_numpy(float)[None]) for _, x in self.draws.items()]
        return pandas.DataFrame(judged, index=self.draws.columns)[["ess", "ess_tail"]].fillna(1)

    @property
    def ess(self) -> float:
        return self.sizes.ess.min()

    @property
    def rate(self) -> float:
        return self.ess / self.sampling


def parser_for(description: str | None, cases: Collection[str], seconds: float) -> argparse.ArgumentParser:
    def known(name: str) -> str:
        if name not in cases:
            raise argparse.ArgumentTypeError(f"there is no case called {name}")
        return name

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", type=known, help=f"some of: {', '.join(cases)}")
    parser.add_argument(
        "--seconds", type=float, default=seconds, help="of sampling, in each run of crgraph (default %(default)s)"
    )
    return parser


def figure(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 10 else f"{x:.2g}"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")
