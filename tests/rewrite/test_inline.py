import numpy as np
import pytest

import crgraph
from crgraph.graph.state import blank_state, log_densities, update
from crgraph.mcmc.initial import initial_state
from support import model

Y = np.ones((6, 6))


def stored(subject):
    graph = crgraph.MCMC(subject)._setup.plan.graph
    return {d.variable.name for d in graph.declarations if not d.stochastic and graph.live[d.nodes].any()}


def test_what_is_read_once_is_inlined_and_what_is_shared_is_stored():
    text = """b ~ dnorm(0, 1); shared <- exp(b); cheap <- b + 1
    for (i in 1:6) { for (j in 1:6) { once[i, j] <- exp(shared * i + cheap * j); y[i, j] ~ dpois(once[i, j]) } }"""
    assert stored(model(text, y=Y)) == {"shared"}


@pytest.mark.parametrize(
    "formula",
    [
        "m[j, i] <- b * i + j^2",
        "m[7 - i, j] <- b * i + j^2",
        "m[i, j + i - i] <- b * i + j^2",
        "m[order[i], j] <- b * i + j^2",
        "m[i, j] <- q[j, i]; q[i, j] <- b * i + j^2",
    ],
)
def test_indices_are_solved_even_within_a_shared_loop(formula):
    text = f"""b ~ dnorm(0, 1); first <- order[1]
    for (i in 1:6) {{ for (j in 1:6) {{ {formula}; y[i, j] ~ dnorm(m[i, j] * j, i) }} }}"""
    subject = model(text, y=Y, order=[3, 1, 2, 6, 4, 5])
    written, rewritten = subject._graph, crgraph.MCMC(subject)._setup.plan.graph
    state = blank_state(rewritten) | initial_state(written, written, {}, np.random.default_rng(1))
    expected = log_densities(written, state)[written.stochastic]
    state |= {variable: np.full_like(x, np.nan) for variable, x in state.items() if variable.name in "mq"}
    update(rewritten, state, rewritten.live)
    np.testing.assert_allclose(log_densities(rewritten, state)[rewritten.stochastic], expected)
