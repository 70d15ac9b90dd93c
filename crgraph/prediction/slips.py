"""Capture histories that the model accepts, but that their owner most likely did not mean."""

from contextlib import suppress

import numpy as np

from crgraph.data.values import some_of
from crgraph.graph.checks import locate
from crgraph.graph.declaration import Declaration
from crgraph.language.errors import ModelError, Position, warn
from crgraph.library.discrete import BINOMIAL
from crgraph.model import Model
from crgraph.prediction.responses import can_be_zero, is_partly_revealed, is_trick, observed_parts
from crgraph.prediction.seen_rows import SeenRows, seen_rows

_FEWEST = 10  # blanks, and ones. Among fewer, zeros may be absent by chance


def warn_of_slips(model: Model) -> None:
    for declaration in (d for d in model._graph.declarations if d.stochastic and d.law.distribution.discrete):
        if _has_blanks_for_zeros(declaration) and not is_partly_revealed(model._graph, declaration.variable):
            cells, name = declaration.written[1], declaration.variable.name
            blanks = cells[np.isnan(declaration.variable.values[cells])]
            cause = f"{name} has {len(blanks):,} missing values and no 0 beside them. A missing value means that "
            fix = "write 0 wherever an animal was looked for and not found."
            warn(f"{cause}nobody looked", _place(model, declaration, blanks[0]), fix)
    with suppress(ModelError):  # it cannot be told which data are of the animals seen
        if rows := seen_rows(model):
            _warn_of_empty_rows(model, rows)


def _has_blanks_for_zeros(declaration: Declaration) -> bool:
    """Whole rows of zeros do not count, since those are added to augment the data."""
    if declaration.observed.all() or not declaration.observed.any():
        return False
    variable, cells = declaration.variable, declaration.written[1]
    values = variable.values[cells]
    if len(variable.shape) > 1:
        rows = np.unravel_index(cells, variable.shape)[0]
        values = values[np.bincount(rows, values != 0)[rows] > 0]
    given, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    starts_at_one = given.size and given[0] == 1 and counts.argmax() == 0
    return bool(starts_at_one and min(counts[0], np.isnan(values).sum()) >= _FEWEST and can_be_zero(declaration))


def _warn_of_empty_rows(model: Model, rows: SeenRows) -> None:
    graph, n = model._graph, rows.term.variable
    observed = (part for x, parts in observed_parts(graph).items() if x.name in rows.axes for part in parts)
    counts = [part for part in observed if can_be_zero(part) and not is_trick(graph, part)]
    # One value for each animal may be only a covariate, such as its sex.
    if history := next((x for x in counts if x.variable.shape[1:] or x.law.distribution is BINOMIAL), None):
        arrays = {x.name: np.nan_to_num(x.values, nan=1).reshape(x.shape) for x in (part.variable for part in counts)}
        if (empty := np.flatnonzero(~rows.detected(arrays, int(n.values[0])))).size:
            variable, listed = history.variable, some_of([str(row + 1) for row in empty])
            index = [empty[0] * (axis == rows.axes[variable.name]) for axis in range(len(variable.shape))]
            cause = f"{n.name} counts the animals that were seen, but {variable.name} has no capture of number {listed}"
            place = _place(model, history, np.ravel_multi_index(index, variable.shape))
            warn(cause, place, "leave those animals out. The model itself allows for all that were never seen.")


def _place(model: Model, declaration: Declaration, cell: int | np.integer) -> Position:
    """In the user's file, unless a data block made the array."""
    datum = model._data.get(declaration.variable.name)
    is_given = datum is not None and datum.array.shape == declaration.variable.shape
    return (is_given and locate(datum, int(cell))) or declaration.position
