"""What makes a run the same run: its model, its data and its settings. No release may change what these hold."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from crgraph.data.values import some_of
from crgraph.graph import flow
from crgraph.language import syntax
from crgraph.language.errors import ModelError, Source
from crgraph.language.parser import parse_exactly
from crgraph.mcmc.monitors import Monitors
from crgraph.mcmc.user_faults import users_routines
from crgraph.model import Model

Identity = dict[str, Any]
_AFRESH = "or run afresh with another name for the output."


def identity(model: Model, monitors: Monitors, **counts: int) -> Identity:
    program, (_, dialect, seed, _) = model._program, model._settings
    draws_data = any(statement.stochastic for statement in syntax.statements(program.data))
    return {
        **{name: int(count) for name, count in counts.items()},
        "monitors": {variable.name: cells.tolist() for variable, cells in monitors.items()},
        "model": program.text,
        "dialect": dialect or program.dialect or "jags",
        "functions": {
            routine.function.__name__: source_of(routine.function) for routine in users_routines(model._graph)
        },
        "data": {name: _digest(values) for name, values in given_values(model).items()},
        "data_seed": int(seed) if draws_data else 0,
    }


def given_values(model: Model) -> dict[str, np.ndarray]:
    """The data that the model uses, with the constants that it took from its initial values."""
    program, inits = model._program, model._settings[0][0]
    used = flow.data_names(program)
    given = {name: datum for name, datum in inits.items() if name not in model._inits[0]} | model._data
    return {name: given[name].array for name in sorted(used.intersection(given))}


def source_of(function: Any) -> str:
    """Python cannot find that of a function typed at its prompt."""
    with suppress(OSError, TypeError):
        return inspect.getsource(function)
    return ""


def refuse_another_run(folder: Path, model: Model, then: Identity, now: Identity) -> None:
    """Comments, layout and the format of the data's files may change."""
    since = f"since the run in {folder} began"
    restore = f"put it back as it was, {_AFRESH}"
    earlier = parse_exactly(Source(str(folder), then["model"]))
    for old, new in zip_longest(_statements(earlier), _statements(model._program)):
        if not (old and new and _form(old) == _form(new)):
            was = f"; it had: {old[0].position.text}" if old else ""
            raise ModelError(f"the model has changed {since}{was}", new[0].position if new else None, restore)
    if changed := _differing(then["functions"], now["functions"]):
        raise ModelError(f"the model's function {changed} has changed {since}", fix=restore)
    if changed := _differing(then["data"], now["data"]):
        raise ModelError(f"the data have changed {since}: {changed}", fix=f"put them back as they were, {_AFRESH}")
    for name in ("dialect", "seed", "chains", "warmup", "thin"):
        if then[name] != now[name]:
            cause = f"the run in {folder} has {name} {then[name]}, not {now[name]}"
            raise ModelError(cause, fix=f"ask for {then[name]} again, {_AFRESH}")
    if then["data_seed"] != now["data_seed"]:
        cause = f"the data have changed {since}: its data block was drawn with seed {then['data_seed']}"
        raise ModelError(cause, fix=f"give Model that seed, {_AFRESH}")
    if list(then["monitors"].items()) != list(now["monitors"].items()):
        changed = _differing(then["monitors"], now["monitors"]) or "their order"
        raise ModelError(
            f"the monitors have changed {since}: {changed}", fix=f"name none to go on with its own, {_AFRESH}"
        )


def _digest(values: np.ndarray) -> str:
    numbers = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8")  # one NaN, and one zero
    lengths = ",".join(str(length) for length in values.shape if length != 1)
    return hashlib.sha256(f"{lengths};".encode() + numbers.tobytes()).hexdigest()


def _differing(then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    return some_of([name for name in {**then, **now} if then.get(name) != now.get(name)])


def _statements(program: syntax.Program) -> Iterator[tuple[Any, ...]]:
    yield from ((name,) for name in program.declared)
    for block, parts in (("data", program.data), ("model", program.model)):
        yield from ((x.relation, x.headers, tuple(x.counters), block) for x in syntax.statements(parts))


def _form(tree: Any) -> Any:
    if isinstance(tree, syntax.Node):
        return [type(tree), *[_form(part) for name, part in vars(tree).items() if name != "position"]]
    return [_form(part) for part in tree] if isinstance(tree, tuple) else tree
