"""The result of maximum likelihood."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from crgraph.data.values import some_of
from crgraph.graph.names import Selection, split_names
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.likelihood.intervals import Profiles
from crgraph.results.summary import aligned, decimals_for, number, preformatted

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_PROFILES_SHOWN, _BEYOND = 12, 1.35  # times as far as the limits


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimates:
    """`fit["N"]` and `fit["beta[2]"]` are estimates. A fit that has not `converged` has none, and `trouble` says why.

    An interval that has no limit on one side has an infinity there.
    """

    converged: bool
    method: str
    points: int | None = None
    log_likelihood: float | None = None
    log_coefficients: float | None = None  # binomial and multinomial, which the log-likelihood leaves out
    aic: float | None = None
    estimates: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    level: float = 0.95
    seed: int | None = None
    trouble: str = ""
    _kinds: dict[str, str] = field(default_factory=dict)  # of each interval
    _lines: tuple[str, ...] = ()  # how it was fitted
    _profiles: Profiles | None = field(default=None, compare=False)

    def __getitem__(self, name: str) -> float:
        if not self.converged:
            raise KeyError(f"there are no estimates: {self.trouble}")
        if (node := name.replace(" ", "")) not in self.estimates:
            fix = did_you_mean(name, self.estimates, f"these were: {', '.join(self.estimates)}.")
            raise KeyError(f"'{name}' was not estimated; {fix}")
        return self.estimates[node]

    def summary(self) -> pandas.DataFrame:
        """A row for each node: its estimate, its standard error, its limits, and the kind of its interval."""
        import pandas

        rows = {
            x: (value, self.standard_errors[x], *self.intervals[x], self._kinds[x])
            for x, value in self.estimates.items()
        }
        return pandas.DataFrame.from_dict(
            rows, orient="index", columns=["estimate", "se", "lower", "upper", "interval"]
        )

    def plot(self, nodes: Selection = ()) -> Figure:
        """Profile likelihoods: of these nodes, or of the first few that each rest on a single parameter."""
        from scipy.special import ndtri

        from crgraph.plots.profiles import profiles

        if self._profiles is None:
            cause = self.trouble or "it was imputed, or has been copied without its likelihood"
            raise ModelError(f"this fit has no profile: {cause}")
        known = [name for name, parameter in self._profiles.sole.items() if parameter >= 0]
        chosen = []
        for text in split_names(nodes):
            if not (found := [name for name in known if text.replace(" ", "") in (name, name.partition("[")[0])]):
                cause = f"'{text}' has no profile: only a parameter has, or a node that follows a single one"
                raise ModelError(cause, fix=f"choose from {some_of(known)}.")
            chosen += found
        z = ndtri((1 + self.level) / 2)
        curves = {name: self._profiles.curve(name, _BEYOND * z) for name in chosen or known[:_PROFILES_SHOWN]}
        return profiles(curves, z**2 / 2, self.level)

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code cannot be pickled."""
        return vars(self) | {"_profiles": None}

    _repr_html_ = preformatted

    def to_json(self) -> str:
        """With null for a limit that does not exist."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return json.dumps(_finite(public | {"interval_kinds": self._kinds}), indent=2)

    def __repr__(self) -> str:
        head = "\n".join(self._lines)
        if not self.converged:
            return f"{head}\n\nThere are no estimates: {self.trouble}."
        tails = [f"{100 * share:g}%" for share in ((1 - self.level) / 2, (1 + self.level) / 2)]
        figures = aligned([["", "estimate", "se", *tails], *map(self._row, self.estimates)]).splitlines()
        rows = [f"{line}  {kind}" for line, kind in zip(figures, ["interval", *self._kinds.values()], strict=True)]
        return "\n".join([head, "", *rows])

    def _row(self, name: str) -> list[str]:
        decimals = decimals_for(self.standard_errors[name] or abs(self.estimates[name]))
        figures = (self.estimates[name], self.standard_errors[name], *self.intervals[name])
        return [name, *("none" if math.isinf(x) else number(x, decimals) for x in figures)]


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(x) for name, x in value.items()}
    if isinstance(value, tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
