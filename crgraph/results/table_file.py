"""A file of numbers that grows by rows, each of which has a part for every chain."""

import math
import os
import zlib
from pathlib import Path

import numpy as np

NUMBER = np.dtype("<f8")
_BYTES_AT_A_TIME = 2**20


class TableFile:
    def __init__(self, path: Path, chains: int, width: int) -> None:
        self.path, self.row, self.count, self.checksum = path, (chains, width), 0, 0

    def start(self) -> None:
        """The file is a new one, since an earlier Fit may still be reading the old."""
        self.path.unlink(missing_ok=True)
        self._file, self.count, self.checksum = self.path.open("xb", buffering=0), 0, 0

    def reopen(self, count: int, checksum: int) -> str:
        """Later rows are dropped, and will be made again. Returns what is wrong with the file, if anything is."""
        size, found = NUMBER.itemsize * count * math.prod(self.row), 0
        if not self.path.is_file() or self.path.stat().st_size < size:
            return "are missing"
        with self.path.open("rb") as file:
            for start in range(0, size, _BYTES_AT_A_TIME):
                found = zlib.crc32(file.read(min(_BYTES_AT_A_TIME, size - start)), found)
        if found != checksum:
            return "have been changed"
        self._file, self.count, self.checksum = self.path.open("r+b", buffering=0), count, checksum
        self._file.seek(self._file.truncate(size))
        return ""

    def append(self, block: np.ndarray) -> None:
        """By chain, row and column."""
        left = np.ascontiguousarray(block.swapaxes(0, 1), NUMBER).ravel().view(np.uint8).data
        self.count, self.checksum = self.count + block.shape[1], zlib.crc32(left, self.checksum)
        while left:
            left = left[self._file.write(left) :]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def table(self) -> np.ndarray:
        """By chain, row and column. It is read from the file as it is needed."""
        shape = (self.count, *self.row)
        rows = np.memmap(self.path, NUMBER, "r", shape=shape) if all(shape) else np.empty(shape)
        return np.asarray(rows).swapaxes(0, 1)
