"""Passes over draws that may lie in a file larger than memory."""

import mmap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

_BYTES_AT_A_TIME = 2**18  # so that a block and its text stay in the processor's cache
_BYTES_MAPPED = 2**22
_VALUES_THINNED = 2**20


class Block(NamedTuple):
    chain: int
    start: int  # the first row's draw, from 0
    rows: np.ndarray


def blocks(parts: Sequence[np.ndarray], step: int = 1, values: int = 0) -> Iterator[Block]:
    """Every `step`th draw, chain after chain, of arrays by chain, draw and node that stand side by side.

    A block holds about `values`, if that is given.
    """
    chains, draws = parts[0].shape[:2]
    width, apart = sum(part.shape[2] for part in parts), max(8, *(part.strides[1] for part in parts))
    files = _files(parts)
    span = max((values or _BYTES_AT_A_TIME // 8) // width, len(parts))
    span = step * (min(span, _BYTES_MAPPED // (apart * step)) + 1 if files else span)
    for chain in range(chains):
        for start in range(0, draws, span):
            yield Block(chain, start, np.hstack([part[chain, start : start + span : step] for part in parts]))
            _release(files)


def release(arrays: Sequence[np.ndarray]) -> None:
    """Pages of a file that were read count as the process's memory until it lets them go."""
    _release(_files(arrays))


def _release(files: Iterable[mmap.mmap]) -> None:
    for file in files:
        file.madvise(mmap.MADV_DONTNEED)


def _files(arrays: Sequence[np.ndarray]) -> set[mmap.mmap]:
    return {file for array in arrays if (file := _mapping(array)) is not None}


def each_thinned(columns: Mapping[str, np.ndarray], most: int) -> Iterator[tuple[str, np.ndarray]]:
    """At most this many draws of each chain, evenly spaced. Only a few nodes are in memory at a time."""
    names = list(columns)
    while names:
        chains, draws = columns[names[0]].shape
        count = _VALUES_THINNED // (chains * min(draws, most)) + 1
        some, names = names[:count], names[count:]
        yield from zip(some, thinned([columns[name][..., None] for name in some], most), strict=True)


def thinned(parts: Sequence[np.ndarray], most: int) -> np.ndarray:
    """By node, chain and draw."""
    chains, draws = parts[0].shape[:2]
    step = -(-draws // most)
    kept = np.empty((sum(part.shape[2] for part in parts), chains, -(-draws // step)))
    for chain, start, rows in blocks(parts, step):
        kept[:, chain, start // step : start // step + len(rows)] = rows.T
    return kept


def _mapping(array: Any) -> mmap.mmap | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, mmap.mmap) and hasattr(array, "madvise") else None
