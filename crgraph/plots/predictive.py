"""The data beside their replicates."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from crgraph.plots.style import BLUE, INK, PALE, Plot, legend, panels, whole_ticks
from crgraph.prediction.predictive_checks import row_axes, totals_by
from crgraph.prediction.replicates import Replicated

_MOST_BARS, _CURVES, _MOST_CELLS, _FEWEST_ROWS = 30, 60, 400, 10


def against_replicates(axes: Axes, places: np.ndarray, observed: np.ndarray, drawn: np.ndarray) -> None:
    """Counts, at each of some places."""
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0, method="inverted_cdf")
    size = 7 if len(places) < 40 else 5.5
    axes.vlines(
        places, low, high, color=PALE, linewidth=min(150 / max(len(places), 1) + 1.5, 7), label="95% of the replicates"
    )
    axes.plot(places, drawn.mean(axis=0), "o", color=BLUE, fillstyle="none", markersize=size - 1, label="their mean")
    axes.plot(places, observed, "*", color=INK, markersize=size, markeredgewidth=0, label="observed")
    whole_ticks(axes.xaxis, 10)
    whole_ticks(axes.yaxis)


def predictive(all_data: Sequence[Replicated]) -> Plot:
    figure, grid = panels(len(all_data), 2, 4.5 if len(all_data) > 1 else 7, 3)
    for axes, data in zip(grid, all_data, strict=True):
        name, values = data.variable.name, np.vstack([data.observed, data.values[np.isfinite(data.values).all(axis=1)]])
        if values.shape[1] == 1:
            axes.hist(
                values[1:, 0],
                _count_edges(values).tolist() if data.discrete else 30,
                color=PALE,
                rwidth=0.85,
                label="replicates",
            )
            axes.axvline(values[0, 0], color=INK, label="observed")
            axes.set(xlabel=name, ylabel="replicates")
        elif not data.discrete:
            _distributions(axes, name, values)
        elif data.parts[0].law.distribution.shape and values.shape[1] <= _MOST_CELLS:  # its cells are classes
            against_replicates(axes, np.arange(1, values.shape[1] + 1), values[0], values[1:])
            axes.set(xlabel=f"cell of {name}", ylabel="count")
        elif data.in_sequence and len(data.variable.shape) > 1:
            totals = totals_by(data, values, (len(data.variable.shape) - 1,))
            against_replicates(axes, np.arange(1, totals.shape[1] + 1), totals[0], totals[1:])
            axes.set(xlabel=f"column of {name}", ylabel="total")
        elif values.min() == 0 and np.prod(data.variable.shape[:-1]) >= _FEWEST_ROWS:
            _frequencies(axes, f"total of a row of {name}", "rows", totals_by(data, values, row_axes(data)))
        else:
            _frequencies(axes, name, "values", values)
    return legend(figure)


def _count_edges(values: np.ndarray) -> np.ndarray:
    """The first row is all in view."""
    low, high = np.quantile(values, [0.001, 0.999], method="inverted_cdf")
    low, high = min(low, values[0].min()), max(high, values[0].max())
    width = math.ceil((high - low + 1) / _MOST_BARS)
    return low - 0.5 + width * np.arange(math.ceil((high - low + 1) / width) + 1)


def _frequencies(axes: Axes, label: str, things: str, values: np.ndarray) -> None:
    edges = _count_edges(values)
    tallies = np.array([np.histogram(row, edges)[0] for row in values])
    against_replicates(axes, (edges[1:] + edges[:-1]) / 2, tallies[0], tallies[1:])
    axes.set(xlabel=label, ylabel=f"number of {things}")
    if len(edges) > 3 and (top := np.sort(tallies[0]))[-1] > 5 * top[-2] > 0:  # as with the zeros of augmented data
        axes.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
        ticks = [tick for tick in (0, *(k * 10**n for n in range(9) for k in (1, 2, 5))) if tick <= tallies.max()]
        axes.set_yticks([0, *(tick for tick in ticks if tick > tallies.max() / 100)])
        axes.set(ylabel=f"{things} (root scale)", ylim=(-tallies.max() / 1000, 1.1 * tallies.max()))


def _distributions(axes: Axes, name: str, values: np.ndarray) -> None:
    shares = np.linspace(0, 1, min(values.shape[1], 200))
    observed, *drawn = np.quantile(values[:: max(len(values) // _CURVES, 1)], shares, axis=1).T
    for curve in drawn:
        axes.plot(curve, shares, color=PALE, linewidth=0.7, label="replicates")
    axes.plot(observed, shares, color=INK, label="observed, as a curve")
    axes.set(xlabel=name, ylabel="share at or below")
