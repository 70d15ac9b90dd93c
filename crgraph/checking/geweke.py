"""Geweke's (2004) test: updating the unknowns and simulating the data, in turn, must keep the joint prior."""

import warnings

import numpy as np

from crgraph.checking.compare import SHARES, WrongPosterior, compare, trial_run
from crgraph.codegen.blanket import Blanket
from crgraph.codegen.sweep import Phase
from crgraph.codegen.target import Target, redraw
from crgraph.data.values import Datum
from crgraph.graph.declaration import Declaration, cell_name
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.undeclared import undeclared
from crgraph.language.errors import ModelError, ModelWarning
from crgraph.library.algebra import Random
from crgraph.mcmc.mcmc import MCMC
from crgraph.mcmc.plan import Choices
from crgraph.model import Model
from crgraph.samplers.protocol import Assignment, Plan, Sampler, alike
from crgraph.samplers.step import Step

_CELLS_WATCHED = 3  # of each variable


def _simulate(target: Target, rng: np.random.Generator) -> None:
    redraw(target)


def _simulation_plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    plans = []
    for units in alike(graph, nodes):
        blanket = Blanket(graph, units)
        laws = ((part, part.declaration.law.draw(Random(part.declaration.loops.counters))) for part in blanket.own)
        plans.append(Plan(blanket, [blanket.store(Phase.DRAW, part, draw) for part, draw in laws]))
    return plans


_SIMULATE = Sampler("simulate", Step(_simulate), {}, _simulation_plan, lambda _: None, metropolis=False)


def check_mcmc(mcmc: MCMC, *, draws: int = 60_000, seed: int = 1) -> str:
    """Test an MCMC's samplers on its own model, with simulated data in place of the real. Raises WrongPosterior.

    The chain must cross the whole prior, so use few data and priors that are not vague.
    """
    model = _without_responses(mcmc._setup.model)
    graph, again, observed = model._graph, MCMC(model), _responses(mcmc._setup.model)
    responses = np.concatenate([NO_NODES, *(d.nodes for d in _random(graph) if d.variable.name in observed)])
    if not responses.size:
        raise ModelError("this test needs a model with data", fix="give it some; their values do not matter.")
    # A response with something random below it cannot be drawn from its own law, so it keeps a sampler.
    below = Graph(graph.declarations, np.flatnonzero(graph.latent)).dependents(responses[:, None]) @ graph.stochastic
    last = responses[~below]
    choices = Choices(no_rewrite=mcmc._setup.choices.no_rewrite).removing(last, None)
    again._setup.adopt(Graph(graph.declarations, last), choices.adding(Assignment(_SIMULATE, last, "")))
    for change in mcmc._setup.tailoring.changes:
        again._setup.make(change)
    graph = Graph(again._setup.graph.declarations)
    for declaration in (d for d in _random(graph) if not d.law.drawable or np.isin(d.nodes, undeclared(graph)).any()):
        cause = f"this test draws from the prior, and {declaration.label} cannot be drawn"
        raise ModelError(cause, declaration.position, "test the sampler on a model with proper, drawable laws.")
    watched = [
        cell_name(d.variable, d.written[1][k])
        for d in _random(graph)
        for k in np.unique(np.linspace(0, len(d.written[1]) - 1, _CELLS_WATCHED).astype(int))
    ]
    forward = MCMC(model)
    forward._setup.adopt(graph, Choices())
    prior = trial_run(forward, warmup=0, draws=draws, monitor=watched, seed=seed + 1)
    chain, gaps = trial_run(again, draws=draws, monitor=watched, seed=seed), []
    for name, simulated in prior._draws.columns.items():
        if np.ptp(simulated):
            cuts = np.unique(np.quantile(simulated, SHARES, method="inverted_cdf"))
            gaps.append(compare(name, chain[name], cuts, [(simulated <= cut).mean() for cut in cuts], draws))
        elif np.mean(chain[name] != simulated) > 0.01:
            raise WrongPosterior(f"{name} moves, but the prior fixes it")
    if np.isnan(gaps).all():
        raise ModelError("nothing in this model varies enough to be tested")
    return f"Passed: the chain keeps the joint prior of {len(gaps)} nodes, to {np.nanmax(gaps):.1f} standard errors."


def _random(graph: Graph) -> list[Declaration]:
    return [declaration for declaration in graph.declarations if declaration.stochastic]


def _responses(model: Model) -> set[str]:
    return {d.variable.name for d in _random(model._graph)} & model._data.keys()


def _without_responses(model: Model) -> Model:
    data = dict(model._data)
    for name in _responses(model):
        array = data[name].array
        data[name] = Datum(np.where(_defined(model._graph, name).reshape(array.shape), np.nan, array))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # it has given them once
        again = model._with_data(data)
    again._inits = [{}]  # they were needed only to build it
    return again


def _defined(graph: Graph, name: str) -> np.ndarray:
    """A mask of a variable's cells that have a distribution."""
    declarations = [d for d in _random(graph) if d.variable.name == name]
    return np.isin(
        np.arange(declarations[0].variable.values.size), np.concatenate([d.written[1] for d in declarations])
    )
