"""Data drawn from a model: at given values of its unknowns, and from the priors of the rest."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from crgraph.data.load import load
from crgraph.data.values import Datum, Given
from crgraph.defaults import seed_or_fresh
from crgraph.graph import names
from crgraph.graph.interpreter import Context
from crgraph.graph.state import evaluate
from crgraph.language.errors import ModelError, check_counts, warn
from crgraph.language.nesting import deep_expressions
from crgraph.model import Model
from crgraph.prediction.design import Design
from crgraph.prediction.forward import Arrays, drawn_arrays, drawn_state
from crgraph.prediction.gaps import with_gaps
from crgraph.prediction.seen_rows import SeenRows, detections

_MOST_ANIMALS = 10**7
_SURPRISING = 6  # standard deviations between the number seen and what pzero expects


class Simulation(NamedTuple):
    """`data` is all that the model needs. `truth` has the values of its unknowns and of the formulas of those."""

    data: Arrays
    truth: Arrays
    seed: int


@deep_expressions()
def simulate(
    model: Model, values: Given | None = None, *, nodes: names.Selection | None = None, seed: int | None = None
) -> Simulation:
    """Draw new data. Unknowns that have no `values` are drawn from their priors.

    `nodes` names the variables to draw as data. By default they are those that are observed, or in a model that has
    no such data yet, those that nothing random rests on. What is missing in the model's own data stays missing.
    """
    check_counts(0, seed=(seed := seed_or_fresh(seed)))
    design, given, rng = Design(model, nodes), load(values), np.random.default_rng([seed, 3])
    drawn = _semi_complete(design, design.rows, given, rng) if design.rows else _complete(design, given, rng)
    data = design.data_with({name: drawn[name] for name in design.responses})
    variables = design.built(data, "does not take the simulated data")._variables
    truth = {name: drawn[name] for name, x in variables.items() if not x.constant and name in drawn}
    return Simulation(data, truth, seed)


def as_json(values: Mapping[str, np.ndarray]) -> str:
    def plain(x: Any) -> Any:
        if isinstance(x, list):
            return list(map(plain, x))
        return None if math.isnan(x) else int(x) if x.is_integer() and abs(x) < 2**53 else x

    lines = (f"  {json.dumps(name)}: {json.dumps(plain(x.astype(float).tolist()))}" for name, x in values.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _complete(design: Design, values: Mapping[str, Datum], rng: np.random.Generator) -> Arrays:
    drawn = drawn_arrays(design.without(design.blanks(design.responses)), values, design.responses, rng)
    return drawn | _with_gaps(design.model, drawn, design.responses)


def _with_gaps(model: Model, drawn: Arrays, responses: list[str]) -> Arrays:
    return {name: with_gaps(model, name, {x: drawn[x] for x in responses}) for name in responses}


def _semi_complete(design: Design, rows: SeenRows, values: Mapping[str, Datum], rng: np.random.Generator) -> Arrays:
    """N is drawn first. Then all N get a row, and the animals seen are those with a count above 0."""
    n = rows.term.variable.name
    others = [name for name in design.responses if name not in rows.axes and name != n]
    blank = dict.fromkeys(design.responses, np.array(np.nan)) | design.blanks(others)
    first = design.without(blank | {n: np.array(1.0)})
    state = drawn_state(first, {name: x for name, x in values.items() if name not in rows.axes}, (), rng)
    count = next(d for d in first._graph.declarations if d.variable.name == n and d.stochastic)
    size, pzero = (float(evaluate(count.loops, x, Context(state))[0]) for x in count.law.arguments)
    if not 1 <= size <= _MOST_ANIMALS:
        cause = f"the population is {size:,.0f}, and a simulation needs from 1 to the limit of {_MOST_ANIMALS:,}"
        raise ModelError(cause, count.position, "give its size with --values.")
    drawn = {d.variable for d in first._graph.declarations if d.stochastic and not d.observed.all()}
    common = {x.name: Datum(state[x].reshape(x.shape)) for x in drawn if x.name not in rows.axes}
    everyone = design.without(blank | {n: np.array(np.floor(size))})
    arrays = drawn_arrays(everyone, dict(values) | common, others, rng)
    counts = detections(design.model, rows, design.responses)
    is_seen = rows.detected({name: arrays[name] for name in counts}, int(size))
    if abs(is_seen.sum() - size * (1 - pzero)) > _SURPRISING * math.sqrt(size * pzero * (1 - pzero) + 1):
        cause = (
            f"{is_seen.sum():,} of the {size:,.0f} animals have a count above 0 in {' or '.join(counts) or 'the data'}"
        )
        cause += f", but pzero expects {size * (1 - pzero):,.0f}"
        warn(cause, count.position, "check that pzero is the chance of a row of zeros.")
    if not is_seen.any():
        raise ModelError("no animal was seen in this simulation", fix="try other values, or another seed.")
    kept = {name: np.compress(is_seen, arrays[name], axis) for name, axis in rows.axes.items() if name in arrays}
    return arrays | kept | _with_gaps(design.model, arrays, others) | {n: np.array(float(is_seen.sum()))}
