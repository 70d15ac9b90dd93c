"""Draws and data as the named arrays of ArviZ's layout. A variable's own indices start at 1, as in the model."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from crgraph.results.blocks import blocks
from crgraph.results.draws import Recorded

if TYPE_CHECKING:
    import xarray


class Field(NamedTuple):
    """One variable, over just the indices at which some cell of it is recorded."""

    recorded: Recorded
    coordinates: dict[str, np.ndarray]  # of its own dimensions
    places: np.ndarray  # of the recorded cells, among those that the coordinates span
    dtype: type

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coordinates.values()))

    def spread(self, draws: np.ndarray) -> np.ndarray:
        """From the recorded cells, last, to its own dimensions."""
        values = np.full((*draws.shape[:-1], math.prod(self.shape)), np.nan)
        values[..., self.places] = draws
        return values.reshape(*draws.shape[:-1], *self.shape).astype(self.dtype, copy=False)


def stored_names(names: Iterable[str]) -> dict[str, str]:
    """A name that netCDF would not take, or that a dimension may have, gains an underscore."""
    names, found = list(names), dict[str, str]()
    for name in names:
        own = re.sub(r"^\.|[^\w.]", "_", name)
        clashes = own != name or bool(re.fullmatch(r"chain|draw|.+_dim_\d+", name))
        while clashes:
            own += "_"
            clashes = own in names or own in found.values()
        found[name] = own
    return found


def dimensions(name: str, rank: int) -> list[str]:
    return [f"{name}_dim_{d}" for d in range(rank)]


def fields(recorded: Mapping[str, Recorded]) -> Iterator[tuple[str, Field]]:
    for name, own in stored_names(recorded).items():
        x = recorded[name]
        indices = [np.unique(k, return_inverse=True) for k in np.unravel_index(x.cells, x.shape)] if x.shape else []
        lengths = [len(values) for values, _ in indices]
        places = np.ravel_multi_index([place for _, place in indices], lengths) if indices else np.zeros(1, int)
        whole = x.counts and len(places) == math.prod(lengths) and _fit_integers(x.draws)
        coordinates = dict(zip(dimensions(own, len(x.shape)), (values + 1 for values, _ in indices), strict=True))
        yield own, Field(x, coordinates, np.asarray(places), np.int64 if whole else np.float64)


def _fit_integers(draws: np.ndarray) -> bool:
    return all(((np.abs(rows) < 2**53) & (rows == np.floor(rows))).all() for _, _, rows in blocks([draws]))


def draws_dataset(recorded: Mapping[str, Recorded], numbers: np.ndarray, **attributes: Any) -> xarray.Dataset:
    import xarray

    arrays = {}
    for name, field in fields(recorded):
        coordinates = {"chain": np.arange(len(field.recorded.draws)), "draw": numbers, **field.coordinates}
        arrays[name] = xarray.DataArray(field.spread(field.recorded.draws), coordinates, list(coordinates))
    return xarray.Dataset(arrays, attrs=attributes)


def data_arrays(values: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray, dict[str, np.ndarray]]]:
    """Each with its stored name and its coordinates."""
    for name, own in stored_names(values).items():
        indices = (np.arange(1, length + 1) for length in values[name].shape)
        yield own, values[name], dict(zip(dimensions(own, values[name].ndim), indices, strict=True))


def data_dataset(values: Mapping[str, np.ndarray]) -> xarray.Dataset:
    import xarray

    return xarray.Dataset({name: xarray.DataArray(x.copy(), at, list(at)) for name, x, at in data_arrays(values)})
