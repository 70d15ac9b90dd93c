"""Whether two runs sampled the same posterior."""

from typing import NamedTuple

import numpy as np
from measure import Run

FEWEST_ESS = 30  # below it the ESS is itself too rough to tell a wrong chain from a slow one
STUCK_ESS = 10  # a node this slow drags the others, whose own ESS does not show it
GREATEST_GAP = 4.5


class Agreement(NamedTuple):
    gaps: dict[str, float]  # in standard errors, for the nodes with enough effective draws
    nodes: int

    @property
    def differs(self) -> bool:
        return any(gap > GREATEST_GAP for gap in self.gaps.values())

    def __str__(self) -> str:
        if not self.gaps:
            return "too few draws"
        worst = max(self.gaps, key=self.gaps.__getitem__)
        verdict = f"DIFFER in {worst}" if self.differs else "agree"
        return f"{verdict} ({self.gaps[worst]:.1f}, {len(self.gaps)}/{self.nodes})"


def compare(one: Run, other: Run) -> Agreement:
    """By the shares of draws up to three quantiles, which have standard errors however heavy the tails are."""
    gaps = {}
    for node in one.draws:
        sizes = np.array([run.sizes.loc[node].min() for run in (one, other)])
        if sizes.min() >= FEWEST_ESS and min(one.ess, other.ess) >= STUCK_ESS:
            draws = [run.draws[node].to_numpy(float) for run in (one, other)]
            cuts = np.quantile(draws[sizes.argmax()], [0.2, 0.5, 0.8])
            shares = np.array([(x[:, None] <= cuts).mean(axis=0) for x in draws])
            pooled = np.average(shares, axis=0, weights=sizes)
            errors = np.sqrt(pooled * (1 - pooled) * (1 / sizes).sum())
            gaps[node] = float(np.max(np.abs(shares[0] - shares[1]) / np.maximum(errors, 1e-12)))
    return Agreement(gaps, len(one.draws.columns))
