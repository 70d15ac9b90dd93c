"""Profile likelihoods."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import FuncFormatter, NullFormatter

from crgraph.plots.style import BLUE, GREY, ORANGE, Plot, legend, panels, styled

_WIDE = 30  # the ratio of its ends, beyond which an axis is logarithmic


def profiles(curves: Mapping[str, tuple[np.ndarray, np.ndarray]], cut: float, level: float) -> Plot:
    """Each is some values of a node, and how far the log-likelihood has fallen at them. It is 0 at the estimate."""
    with styled():
        figure, grid = panels(len(curves), 3, 3.0 if len(curves) > 1 else 6, 2.6)
        for axes, (name, (values, falls)) in zip(grid, curves.items(), strict=True):
            axes.plot(values, -falls, color=BLUE, label="profile")
            axes.axvline(values[np.argmin(np.abs(falls))], color=GREY, linewidth=0.8, label="estimate")
            axes.axhline(-cut, color=ORANGE, linestyle="--", linewidth=1, label=f"{100 * level:g}% limits")
            axes.set(xlabel=name, ylim=(-1.8 * cut, max(0.1 * cut, -1.1 * falls.min())))
            if values.min() > 0 and values.max() > max(_WIDE * values.min(), _WIDE):
                axes.set_xscale("log")
                axes.xaxis.set(
                    major_formatter=FuncFormatter(lambda x, _: f"{x:,.10g}"), minor_formatter=NullFormatter()
                )
            else:
                axes.locator_params("x", nbins=4)
        figure.supylabel("log-likelihood, less its maximum", fontsize=9.5)
        return legend(figure)
