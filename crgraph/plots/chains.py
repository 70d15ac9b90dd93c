"""Traces, and ranks by chain (Vehtari et al. 2021)."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from crgraph.plots.style import CHAINS, GREY, Plot, is_counts, whole_ticks
from crgraph.results.blocks import each_thinned

_TRACED, _RANKED, _BINS = 1000, 5000, 20  # draws of a chain


def traces(columns: Mapping[str, np.ndarray]) -> Plot:
    figure = Plot(figsize=(9, 1.35 * len(columns) + 0.7), layout="constrained")
    rows = figure.subplots(len(columns), 2, width_ratios=[3, 1.3], squeeze=False)
    for (trace, ranks), (name, draws) in zip(rows, each_thinned(columns, _RANKED), strict=True):
        gap, step = -(-columns[name].shape[1] // _RANKED), -(-draws.shape[1] // _TRACED)
        numbers, counts = (1 + gap * np.arange(draws.shape[1]))[::step], is_counts(draws)
        for chain, values in enumerate(draws[:, ::step]):
            style = "steps-mid" if counts else "default"
            trace.plot(numbers, values, color=CHAINS[chain % len(CHAINS)], linewidth=0.5, alpha=0.75, drawstyle=style)
        trace.set_ylabel(name)
        trace.margins(x=0)
        if counts:
            whole_ticks(trace.yaxis, 4)
        _ranks(ranks, draws)
    rows[0, 0].set_title("Traces")
    rows[0, 1].set_title("Ranks, by chain" if len(draws) > 1 else "Ranks, by half of the chain")
    rows[-1, 0].set_xlabel("draw")
    rows[-1, 1].set_xlabel("rank, from low to high")
    return figure


def _ranks(axes: Axes, draws: np.ndarray) -> None:
    """Ties are broken at random, so that a count's ranks can be level too."""
    order = np.lexsort([np.random.default_rng(0).random(draws.size), draws.ravel()])
    bins = (np.argsort(order) * _BINS // draws.size).reshape(draws.shape)
    parts = list(bins) if len(draws) > 1 else [half for half in np.array_split(bins[0], 2) if half.size]
    heights = np.array([np.bincount(part, minlength=_BINS) * _BINS / len(part) for part in parts])
    pitch = max(heights.max(), 1.5) * 1.05
    for k, own in enumerate(heights):
        floor = -k * pitch
        axes.stairs(floor + own, baseline=floor, fill=True, color=CHAINS[k % len(CHAINS)], alpha=0.75)
        axes.hlines(floor + 1, 0, _BINS, color=GREY, linewidth=0.7, linestyle="--")
    axes.set_yticks(0.5 - pitch * np.arange(len(parts)), map(str, range(1, len(parts) + 1)), fontsize=7)
    axes.set(xticks=[], xlim=(0, _BINS))
