"""The draws of a run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crgraph.language.errors import ModelError, did_you_mean
from crgraph.results import summary
from crgraph.results.blocks import each_thinned
from crgraph.results.coda import write_coda
from crgraph.results.csv_file import csv_text
from crgraph.results.files import write_whole
from crgraph.results.findings import NO_ROLES, Roles, findings, recorded_entries

if TYPE_CHECKING:
    import pandas
    import xarray

_DRAWS_SUMMARISED = 200_000


class Recorded(NamedTuple):
    """The monitored cells of one variable."""

    shape: tuple[int, ...]
    cells: np.ndarray
    names: list[str]
    draws: np.ndarray  # by chain, draw and cell
    must_move: np.ndarray  # the cells that are continuous unknowns, so that one value throughout is a fault


class Account(NamedTuple):
    """What one sampler did after the warm-up."""

    node: str
    sampler: str
    acceptance: float  # NaN if it rejects nothing
    time: float  # as a share of all the samplers'


class Fit:
    """`fit["N"]` is an array by chain and draw, then by the variable's own indices. `fit["phi[2]"]` is one node."""

    def __init__(
        self,
        recorded: Mapping[str, Recorded],
        seed: int,
        seconds: Mapping[str, float],
        accounts: Sequence[Account] = (),
        roles: Roles = NO_ROLES,
        *,
        warmup: int = 0,
        thin: int = 1,
    ) -> None:
        self.seed, self._warmup, self._thin = seed, warmup, thin
        self._recorded, self._seconds, self._accounts, self._roles = recorded, seconds, accounts, roles
        self._columns = {name: x.draws[:, :, k] for x in recorded.values() for k, name in enumerate(x.names)}
        self._parts, self._interrupted = [x.draws for x in recorded.values()], False
        self.integration_error = 0.0  # how far a finer grid moves the log density, at most, if effects were integrated

    def __iter__(self) -> Iterator[str]:
        """The names of the monitored variables."""
        return iter(self._recorded)

    def __getitem__(self, name: str) -> np.ndarray:
        if (node := name.replace(" ", "")) in self._columns:
            return self._columns[node].copy()
        if name not in self._recorded:
            fix = did_you_mean(name, self._recorded, f"these were: {', '.join(self._recorded)}.")
            raise KeyError(f"'{name}' was not monitored; {fix}")
        shape, cells, _, draws, _ = self._recorded[name]
        whole = np.full((*draws.shape[:2], math.prod(shape)), np.nan)
        whole[:, :, cells] = draws
        return whole.reshape(*draws.shape[:2], *shape)

    def summary(self) -> pandas.DataFrame:
        """A row for each node: mean, sd, quantiles, the mean's Monte Carlo error, bulk and tail ESS, and R-hat."""
        import pandas

        rows = {name: summary.summarise(draws) for name, draws in self._columns.items()}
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

        return pandas.DataFrame(self._accounts, columns=Account._fields)

    def to_csv(self, path: str | Path) -> None:
        """A header of `chain`, `draw` and the nodes' names, then one row a draw."""
        write_whole(Path(path), csv_text(list(self._columns), self._parts))

    def to_coda(self, stem: str | Path) -> None:
        """For R's coda: `<stem>index.txt`, `<stem>chain1.txt` and so on. In a folder the stem is `CODA`."""
        write_coda(stem, self._columns, self._warmup, self._thin)

    def to_datatree(self) -> xarray.DataTree:
        """In the layout of ArviZ. A variable's own indices start at 1, as in the model."""
        import xarray

        arrays = {}
        for name in self:
            draws = self[name]
            coordinates = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
            coordinates |= {f"{name}_dim_{d}": np.arange(1, n + 1) for d, n in enumerate(draws.shape[2:])}
            own_name = f"{name}_" if name in ("chain", "draw") else name
            arrays[own_name] = xarray.DataArray(draws, coordinates, list(coordinates))
        attributes = {"inference_library": "crgraph", "seed": self.seed}
        return xarray.DataTree.from_dict({"posterior": xarray.Dataset(arrays, attrs=attributes)})

    def __repr__(self) -> str:
        return self._text(_DRAWS_SUMMARISED)

    def _text(self, most: int) -> str:
        """From at most this many draws in all, so that neither its time nor its memory grows with the run."""
        chains, draws = self._parts[0].shape[:2]
        run = f"{chains} {'chain' if chains == 1 else 'chains'} of {draws:,} draws, seed {self.seed}"
        run += f": {self._seconds['setup']:.1f} s to set up, {self._seconds['sampling']:.1f} s to sample"
        if draws > (each := math.ceil(most / chains)):
            run += f"\nThis summary, with its ESS, is of one draw in {math.ceil(draws / each):,}."
        if self.integration_error:
            run += f"\nOver the posterior, a finer grid moves the log density by at most {self.integration_error:.1g}."
        apart = {name for names in recorded_entries(self._roles, self._columns) for name in names}
        listed = {name: draws for name, draws in self._columns.items() if name not in apart} or self._columns
        return "\n\n".join(
            [run, summary.table(each_thinned(listed, each)), *findings(self._roles, self._columns, each)]
        )

    def _write_csv(self, path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(csv_text(list(self._columns), self._parts))
