"""Which simulated values are missing."""

from collections.abc import Iterator, Mapping

import numpy as np

from crgraph.language.errors import warn
from crgraph.model import Model
from crgraph.prediction.responses import is_partly_revealed


def with_gaps(model: Model, name: str, responses: Mapping[str, np.ndarray]) -> np.ndarray:
    """Those that were missing before; or, if the data were known just where there was a detection, the undetected."""
    graph, variable = model._graph, model._variables[name]
    own, drawn = [d for d in graph.declarations if d.variable is variable], responses[name].ravel()
    is_random, is_formula = (np.zeros(drawn.size, bool) for _ in range(2))
    for declaration in own:
        (is_random if declaration.stochastic else is_formula)[declaration.written[1]] = True
    missing, position = np.isnan(variable.values) & is_random, next(d.position for d in own if d.stochastic)
    if missing[is_random].all():
        missing[:] = False
    elif is_partly_revealed(graph, variable):
        matches = (new for old, new in _detections(model, name, responses) if (old != missing)[is_random].all())
        if (detected := next(matches, None)) is not None:
            missing = is_random & ~detected
        elif variable.facts.integer:
            missing = is_random
            cause = f"{name} is left unknown in the simulated data: no rule says which values are known"
            warn(cause, position, "that does no harm if its known values follow from the other data.")
        else:
            cause = f"{name} keeps its old gaps, though in a survey they may depend on what is detected"
            warn(cause, position, "if they do, take its true values from the truth, and make the gaps yourself.")
    return np.where(missing | is_formula, np.nan, drawn).reshape(variable.shape)


def _detections(
    model: Model, name: str, responses: Mapping[str, np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each of its cells, whether another response has a detection there: in the old data, and in the new."""
    shape = model._variables[name].shape
    for other in (model._variables[x] for x in responses if x != name):
        if other.facts.integer and other.shape[: len(shape)] == shape and not np.isnan(other.values).all():
            surveyed = ~np.isnan(other.values)
            for nothing in (0, np.nanmax(other.values)):  # the last of several classes often stands for none
                old, new = ((x.ravel() != nothing) & surveyed for x in (other.values, responses[other.name]))
                yield (
                    old.reshape(np.prod(shape, dtype=int), -1).any(axis=1),
                    new.reshape(np.prod(shape, dtype=int), -1).any(axis=1),
                )
