"""Draws as CSV."""

import csv
import io
from collections.abc import Iterator, Sequence

import numpy as np

from crgraph.native.decimal_text import number_lines
from crgraph.results.blocks import blocks


def csv_text(names: Sequence[str], parts: Sequence[np.ndarray]) -> Iterator[bytes | memoryview]:
    header = io.StringIO()
    counters = [f".{name}" if name in names else name for name in ("chain", "draw")]
    csv.writer(header, lineterminator="\n").writerow([*counters, *names])
    yield header.getvalue().encode()
    yield from number_lines(
        np.column_stack([np.full(len(rows), chain + 1.0), start + 1.0 + np.arange(len(rows)), rows])
        for chain, start, rows in blocks(parts)
    )
