"""A netCDF file to a fit. Nothing in the file is trusted until its form has been checked."""

import json
import math
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from crgraph.language.dialects import DIALECTS
from crgraph.language.errors import ModelError
from crgraph.model import Ingredients
from crgraph.results.blocks import release
from crgraph.results.draws import Draws, Recorded, WholeDraws
from crgraph.results.findings import Roles
from crgraph.results.forms import either, has_form
from crgraph.results.layout import dimensions
from crgraph.results.record import Account, Change, Record, Tailoring
from crgraph.results.saved_fit import SEAL, SEAL_LENGTH, VERSION, SavedFit, seal_of

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NAME = re.compile(r"(?![\d_])[\w.]+")
_VALUES_IN_MEMORY, _VALUES_AT_A_TIME = 2**25, 2**18
_MOST_SHRINKAGE = 2000  # that compression can give; a few bytes must not be able to ask for terabytes
_NUMBER = either(int, float)
_VARIABLES = {str: {"stored": str, "shape": [int], "cells": [int], "continuous": [int], "counts": bool}}
_FORM = {
    "model": {"name": str, "text": str, "dialect": lambda x: x in (None, *DIALECTS), "seed": int, "counted": [str]},
    "run": {
        **dict.fromkeys(("seed", "warmup", "thin"), int),
        **dict.fromkeys(("setup_seconds", "sampling_seconds", "integration_error"), _NUMBER),
        **{name: [str] for name in ("registered", "doubts")},
        "tailoring": (
            [str],
            either(bool, [str]),
            [(lambda x: x in ("assign", "add", "remove"), [str], either(str, None), {str: lambda _: True})],
        ),
        "accounts": [(str, str, _NUMBER, _NUMBER)],
        "roles": ([str], [str], [[str]]),
        "versions": {str: str},
        "samplers": str,
        "created": str,
    },
    "groups": {
        "posterior": _VARIABLES,
        "unknowns": _VARIABLES,
        "observed_data": {str: str},
        "constant_data": {str: str},
        "inits": [{str: str}],
    },
}


class _Damage(Exception):
    pass


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise _Damage(fault)


