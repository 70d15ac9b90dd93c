"""The chance of detection, as a function of distance or of a covariate, at each draw."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from crgraph.graph.declaration import Declaration, Loops, axes_of
from crgraph.language.errors import ModelError
from crgraph.library.algebra import Value, as_array
from crgraph.library.expression import Counter, Expr, Load, substitute, walk
from crgraph.library.facts import datum
from crgraph.library.removal import REMOVAL
from crgraph.prediction.distances import at_distance, distances_in
from crgraph.prediction.posterior import Posterior
from crgraph.prediction.responses import data_of, is_partly_revealed, is_trick, observed_parts
from crgraph.rewrite.building import lookup

_DRAWS, _POINTS, _FEWEST_VALUES = 1000, 80, 5
_CHANCES = {"dbern": 0, "dbin": 0, REMOVAL.name: 3}  # which argument it is
_NEGLIGIBLE = 0.005  # of the peak, where the curve by distance ends


class Curve(NamedTuple):
    quantity: str
    against: str
    note: str
    places: np.ndarray
    values: np.ndarray  # by draw and place
    data: np.ndarray  # the values that the covariate has


class _Detection(NamedTuple):
    part: Declaration
    quantity: str
    loops: Loops
    chance: Expr
    counts: np.ndarray  # the datum of each instance
    level: str = ""  # of the factors, which are fixed in `chance`


def curves(posterior: Posterior) -> Iterator[Curve]:
    for detection in (one for whole in _detections(posterior) for one in _by_level(whole)):
        if distances_in(detection.chance):
            yield from _by_distance(posterior, detection)
        elif detection.part.law.distribution.name in _CHANCES:
            yield from _by_covariates(posterior, detection)


def _detections(posterior: Posterior) -> Iterator[_Detection]:
    observed = observed_parts(posterior.spelled_out)
    for part in (part for x in observed if not is_partly_revealed(posterior.graph, x) for part in observed[x]):
        if (name := part.law.distribution.name) in (*_CHANCES, "dpois") and data_of(part).any():
            place = _CHANCES.get(name, 0)
            argument, written = part.law.arguments[place], posterior.graph.locate(part.nodes[0])[0].law.arguments[place]
            loops = part.loops.over(axes_of(argument))[0]
            if not as_array(argument).element.constant and len(loops) == len(counts := data_of(part)):
                yield _Detection(part, _label(part, written), loops, as_array(argument).element, counts)


def _by_level(detection: _Detection) -> Iterator[_Detection]:
    """One for each sex, say. A switch is no factor, since it is on wherever there was a detection."""
    detected, counters = np.flatnonzero(detection.counts), set(detection.loops.counters)
    scope, factors = detection.loops.take(detected).scope(), dict[Load, np.ndarray]()
    besides_distance = detection._replace(chance=at_distance(detection.chance, datum(1)))
    for load in (x for x in _varying(besides_distance) if x.free <= counters and all(k.constant for k in x.indices)):
        values = scope(load)
        if 1 < len(np.unique(values[np.isfinite(values)])) < _FEWEST_VALUES and (values == np.round(values)).any():
            factors[load] = values
    table = np.column_stack([np.zeros(len(detected)), *factors.values()])
    for levels in np.unique(table[np.isfinite(table).all(axis=1)], axis=0):
        own = np.isin(np.arange(len(detection.counts)), detected[(table == levels).all(axis=1)])
        chance = substitute(detection.chance, dict(zip(factors, map(datum, levels[1:]), strict=True)))
        level = ", ".join(f"{load.variable.name} = {x:g}" for load, x in zip(factors, levels[1:], strict=True))
        yield detection._replace(chance=chance, counts=detection.counts * own, level=level)


def _label(part: Declaration, argument: Value) -> str:
    kind = "rate of" if part.law.distribution.name == "dpois" else "chance of"
    element = as_array(argument).element
    own = f"{element.variable.name}: " if isinstance(element, Load) else ""
    return f"{own}{kind} {'capture' if part.law.distribution is REMOVAL else part.variable.name}"


def _at_places(
    posterior: Posterior, detection: _Detection, instance: int, count: int, k: Counter, chance: Expr
) -> np.ndarray:
    loops = detection.loops.take(np.array([instance])).over({k: datum(count)})[0]
    return posterior.formula(detection.part, loops, chance)(posterior.some(_DRAWS))


def _typical(detection: _Detection) -> int:
    """An instance with a detection, whose animal is therefore there at every draw."""
    detected = np.flatnonzero(detection.counts)
    return int(detected[np.argsort(detection.counts[detected], kind="stable")[len(detected) // 2]])


def _note(detection: _Detection, chance: Expr, instance: int, k: Counter) -> str:
    """Whose curve it is, if anything else in it differs between the nodes."""
    differs = any(isinstance(x, Load) and x.free - {k} and not x.variable.facts.indicator for x in walk(chance))
    whose = f"as for the node with{detection.loops.describe(instance).removeprefix(' when')}"
    return ", ".join(filter(None, [detection.level, whose * differs]))


def _by_distance(posterior: Posterior, detection: _Detection) -> Iterator[Curve]:
    distance, k, instance = distances_in(detection.chance)[0], Counter("_"), _typical(detection)
    if not distance.squared.free <= set(detection.loops.counters):
        return
    span = max(np.ptp(detection.loops.scope()(end)) for end in distance.trap) or 1
    places = np.r_[0, span * np.geomspace(1e-4, 100, 400)]
    chance = at_distance(detection.chance, lookup(places**2, k))
    values = _at_places(posterior, detection, instance, len(places), k, chance)
    high = np.quantile(values, 0.975, axis=0)
    end = np.flatnonzero(high >= _NEGLIGIBLE * np.nanmax(high)).max(initial=0) + 2
    note = _note(detection, chance, instance, k)
    yield Curve(
        detection.quantity, "distance from the activity centre", note, places[:end], values[:, :end], places[:0]
    )


def _by_covariates(posterior: Posterior, detection: _Detection) -> Iterator[Curve]:
    if not (covariates := _covariates(detection, np.arange(len(detection.loops)))):
        return
    at_draws = posterior.formula(detection.part, detection.loops, detection.chance)(posterior.some(20))
    covariates = _covariates(detection, surveyed := np.flatnonzero(at_draws.any(axis=0)))
    if is_trick(posterior.graph, detection.part) and len(_varying(detection)) > 1:
        return  # it is a whole likelihood, and no chance of detection
    instance, k, done = _typical(detection), Counter("_"), set[Load]()
    followers = {x: _followers(values, covariates) for x, values in covariates.items()}
    for covariate in sorted(covariates, key=lambda x: -len(followers[x])):
        if covariate not in done:
            done.update(followers[covariate])
            own = covariates[covariate]
            places = np.linspace(np.nanmin(own), np.nanmax(own), _POINTS)
            held = {x: datum(np.nanmean(values)) for x, values in covariates.items()}
            chance = substitute(
                detection.chance, held | {x: lookup(f(places), k) for x, f in followers[covariate].items()}
            )
            values = _at_places(posterior, detection, instance, _POINTS, k, chance)
            name, scale = _as_given(posterior, covariate, detection.loops.take(surveyed), own)
            notes = ["other covariates at their means"] * (len(held) > len(followers[covariate]))
            note = ", ".join(filter(None, [_note(detection, chance, instance, k), *notes]))
            yield Curve(detection.quantity, name, note, scale(places), values, scale(own[np.isfinite(own)]))


def _varying(detection: _Detection) -> list[Load]:
    """What the chance reads that differs between its nodes."""
    return [x for x in walk(detection.chance) if isinstance(x, Load) and x.free & set(detection.loops.counters)]


def _covariates(detection: _Detection, instances: np.ndarray) -> dict[Load, np.ndarray]:
    """With their values, which are NaN where they are not data. A number that is used as an index is none."""
    loads, scope = _varying(detection), detection.loops.take(instances).scope()
    indices = set(walk(*(index for x in walk(detection.chance) if isinstance(x, Load) for index in x.indices)))
    usable = (x for x in loads if x not in indices and x.free <= set(detection.loops.counters))
    values = {x: scope(x) for x in usable if all(index.constant for index in x.indices)}
    return {x: own for x, own in values.items() if len(np.unique(own[np.isfinite(own)])) >= _FEWEST_VALUES}


def _exact_fit(x: np.ndarray, y: np.ndarray, degree: int) -> Polynomial | None:
    both = np.isfinite(x) & np.isfinite(y)
    if len(np.unique(x[both])) <= degree + 1 or not np.ptp(y[both]):
        return None
    fitted = Polynomial.fit(x[both], y[both], degree)
    return fitted if np.abs(fitted(x[both]) - y[both]).max() < 1e-4 * np.ptp(y[both]) else None


def _followers(values: np.ndarray, covariates: Mapping[Load, np.ndarray]) -> dict[Load, Polynomial]:
    """Itself, and covariates such as its square, which must move with it."""
    return {x: fitted for x, other in covariates.items() if (fitted := _exact_fit(values, other, 3)) is not None}


def _as_given(posterior: Posterior, covariate: Load, loops: Loops, values: np.ndarray) -> tuple[str, Polynomial]:
    """A covariate that the model has standardised is shown in the units of the data that it came from."""
    variable, given = covariate.variable, posterior.model._data
    for name in given if variable.name not in given else ():
        with suppress(ModelError):  # data that the model does not use may be text
            if (source := given[name].array.ravel()).size != variable.values.size:
                continue
            if (scale := _exact_fit(values, source[loops.scope().cells(covariate)], 1)) is not None:
                return name, scale
    return variable.name, Polynomial([0, 1])
