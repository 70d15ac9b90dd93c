"""Continuous states on a grid, as in the hidden Markov approximation of Langrock and King (2013).

The discrete states that are tied to them are summed in the same recursion, since neither kind can go first.
"""

from collections.abc import Iterator

import numpy as np

from crgraph.graph import sets
from crgraph.graph.declaration import Declaration, loads_in, read
from crgraph.graph.fingerprint import Fingerprints, classes, mix
from crgraph.graph.graph import NO_NODES
from crgraph.graph.interpreter import ranges
from crgraph.graph.step import Step
from crgraph.library.algebra import log, smaller, where
from crgraph.library.distribution import potential
from crgraph.library.expression import Expr, Facts, Load, Variable, op, substitute
from crgraph.library.facts import datum
from crgraph.likelihood.elimination_plan import EliminationPlan
from crgraph.likelihood.machine import Machine, Program, Workspace
from crgraph.likelihood.methods import MOST_TERMS, Stage
from crgraph.likelihood.native import elimination
from crgraph.likelihood.native.record import Record
from crgraph.likelihood.problem import Problem
from crgraph.likelihood.terms import Integrals
from crgraph.rewrite.building import Builder, Obstacle, counting, flattened, lookup, mask_of, without_formulas
from crgraph.rewrite.effects import parts
from crgraph.rewrite.hidden import value_range
from crgraph.rewrite.integrand import check_data, ranks, read_from_outside

_AT_THE_EDGE, _BEYOND_NEED = 1e-6, 1e-9  # shares of the posterior of a variable's values
_WIDER, _FIRST_REACH = 0.2, 5.0


