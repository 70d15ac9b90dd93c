"""The data, such as n and T, that say how far loops go through an array."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from crgraph.data.values import Datum
from crgraph.language import syntax
from crgraph.language.errors import warn

Axis = tuple[str, int]  # an array, and one of its dimensions
_MOST_AXES = 8  # of an array that is named whole


def sizes_from(program: syntax.Program, data: Mapping[str, Datum]) -> dict[str, Datum]:
    """What the loops' ends must be, if they are to cover these arrays."""
    sizes = {}
    for (name, axis), ends in _loop_ends(program).items():
        if name in data and axis < data[name].array.ndim and len(named := ends - {""}) == 1:
            sizes[named.pop()] = Datum(np.array(float(data[name].array.shape[axis])))
    return sizes


def warn_of_rows_left_out(program: syntax.Program, data: Mapping[str, Datum]) -> None:
    """A size that is too small would drop animals or occasions in silence."""
    responses = {x.name for x in syntax.statements(program.model) if x.stochastic}
    responses |= {name.name for x in syntax.statements(program.data) for name in x.mentions()}
    for (name, axis), (end, *others) in _loop_ends(program).items():
        if others or name not in responses or not {name, end} <= data.keys() or data[end].array.size != 1:
            continue
        values, size = data[name].array, int(data[end].array.item())
        if axis < values.ndim and np.nan_to_num(np.moveaxis(values, axis, 0)[max(size, 0) :]).any():
            what = "values" if values.ndim == 1 else ("rows", "columns", "layers")[min(axis, 2)]
            cause = f"{name} has {values.shape[axis]} {what}, but {end} is {size}, so the rest are left out"
            warn(cause, data[end].locate(()), f"make {end} {values.shape[axis]}, or remove them from {name}.")


def _loop_ends(program: syntax.Program) -> dict[Axis, set[str]]:
    """For each axis, the names at which its indices end: "" for an index that does not run up to a name."""
    found: dict[Axis, set[str]] = defaultdict(set)
    for statement in syntax.statements(program.data + program.model):
        counters = {x.counter: _bare(_range_end(x.values)) for x in statement.around if isinstance(x, syntax.Loop)}
        for mention in statement.mentions():
            for axis, index in enumerate(mention.indices or (None,) * _MOST_AXES):
                end = _bare(_range_end(index))
                found[mention.name, axis].add(counters.get(end or _bare(index), end))
    return found


def _bare(node: syntax.Expression | None) -> str:
    return node.name if isinstance(node, syntax.Name) and node.indices is None else ""


def _range_end(node: syntax.Expression | None) -> syntax.Expression | None:
    return node.arguments[1] if isinstance(node, syntax.Call) and node.name == ":" else None
