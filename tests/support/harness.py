"""The one harness that every sampler must pass. Tolerances come from Monte Carlo error, and seeds are fixed."""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

import crgraph
from crgraph.codegen.blanket import Blanket
from crgraph.codegen.native import internal
from crgraph.codegen.sweep import Phase
from crgraph.library.algebra import Random
from crgraph.results.mixing import error_of_mean, mixing
from crgraph.samplers.protocol import Plan, Sampler, by_width
from crgraph.samplers.registry import SAMPLERS
from support import run

MOST_ERRORS, LEAST_ESS = 4.5, 500


class WrongPosterior(AssertionError):
    pass


def check_probabilities(draws, cuts, expected, reference_size=np.inf, name=""):
    """P(draw <= cut) must be as expected, within Monte Carlo error, in a run long enough for that to mean much."""
    assert mixing(draws).ess > LEAST_ESS, f"{name} mixes too slowly to be judged"
    checked = 0
    for cut, p in zip(cuts, expected, strict=True):
        if 0.01 < p < 0.99:
            below = (draws <= cut).astype(float)
            error = np.hypot(np.nan_to_num(error_of_mean(below)), np.sqrt(p * (1 - p) / reference_size))
            if not abs(below.mean() - p) < MOST_ERRORS * error:
                raise WrongPosterior(f"P({name} <= {cut}) is {below.mean():.4f} +- {error:.4f}, not {p:.4f}")
            checked += 1
    assert checked, f"no cut says anything about {name}"


def check_exact(fit, axes, log_density):
    """Against a posterior that is enumerated on the grid `axes`. A continuous axis lists the midpoints of its cells."""
    logs = log_density(*np.meshgrid(*axes.values(), indexing="ij"))
    weights = np.exp(logs - logs.max())
    for dimension, (name, points) in enumerate(axes.items()):
        cumulative = np.cumsum(np.moveaxis(weights, dimension, 0).reshape(len(points), -1).sum(axis=1)) / weights.sum()
        places = np.unique(np.clip(np.searchsorted(cumulative, [0.1, 0.3, 0.5, 0.7, 0.9]), 0, len(points) - 2))
        check_probabilities(fit[name], (points[places] + points[places + 1]) / 2, cumulative[places], name=name)


def midpoints(low, high, count=400):
    return low + (np.arange(count) + 0.5) * (high - low) / count


@internal
def _simulate(target, rng):
    target.redraw()


def _simulation_plan(graph, nodes):
    plans = []
    for units in by_width(graph, nodes):
        blanket = Blanket(graph, units)
        laws = ((part, part.declaration.law.draw(Random(part.declaration.loops.counters))) for part in blanket.own)
        plans.append(Plan(_simulate, blanket, [blanket.store(Phase.DRAW, part, draw) for part, draw in laws]))
    return plans


def check_geweke(model, responses, configure, monitor, draws=60_000):
    """Geweke (2004): updating the unknowns and simulating the responses, in turn, must keep the joint prior."""
    prior = run(model, warmup=0, draws=draws, monitor=monitor, seed=2)
    with mock.patch.dict(SAMPLERS, simulate=Sampler("simulate", _simulation_plan, lambda *_: None)):
        mcmc = crgraph.MCMC(model)
        mcmc.assign(responses, "simulate")
        configure(mcmc)
        chain = run(mcmc, draws=draws, monitor=monitor)
    varying = {name: simulated for name, simulated in prior._columns.items() if np.ptp(simulated)}
    assert varying and not any(np.ptp(chain[name]) for name in prior._columns.keys() - varying.keys())
    for name, simulated in varying.items():
        cuts = np.unique(np.quantile(simulated, [0.1, 0.3, 0.5, 0.7, 0.9], method="inverted_cdf"))
        check_probabilities(chain[name], cuts, [(simulated <= cut).mean() for cut in cuts], draws, name)


@contextmanager
def with_wrong_ratio(name):
    """The sampler, but with every log density or sufficient statistic that it sees 1.3 times too large."""
    sampler = SAMPLERS[name]

    def skewed(sweep):
        return sweep if sweep.target is not None else replace(sweep, values=tuple(1.3 * x for x in sweep.values))

    def plan(graph, nodes, **options):
        return [replace(p, sweeps=list(map(skewed, p.sweeps))) for p in sampler.plan(graph, nodes, **options)]

    plan.__wrapped__ = sampler.plan
    with mock.patch.dict(SAMPLERS, {name: replace(sampler, plan=plan)}):
        yield