class Chains:
    """Each variable has one grid for all individuals, so equal tables are shared. `ranges` has a row for each."""

    analytic = True
    validity_terms = NO_NODES  # its tables hold the laws themselves

    def __init__(self, problem: Problem, points: int, spans: np.ndarray | None = None) -> None:
        if problem.ordered:
            raise Obstacle("they lie below ordered indicators")
        self._points = points
        self._find_units(problem)
        self._label()
        self.ranges = np.array(list(map(_first_range, self._grids, self._limits))) if spans is None else spans
        self.ranges = np.clip(self.ranges, self._limits[:, :1], self._limits[:, 1:])
        self._cells = Variable.unknown("the grids", (len(self._grids), 2), Facts())  # a first point and a spacing
        self._lay_out_tables()
        self.logs = Variable.unknown("the sum over a grid", (len(self._plan.results),), Facts())
        self._program = Program(None, slice(0))

    @property
    def integrals(self) -> Integrals:
        return self

    def _find_units(self, problem: Problem) -> None:
        graph, effects = problem.graph, problem.effects
        states = problem.states[graph.latent[problem.states] & graph.live[problem.states]]
        part = parts(graph, np.r_[effects, states])
        self._hidden = hidden = np.sort(np.r_[effects, states[np.isin(part[states], part[effects])]])
        self.written = graph = without_formulas(graph, lambda graph: graph.formulas_below(mask_of(graph, hidden)))
        self.unit = parts(graph, hidden)
        self._factors = np.flatnonzero(self.unit >= 0)
        self._data, self.reads = sets.difference(self._factors, hidden), read_from_outside(graph, self.unit >= 0)
        check_data(graph, self._data)

    def _label(self) -> None:
        """By variable, and by place from the end of the unit, so that individuals share the ends of their chains."""
        graph, hidden = self.written, self._hidden
        variables, limits = dict[Variable, int](), dict[Variable, list[np.ndarray]]()
        number, (self._low, count) = np.zeros(len(hidden), int), value_range(graph, hidden)
        for declaration, which, instances in graph.split(hidden):
            if declaration.law.distribution.shape or not declaration.law.distribution.normalised:
                raise Obstacle(f"{declaration.node_name(instances[0])} is a vector, or has an improper prior")
            number[which] = variables.setdefault(declaration.variable, len(variables))
            if not declaration.law.distribution.discrete:
                self._low[which], count[which] = 0, self._points
                scope = declaration.loops.take(instances).scope()
                limits.setdefault(declaration.variable, []).extend(map(scope, declaration.law.fixed_bounds))
        if count.max() > MOST_TERMS:
            raise Obstacle(f"{graph.name(hidden[count.argmax()])} is tied to them, and has too many values")
        self._grids = {variable: row for row, variable in enumerate(limits)}
        self._limits = np.array([[np.concatenate(x).min(), np.concatenate(x).max()] for x in limits.values()])
        from_end = ranks((self.unit[hidden] * len(variables) + number)[::-1])[::-1]
        kinds, labels = np.unique(np.array([from_end, number, self._low, count]), axis=1, return_inverse=True)
        self._low, self._sizes = kinds[2], kinds[3].astype(int)
        self._labels = np.full(graph.size + 1, -1)
        self._labels[hidden] = labels.ravel()
        self._variables = variables

    def _hidden_reads(self, factor: Declaration) -> Iterator[tuple[Load, np.ndarray]]:
        """Each load of a hidden variable, with the label of what each instance reads there, or -1."""
        for load, lengths in loads_in(factor.law.log_density(factor.target), {}, set()):
            if load.variable in self._variables:
                found = read(factor.loops, load, lengths)
                labels = self._labels[self.written.owner[load.variable][found.cells]]
                if found.single:
                    yield load, labels
                elif (labels >= 0).any():
                    raise Obstacle(f"{factor.node_name(0)} reads many of {load.variable.name} at once")

    def _lay_out_tables(self) -> None:
        graph, scopes, codes = self.written, list[tuple[int, ...]](), []
        prints = Fingerprints(graph, self._hidden, mix("label", self._labels[self._hidden]))
        factors = [declaration.take(instances) for declaration, _, instances in graph.split(self._factors)]
        for factor in factors:
            labels = np.array([found for _, found in self._hidden_reads(factor)]).T
            scopes += [tuple(sorted(set(row) - {-1})) for row in labels.tolist()]
            codes.append(mix(prints.of(factor.loops, factor.law.log_density(factor.target))[0].code, factor.observed))
        nodes, scope_numbers = np.concatenate([x.nodes for x in factors]), dict[tuple[int, ...], int]()
        kinds = np.array([scope_numbers.setdefault(scope, len(scope_numbers)) for scope in scopes])
        first, tables = classes(mix(np.concatenate(codes), kinds))
        self._plan = EliminationPlan([scopes[k] for k in first], self._sizes, tables, self.unit[nodes])
        self.place, self.work = self._plan.case_of_unit[None], self._plan.work
        self._table = Variable.unknown("the factors", (int(self._plan.starts[len(first)]),), Facts())
        self._own: list[tuple[int, np.ndarray, np.ndarray]] = []  # a grid, entries of its nodes' laws, and their points
        self._steps = [self._step(d.take(instances), which) for d, which, instances in graph.split(nodes[first])]

    def _step(self, factor: Declaration, tables: np.ndarray) -> Step:
        """One loop over all the entries of these tables."""
        starts = self._plan.starts
        instance, entries = ranges(starts[tables], np.diff(starts)[tables])
        flat = flattened(factor.take(instance))
        (k,), values, own = flat.loops.counters, dict[Expr, Expr](), None
        for load, labels in self._hidden_reads(flat):
            if not (hidden := labels >= 0).any():
                continue
            digits = np.where(hidden, self._plan.digits(tables[instance], entries, labels), 0)
            value = lookup(self._low[labels] + digits, k)
            if (row := self._grids.get(load.variable)) is None:
                value = op("unchecked", value)  # it may be an index
            else:
                start, spacing = (Load(self._cells, (datum(row + 1), datum(column))) for column in (1, 2))
                value = start + spacing * value
                if load is flat.target:
                    own = lookup(hidden, k), spacing
                    self._own.append((row, entries[hidden], digits[hidden]))
            values[load] = value if hidden.all() else where(lookup(hidden, k), value, load)
        density = substitute(flat.law.log_density(flat.target), values)
        if own:  # a cell's chance is at most 1, or a scale that shrank below the spacing would gain without end
            density = where(own[0], smaller(density + log(own[1]), 0), density)
        target = Load(
            self._table, (lookup(entries + 1, k) if (np.diff(entries) != 1).any() else k + datum(entries[0]),)
        )
        return Step(flat.position, flat.loops, (target,), (density,), np.zeros(len(entries), int))

    def replace_data(self, builder: Builder, units: np.ndarray) -> list[Declaration]:
        builder.remove(self._data)
        member = np.zeros(self.place.shape[1], int)
        member[self.unit[self._hidden]] = self._hidden
        (loops, k), position = counting(len(units)), self._steps[0].position
        law = potential(self.logs.name, Load(self.logs, (lookup(self.place[0, units] + 1, k),)))
        builder.trace((terms := builder.add_term(position, loops, law)).nodes, member[units])
        return [terms]

    def compile(self, machine: Machine) -> None:
        self._program = machine.program(self._steps, [self._table])

    def stage(self, workspace: Workspace) -> Stage:
        self._set_grids(workspace)
        size = self._plan.starts[-1]
        record = Record(
            elimination.ELIMINATION,
            **workspace.fields(self._program),
            **self._plan.fields,
            factors=workspace.values(self._table),
            factor_adjoints=workspace.adjoints_of(self._table),
            scales=np.zeros(len(self._plan.starts)),
            entries=np.zeros(size),
            shares=np.zeros(size),
            work=np.zeros(self._sizes.max()),
            logs=workspace.values(self.logs),
            log_adjoints=workspace.adjoints_of(self.logs),
        )
        return Stage(record, elimination.eliminate, elimination.back_from_sums)

    def _set_grids(self, workspace: Workspace) -> None:
        spacings = np.diff(self.ranges).ravel() / self._points
        workspace.values(self._cells)[:] = np.column_stack([self.ranges[:, 0] + spacings / 2, spacings]).ravel()

    def adapt(self, workspace: Workspace, record: Record) -> bool:
        """Fit the ranges to the states' posterior at the last likelihood. Returns whether they moved."""
        record["log_adjoints"][:] = 1
        elimination.share_out(record._address)
        before, shares = self.ranges.copy(), np.zeros((len(self.ranges), self._points))
        for row, entries, digits in self._own:
            shares[row] += np.bincount(digits, record["shares"][entries], self._points)
        for ends, share in zip(self.ranges, shares / shares.sum(axis=1, keepdims=True), strict=True):
            width = ends[1] - ends[0]
            for side, (outwards, inwards) in enumerate([(-1, share), (1, share[::-1])]):
                spare = ((np.cumsum(inwards) < _BEYOND_NEED).sum() - 1) / self._points
                change = _WIDER if inwards[0] > _AT_THE_EDGE else -spare if spare > _WIDER / 2 else 0
                ends[side] += outwards * change * width
        self.ranges = np.clip(self.ranges, self._limits[:, :1], self._limits[:, 1:])
        self._set_grids(workspace)
        return not np.array_equal(before, self.ranges)

    def wider_ranges(self) -> np.ndarray:
        return self.ranges + np.diff(self.ranges) * np.array([-_WIDER, _WIDER]) / 4


def _first_range(variable: Variable, limits: np.ndarray) -> tuple[float, float]:
    known = variable.values[~np.isnan(variable.values)]
    if not known.size or not np.ptp(known):
        middle = known[0] if known.size else np.clip(0.0, *limits)
        return middle - _FIRST_REACH, middle + _FIRST_REACH
    return known.min() - np.ptp(known) / 2, known.max() + np.ptp(known) / 2
