"""What is measured of a run, in either engine, and how a table of it is printed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas

from crgraph.results.mixing import mixing

WARMUP = 1000
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@dataclass
class Run:
    draws: pandas.DataFrame  # of one chain, with a column for each monitored node
    sampling: float
    start_up: float  # all the seconds that are not sampling, the warm-up among them

    @cached_property
    def ess(self) -> float:
        """The least bulk ESS. A node that never moved has one effective draw."""
        return min(np.nan_to_num(mixing(x.to_numpy(float)[None]).ess, nan=1) for _, x in self.draws.items())

    @property
    def rate(self) -> float:
        return self.ess / self.sampling


def figure(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 20 else f"{x:.2g}"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")
