"""A fit to a netCDF file, a block of draws at a time."""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from threading import Event
from typing import Any

import h5netcdf
import numpy as np

from crgraph.interruption import ctrl_c_noted
from crgraph.results.blocks import blocks
from crgraph.results.draws import Recorded
from crgraph.results.layout import data_arrays, fields, stored_names
from crgraph.results.saved_fit import VERSION, SavedFit, seal_of

_VALUES_AT_A_TIME = 2**17


class _Patient(io.FileIO):
    """HDF5 cannot close a file after a failed write, and may crash. So it hears of none, and we raise the first."""

    fault: OSError | None = None

    def write(self, content: Any) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while left and not self.fault:
                left = left[super().write(left) :]
        except OSError as error:
            self.fault = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.fault = self.fault or error
            return size or 0


def write_fit(path: Path, fit: SavedFit) -> None:
    with _Patient(path, "w+") as file:
        try:
            # Ctrl-C inside a write would fail it too, so it is heeded between blocks.
            with ctrl_c_noted(patient=True) as interrupted, h5netcdf.File(file, "w") as root:
                _fill(root, fit, interrupted)
            _heed(interrupted)
            file.write(seal_of(file, file.seek(0, os.SEEK_END)))
        finally:
            if file.fault:
                raise file.fault
        os.fsync(file.fileno())


def _heed(interrupted: Event) -> None:
    if interrupted.is_set():
        raise KeyboardInterrupt


def _fill(root: Any, fit: SavedFit, interrupted: Event) -> None:
    draws, whole, given, record = fit
    library = {"inference_library": "crgraph", "inference_library_version": record.versions.get("crgraph", "")}
    index = {
        "posterior": _write_draws(root, "posterior", draws.recorded, np.arange(draws.length), interrupted),
        "unknowns": _write_draws(root, "unknowns", whole.recorded, whole.numbers, interrupted) if whole else {},
        **{name: _write_data(root, name, values) for name, values in given.by_role().items()},
        "inits": [_write_data(root, f"initial_values_{k + 1}", values) for k, values in enumerate(given.inits)],
    }
    root["posterior"].attrs.update(library | {"created_at": record.created})
    model = {name: getattr(given, name) for name in ("name", "text", "dialect", "seed", "counted")}
    for_people = {
        "model": given.text,
        "seed": str(record.seed),
        "samplers": record.samplers,
        "versions": ", ".join(f"{name} {version}" for name, version in record.versions.items()),
    }
    root.attrs.update(library | {name: _storable(text) for name, text in for_people.items()})
    root.attrs["crgraph_format"] = VERSION
    root.attrs["crgraph"] = json.dumps({"model": model, "run": asdict(record), "groups": index})


def _storable(text: str) -> str:
    return text.encode(errors="replace").decode().replace("\0", "?")


def _add_dimensions(group: Any, coordinates: Mapping[str, np.ndarray]) -> None:
    for name, values in coordinates.items():
        group.dimensions[name] = len(values)
        group.create_variable(name, (name,), np.int64, data=values)


def _write_draws(
    root: Any, title: str, recorded: Mapping[str, Recorded], numbers: np.ndarray, interrupted: Event
) -> dict[str, Any]:
    group, chains, index = root.create_group(title), len(next(iter(recorded.values())).draws), {}
    _add_dimensions(group, {"chain": np.arange(chains), "draw": numbers})
    for name, (own, field) in zip(recorded, fields(recorded), strict=True):
        _add_dimensions(group, field.coordinates)
        variable, x = group.create_variable(own, ("chain", "draw", *field.coordinates), field.dtype), field.recorded
        for chain, start, rows in blocks([x.draws], values=_VALUES_AT_A_TIME):
            _heed(interrupted)
            variable[chain, start : start + len(rows)] = field.spread(rows)
        cells, moving = x.cells.tolist(), np.flatnonzero(x.must_move).tolist()
        index[name] = {"stored": own, "shape": x.shape, "cells": cells, "continuous": moving, "counts": x.counts}
    return index


def _write_data(root: Any, name: str, values: Mapping[str, np.ndarray]) -> dict[str, str]:
    group = root.create_group(name) if values else None
    for own, array, coordinates in data_arrays(values):
        assert group is not None
        _add_dimensions(group, coordinates)
        group.create_variable(own, tuple(coordinates), np.float64, data=array)
    return stored_names(values)
