"""What is reported of each node."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from crgraph.results.mixing import error_of_mean, mixing

DRAWS_SUMMARISED = 200_000  # in all, so that neither the time nor the memory of a printed summary grows with the run
HEADINGS = ["mean", "sd", "2.5%", "50%", "97.5%", "mcse", "ess", "ess_tail", "rhat"]


def summarise(draws: np.ndarray) -> list[float]:
    with np.errstate(all="ignore"):
        # Each quantile is one of the draws, so that a count's is a count.
        quantiles = np.quantile(draws, [0.025, 0.5, 0.975], method="inverted_cdf")
        return [draws.mean(), draws.std(ddof=min(draws.size - 1, 1)), *quantiles, error_of_mean(draws), *mixing(draws)]


def aligned(rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    """The first columns to the left, and the figures to the right."""
    widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]))]
    cells = ([*map(str.ljust, row[:labels], widths), *map(str.rjust, row[labels:], widths[labels:])] for row in rows)
    return "\n".join("  ".join(line) for line in cells)


def preformatted(thing: object) -> str:
    """For a notebook, so that what prints as aligned columns keeps them."""
    return f"<pre>{escape(repr(thing))}</pre>"


def formatted(figures: Sequence[float], whole: bool) -> list[str]:
    """To three figures of the posterior's spread."""
    mean, sd, low, _, high, *_ = map(float, figures)
    decimals = decimals_for((high - low) / 4 or sd or abs(mean))
    of_quantiles = 0 if whole else decimals
    places = [decimals, decimals, *[of_quantiles] * 3, decimals + 1, 0, 0, 3]
    return list(map(number, figures, places))


def decimals_for(spread: float) -> int:
    return max(2 - math.floor(math.log10(spread)), 0) if 0 < spread < math.inf else 0


def number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{decimals}f}" if decimals <= 7 and abs(value) < 1e10 else f"{value:.3e}"
