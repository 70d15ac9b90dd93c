"""Records of numbers and arrays, which compiled code reads by their address."""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from crgraph.codegen.target import Target


class Record:
    """It keeps what it points to alive. An array stands in it as its address, and so does a Record or a Target."""

    def __init__(self, kind: np.dtype, **fields: "np.ndarray | int | Record | Target") -> None:
        self._fields, self._record = fields, np.zeros(1, kind)
        for name, value in fields.items():
            assert not isinstance(value, np.ndarray) or (value.flags.c_contiguous and value.itemsize == 8)
            self._record[name] = (
                value.ctypes.data if isinstance(value, np.ndarray) else getattr(value, "_address", value)
            )
        self._address: int = self._record.ctypes.data

    def __getitem__(self, name: str) -> Any:
        return self._fields[name]


def layout(names: str) -> tuple[np.dtype, Any]:
    """The kind of a record with these fields, and the function that gives compiled code the one at an address."""
    kind = np.dtype([(name, np.int64) for name in names.split()])
    record = numba.from_dtype(kind)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(record))

    return kind, intrinsic(lambda _, address: (record(types.int64), generate))
