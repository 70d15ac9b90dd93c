"""Faults that ESS and R-hat of the monitors do not show: in any unknown, and at the ends of what a float can hold."""

from collections.abc import Iterator, Mapping

import numpy as np

from crgraph.graph import names, sets
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.language.errors import warn
from crgraph.library.expression import Variable
from crgraph.mcmc.kept_states import state_cells
from crgraph.mcmc.monitors import Monitors
from crgraph.mcmc.plan import SamplerPlan
from crgraph.results.blocks import thinned
from crgraph.results.draws import Draws
from crgraph.results.mixing import mixing
from crgraph.samplers.mixture import mixtures

Sample = Mapping[Variable, tuple[np.ndarray, np.ndarray]]  # some cells, and their values by cell, chain and draw
_MOST_DRAWS, _MOST_VALUES, _FEWEST_DRAWS = 500, 2**20, 200  # the first and the last are of one chain
_NEAR, _TINY, _SHARE_NEAR = 1e-13, 1e-280, 0.005  # to a bound, in proportion; to 0; and how many draws may be so
_WILD_RATIO, _HUGE, _ADRIFT, _MOST_JUDGED = 1e3, 1e30, 1.5, 50


def warn_of_extremes(plan: SamplerPlan, states: np.ndarray, monitors: Monitors, draws: Draws) -> None:
    cells = state_cells(plan.graph)
    parts = np.split(states, np.cumsum([len(own) for own in cells.values()]), axis=2)
    most = int(np.clip(_MOST_VALUES // max(states[:, :1].size, 1), 8, _MOST_DRAWS))
    kept = {x: (cells[x], thinned([part], most)) for x, part in zip(cells, parts, strict=False) if part.size}
    improper = {d.variable for d in _unknowns(plan.written) if _is_improper(d)}
    shown = {
        x: (own, thinned([draws.recorded[x.name].draws], _MOST_DRAWS)) for x, own in monitors.items() if x in improper
    }
    _warn_of_improper(plan.written, {x: own for x, own in kept.items() if x in improper} | shown, monitors)
    _warn_of_rounding(plan, kept)
    if draws.length >= _FEWEST_DRAWS and states.shape[1] >= min(most, _FEWEST_DRAWS):
        _warn_of_stuck(plan.graph, kept, monitors)


def _unknowns(graph: Graph) -> Iterator[Declaration]:
    return (d.take(instances) for d, _, instances in graph.split(np.flatnonzero(graph.latent & graph.live)))


def _with_values(graph: Graph, sample: Sample) -> Iterator[tuple[Declaration, np.ndarray]]:
    """Scalar unknowns, with their values by node, chain and draw."""
    for declaration in (d for d in _unknowns(graph) if d.variable in sample and not d.law.distribution.shape):
        cells, values = sample[declaration.variable]
        if len((own := declaration.take(np.flatnonzero(np.isin(declaration.written[1], cells)))).nodes):
            yield own, values[np.searchsorted(cells, own.written[1])]


def _bounds(declaration: Declaration) -> list[np.ndarray]:
    return [declaration.loops.scope()(bound)[:, None, None] for bound in declaration.law.fixed_bounds]


def _is_improper(declaration: Declaration) -> bool:
    return not declaration.law.distribution.normalised and not np.isfinite(_bounds(declaration)).all()


def _warn_of_improper(graph: Graph, sample: Sample, monitors: Monitors) -> None:
    for declaration, values in (pair for pair in _with_values(graph, sample) if _is_improper(pair[0])):
        middle, top = np.quantile(np.abs(values), [0.5, 0.99], axis=(1, 2), method="inverted_cdf")
        wild = (top > _WILD_RATIO * np.maximum(middle, declaration.law.distribution.discrete)) | (top > _HUGE)
        if values.shape[2] >= _FEWEST_DRAWS and declaration.variable not in monitors:
            wild[:_MOST_JUDGED] |= np.array([mixing(x).rhat > _ADRIFT for x in values[:_MOST_JUDGED]])
        if wild.any():
            cause = f"the posterior may be improper: {names.describe(graph, declaration.nodes[wild])} has an improper"
            cause += f" prior, and its draws run out to {top[wild].max():.1e}"
            warn(cause, declaration.position, "the data do not hold it in. Give it a proper prior, or a bound by T(,).")


def _warn_of_rounding(plan: SamplerPlan, sample: Sample) -> None:
    """An exact draw rounds to the nearest float. A sampler that proposes cannot reach what lies beyond the last."""
    exact = [a.nodes for a in plan.assignments if a.sampler.name == "conjugate"]
    exact += [x.parameters.ravel() for x in mixtures(plan.whole)]  # a spare slot is drawn from its prior
    for declaration, values in _with_values(plan.graph, sample):
        if declaration.law.distribution.discrete:
            continue
        near = [np.abs(values - bound) < np.maximum(_NEAR * np.abs(bound), _TINY) for bound in _bounds(declaration)]
        often = declaration.nodes[(near[0] | near[1]).mean(axis=(1, 2)) > _SHARE_NEAR]
        if (lost := sets.difference(often, np.concatenate([NO_NODES, *exact]))).size:
            cause = f"the posterior of {names.describe(plan.graph, lost)} lies partly nearer to its bound than a"
            cause += " float can show. That part is missed, which may bias every estimate"
            warn(cause, declaration.position, "give it a prior with less weight at the bound: shapes of 0.5 or more.")


def _warn_of_stuck(graph: Graph, sample: Sample, monitors: Monitors) -> None:
    """Those that are monitored have a warning of their own. A share may rest at 0 or at 1."""
    stuck = [NO_NODES]
    for declaration, values in _with_values(graph, sample):
        if not declaration.law.distribution.discrete and declaration.variable not in monitors:
            still = (values == values[..., :1]).all(axis=2) & ~np.isin(values[..., 0], (0, 1))
            stuck.append(declaration.nodes[still.any(axis=1)])
    if (nodes := np.concatenate(stuck)).size:
        fix = "try other initial values, or assign another sampler."
        warn(f"a chain never moved {names.describe(graph, nodes)}", graph.locate(nodes[0])[0].position, fix)
