"""The top-level unknowns, as formulas of one vector that is free of bounds."""

from dataclasses import replace

import numpy as np

from crgraph.graph.declaration import Declaration, Loops, axes_of, cell_name
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import Context, State
from crgraph.graph.state import blank_state, evaluate
from crgraph.language.errors import ModelError
from crgraph.library.algebra import Value, as_array, exp, larger, total, where
from crgraph.library.expression import INFINITY, MINUS_INFINITY, Expr, Facts, Load, Op, Variable
from crgraph.library.gaussian import INVERSE_WISHART, MULTIVARIATE_T, NORMALS, WISHART
from crgraph.library.multivariate import DIRICHLET
from crgraph.mcmc.start_values import start_values
from crgraph.rewrite.building import Builder, lookup, with_constant_target
from crgraph.rewrite.coordinates import within

_FEWEST_UNSEEN = 10  # where a count starts, above its least value
_NEAR_A_BOUND = 0.01  # the odds at which a start on a bound is taken
_GREATEST_COUNT = 1e9  # beyond it, a difference of log factorials loses its digits


class Parameters:
    """For each entry of `free`: the cell and the node that it chiefly sets, whether it has bounds, and its ceiling.

    A count keeps its mark as a whole number, so that the compiler drops the checks that it is one.
    """

    def __init__(self, graph: Graph, nodes: np.ndarray, least: dict[int, float]) -> None:
        self._graph, self.nodes, self.names = graph, nodes, list[str]()
        self._least = _least_allowed(graph, nodes)
        self._least[list(least)] = np.maximum(self._least[list(least)], list(least.values()))
        self._places: dict[Variable, np.ndarray] = {}  # of each cell in `free`, from 1; or 0
        bounded, ceilings, self.owners = [], [], list[int]()
        for declaration in self._declarations():
            variable, cells = declaration.variable, _free_cells(declaration)
            places = self._places.setdefault(variable, np.zeros(variable.values.size, int))
            places[cells] = len(self.names) + 1 + np.arange(len(cells))
            self.names += [cell_name(variable, cell) for cell in cells]
            self.owners += graph.owner[variable][cells].tolist()
            bounded += [self._bounds(declaration) != (MINUS_INFINITY, INFINITY)] * len(cells)
            is_open_count = declaration.law.distribution.discrete and self._bounds(declaration)[1] is INFINITY
            ceilings += [np.log(_GREATEST_COUNT) if is_open_count else np.inf] * len(cells)
        self.bounded, self.ceilings = np.array(bounded, bool), np.array(ceilings)
        self.free = Variable.unknown("the parameters", (len(self.names),), Facts(finite=True))

    def _declarations(self) -> list[Declaration]:
        return [declaration.take(instances) for declaration, _, instances in self._graph.split(self.nodes)]

    def _bounds(self, declaration: Declaration) -> tuple[Expr, Expr]:
        (low, high), least = declaration.law.bounds, self._least[declaration.nodes]
        if np.isfinite(least).all():
            by_cell = np.zeros(declaration.variable.values.size)
            by_cell[declaration.written[1]] = least
            by_data = lookup(by_cell.reshape(declaration.variable.shape), *declaration.element.indices)
            low = by_data if low is MINUS_INFINITY else larger(low, by_data)
        return low, high

    def define(self, builder: Builder) -> None:
        for declaration in self._declarations():
            if not declaration.law.distribution.shape:
                value = within(self._free(declaration.element), *self._bounds(declaration))[0]
                builder.put(replace(declaration, definition=value))
                continue
            builder.remove(declaration.nodes)
            loops = declaration.loops.over(axes_of(declaration.target))[0]
            builder.add(declaration.position, loops, declaration.element, self._element(declaration))

    def _free(self, cell: Expr) -> Expr:
        """0 for a cell that the others fix."""
        assert isinstance(cell, Load)
        places = self._places[cell.variable]
        place = lookup(places.reshape(cell.variable.shape), *cell.indices)
        return Load(self.free, (place,)) if places.all() else where(place > 0, Load(self.free, (larger(place, 1),)), 0)

    def _element(self, declaration: Declaration) -> Expr:
        """Shares are a softmax. A matrix is its Cholesky factor times that transposed, with a diagonal of logs."""
        x = as_array(declaration.target)
        if declaration.law.distribution is DIRICHLET:
            return exp(self._free(x.element)) / total(x.size, lambda k: exp(self._free(x[k])))
        if len(x.axes) == 1:
            return self._free(x.element)

        def factor(row: Expr, column: Expr) -> Expr:
            return where(column < row, self._free(x[row, column]), (column <= row) * exp(self._free(x[row, column])))

        a, b = x.axes
        return total(x.shape[0], lambda k: factor(a, k) * factor(b, k))

    def start(self, given: State, rng: np.random.Generator, reach: int = 0) -> np.ndarray:
        """Within a `reach` of the middle of each prior, but for the values that are given."""
        graph, y = self._graph, np.zeros(len(self.names) + 1)
        context = Context(state := blank_state(graph), rng)
        for declaration, instances in graph.in_order(np.flatnonzero(graph.ancestors(self.nodes))):
            some, cells = declaration.take(instances), declaration.cells(instances)
            if not some.stochastic:
                state[some.variable][cells] = evaluate(some.loops, some.formula, context)
                continue
            values = self._near_the_middle(some, context, reach)
            wanted = given.get(some.variable, state[some.variable])[cells]
            self._check_range(some, wanted)
            values = np.where(np.isnan(wanted), values, wanted)
            state[some.variable][cells] = values
            if some.variable in self._places:
                with np.errstate(all="ignore"):
                    y[self._places[some.variable][cells]] = self._to_free(some, values, context)
        return y[1:]

    def _check_range(self, some: Declaration, wanted: np.ndarray) -> None:
        low, high = (np.repeat(some.loops.scope()(bound), some.widths) for bound in some.law.fixed_bounds)
        low = np.maximum(low, np.repeat(self._least[some.nodes], some.widths))
        for k in np.flatnonzero((wanted < low) | (wanted > high))[:1]:
            cause = f"the initial value of {cell_name(some.variable, some.written[1][k])} is {wanted[k]:g}"
            raise ModelError(f"{cause}, outside its range of {low[k]:g} to {high[k]:g}", some.position, "correct it.")

    def _near_the_middle(self, some: Declaration, context: Context, reach: int) -> np.ndarray:
        if not some.law.distribution.discrete or some.law.distribution.shape:
            return start_values(some, np.arange(len(some.nodes)), context, reach)
        assert context.rng is not None
        low, high = map(some.loops.scope(context), self._bounds(some))
        seen = _seen(self._graph, some)
        return low + np.minimum(np.maximum(seen, _FEWEST_UNSEEN), high - low) * context.rng.uniform(0.1, 0.7, len(low))

    def _to_free(self, some: Declaration, values: np.ndarray, context: Context) -> np.ndarray:
        if not some.law.distribution.shape:
            low, high = map(some.loops.scope(context), self._bounds(some))
            odds = np.where(low > -np.inf, values - low, 1) / np.where(high < np.inf, high - values, 1)
            odds = np.where(values == low, _NEAR_A_BOUND, np.where(values == high, 1 / _NEAR_A_BOUND, odds))
            return np.where(
                (low > -np.inf) | (high < np.inf), np.log(np.where(odds < 0, 1, odds).clip(1e-30, 1e30)), values
            )
        nodes = np.split(values, np.cumsum(some.widths)[:-1])
        if some.law.distribution is DIRICHLET:
            shares = (np.where(x == 0, _NEAR_A_BOUND, x) for x in nodes)
            return np.concatenate([np.log(x / x[-1]) for x in shares])
        try:
            return np.concatenate([_log_cholesky(x) for x in nodes]) if _is_matrix(some) else values
        except np.linalg.LinAlgError:
            cause = f"the initial value of {some.label} is not positive definite"
            raise ModelError(cause, some.position, "correct it, or leave it out.") from None


