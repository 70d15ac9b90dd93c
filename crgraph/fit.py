"""The result of a run. What takes long to import is imported when it is first used."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crgraph.graph.names import Selection, split_names
from crgraph.language.encoding import expanded
from crgraph.language.errors import ModelError, warnings_noted
from crgraph.language.nesting import deep_expressions
from crgraph.model import Ingredients, Model
from crgraph.results import layout, summary
from crgraph.results.coda import write_coda
from crgraph.results.csv_file import csv_text
from crgraph.results.diagnostics import warn_of_trouble
from crgraph.results.draws import Draws, WholeDraws
from crgraph.results.files import SAVED_FIT, check_writable, replace_whole, write_pieces, write_whole
from crgraph.results.overview import overview
from crgraph.results.record import Account, Record
from crgraph.results.saved_fit import SavedFit

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

    from crgraph.plots.catalogue import Subject
    from crgraph.prediction.criteria import Criteria
    from crgraph.prediction.posterior import Posterior

_MOST_ROWS_SHOWN = 60  # in a notebook


def load(path: str | PathLike[str]) -> Fit:
    """A fit that `--out fit.nc` or `Fit.save` wrote, with this release or an earlier one."""
    from crgraph.results.netcdf_reader import read_fit

    draws, whole, given, record = read_fit(path := expanded(path))
    fit = Fit(draws, record, given, lambda: whole)
    fit._file = path.name
    return fit


class Fit:
    """`fit["N"]` is an array by chain and draw, then by the variable's own indices. `fit["phi[2]"]` is one node."""

    def __init__(
        self, draws: Draws, record: Record, given: Ingredients, whole: Callable[[], WholeDraws | None]
    ) -> None:
        self._draws, self._record, self._given, self._make_whole = draws, record, given, whole
        self._interrupted, self._file = False, "fit.nc"

    @property
    def seed(self) -> int:
        return self._record.seed

    @property
    def seconds(self) -> float:
        """Of the warm-up and the sampling, without the compiling."""
        return self._record.sampling_seconds

    @property
    def integration_error(self) -> float:
        """How far a finer grid moves the log density, at most, if effects were integrated."""
        return self._record.integration_error

    @cached_property
    def model(self) -> Model:
        """With its data. That of a saved fit is built again, and needs whatever had been registered for it."""
        try:
            with warnings_noted():  # its run gave them
                return self._given.model()
        except ModelError as error:
            fault, added = error.faults[0], ", ".join(self._record.registered)
            fix = f"give the --plugin, or import the Python, that registers {added}." if added else fault.fix
            raise ModelError(f"the fit's model cannot be built: {fault.cause}", fault.position, fix) from None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The reasons not to trust the run. A good one has none."""
        with warnings_noted() as found:
            warn_of_trouble(self._draws)
        return (*found, *self._record.doubts)

    def __iter__(self) -> Iterator[str]:
        """The names of the monitored variables."""
        return iter(self._draws.recorded)

    def __getitem__(self, name: str) -> np.ndarray:
        if (node := name.replace(" ", "")) in self._draws.columns:
            return self._draws.columns[node].copy()
        if name not in self._draws.recorded:
            raise KeyError(f"'{name}' was not monitored; {self._draws.unmonitored(name)}")
        return self._draws.whole(name)

    def summary(self) -> pandas.DataFrame:
        """A row for each node: mean, sd, quantiles, the mean's Monte Carlo error, bulk and tail ESS, and R-hat."""
        import pandas

        rows = {name: summary.summarise(draws) for name, draws in self._draws.columns.items()}
        return pandas.DataFrame.from_dict(rows, orient="index", columns=summary.HEADINGS)

    def probabilities(self, name: str) -> pandas.Series:
        """The posterior of one count: the share of the draws at each value, from the least to the greatest."""
        import pandas

        draws = self[name]
        if draws.ndim != 2 or not (np.abs(draws) < 1e7).all() or (draws != np.floor(draws)).any():
            raise ModelError(f"{name} is not one count", fix="name a node with whole values, as N or N[2].")
        least = int(draws.min())
        shares = np.bincount(draws.ravel().astype(int) - least) / draws.size
        return pandas.Series(shares, pandas.RangeIndex(least, least + len(shares), name=name), name="probability")

    def samplers(self) -> pandas.DataFrame:
        """A row for each sampler: its nodes, its acceptance rate (NaN if it has none) and its share of the time."""
        import pandas

        return pandas.DataFrame(self._record.accounts, columns=Account._fields)

    @deep_expressions()
    def replicates(self, name: str) -> np.ndarray:
        """An observed variable, drawn again from the fit: by chain and draw, then by its own indices."""
        from crgraph.prediction.for_arviz import replicated

        return Draws(replicated(self._posterior, [name])).whole(name)

    @deep_expressions()
    def predictive_checks(self) -> pandas.DataFrame:
        """A row for each statistic of each observed variable, with its quantiles and its p-value among replicates."""
        import pandas

        from crgraph.prediction.assessment import predictive_checks
        from crgraph.prediction.predictive_checks import HEADINGS

        return pandas.DataFrame(predictive_checks(self._posterior)[0], columns=HEADINGS).set_index(HEADINGS[:2])

    @deep_expressions()
    def log_likelihood(self) -> xarray.DataArray:
        """Of each observed node given its parents, by chain, draw and node."""
        from crgraph.prediction.for_arviz import pointwise

        return pointwise(self._posterior)

    @deep_expressions()
    def criteria(self) -> Criteria:
        """WAIC, PSIS-LOO and DIC. Print it to see what they are conditional on, and whether they are reliable."""
        from crgraph.prediction.criteria import criteria

        return criteria(self._posterior)

    @deep_expressions()
    def plot(
        self, kind: str, nodes: Selection = (), *, centres: str | None = None, included: str | None = None
    ) -> Figure:
        """One of trace, posterior, counts, intervals, pairs, predictive, density, detection, removals and arrivals.

        `centres` and `included` name the activity centres and their indicators, if the graph does not show them.
        """
        from crgraph.plots.catalogue import plot

        return plot(self._subject(nodes, centres, included), kind)

    @deep_expressions()
    def report(
        self,
        path: str | PathLike[str],
        nodes: Selection = (),
        *,
        centres: str | None = None,
        included: str | None = None,
        progress: bool = True,
    ) -> None:
        """One HTML page that needs no other file. `nodes` are those to plot."""
        from crgraph.progress import progress_bar
        from crgraph.report.page import Report

        if (path := expanded(path)).suffix.lower() not in (".html", ".htm"):
            raise ModelError(f"cannot write a report to {path}", fix="it is HTML, so end the name in .html.")
        check_writable(path)
        subject = self._subject(nodes, centres, included)
        for text in subject.nodes:  # a slip in an option is the user's to mend, and no reason to leave a plot out
            subject.named(text)
        with progress_bar(progress) as bar:
            page = Report(subject, self._given, self._record, self.warnings, self._file).html(bar.stage)
        write_whole(path, [page.encode(errors="replace")])

    def save(self, path: str | PathLike[str]) -> None:
        """As netCDF, for `crgraph.load` and for ArviZ, with the model and its data."""
        if (path := expanded(path)).suffix.lower() != SAVED_FIT:
            raise ModelError(f"cannot save a fit to {path}", fix=f"it is netCDF, so end the name in {SAVED_FIT}.")
        replace_whole(path, self._write_netcdf)
        self._file = path.name

    def to_csv(self, path: str | PathLike[str]) -> None:
        """A header of `chain`, `draw` and the nodes' names, then one row a draw."""
        replace_whole(expanded(path), self._write_csv)

    def to_coda(self, stem: str | Path) -> None:
        """For R's coda: `<stem>index.txt`, `<stem>chain1.txt` and so on. In a folder the stem is `CODA`."""
        start = expanduser(stem)  # noqa: PTH111 (a Path would lose the slash that marks a folder)
        write_coda(start, self._draws.columns, self._record.warmup, self._record.thin)

    @deep_expressions()
    def to_datatree(self, checks: bool = False) -> xarray.DataTree:
        """In the layout of ArviZ. With `checks`, it has only the draws that model checks use, and their results."""
        import xarray

        groups = {name: layout.data_dataset(values) for name, values in self._given.by_role().items() if values}
        recorded, numbers = self._draws.recorded, np.arange(self._draws.length)
        if checks:
            from crgraph.prediction.for_arviz import check_groups

            groups |= check_groups(self._posterior)
            assert self._whole is not None
            numbers, recorded = self._whole
        posterior = layout.draws_dataset(recorded, numbers, inference_library="crgraph", seed=str(self.seed))
        return xarray.DataTree.from_dict({"posterior": posterior, **groups})

    def __repr__(self) -> str:
        return overview(self._draws, self._record).text()

    def _repr_html_(self) -> str:
        from crgraph.report.markup import joined, table, tag

        run, rows, _, findings = overview(self._draws, self._record)
        more = [f"These are the first {_MOST_ROWS_SHOWN} nodes; summary() has them all."] * (
            len(rows[1:]) > _MOST_ROWS_SHOWN
        )
        notes = (tag("pre", text) for text in (*more, *findings, *(f"Warning: {text}" for text in self.warnings)))
        return joined([*map(partial(tag, "p"), run), table(rows[: _MOST_ROWS_SHOWN + 1]), *notes])

    def __getstate__(self) -> dict[str, Any]:
        """What can be made again is left out."""
        kept = {name: x for name, x in vars(self).items() if name not in ("_make_whole", "_posterior", "model")}
        return kept | {"_whole": self._whole}

    @cached_property
    @deep_expressions()
    def _whole(self) -> WholeDraws | None:
        return self._make_whole()

    @cached_property
    def _posterior(self) -> Posterior:
        from crgraph.prediction.posterior import Posterior

        if self._whole is None:
            cause = "the fit has no draws of all its unknowns: there are too many, or other samplers made its draws"
            raise ModelError(cause, fix="monitor what you need, as formulas of the model; or extend the run.")
        return Posterior(self.model, self._whole, self.seed)

    def _subject(self, nodes: Selection, centres: str | None, included: str | None) -> Subject:
        from crgraph.plots.catalogue import Subject

        parts = (self._draws, self._record.roles, lambda: self.model, lambda: self._posterior)
        return Subject(*parts, split_names(nodes), centres, included)

    def _write_csv(self, path: Path) -> None:
        write_pieces(path, csv_text(list(self._draws.columns), self._draws.parts))

    def _write_netcdf(self, path: Path) -> None:
        from crgraph.results.netcdf_writer import write_fit

        write_fit(path, SavedFit(self._draws, self._whole, self._given, self._record))