def read_fit(path: Path) -> SavedFit:
    try:
        file = path.open("rb")
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}", fix="check the path.") from None
    with file:
        try:
            size = _check_bytes(file, path)
            with h5py.File(file, "r") as root:
                return _Reader(root, size).fit(_index(root, path))
        except (ModelError, MemoryError):
            raise
        except (_Damage, OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            how = str(error) if isinstance(error, _Damage) else "it has been cut short or changed"
            fix = f"restore it from a copy; or, if {path.name}.checkpoint is there, repeat the run with --resume."
            raise ModelError(f"{path} is damaged: {how}", fix=fix) from None


def _check_bytes(file: BinaryIO, path: Path) -> int:
    """A file that another program has saved again has no seal."""
    if file.read(len(_HDF5)) != _HDF5:
        raise _no_fit(path)
    size = file.seek(0, os.SEEK_END)
    file.seek(length := max(size - SEAL_LENGTH, 0))
    seal = file.read()
    if any(word in seal for word in SEAL.split()):  # damage may reach into the seal itself
        _require(seal == seal_of(file, length), "it does not match its checksum")
    return size


def _no_fit(path: Path) -> ModelError:
    return ModelError(f"{path} is not a fit that crgraph saved", fix="make one with: crgraph run MODEL --out fit.nc")


def _index(root: Any, path: Path) -> dict[str, Any]:
    if "crgraph_format" not in root.attrs:
        raise _no_fit(path)
    if (version := int(np.ravel(root.attrs["crgraph_format"])[0])) > VERSION:
        cause = f"{path} is in format {version}, from a newer crgraph; this one reads up to format {VERSION}"
        raise ModelError(cause, fix="upgrade crgraph.")
    index: dict[str, Any] = json.loads(root.attrs["crgraph"])
    _require(has_form(index, _FORM) and index["groups"]["posterior"], "its record of the run is not whole")
    return index


class _Reader:
    def __init__(self, root: Any, size: int) -> None:
        self._root, self._most_values = root, size * _MOST_SHRINKAGE // 8

    def fit(self, index: Mapping[str, Any]) -> SavedFit:
        groups, run = index["groups"], {name: index["run"][name] for name in _FORM["run"]}
        draws, whole = Draws(self._draws("posterior", groups["posterior"])), None
        if groups["unknowns"] and "unknowns" in self._root:
            whole = WholeDraws(self._array("unknowns", "draw")[()], self._draws("unknowns", groups["unknowns"]))
        observed, constant = (self._data(name, groups[name]) for name in ("observed_data", "constant_data"))
        inits = [self._data(f"initial_values_{k + 1}", names) for k, names in enumerate(groups["inits"])]
        model = {name: index["model"][name] for name in _FORM["model"]}
        given = Ingredients(**model, data=observed | constant, observed=list(observed), inits=inits)
        no_rewrite, integrate, changes = run["tailoring"]
        run["tailoring"] = Tailoring(no_rewrite, integrate, [Change(*change) for change in changes])
        run["accounts"], run["roles"] = [Account(*row) for row in run["accounts"]], Roles(*run["roles"])
        return SavedFit(draws, whole, given, Record(**run))

    def _array(self, group: str, name: str) -> Any:
        """HDF5 can point to other files, which a saved fit never does."""
        found = self._root
        for part in (group, name):
            link = found.get(part, getlink=True) if isinstance(found, h5py.Group) and "/" not in part else None
            _require(isinstance(link, h5py.HardLink), f"it lacks {group}/{name}")
            found = found[part]
        plain = isinstance(found, h5py.Dataset) and not found.external and not found.is_virtual
        _require(plain and found.dtype.kind in "fiub", f"{group}/{name} is not an array of numbers")
        _require(found.size <= self._most_values, f"{group}/{name} claims more values than the file can hold")
        return found

    def _labelled(self, group: str, name: str, *leading: str) -> Any:
        """An array whose dimensions are still in the order in which they were saved."""
        array = self._array(group, name)
        found = [scale.name.rpartition("/")[2] for axis in array.dims for scale in axis.values()]
        expected = [*leading, *dimensions(name, array.ndim - len(leading))]
        _require(found == expected, f"the dimensions of {group}/{name} are not {', '.join(expected)}, in that order")
        return array

    def _data(self, group: str, names: Mapping[str, str]) -> dict[str, np.ndarray]:
        return {name: _decoded(self._labelled(group, own), ()) for name, own in names.items()}

    def _draws(self, group: str, variables: Mapping[str, Any]) -> dict[str, Recorded]:
        recorded = {name: self._variable(group, name, about) for name, about in variables.items()}
        sizes = {x.draws.shape[:2] for x in recorded.values()}
        _require(len(sizes) == 1 and all(*sizes), f"the variables of {group} do not have the same draws")
        return recorded

    def _variable(self, group: str, name: str, about: Mapping[str, Any]) -> Recorded:
        shape, cells = tuple(about["shape"]), np.array(about["cells"], int)
        array = self._labelled(group, about["stored"], "chain", "draw")
        _require(
            group != "posterior" or _NAME.fullmatch(name), "one of its variables has a name that no model can have"
        )
        wrong = f"{name} does not have the shape that its record gives"
        _require(0 < len(np.unique(cells)) == len(cells) and cells.max() < math.prod(shape), wrong)
        _require(array.ndim == 2 + len(shape), wrong)
        places = np.zeros(len(cells), int)
        for d, dimension in enumerate(dimensions(about["stored"], len(shape))):
            coordinates, wanted = self._array(group, dimension)[()], np.unravel_index(cells, shape)[d] + 1
            place = np.searchsorted(coordinates, wanted)
            _require(len(coordinates) == array.shape[2 + d] and (coordinates[place] == wanted).all(), wrong)
            places = places * len(coordinates) + place
        draws, span = _room(*array.shape[:2], len(cells)), _VALUES_AT_A_TIME // math.prod(array.shape[2:]) + 1
        for chain, start in ((c, s) for c in range(len(draws)) for s in range(0, draws.shape[1], span)):
            rows = _decoded(array, np.s_[chain, start : start + span])
            draws[chain, start : start + span] = rows.reshape(len(rows), -1)[:, places]
            release([draws])
        return Recorded(shape, cells, draws, np.isin(np.arange(len(cells)), about["continuous"]), about["counts"])


def _decoded(array: Any, part: tuple[Any, ...]) -> np.ndarray:
    """Another program may have packed the numbers, or marked the missing ones, as netCDF's conventions allow."""
    values, notes = np.array(array[part], float), array.attrs
    for marker in ("_FillValue", "missing_value"):
        if marker in notes:
            values[np.isin(values, notes[marker])] = np.nan
    for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if name in notes:
            apply(values, np.ravel(notes[name])[0], out=values)
    return values


def _room(*shape: int) -> np.ndarray:
    """In a temporary file if it is large. The saved file itself may be overwritten while the fit is in use."""
    if math.prod(shape) <= _VALUES_IN_MEMORY:
        return np.empty(shape)
    try:
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):  # a full disk would otherwise show as a crash
                os.posix_fallocate(file.fileno(), 0, 8 * math.prod(shape))
            return np.asarray(np.memmap(file, float, "w+", shape=shape))
    except OSError as error:
        cause = f"cannot unpack the draws into {tempfile.gettempdir()}: {error.strerror}"
        raise ModelError(cause, fix="make room there, or set TMPDIR to another folder.") from None