def _is_matrix(declaration: Declaration) -> bool:
    return declaration.law.distribution in (WISHART, INVERSE_WISHART)


def _log_cholesky(values: np.ndarray) -> np.ndarray:
    factor = np.linalg.cholesky(values.reshape(size := round(len(values) ** 0.5), size))
    np.fill_diagonal(factor, np.log(factor.diagonal()))
    return factor.ravel()


def _free_cells(declaration: Declaration) -> np.ndarray:
    distribution, (instance, cells) = declaration.law.distribution, declaration.written
    if not np.isnan(declaration.variable.values[cells]).all() or not (
        not distribution.shape or distribution in (*NORMALS, MULTIVARIATE_T, DIRICHLET) or _is_matrix(declaration)
    ):
        cause = f"{declaration.node_name(0)} cannot be estimated: its values are tied to each other, or to data"
        raise ModelError(cause, declaration.position, "give each of them a prior of its own, or sample the model.")
    if distribution is DIRICHLET and _has_zeros(declaration.loops, declaration.law.arguments[0]):
        cause = f"{declaration.label} cannot be estimated: an alpha of 0 fixes one of its shares"
        raise ModelError(cause, declaration.position, "leave that share out of the vector, or sample the model.")
    place, width = np.arange(len(cells)) - np.searchsorted(instance, instance), declaration.widths[instance]
    if _is_matrix(declaration):
        return cells[np.greater_equal(*np.divmod(place, np.sqrt(width).round()))]
    return cells[place < width - 1] if distribution is DIRICHLET else cells


def _has_zeros(loops: Loops, vector: Value) -> bool:
    return bool((loops.over(axes_of(vector))[0].scope()(as_array(vector).element) == 0).any())


def _children(graph: Graph, nodes: np.ndarray) -> list[Declaration]:
    below = graph.dependents(nodes[None]).indices
    return [d.take(instances) for d, _, instances in graph.split(below[graph.observed[below]])]


def _least_allowed(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """For each node, the greatest datum that must not exceed it, as n must not exceed N."""
    least = np.full(graph.size + 1, -np.inf)
    for child in map(with_constant_target, _children(graph, nodes)):
        for condition in child.law.support_conditions(child.target) if isinstance(child.target, Load) else ():
            match condition.holds:
                case Op("le", (value, Load(variable, indices) as limit)) if value.constant and variable in graph.owner:
                    if all(index.constant for index in indices):
                        scope = child.loops.scope()
                        np.maximum.at(least, graph.owner[variable][scope.cells(limit)], scope(value))
    return least


def _seen(graph: Graph, counts: Declaration) -> float:
    """Roughly how many the data below each of these counts hold."""
    sums = [np.nansum(x.variable.values[x.written[1]]) for x in _children(graph, counts.nodes)]
    return max(sums, default=0) / len(counts.nodes)
