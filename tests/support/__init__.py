"""What the tests share."""

import re
import warnings

import numpy as np
import pytest

import crgraph
from crgraph.data.load import load
from crgraph.graph.given import complete_state
from crgraph.graph.state import blank_state, log_densities, update
from crgraph.results.draws import Draws
from crgraph.results.record import Record

# For a model that is kept small by a bound on N.
tightly_bounded = pytest.mark.filterwarnings("ignore:(?s).*posterior is cut off:crgraph.ModelWarning")


def model(statements, **data):
    return crgraph.Model(f"model {{\n{statements}\n}}", data)


def run(subject, **settings):
    """A run whose length is the test's own business, so that it need not be told that it is short."""
    mcmc = subject if isinstance(subject, crgraph.MCMC) else crgraph.MCMC(subject)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the (run is too short|chains disagree|two halves)")
        return mcmc.run(**{"chains": 1, "seed": 1, "progress": False, **settings})


def once(subject, *names):
    """One draw of some formulas, from compiled code."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some draws of")
        fit = run(subject, warmup=0, draws=1, monitor=names)
    return {name: fit[name][0, 0] for name in names}


def interpreted_state(subject, values):
    state = complete_state(subject._graph, subject._variables, load(values))
    update(subject._graph, state)
    return state


def interpreted_density(subject, values):
    return log_densities(subject._graph, interpreted_state(subject, values)).sum()


def rewritten_density(mcmc, values):
    """Of the model as the samplers see it."""
    graph = mcmc._setup.plan.graph
    state = blank_state(graph) | {mcmc._setup.variables[name]: np.ravel(x).astype(float) for name, x in values.items()}
    update(graph, state, graph.live)
    return log_densities(graph, state)[graph.live].sum()


def rewrites_of(mcmc):
    """What each rewrite says of each variable."""
    return {
        (note.rewrite, re.search(r"[a-zA-Z.]+(?=\[|,|$)", note.nodes)[0]): note.text
        for note in mcmc._setup.plan.rewritten.notes
    }


def fixed_value(subject, name):
    variable = subject._variables[name]
    return variable.values.reshape(variable.shape)


def samplers_of(subject):
    mcmc = subject if isinstance(subject, crgraph.MCMC) else crgraph.MCMC(subject)
    found = {}
    for assignment in mcmc._setup.plan.assignments:
        for declaration, _, _ in mcmc._setup.plan.whole.split(assignment.nodes):
            found.setdefault(declaration.variable.name, set()).add(assignment.sampler.name)
    return found


def logit_normal_pzero(alpha, sigma):
    """By adaptive quadrature, for a vector of logits."""
    from scipy import integrate, special, stats

    def integrand(z):
        return stats.norm.pdf(z) * np.prod(special.expit(-np.asarray(alpha) - sigma * z))

    bends = np.clip((-np.max(alpha) + np.array([-30, -5, 0, 5])) / max(sigma, 1e-9), -9, 9)
    return integrate.quad(integrand, -10, 10, points=np.unique(bends), epsabs=1e-13, epsrel=1e-12, limit=500)[0]


def fit_of(recorded, **record):
    """Of draws that no run made."""
    return crgraph.Fit(Draws(recorded), Record(1, **record), model("x ~ dnorm(0, 1)")._ingredients(), lambda: None)
