"""Draws as the CODA files that JAGS writes: an index of the nodes, and a file for each chain."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from crgraph.language.errors import ModelError, warn
from crgraph.native.decimal_text import number_lines
from crgraph.results.blocks import blocks
from crgraph.results.files import check_writable, write_whole


def _names_folder(stem: str | Path) -> bool:
    return str(stem).endswith(("/", os.sep)) or Path(stem).is_dir()


def coda_files(stem: str | Path, chains: int) -> list[Path]:
    """The index, then the chains. In a folder their stem is CODA."""
    start = Path(stem) / "CODA" if _names_folder(stem) else stem
    return [Path(f"{start}index.txt"), *(Path(f"{start}chain{k + 1}.txt") for k in range(chains))]


def check_coda_writable(stem: str | Path, chains: int = 1) -> None:
    """A folder that is named with its closing slash need not exist yet."""
    is_new_folder = _names_folder(stem) and not Path(stem).exists()
    for path in [Path(stem)] if is_new_folder else coda_files(stem, chains):
        check_writable(path)


def _by_column(nodes: Sequence[str]) -> Iterator[str]:
    """In the order of R and JAGS, on which scripts rely when they make a matrix of them."""
    for _, own in groupby(nodes, lambda node: node.partition("[")[0]):
        yield from sorted(own, key=lambda node: [int(k) for k in re.findall(r"\d+", node.partition("[")[2])][::-1])


def write_coda(stem: str | Path, columns: Mapping[str, np.ndarray], warmup: int, thin: int) -> None:
    columns = {name: columns[name] for name in _by_column(list(columns))}
    chains, draws = next(iter(columns.values())).shape
    check_coda_writable(stem, chains)
    index, *files, beyond = coda_files(stem, chains + 1)
    try:
        index.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise ModelError(f"cannot make {index.parent}: {error.strerror}", fix="choose another folder.") from None
    for chain, path in enumerate(files):
        pieces = (block for column in columns.values() for block in blocks([column[chain : chain + 1, :, None]]))
        lines = (np.column_stack([warmup + thin * (start + 1.0 + np.arange(len(x))), x]) for _, start, x in pieces)
        write_whole(path, number_lines(lines, " "))
    write_whole(index, (f"{name} {k * draws + 1} {(k + 1) * draws}\n".encode() for k, name in enumerate(columns)))
    if beyond.exists():
        warn(f"{beyond} is left from another run, and R may read it as one more chain", fix="remove it.")
