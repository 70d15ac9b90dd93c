"""The log-likelihood on the free scale, and its gradient.

Formulas of the parameters come `before` the integrals, and the terms `after` them. The gradient goes back the same way.
"""

import math

import numpy as np
from numba import types

from crgraph.codegen.sweep import Phase
from crgraph.codegen.target import run, target_at
from crgraph.likelihood.native.record import layout
from crgraph.native.jit import caller, compiled, floats_at, lean

OBJECTIVE, objective_at = layout(
    "count free free_adjoints adjoints adjoint_count before after terms term_adjoints weights term_count "
    "integrals forward backward analytic scales ceilings bounded"
)
STAGE = types.void(types.int64)  # works out the integrals of a record, or passes their adjoints back
FORWARD, BACKWARD = int(Phase.UPDATE), int(Phase.STATISTICS)
_STEP = 1e-3  # of a difference, in standard errors given the other parameters
_call = caller(STAGE)


@lean
def run_phase(target: int, phase: int, adjoints: int) -> None:
    if target:
        run(target_at(target), phase, phase, adjoints)


@lean
def value_at(address: int, y: np.ndarray) -> float:
    """-inf where it is not valid."""
    f = objective_at(address)
    free, terms, weights, total = floats_at(f.free), floats_at(f.terms), floats_at(f.weights), 0.0
    for k in range(f.count):
        free[k] = y[k]
    run_phase(f.before, FORWARD, f.adjoints)
    if f.integrals:
        _call(f.forward, (f.integrals,))
    run_phase(f.after, FORWARD, f.adjoints)
    for k in range(f.term_count):
        if weights[k] != 0.0:
            total += weights[k] * terms[k]
    return total if total < math.inf else -math.inf


@lean
def slopes_at(address: int, y: np.ndarray, gradient: np.ndarray) -> None:
    """Where the value has just been worked out."""
    f = objective_at(address)
    if not f.analytic:
        for k in range(f.count):
            here, step = y[k], _STEP * floats_at(f.scales)[k]
            y[k] = here + step
            above = value_at(address, y)
            y[k] = here - step
            gradient[k], y[k] = (above - value_at(address, y)) / (2 * step), here
        return
    adjoints, seeds, weights = floats_at(f.adjoints), floats_at(f.term_adjoints), floats_at(f.weights)
    for k in range(f.adjoint_count):
        adjoints[k] = 0.0
    for k in range(f.term_count):
        seeds[k] = weights[k]
    run_phase(f.after, BACKWARD, f.adjoints)
    if f.integrals:
        _call(f.backward, (f.integrals,))
    run_phase(f.before, BACKWARD, f.adjoints)
    for k in range(f.count):
        gradient[k] = floats_at(f.free_adjoints)[k]


@compiled
def evaluate(address: int, points: np.ndarray, values: np.ndarray, gradients: np.ndarray) -> None:
    """At each row of `points`; with a gradient for as many as there is room for."""
    for k in range(len(points)):
        values[k] = value_at(address, points[k])
        if k < len(gradients):
            slopes_at(address, points[k], gradients[k])


@compiled
def record_draws(target: int, state: np.ndarray, cells: np.ndarray, draws: np.ndarray) -> None:
    for row in range(len(draws)):
        run_phase(target, FORWARD, 0)
        for k in range(len(cells)):
            draws[row, k] = state[cells[k]]
