"""The posterior of each node, and of each pair. Counts are drawn as counts."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from crgraph.language.errors import ModelError
from crgraph.plots.style import BLUE, INK, ORANGE, PALE, Plot, is_counts, legend, panels, whole_ticks
from crgraph.results.blocks import each_thinned

Prior = Callable[[str, np.ndarray], tuple[np.ndarray, np.ndarray] | None]  # (node, edges), to places and densities
_DRAWS, _BINS, _MOST_BARS = 25_000, 40, 50  # the draws are of each chain
_IN_VIEW = (0.001, 0.998)
_MOST_LABELLED = 30
_SHADES = LinearSegmentedColormap.from_list("shades", ["white", BLUE, "#0a2c47"])


def _pooled(columns: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    for name, draws in each_thinned(columns, _DRAWS):
        if not (finite := np.isfinite(draws)).any():
            raise ModelError(f"no draw of {name} is a finite number", fix="plot other nodes.")
        yield name, draws[finite]


def _edges(values: np.ndarray, bins: int = _BINS, most_bars: int = _MOST_BARS) -> np.ndarray:
    """The far tails are left out of view. Each bin of a count holds the same number of its values."""
    low, high = np.quantile(values, _IN_VIEW, method="inverted_cdf")
    if is_counts(values):
        width = math.ceil((high - low + 1) / most_bars)
        return low - 0.5 + width * np.arange(math.ceil((high - low + 1) / width) + 1)
    room = 0 if high - low > 1e-12 * abs(high) else abs(high) / 10 or 0.1
    return np.linspace(low - room, high + room, bins + 1)


def _marginal(axes: Axes, values: np.ndarray, edges: np.ndarray) -> float:
    """Returns its greatest height."""
    heights = np.histogram(values, edges)[0] / (len(values) * np.diff(edges))
    if is_counts(values):
        axes.bar((edges[1:] + edges[:-1]) / 2, heights, 0.75 * np.diff(edges), color=BLUE, label="posterior")
        whole_ticks(axes.xaxis, 6)
    else:
        axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.85, label="posterior")
        axes.locator_params("x", nbins=5)
    return float(heights.max())


def beside_priors(columns: Mapping[str, np.ndarray], prior: Prior) -> Plot:
    figure, grid = panels(len(columns), 3, 3.0 if len(columns) > 1 else 5, 2.2)
    for axes, (name, values) in zip(grid, _pooled(columns), strict=True):
        top, counts = _marginal(axes, values, edges := _edges(values)), is_counts(values)
        if found := prior(name, _edges(values, 12, 20) if len(edges) > 21 else edges):
            places, density = (x[(found[0] >= edges[0]) & (found[0] <= edges[-1])] for x in found)
            axes.plot(
                places, density, "o" if counts and len(edges) < 32 else "-", color=ORANGE, markersize=3, label="prior"
            )
            top = max(top, min(np.nan_to_num(density).max(initial=0), 1.5 * top))
        axes.set(title=name, ylabel="probability" if counts else "density", ylim=(0, 1.08 * top))
    return legend(figure)


def counts(columns: Mapping[str, np.ndarray]) -> Plot:
    """Each with its cumulative distribution, and the bound that holds with 95% probability."""
    figure, grid = panels(2 * len(columns), 2, 4.5, 2.8)
    for each, cumulative, (name, values) in zip(grid[::2], grid[1::2], _pooled(columns), strict=True):
        _marginal(each, values, edges := _edges(values))
        each.set(title=f"The posterior of {name}", xlabel=name, ylabel="probability")
        places, times = np.unique(values, return_counts=True)
        shares, bound = np.cumsum(times) / len(values), np.quantile(values, 0.95, method="inverted_cdf")
        cumulative.step(places, shares, "o-" if len(edges) < 40 else "-", where="post", color=BLUE, markersize=3)
        cumulative.plot([edges[0], bound, bound], [0.95, 0.95, 0], "--", color=ORANGE, linewidth=1)
        cumulative.annotate(f"{bound:,.0f}", (bound, 0.03), (4, 0), textcoords="offset points", color=ORANGE)
        cumulative.set(xlabel=name, ylabel="cumulative probability", xlim=edges[[0, -1]], ylim=(0, 1.03))
        cumulative.set_title(f"With 95% probability, {name} ≤ {bound:,.0f}")
        whole_ticks(cumulative.xaxis, 6)
    return figure


def intervals(columns: Mapping[str, np.ndarray]) -> Plot:
    """A panel for each variable, since each has its own scale."""
    variables: dict[str, dict[str, np.ndarray]] = {}
    for name, values in _pooled(columns):
        quantiles = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975], method="inverted_cdf")
        variables.setdefault(name.partition("[")[0], {})[name] = np.r_[quantiles, is_counts(values)]
    heights = [0.22 * len(nodes) if len(nodes) <= _MOST_LABELLED else 2 for nodes in variables.values()]
    figure = Plot(figsize=(9, sum(heights) + 0.4 * len(heights) + 0.5), layout="constrained")
    for (axes,), (variable, nodes) in zip(
        figure.subplots(len(heights), height_ratios=heights, squeeze=False), variables.items(), strict=True
    ):
        (least, low, median, high, most, whole), places = np.array(list(nodes.values())).T, np.arange(1, len(nodes) + 1)
        upright = len(nodes) > _MOST_LABELLED
        lines = axes.vlines if upright else axes.hlines
        lines(places, least, most, color=PALE, linewidth=2, label="95% interval")
        lines(places, low, high, color=BLUE, linewidth=2 if upright else 4, label="50% interval")
        axes.plot(
            *(places, median)[:: 1 if upright else -1], "o", color=INK, markersize=1.5 if upright else 4, label="median"
        )
        if upright:
            ticks = np.linspace(0, len(nodes) - 1, 7).astype(int)
            axes.set_xticks(ticks + 1, [list(nodes)[k] for k in ticks])
            axes.set_ylabel(variable)
        else:
            axes.set_yticks(places, list(nodes))
            axes.set_ylim(len(nodes) + 0.5, 0.5)
        if whole.all():
            whole_ticks(axes.yaxis if upright else axes.xaxis, 9)
    return legend(figure)


def pairs(columns: Mapping[str, np.ndarray]) -> Plot:
    draws = {name: values.ravel() for name, values in each_thinned(columns, _DRAWS)}
    finite = dict(_pooled(columns))
    edges, names = {name: _edges(values, 32, 32) for name, values in finite.items()}, list(draws)
    side = min(2.4 * len(names), max(9, 1.2 * len(names)))
    figure = Plot(figsize=(side, side), layout="constrained")
    for row, column in np.transpose(np.tril_indices(len(names))).tolist():
        axes, x, y = (
            figure.add_subplot(len(names), len(names), row * len(names) + column + 1),
            names[column],
            names[row],
        )
        if row == column:
            _marginal(axes, finite[x], edges[x])
            axes.set_yticks([])
            axes.spines["left"].set_visible(False)
        else:
            heights = np.histogram2d(draws[y], draws[x], (edges[y], edges[x]))[0]
            axes.pcolormesh(edges[x], edges[y], heights, cmap=_SHADES, norm=PowerNorm(0.6), rasterized=True)
            whole_ticks(axes.yaxis, 4) if is_counts(finite[y]) else axes.locator_params("y", nbins=4)
        whole_ticks(axes.xaxis, 3) if is_counts(finite[x]) else axes.locator_params("x", nbins=3)
        axes.set(xlim=edges[x][[0, -1]], xlabel=x * bool(row == len(names) - 1), ylabel=y * bool(column == 0 < row))
        axes.tick_params(labelbottom=bool(row == len(names) - 1), labelleft=bool(column == 0), labelsize=8)
    return figure
