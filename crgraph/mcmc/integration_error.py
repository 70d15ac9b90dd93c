"""How far a finer grid would move the density of a run that integrates, and a pilot run that chooses the grid."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from crgraph.codegen.density import JointDensity
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import State
from crgraph.language.errors import warn
from crgraph.library.expression import Variable
from crgraph.mcmc.plan import Choices, SamplerPlan, make_plan
from crgraph.mcmc.rounds import run_alone
from crgraph.mcmc.trial import trial_chain
from crgraph.mcmc.user_faults import explained
from crgraph.rewrite.automatic import INTEGRATE
from crgraph.samplers.protocol import TRIAL_WARMUP

STATES_CHECKED = 96
_FINER, _MOST_REFINEMENTS, _ITERATIONS_APART = 1.5, 6, 4
_AIM, _TOLERANCE = 0.005, 0.05  # in the log density, where 0.05 moves no probability by more than about a twentieth


def integration_error(model: Graph, choices: Choices, plan: SamplerPlan, states: Sequence[State]) -> float:
    """The greatest among these states. An error that is the same at them all would do no harm, but counts too."""
    assert choices.integration is not None
    finer = make_plan(model, replace(choices, integration=choices.integration._replace(finer=_FINER)))
    used, better = (JointDensity(_live_part(x.graph)) for x in (plan, finer))
    return max(np.nan_to_num(abs(used(state) - better(state)), nan=np.inf, posinf=np.inf) for state in states)


def _live_part(graph: Graph) -> Graph:
    return Graph(d.take(np.flatnonzero(graph.live[d.nodes])) for d in graph.declarations)


def refined(model: Graph, choices: Choices, plan: SamplerPlan, given: State, own: Mapping[str, Variable]) -> Choices:
    """With a grid that is fine enough where a pilot goes. The pilot has its own seed, so a resumed run agrees."""
    for _ in range(_MOST_REFINEMENTS):
        if not plan.rewritten.integrated or integration_error(model, choices, plan, _pilot(plan, given, own)) <= _AIM:
            break
        assert choices.integration is not None
        integration = choices.integration._replace(fineness=choices.integration.fineness * _FINER)
        plan = make_plan(model, choices := replace(choices, integration=integration))
    return choices


def _pilot(plan: SamplerPlan, given: State, variables: Mapping[str, Variable]) -> list[State]:
    chain, states = trial_chain(plan, plan.assignments, given, variables)[1], []
    with explained([chain]):
        run_alone(chain, TRIAL_WARMUP)
        for _ in range(STATES_CHECKED):
            chain.advance(chain.iteration + _ITERATIONS_APART)
            states.append(chain.values_of(variables.values()))
    return states


def warn_of_integration(plan: SamplerPlan, error: float) -> None:
    if not plan.rewritten.integrated:
        notes = (note for note in plan.rewritten.notes if note.rewrite == INTEGRATE)
        reasons = [f"{note.nodes}: {note.text.removeprefix('not applied: ')}" for note in notes]
        cause = "; ".join(reasons) or "it found no individual effects that it can take"
        warn(f"nothing was integrated, so this was an ordinary run ({cause})")
    elif error > _TOLERANCE:
        cause = f"the integrals are not accurate: a finer grid moves the log density by up to {error:.2g}"
        warn(f"{cause}, which may bias estimates", fix="run without integrating, which is exact.")
