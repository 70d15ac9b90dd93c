"""Plots for the field: where the animals are, how they are detected, when they came, and how they were removed."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import ndimage

from crgraph.library.removal import REMOVAL
from crgraph.plots.predictive import against_replicates
from crgraph.plots.style import GREY, INK, Plot, band, legend, panels, whole_ticks
from crgraph.prediction.centres import Centres
from crgraph.prediction.curves import Curve
from crgraph.prediction.predictive_checks import totals_by
from crgraph.prediction.replicates import Replicated

_CELLS, _SMOOTHING = 70, 1.0  # across the longer side of a map; and the kernel's SD, in cells
_LINES = 40


def density_maps(surveys: Sequence[Centres]) -> Plot:
    present = np.vstack([x.points[x.included] for x in surveys])
    corners = np.vstack([present, *(x.traps for x in surveys)])
    low, extent = corners.min(axis=0), np.maximum(np.ptp(corners, axis=0), np.ptp(corners, axis=0).max() / 20 or 1)
    cells = np.ceil(_CELLS * extent / extent.max()).astype(int)
    edges = [np.linspace(low[d], low[d] + extent[d], cells[d] + 1) for d in (0, 1)]
    maps = [np.histogramdd(x.points[x.included], edges)[0] / (len(x.points) * (extent / cells).prod()) for x in surveys]
    maps = [ndimage.gaussian_filter(x, _SMOOTHING) for x in maps]
    width = 7 if len(surveys) == 1 else 4.5
    figure, grid = panels(len(surveys), 2, width, 0.8 * width * np.clip(extent[1] / extent[0], 0.35, 1.3) + 0.4)
    figure.set_layout_engine("compressed")
    for axes, survey, density in zip(grid, surveys, maps, strict=True):
        image = axes.pcolormesh(*edges, density.T, cmap="YlGnBu", vmin=0, vmax=np.max(maps), rasterized=True)
        if len(survey.traps):
            axes.plot(*survey.traps.T, "+", color=INK, markersize=5, markeredgewidth=0.8, zorder=3, label="traps")
        if (sure := survey.included.all(axis=0)).any() and not sure.all():
            east, north = survey.points[:, sure].mean(axis=0).T
            axes.plot(
                east, north, "o", color="white", mec=INK, mew=0.6, markersize=3.5, label="mean centres of the seen"
            )
        count = survey.included.sum(axis=1).mean()
        whose = (
            f"Only the {count:,.0f} animals that were seen" if survey.only_seen else f"{count:,.1f} animals on average"
        )
        axes.set(title=f"{survey.title}: {whose}".lstrip(": "), xlabel="x", ylabel="y", aspect="equal")
    figure.colorbar(image, ax=grid, label="activity centres per unit of area", shrink=0.8)
    return legend(figure)


def detection(curves: Sequence[Curve]) -> Plot:
    figure, grid = panels(len(curves), 2, 4.5 if len(curves) > 1 else 6.5, 3.2)
    for axes, curve in zip(grid, curves, strict=True):
        band(axes, curve.places, curve.values)
        if curve.data.size:
            places = np.unique(curve.data)[:: len(curve.data) // 500 + 1]
            on_the_axis = axes.get_xaxis_transform()
            axes.plot(
                places, np.full(len(places), 0.015), "|", color=GREY, transform=on_the_axis, label="values in the data"
            )
        axes.set(xlabel=curve.against, ylabel=curve.quantity, ylim=(0, None))
        axes.set_title(curve.note, fontsize=8.5, color=GREY)
        axes.margins(x=0)
    return legend(figure)


def removals(all_data: Sequence[Replicated]) -> Plot:
    series = [one for data in all_data for one in _series(data)]
    figure, grid = panels(len(series), 1, 9, 3.4)
    for axes, (name, observed, drawn) in zip(grid, series, strict=True):
        visited = np.flatnonzero(drawn.any(axis=0) | (observed > 0))
        against_replicates(axes, visited + 1, observed[visited], drawn[:, visited])
        axes.set(title=name, xlabel="occasion", ylabel="number removed")
    return legend(figure)


def _series(data: Replicated) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    if not all(part.law.distribution is REMOVAL for part in data.parts):  # the last index counts the occasions
        values = np.vstack([data.observed, data.values])
        totals = totals_by(data, values, (len(data.variable.shape) - 1,)) if data.variable.shape else values
        return iter([(data.variable.name + ", in total" * (totals.size < values.size), totals[0], totals[1:])])
    names = [part.node_name(k) for part in data.parts for k in range(len(part.nodes))]
    cuts = np.cumsum(np.concatenate([part.widths for part in data.parts]))[:-1]
    return zip(names, np.split(data.observed, cuts), np.split(data.values, cuts, axis=1), strict=True)


def arrivals(entries: Mapping[str, np.ndarray]) -> Plot:
    """Each by draw and occasion."""
    figure, grid = panels(2 * len(entries), 2, 4.5, 3.2)
    for each, cumulative, (name, values) in zip(grid[::2], grid[1::2], entries.items(), strict=True):
        occasions, mean = np.arange(1, values.shape[1] + 1), values.mean(axis=0)
        start = int(len(mean) > 2 and mean[0] > 2 * mean[1:].max())  # those already there would flatten the rest
        lines = each.plot(
            occasions[start:], values[:: len(values) // _LINES + 1, start:].T, color=GREY, linewidth=0.3, alpha=0.5
        )
        lines[0].set_label("single draws")
        band(each, occasions[start:], values[:, start:])
        each.set(
            title=f"{name}: {mean[0]:.0%} were there at the start" if start else name,
            ylabel="share arriving",
            ylim=(0, None),
        )
        band(cumulative, occasions, np.cumsum(values, axis=1))
        cumulative.set(ylabel="share that had arrived", ylim=(0, None))
        for axes in (each, cumulative):
            axes.set_xlabel("occasion")
            whole_ticks(axes.xaxis)
    return legend(figure)
