"""What a saved fit holds. docs/results.md describes the format; every release must read every earlier version."""

import zlib
from typing import BinaryIO, NamedTuple

from crgraph.model import Ingredients
from crgraph.results.draws import Draws, WholeDraws
from crgraph.results.record import Record

VERSION = 1
# HDF5 passes over what follows its own end. A checksum there lets damage be found before HDF5 reads any of it.
SEAL = b"\ncrgraph crc32 "
SEAL_LENGTH = len(SEAL) + 8
_BYTES_AT_A_TIME = 2**20


class SavedFit(NamedTuple):
    draws: Draws
    whole: WholeDraws | None
    ingredients: Ingredients
    record: Record


def seal_of(file: BinaryIO, length: int) -> bytes:
    """For the first `length` bytes."""
    checksum = 0
    file.seek(0)
    for start in range(0, length, _BYTES_AT_A_TIME):
        checksum = zlib.crc32(file.read(min(_BYTES_AT_A_TIME, length - start)), checksum)
    return SEAL + b"%08x" % checksum
