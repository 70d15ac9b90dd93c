"""What all plots share. None touches pyplot, so none opens a window or changes the user's own settings."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crgraph.language.errors import ModelError
from crgraph.plots import FORMATS
from crgraph.results.files import check_writable, write_whole

BLUE, PALE, ORANGE, INK, GREY = "#1f6fae", "#b9d5ea", "#d55e00", "#222222", "#777777"
CHAINS = (BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", ORANGE, "#999933", GREY)  # told apart by the colour-blind
_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "crgraph",
    "savefig.dpi": 150,
}


class Plot(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)

    def content(self, kind: str) -> bytes:
        self.savefig(
            buffer := io.BytesIO(), format=kind, metadata={"Date": None, "Creator": None} if kind == "svg" else None
        )
        return buffer.getvalue()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.content("png"), {"width": round(96 * self.get_figwidth())}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # an SVG leaves its letters to the reader's fonts
        yield


def panels(count: int, columns: int, width: float, height: float) -> tuple[Plot, list[Axes]]:
    """Each of this size, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Plot(figsize=(columns * width, rows * height + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def legend(figure: Plot) -> Plot:
    """One for all the panels."""
    entries = {text: mark for axes in figure.axes for mark, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=min(len(entries), int(figure.get_figwidth() / 1.9)),
        )
    return figure


def whole_ticks(axis: Any, most: int = 7) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def is_counts(values: np.ndarray) -> bool:
    return bool((values == np.floor(values)).all() and np.abs(values).max() < 2**53)


def band(axes: Axes, places: np.ndarray, values: np.ndarray) -> None:
    """Of values by draw and place."""
    low, high = np.quantile(values, [0.025, 0.975], axis=0)
    axes.fill_between(places, low, high, color=PALE, linewidth=0, label="95% interval")
    axes.plot(places, values.mean(axis=0), color=BLUE, label="posterior mean")


def check_plot_file(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise ModelError(f"cannot draw into {path}", fix=f"end the name in one of {', '.join(FORMATS)}.")
    check_writable(path)


def save(figure: Figure, path: Path) -> None:
    assert isinstance(figure, Plot)
    write_whole(path, [figure.content(path.suffix.lower()[1:])])
