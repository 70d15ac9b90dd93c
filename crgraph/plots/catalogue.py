"""The plots of a fit by name, and what goes into each: the nodes that are asked for, or else what the graph shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from crgraph.graph import names
from crgraph.graph.declaration import axes_of
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.library.algebra import Array
from crgraph.library.expression import Variable
from crgraph.library.removal import REMOVAL
from crgraph.model import Model
from crgraph.plots import KINDS, chains, field, marginals, predictive
from crgraph.plots.style import Plot, is_counts, styled
from crgraph.prediction import centres, curves
from crgraph.prediction.posterior import Posterior
from crgraph.prediction.predictive_checks import DRAWS
from crgraph.prediction.priors import Priors
from crgraph.prediction.replicates import Replicated, Replicates
from crgraph.results.blocks import each_thinned
from crgraph.results.draws import Draws
from crgraph.results.findings import Roles, listed

Columns = dict[str, np.ndarray]
_USUAL_PANELS, _USUAL_PAIRS, _USUAL_INTERVALS, _USUAL_FIELD = 12, 5, 400, 6
_MOST_PANELS, _MOST_PAIRS, _MOST_INTERVALS = 60, 12, 5000
_GLANCE = 250  # draws of each chain


class NothingToPlot(ModelError):
    """The model has no such thing."""


@dataclass
class Subject:
    """A fit, and the options of a plot. Its model is built only for a plot that needs it."""

    draws: Draws
    roles: Roles
    model: Callable[[], Model]
    posterior: Callable[[], Posterior]
    nodes: Sequence[str] = ()
    centres: str | None = None
    included: str | None = None

    def columns(self, usual: int, most: int) -> Columns:
        if self.nodes:
            chosen = {node: self.draws.columns[node] for text in self.nodes for node in self.named(text)}
            if len(chosen) > most:
                cause = f"that is {len(chosen):,} nodes, and the limit for this plot is {most:,}"
                raise ModelError(cause, fix="name fewer at a time, as in phi[1:10].")
            return chosen
        columns = listed(self.roles, self.draws.columns)
        by_size = sorted(self.draws.nodes.values(), key=len)  # scalars first, so that an array cannot crowd them out
        offered = {node: columns[node] for nodes in by_size for node in nodes if node in columns}
        varying = (
            name for name, draws in each_thinned(offered, _GLANCE) if len(np.unique(draws[np.isfinite(draws)])) > 1
        )
        wanted = set(islice(varying, usual)) or set(islice(offered, usual))
        return {name: draws for name, draws in columns.items() if name in wanted}

    def named(self, text: str) -> list[str]:
        shape, cells, *_ = self.draws.require(name := text.partition("[")[0].strip())
        stand_in = Variable(name, shape, np.broadcast_to(np.nan, np.prod(shape, dtype=int)), False)
        if not (found := np.flatnonzero(np.isin(cells, names.select({name: stand_in}, text)[1]))).size:
            raise ModelError(f"'{text}' was not monitored", fix=f"name a part of {name} that was.")
        return [self.draws.nodes[name][k] for k in found]


def plot(subject: Subject, kind: str) -> Plot:
    if kind not in KINDS:
        fix = did_you_mean(str(kind), KINDS, f"choose from {', '.join(KINDS)}.")
        raise ModelError(f"there is no plot called '{kind}'", fix=fix)
    with styled():
        return _MAKERS[kind](subject)


def _posterior(subject: Subject) -> Plot:
    columns, draws = subject.columns(_USUAL_PANELS, _MOST_PANELS), subject.draws
    variables = subject.model()._variables
    places = {
        node: (variables[name], int(cell))
        for name in draws.recorded.keys() & variables.keys()
        for node, cell in zip(draws.nodes[name], draws.recorded[name].cells, strict=True)
        if node in columns and variables[name].shape == draws.recorded[name].shape
    }
    cells = {x: np.array([cell for other, cell in places.values() if other is x]) for x in variables.values()}
    priors = Priors(subject.model()._graph, {x: own for x, own in cells.items() if own.size})
    return marginals.beside_priors(
        columns, lambda node, edges: priors.density(*places[node], edges) if node in places else None
    )


def _counts(subject: Subject) -> Plot:
    columns = subject.columns(_USUAL_PANELS, _MOST_PANELS)
    whole = {name: columns[name] for name, draws in each_thinned(columns, _GLANCE) if is_counts(draws)}
    if subject.nodes and (others := [name for name in columns if name not in whole]):
        raise ModelError(f"{others[0]} is not a count", fix="draw it with the plot called posterior.")
    if not whole:
        raise NothingToPlot("none of the monitored nodes is a count")
    return marginals.counts(whole if subject.nodes else dict(islice(whole.items(), _USUAL_FIELD // 2)))


def _pairs(subject: Subject) -> Plot:
    if len(columns := subject.columns(_USUAL_PAIRS, _MOST_PAIRS)) < 2:
        raise NothingToPlot("a plot of pairs needs two nodes", fix="name more, or monitor more.")
    return marginals.pairs(columns)


def _is_removal(replicates: Replicates, name: str) -> bool:
    return all(part.law.distribution is REMOVAL for part in replicates.parts_of(name))


def _replicated(subject: Subject, removals: bool) -> list[Replicated]:
    replicates = Replicates(subject.posterior())
    usual = [name for name in replicates.variables if _is_removal(replicates, name) == removals]
    return [replicates.of(name, DRAWS) for name in subject.nodes or usual[:_USUAL_FIELD]]


def _predictive(subject: Subject) -> Plot:
    if not (data := _replicated(subject, removals=False)):
        reasons = Replicates(subject.posterior()).reasons()
        raise NothingToPlot(" ".join(["there are no data to replicate, but for any removals.", *reasons]))
    return predictive.predictive(data)


def _removals(subject: Subject) -> Plot:
    if not (data := _replicated(subject, removals=True)):
        raise NothingToPlot("the model has no dremoval", fix="name the counts with --nodes, or nodes=.")
    if not all(x.discrete for x in data):
        raise ModelError("removals must be counts", fix="draw other data with the plot called predictive.")
    return field.removals(data)


def _density(subject: Subject) -> Plot:
    if not (subject.centres or centres.has_centres(subject.posterior())):
        cause = (
            "no activity centres were found: nothing rests on a squared distance from an unknown point to a known one"
        )
        raise NothingToPlot(cause, fix=centres.OPTIONS)
    surveys = centres.centres(subject.posterior(), subject.centres, subject.included)
    if not any(survey.included.any() for survey in surveys):
        raise ModelError("no individual is in the population at any draw", fix=centres.OPTIONS)
    return field.density_maps(surveys)


def _detection(subject: Subject) -> Plot:
    found = list(islice(curves.curves(subject.posterior()), None if subject.nodes else _USUAL_FIELD))
    if not found:
        raise NothingToPlot("no chance of detection in this model rests on a distance or on a continuous covariate")
    known = [curve.against for curve in found]
    for name in (name for name in subject.nodes if name not in known):
        raise ModelError(f"there is no curve against '{name}'", fix=f"choose from {', '.join(dict.fromkeys(known))}.")
    return field.detection([curve for curve in found if curve.against in (subject.nodes or known)])


def _arrivals(subject: Subject) -> Plot:
    entries = {}
    for text in subject.nodes:
        columns = {node: subject.draws.columns[node] for node in subject.named(text)}
        entries[text] = np.column_stack([draws.ravel() for _, draws in each_thinned(columns, _GLANCE)])
    for part in () if subject.nodes else subject.posterior().graph.declarations:
        entry = part.law.arguments[1] if part.stochastic and part.law.distribution is REMOVAL else None
        if isinstance(entry, Array) and not entry.element.constant:
            loops, owner = part.loops.over(axes_of(entry))
            values = subject.posterior().formula(part, loops, entry.element)(subject.posterior().some(DRAWS))
            entries |= {
                f"For {part.node_name(k)}": values[:, owner == k] for k in range(len(part.nodes))[:_USUAL_FIELD]
            }
    if not entries:
        raise NothingToPlot("the model has no dremoval with arrivals", fix="name the shares with --nodes, or nodes=.")
    return field.arrivals(entries)


_MAKERS: dict[str, Callable[[Subject], Plot]] = {
    "trace": lambda subject: chains.traces(subject.columns(_USUAL_PANELS, _MOST_PANELS)),
    "posterior": _posterior,
    "counts": _counts,
    "intervals": lambda subject: marginals.intervals(subject.columns(_USUAL_INTERVALS, _MOST_INTERVALS)),
    "pairs": _pairs,
    "predictive": _predictive,
    "density": _density,
    "detection": _detection,
    "removals": _removals,
    "arrivals": _arrivals,
}
