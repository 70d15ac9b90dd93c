"""A problem and a rule, as a compiled function of the free parameters."""

import numpy as np

from crgraph.graph.graph import NO_NODES
from crgraph.graph.interpreter import State
from crgraph.library.derivative import NoDerivative
from crgraph.likelihood.chains import Chains
from crgraph.likelihood.machine import Machine, Workspace
from crgraph.likelihood.methods import AboutModes
from crgraph.likelihood.native import climb, objective
from crgraph.likelihood.native.record import Record
from crgraph.likelihood.outputs import Outputs
from crgraph.likelihood.problem import Problem, inputs
from crgraph.likelihood.rules import Rule, integrator
from crgraph.likelihood.terms import Terms
from crgraph.mcmc.monitors import Monitors
from crgraph.native.jit import address_of

_STEPS = {True: 1e-3, False: 2e-2}  # of a Hessian's differences, in standard errors; by whether gradients are analytic
_WORK_AT_A_TIME = 10**6  # stored values, after which compiled code returns, so that Ctrl-C is heeded
_MOST_MOVES = 50  # of a grid, at one time


class Likelihood:
    """What all threads share. Where a derivative has no formula, differences take the place of the whole gradient.

    Raises Obstacle.
    """

    def __init__(self, problem: Problem, rule: Rule, wanted: Monitors) -> None:
        self.problem, self.rule, self.wanted = problem, rule, wanted
        self.integrator = method = integrator(problem, rule)
        summed = (
            [problem.counted] if method is None or isinstance(method, Chains) else [problem.counted, problem.inner_sums]
        )
        self.terms = Terms(problem, method.integrals if method else None, summed)
        try:
            self._compile(analytic=method is None or method.analytic)
        except NoDerivative:
            self._compile(analytic=False)
        graph = self.terms.graph
        integrated = np.flatnonzero(method.integrals.unit[: graph.node_count] >= 0) if method else NO_NODES
        integrated = integrated[integrated < method.integrals.written.node_count] if method else integrated
        self.outputs = Outputs(graph, integrated, wanted, self.machine.memory)
        self.data = self.machine.memory.pack(True, {})

    def _compile(self, analytic: bool) -> None:
        terms = self.terms
        shared = [d.variable for d, _, _ in terms.graph.split(inputs(terms.graph))]
        shared += [step.targets[0].variable for step in terms.before + terms.after]
        self.machine = machine = Machine(shared, analytic)
        self.before, self.after = machine.program(terms.before), machine.program(terms.after)
        if self.integrator:
            self.integrator.compile(machine)


class Objective:
    """A likelihood for one thread. Its `weights` may be changed. Differences go by the lengths in `scales`."""

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.likelihood, self.parameters, terms = likelihood, likelihood.problem.parameters, likelihood.terms
        self.workspace = space = Workspace(likelihood.machine, likelihood.data, rng)
        count, analytic = len(self.parameters.names), likelihood.machine.analytic
        self.weights, self.scales, self._work = (
            terms.weights.copy(),
            np.full(count, 0.1),
            np.zeros((climb.WORK_ROWS, count)),
        )
        self.stage = stage = likelihood.integrator.stage(space) if likelihood.integrator else None
        self._record = Record(
            objective.OBJECTIVE,
            count=count,
            free=space.values(self.parameters.free),
            free_adjoints=space.adjoints_of(self.parameters.free),
            adjoints=space.adjoints,
            adjoint_count=likelihood.after.own.stop,
            before=space.target(likelihood.before.kernel),
            after=space.target(likelihood.after.kernel),
            terms=space.values(terms.values),
            term_adjoints=space.adjoints_of(terms.values),
            weights=self.weights,
            term_count=len(self.weights),
            integrals=stage.record if stage else 0,
            forward=address_of(stage.forward, objective.STAGE) if stage else 0,
            backward=address_of(stage.backward, objective.STAGE) if stage and analytic else 0,
            analytic=analytic,
            scales=self.scales,
            ceilings=self.parameters.ceilings,
            bounded=self.parameters.bounded.astype(np.int64),
        )
        self._at_a_time = 1 + _WORK_AT_A_TIME // (len(space.state) * (1 if analytic else 2 * count))
        self._derived = space.target(likelihood.outputs.kernel)

    def set_inputs(self, given: State) -> None:
        """Imputed values, if any of these are."""
        graph = self.likelihood.terms.graph
        for variable in {d.variable for d, _, _ in graph.split(inputs(graph))}.intersection(given):
            self.workspace.values(variable)[:] = given[variable]

    def reset(self, scales: np.ndarray) -> None:
        """Forget all that earlier fits have left."""
        self.scales[:] = scales
        if self.stage and isinstance(self.likelihood.integrator, AboutModes):
            self.stage.record["last_modes"][:], self.stage.record["spacings"][:] = 0, 1

    def evaluate(self, points: np.ndarray, with_gradients: bool) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = np.zeros(len(points)), np.zeros((len(points) * with_gradients, points.shape[1]))
        for start in range(0, len(points), self._at_a_time):
            some = slice(start, start + self._at_a_time)
            objective.evaluate(self._record._address, points[some], values[some], gradients[some])
        return values, gradients

    def value(self, y: np.ndarray) -> float:
        return float(self.evaluate(np.array([y]), False)[0][0])

    def curvature(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and minus the Hessian. That is NaN where a step leaves the values that are valid."""
        steps = np.diag(self.scales * _STEPS[self.likelihood.machine.analytic])
        values, gradients = self.evaluate(np.concatenate([y - steps, y + steps, [y]]), True)
        gradients[(values == -np.inf)[:, None] | np.isinf(gradients)] = np.nan
        falls = (gradients[: len(y)] - gradients[len(y) : -1]) / (2 * steps.diagonal())[:, None]
        return gradients[-1], (falls + falls.T) / 2

    def climb(self, y: np.ndarray, covariance: np.ndarray | None = None, held: int | None = None) -> float:
        """Move y to a maximum, but for the entry that is `held`."""
        inverse = np.eye(len(y)) if covariance is None else covariance.copy()
        if held is not None:
            inverse -= np.outer(inverse[held], inverse[held]) / inverse[held, held]
            inverse[held] = inverse[:, held] = 0
        most = 200 + 20 * len(y)
        for done in range(0, most, steps := min(self._at_a_time, most)):
            value, ended = climb.climb(
                self._record._address, y, inverse, covariance is None and not done, steps, self._work
            )
            if ended:
                break
        return value

    def outputs(self, y: np.ndarray, draws: int = 1) -> np.ndarray:
        """A row for each draw."""
        outputs = self.likelihood.outputs
        self.value(y)
        table = np.zeros((draws, len(outputs.cells)))
        objective.record_draws(getattr(self._derived, "_address", 0), self.workspace.state, outputs.cells, table)
        return table

    def log_prior(self, y: np.ndarray) -> float:
        terms = self.likelihood.terms
        self.value(y)
        return float(self.workspace.values(terms.values)[terms.of_priors].sum())

    def adapt(self, y: np.ndarray) -> bool:
        """Move the grids of chains until they suit these parameters. Returns whether any had to move."""
        chains, moves = self.likelihood.integrator, 0
        if not isinstance(chains, Chains) or self.stage is None:
            return False
        while moves < _MOST_MOVES and self.value(y) > -np.inf and chains.adapt(self.workspace, self.stage.record):
            moves += 1
        return moves > 0
