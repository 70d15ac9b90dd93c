"""Arrays that one thread writes to while others run."""

import numpy as np

_MARGIN = 128  # bytes: processors fetch cache lines in pairs


def apart(array: np.ndarray) -> np.ndarray:
    """A copy that shares no cache line with another array. Two cores that write to one line wait for each other."""
    room = np.empty(array.nbytes + 2 * _MARGIN, np.uint8)
    copy = room[_MARGIN:-_MARGIN].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
