"""One search for valid values: draws in order, and then changes near the nodes that are not valid."""

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph, incidence
from crgraph.graph.interpreter import Context, State
from crgraph.graph.state import evaluate, invalid_nodes
from crgraph.library.gaussian import MULTIVARIATE_T, NORMALS
from crgraph.mcmc.consistency import make_consistent
from crgraph.mcmc.start_values import is_real, start_values
from crgraph.mcmc.sum_start import match_sums
from crgraph.rewrite.sums import summed

_PATIENCE = 60  # rounds without progress before the next fresh start, or as many as the progress took
_ROUNDS_ALONE = 15  # of changing single nodes, before chains of states are mended as wholes
_PLATE = 8
_DEEP = 100  # steps from the top of the graph
_REACH_FOR_DATA = 12  # at which a count tries the size of its data


def _may_need_narrowing(declaration: Declaration) -> bool:
    """Coefficients and effects may be too large. A plate on a range, such as activity centres, is just misplaced."""
    on_a_range = len(declaration.nodes) >= _PLATE and all(declaration.law.limits)
    return not (declaration.law.distribution.discrete or on_a_range)


class Search:
    def __init__(self, graph: Graph, given: State, rng: np.random.Generator) -> None:
        self.state = {variable: values.copy() for variable, values in given.items()}
        self.given = np.zeros(graph.size, bool)
        for variable, values in given.items():
            owners = graph.owner[variable][~np.isnan(values)]
            self.given[owners[owners >= 0]] = True
            owners = graph.owner[variable][np.isnan(values)]
            self.given[owners[owners >= 0]] = False
        self._preset, self._ceilings = given, dict[Declaration, float]()
        self.graph, self._rng, self._context = graph, rng, Context(self.state, rng)
        self.free = graph.latent & graph.live & ~self.given

    def run(self, reach: int = 0, shortcut: bool = False) -> np.ndarray:
        """The mask of the nodes that are still not valid at the end."""
        graph = self.graph
        waiting = graph.live & ~graph.observed
        if shortcut and (deep := waiting & (graph.levels > _DEEP)).any():
            self._draw_in_order(waiting & ~deep, reach)
            waiting = deep & ~self._repeat_series(deep)
        self._draw_in_order(waiting, reach)
        match_sums(graph, self.state, self.free, self._rng)
        invalid = invalid_nodes(graph, self.state)
        fewest, stalled, rounds = invalid.sum(), 0, 0
        while stalled < max(_PATIENCE, rounds - stalled) and (suspects := self.suspects(invalid)).size:
            parts = list(graph.split(suspects))
            any_discrete = any(declaration.law.distribution.discrete for declaration, _, _ in parts)
            for declaration, which, instances in parts:
                # The discrete nodes are the usual cause, so the others are left alone while there is progress.
                usual = declaration.law.distribution.discrete or not any_discrete
                tried = self._rng.random(len(which)) < (0.7 if usual else stalled / 10)
                if tried.any():
                    narrower = _may_need_narrowing(declaration) and self._rng.random() < 0.5
                    most = 1 + min(stalled, _PATIENCE)
                    reach = -int(self._rng.integers(most)) if narrower else most
                    invalid = self._try(declaration, instances[tried], invalid, reach)
                if stalled % 5 == 1 and len(which) > 1 and is_real(declaration.law):
                    invalid = self._try_in_order(declaration, invalid)
            if invalid[summed(graph).sums].any():
                match_sums(graph, self.state, self.free, self._rng)
                invalid = invalid_nodes(graph, self.state)
            if (rounds := rounds + 1) % _PATIENCE == _ROUNDS_ALONE and invalid.any():
                make_consistent(graph, self.state, self.free, self._rng)
                invalid = invalid_nodes(graph, self.state)
            fewest, stalled = min(fewest, invalid.sum()), 0 if invalid.sum() < fewest else stalled + 1
        return invalid

    def _draw_in_order(self, chosen: np.ndarray, reach: int) -> None:
        for declaration, instances in self.graph.in_order(np.flatnonzero(chosen)):
            free = instances[self.free[declaration.nodes[instances]]]
            if not declaration.stochastic:
                values = evaluate(declaration.loops.take(instances), declaration.formula, self._context)
                self.state[declaration.variable][declaration.cells(instances)] = values
            elif free.size:
                self.state[declaration.variable][declaration.cells(free)] = self._draw(declaration, free, reach)
                if not declaration.law.distribution.shape:
                    self._hold_series_down(declaration, free)
            if declaration.stochastic and is_real(declaration.law):
                self._step_off_bounds(declaration, instances)

    def _hold_series_down(self, declaration: Declaration, instances: np.ndarray) -> None:
        """A growth rate from its prior compounds, and a chain never returns from a population of 1e16.

        So a series stays within the size of the data, or of what its first values were drawn from.
        """
        graph, nodes = self.graph, declaration.nodes
        if declaration not in self._ceilings:
            if not graph.ancestors(graph.unknown_parents(nodes))[nodes].any():
                self._ceilings[declaration] = np.inf
                return
            known = np.r_[np.flatnonzero(graph.observed), graph.unknown_parents(nodes[instances])]
            sizes = (self.state.get(d.variable, d.variable.values)[d.cells(k)] for d, _, k in graph.split(known))
            self._ceilings[declaration] = np.ceil(max((np.fmax.reduce(np.abs(x), initial=1) for x in sizes), default=1))
        values, cells = self.state[declaration.variable], declaration.cells(instances)
        if (np.abs(values[cells]) > (most := self._ceilings[declaration])).any():
            low, high = map(declaration.loops.take(instances).scope(self._context), declaration.law.bounds)
            held = values[cells].clip(-most, most)
            values[cells] = np.where((low < held) & (held < high), held, values[cells])

    def _repeat_series(self, deep: np.ndarray) -> np.ndarray:
        """A long series repeats its first values: drawn step by step, it is slow and may run away. Marks those set."""
        done = np.zeros(self.graph.size, bool)
        for declaration, _, instances in self.graph.split(np.flatnonzero(deep & self.free)):
            early = np.flatnonzero((self.graph.live & ~deep)[declaration.nodes])
            if is_real(declaration.law) and early.size:
                values, cells = self.state[declaration.variable], declaration.cells(instances)
                values[cells] = np.resize(values[declaration.cells(early)], len(cells))
                done[declaration.nodes[instances]] = True
        return done

    def suspects(self, invalid: np.ndarray) -> np.ndarray:
        near = self.graph.ancestors(np.flatnonzero(invalid), through=~self.graph.stochastic)
        return np.flatnonzero(near & self.free)

    def _try(self, declaration: Declaration, instances: np.ndarray, invalid: np.ndarray, reach: int) -> np.ndarray:
        """New values for some nodes, each kept if it leaves no more of its blanket invalid."""
        graph, nodes = self.graph, declaration.nodes[instances]
        values, cells = self.state[declaration.variable], declaration.cells(instances)
        old, values[cells] = values[cells], self._draw(declaration, instances, reach)
        distribution = declaration.law.distribution
        if distribution in (*NORMALS, MULTIVARIATE_T):  # all its elements are seldom right at once
            widths = np.repeat(declaration.widths[instances], declaration.widths[instances])
            values[cells] = np.where(self._rng.random(len(cells)) * widths < 1.5, values[cells], old)
        if reach == _REACH_FOR_DATA and distribution.discrete and not distribution.shape:
            low, high = map(declaration.loops.take(instances).scope(self._context), declaration.law.bounds)
            values[cells] = np.nan_to_num(np.floor(self._greatest_data_below(nodes)).clip(low, high), nan=values[cells])
        own = incidence(np.arange(len(nodes)), nodes, (len(nodes), graph.size))
        difference = invalid_nodes(graph, self.state).astype(int) - invalid
        change = (graph.dependents(nodes[:, None]) + own) @ difference
        keeps_ties = distribution.discrete or reach <= 0  # wild values must earn their place
        undone = np.repeat(change > 0 if keeps_ties else change >= 0, declaration.widths[instances])
        values[cells[undone]] = old[undone]
        return invalid_nodes(graph, self.state)

    def _greatest_data_below(self, nodes: np.ndarray) -> np.ndarray:
        """A count or a switch may need just that size, which chance seldom finds. NaN for a node that has none."""
        data, below = np.full(self.graph.size, np.nan), self.graph.dependents(nodes[:, None]).tocoo()
        for declaration, _, instances in self.graph.split(np.flatnonzero(self.graph.observed)):
            if not declaration.law.distribution.shape:
                data[declaration.nodes[instances]] = declaration.variable.values[declaration.cells(instances)]
        np.fmax.at(greatest := np.full(len(nodes), np.nan), below.row, data[below.col])
        return greatest

    def _draw(self, declaration: Declaration, instances: np.ndarray, reach: int) -> np.ndarray:
        """New values, but for the elements of a vector that are given."""
        known = self._preset[declaration.variable][declaration.cells(instances)]
        return np.where(np.isnan(known), start_values(declaration, instances, self._context, reach), known)

    def _try_in_order(self, declaration: Declaration, invalid: np.ndarray) -> np.ndarray:
        """Cut points and ordered means must be sorted, which chance seldom does for more than a few."""
        values = self.state[declaration.variable]
        owners = self.graph.owner[declaration.variable]
        cells = np.flatnonzero((owners >= 0) & self.free[owners])
        for direction in (1, -1):
            old, values[cells] = values[cells], np.sort(values[cells])[::direction]
            if invalid_nodes(self.graph, self.state).sum() >= invalid.sum():
                values[cells] = old
            invalid = invalid_nodes(self.graph, self.state)
        return invalid

    def _step_off_bounds(self, declaration: Declaration, instances: np.ndarray) -> None:
        """On the free scale a bound is at infinity, and a chain that started there would stay."""
        instances = instances[~np.isin(declaration.nodes[instances], summed(self.graph).unknowns)]  # keep their sum
        low, high = map(declaration.loops.take(instances).scope(), declaration.law.fixed_bounds)
        values, cells = self.state[declaration.variable], declaration.cells(instances)
        step = 1e-8 * np.where(np.isfinite(high - low), high - low, np.maximum(np.abs(values[cells]), 1))
        values[cells] += np.where(values[cells] == low, step, np.where(values[cells] == high, -step, 0))
