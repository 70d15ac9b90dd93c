"""Where the animals are: their activity centres, and which of them are in the population, at each draw."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crgraph.graph import names
from crgraph.graph.declaration import Declaration, Loops, axes_of
from crgraph.language.errors import ModelError
from crgraph.library.algebra import as_array, equal
from crgraph.library.expression import ZERO, Expr, as_expr
from crgraph.prediction.distances import Distance, at_distance, distances_in
from crgraph.prediction.posterior import Posterior
from crgraph.prediction.responses import is_trick, numbers_seen, observed_parts

_VALUES_AT_A_TIME, _MOST_SURVEYS = 2**22, 6
_FAR = as_expr(1e30)  # squared
OPTIONS = "name them with --centres and --included, or centres= and included=."


class Centres(NamedTuple):
    title: str
    points: np.ndarray  # by draw, individual and coordinate
    included: np.ndarray  # by draw and individual
    traps: np.ndarray
    only_seen: bool = False


class _Source(NamedTuple):
    """A value that rests on the distances of one individual, for each instance."""

    declaration: Declaration
    loops: Loops
    value: Expr
    distance: Distance


def has_centres(posterior: Posterior) -> bool:
    return bool(_sources(posterior))


def centres(posterior: Posterior, named: str | None, included: str | None) -> list[Centres]:
    """One for each survey, where a second loop runs over a few of them."""
    if named:
        points = _named_points(posterior, named)
        return [Centres("", points, _named_switches(posterior, included, points), np.zeros((0, 2)))]
    sources = _sources(posterior)
    parts = [_individuals(posterior, source) for source in sources]
    keys, where, number = np.unique(np.hstack([x[0] for x in parts]), axis=1, return_index=True, return_inverse=True)
    points, there = (
        np.concatenate([x[1] for x in parts], axis=1)[:, where],
        np.zeros((len(posterior.rows), len(where)), bool),
    )
    np.logical_or.at(there.T, number.ravel(), np.hstack([x[2] for x in parts]).T)
    there = _named_switches(posterior, included, points) if included else there
    seen, graph = numbers_seen(posterior.graph), posterior.graph
    if there.all() and seen and len(where) not in seen:
        raise ModelError("the graph does not show which of the activity centres are in the population", fix=OPTIONS)
    tricks = any(is_trick(graph, part) for parts in observed_parts(graph).values() for part in parts)
    whole = Centres("", points, there, _traps(sources), bool(there.all()) and bool(seen or tricks))
    return list(_by_survey(whole, keys, [counter.name for counter in _own(sources[0]).counters]))


def _sources(posterior: Posterior) -> list[_Source]:
    """The laws, or failing that the last formula, in which an individual still has a loop of its own."""
    graph, found = posterior.spelled_out, []
    for declaration in (d for members, _ in graph.components(graph.declarations) for d in members):
        for value in declaration.inputs:
            loops, element = declaration.loops.over(axes_of(value))[0], as_array(value).element
            own = [x for x in distances_in(element) if _counters(x) and _counters(x) <= set(loops.counters)]
            found += [_Source(declaration, loops, element, distance) for distance in own[:1]]
    sources = [x for x in found if x.declaration.stochastic] or found[-1:]
    return [x for x in sources if len(_counters(x.distance)) == len(_counters(sources[0].distance))]


def _counters(distance: Distance) -> frozenset[Expr]:
    return distance.centre[0].free | distance.centre[1].free


def _own(source: _Source) -> Loops:
    """The counters that say which individual each instance is about."""
    used = [k for k, counter in enumerate(source.loops.counters) if counter in _counters(source.distance)]
    return Loops(tuple(source.loops.counters[k] for k in used), source.loops.grid[used])


def _individuals(posterior: Posterior, source: _Source) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their counters, their centres, and whether they are there. One is there if its distance makes any difference."""
    own, like, rows = _own(source), source.declaration, posterior.rows
    keys, number = np.unique(own.grid, axis=1, return_inverse=True)
    points = [posterior.formula(like, Loops(own.counters, keys), x)(rows) for x in source.distance.centre]
    order = np.argsort(number := number.ravel(), kind="stable")
    near, far = at_distance(source.value, ZERO), at_distance(source.value, _FAR)
    matters = posterior.formula(like, source.loops.take(order), ~equal(near, far))
    starts, pieces = np.searchsorted(number[order], range(keys.shape[1])), len(rows) * len(order) / _VALUES_AT_A_TIME
    there = [np.add.reduceat(matters(some), starts, axis=1) > 0 for some in np.array_split(rows, math.ceil(pieces))]
    return keys, np.stack(points, axis=2), np.vstack(there)


def _traps(sources: list[_Source]) -> np.ndarray:
    usable = [x for x in sources if x.distance.squared.free <= set(x.loops.counters)]
    places = [np.column_stack([x.loops.scope()(end) for end in x.distance.trap]) for x in usable]
    return np.unique(np.vstack([np.zeros((0, 2)), *places]), axis=0)


def _by_survey(whole: Centres, keys: np.ndarray, counters: list[str]) -> Iterator[Centres]:
    others = [k for k in range(len(keys)) if k != np.argmax([len(np.unique(row)) for row in keys])]
    surveys, which = np.unique(keys[others], axis=1, return_inverse=True)
    if not others or surveys.shape[1] > _MOST_SURVEYS:
        yield whole._replace(title=f"Summed over {', '.join(counters[k] for k in others)}" if others else "")
        return
    for number, values in enumerate(surveys.T):
        title, own = (
            ", ".join(f"{counters[k]} = {x}" for k, x in zip(others, values, strict=True)),
            which.ravel() == number,
        )
        yield whole._replace(title=title, points=whole.points[:, own], included=whole.included[:, own])


def _named_values(posterior: Posterior, text: str) -> np.ndarray:
    variable, cells = names.select(posterior.model._variables, text)
    if variable.constant:
        return np.tile(variable.values[cells], (len(posterior.rows), 1))
    return posterior.values_of({variable: cells})(posterior.rows)


def _named_points(posterior: Posterior, named: str) -> np.ndarray:
    texts = names.split_names(named)
    for text in (x for x in texts if names.select(posterior.model._variables, x)[0].constant):
        raise ModelError(f"{text} is data, and activity centres are unknowns", fix="name where the animals live.")
    parts = [_named_values(posterior, text) for text in texts]
    if len(parts) == 2 and parts[0].shape == parts[1].shape:
        return np.stack(parts, axis=2)
    if len(parts) == 1:
        variable, cells = names.select(posterior.model._variables, texts[0])
        if variable.shape[-1:] == (2,) and np.array_equal(cells[::2] + 1, cells[1::2]) and not (cells[::2] % 2).any():
            return parts[0].reshape(len(parts[0]), -1, 2)
    fix = "name one array whose last index is the coordinate, as in s, or two of one length, as in 'sx,sy'."
    raise ModelError(f"{named} does not give two coordinates for each individual", fix=fix)


def _named_switches(posterior: Posterior, named: str | None, points: np.ndarray) -> np.ndarray:
    values = _named_values(posterior, named) if named else np.ones(points.shape[:2])
    if values.shape != points.shape[:2]:
        cause = f"{named} has {values.shape[1]:,} values, for {points.shape[1]:,} activity centres"
        raise ModelError(
            cause, fix="name a variable that is 1 for each individual in the population, and 0 for the rest."
        )
    return np.nan_to_num(values) != 0
