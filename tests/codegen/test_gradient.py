"""Generated gradients against finite differences of the interpreter."""

import numba
import numpy as np
import pytest

import crgraph
from crgraph.codegen.blanket import Blanket
from crgraph.codegen.gradient import Gradient
from crgraph.codegen.memory import Memory
from crgraph.codegen.sweep import Phase
from crgraph.codegen.target import run
from crgraph.graph.state import log_densities, update
from crgraph.library.derivative import NoDerivative
from crgraph.library.expression import ONE
from crgraph.mcmc.engine import CompiledPlan
from crgraph.mcmc.initial import initial_state
from crgraph.samplers.protocol import Assignment, Plan
from crgraph.samplers.registry import SAMPLERS
from support import model, zoo

STATISTICS = int(Phase.STATISTICS)


@numba.njit
def add_up(target, out):
    run(target, STATISTICS, STATISTICS, out)


def check_gradient(subject):
    """By the scalar continuous unknowns, in the graph that the samplers see."""
    plan = crgraph.MCMC(subject)._setup.plan
    graph, rng = plan.graph, np.random.default_rng(1)
    state = initial_state(plan.whole, graph, {}, rng)
    laws = [d for d in graph.declarations if d.stochastic]
    nodes = np.concatenate([d.nodes for d in laws if not (d.law.distribution.discrete or d.law.distribution.shape)])
    blanket, memory = Blanket(graph, nodes[(graph.latent & graph.live)[nodes]][None]), Memory()
    gradient = Gradient(blanket)
    compiled = CompiledPlan(Assignment(SAMPLERS["binary"], nodes, ""), Plan(blanket, gradient.sweeps), memory, {})
    packed, out, cells = memory.pack(False, state), np.zeros(gradient.size), compiled._shared["cells"]
    target = compiled.target(False, state=packed, data=memory.pack(True, {}), scratch=np.zeros(memory.scratch))
    add_up(target, out.ctypes.data)

    def density(cell, step):
        moved = packed.copy()
        moved[cell] += step
        values = {variable: x.copy() for variable, x in (state | memory.unpack(moved)).items()}
        update(graph, values, graph.live)
        return log_densities(graph, values)[graph.live].sum()

    assert np.isfinite(out[gradient.places]).all()
    firsts = np.flatnonzero(blanket.by_value(lambda _, instances: np.arange(len(instances))) == 0)
    for k in {*firsts, *rng.permutation(len(cells))[:6]}:
        expected = (density(cells[k], 1e-6) - density(cells[k], -1e-6)) / 2e-6
        assert out[gradient.places[k]] == pytest.approx(expected, rel=1e-5, abs=1e-5)


def hidden_chain(rng, n):
    """The forward algorithm in logs, where a state that is ruled out has -inf."""
    text = """
    s ~ dunif(0.5, 2); p ~ dunif(0.2, 0.8)
    for (i in 1:n) {
      e[i] ~ dnorm(0, sd = s); alive[i, 1] <- 0; dead[i, 1] <- log(1 - seen[i, 1])
      for (t in 2:5) {
        alive[i, t] <- alive[i, t - 1] + log(ilogit(e[i])) + log(ifelse(seen[i, t], p, 1 - p))
        dead[i, t] <- log((1 - seen[i, t]) * (exp(dead[i, t - 1]) + exp(alive[i, t - 1]) * (1 - ilogit(e[i]))))
      }
      zero[i] ~ dpois(1 - log(exp(alive[i, 5]) + exp(dead[i, 5])))
    }"""
    return model(text, n=n, seen=rng.binomial(1, 0.5, (n, 5)), zero=np.zeros(n))


def truncated(rng, n):
    text = """
    s ~ dunif(0.1, 0.4); m ~ dnorm(0, 1); rate ~ dunif(1, 2)
    for (i in 1:n) {
      wide[i] ~ dnorm(0, sd = s) T(-16, 16); half[i] ~ dnorm(m, sd = s) T(0, )
      y[i] ~ dpois(exp(wide[i]) + half[i]); wait[i] ~ dgamma(2, rate) T(, 3)
    }"""
    return model(text, n=n, y=rng.poisson(2, n), wait=rng.uniform(0, 3, n))


def shapes(rng, n):
    text = """
    a ~ dunif(1, 3); b ~ dunif(1, 3)
    for (i in 1:n) {
      p[i] ~ dbeta(a, b); r[i] ~ dgamma(a, b); e[i] ~ dt(0, b, a + 2)
      y[i] ~ dnegbin(p[i], r[i]); w[i] ~ dweib(a, exp(e[i] - mean(e[])))
    }"""
    return model(text, n=n, y=rng.poisson(2, n), w=rng.uniform(0.5, 2, n))


def merged_rows(rng, n):
    """The rewrites sum out its states, and weight its equal histories."""
    text = """
    phi ~ dunif(0, 1); p ~ dunif(0, 1)
    for (i in 1:n) {
      z[i, 1] <- 1
      for (t in 2:4) { z[i, t] ~ dbern(z[i, t - 1] * phi); y[i, t] ~ dbern(z[i, t] * p) }
    }"""
    subject = model(text, n=n, y=rng.binomial(1, 0.4, (n, 4)))
    assert any(d.stochastic and d.law.weight is not ONE for d in crgraph.MCMC(subject)._setup.plan.graph.declarations)
    return subject


QUICK = (zoo.recursions, merged_rows, hidden_chain, truncated)
SLOW = (
    zoo.occupancy,
    zoo.spatial,
    zoo.survival,
    zoo.states,
    zoo.m_array,
    zoo.indicators,
    zoo.shared_sums,
    zoo.integrals,
    shapes,
)


@pytest.mark.parametrize(
    "make", [*QUICK, *(pytest.param(make, marks=pytest.mark.long) for make in SLOW)], ids=lambda make: make.__name__
)
def test_matches_finite_differences(make):
    check_gradient(make(np.random.default_rng(20), 20))


def test_compiled_python_has_no_gradient():
    with pytest.raises(NoDerivative, match="compiled Python"):
        check_gradient(zoo.removals(np.random.default_rng(1), 20))
