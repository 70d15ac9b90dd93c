"""A model with draws of all its unknowns, at which any expression of it can be worked out."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from crgraph.codegen.evaluator import Cells, Evaluator, cells_of, owners
from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.graph import Graph
from crgraph.language.errors import ModelError
from crgraph.library.expression import Expr, Variable
from crgraph.model import Model
from crgraph.results.draws import WholeDraws
from crgraph.rewrite.inline import inline
from crgraph.rewrite.store import stored

_FEWEST_CHECKED = 100
AtRows = Callable[[np.ndarray], np.ndarray]


class NothingToCheck(ModelError):
    pass


class Posterior:
    def __init__(self, model: Model, whole: WholeDraws, seed: int) -> None:
        self.model, self.graph, self.numbers, self._seed = model, model._graph, whole.numbers, seed
        self._unknowns = cells_of(self.graph, np.flatnonzero(self.graph.latent))
        for variable, cells in self._unknowns.items():
            drawn = whole.recorded.get(variable.name)
            if drawn is None or not np.array_equal(drawn.cells, cells) or not self._is_valid(variable, drawn.draws):
                raise ModelError(f"the fit's draws of {variable.name} are not values that its model allows")
        table = np.concatenate([whole.recorded[variable.name].draws for variable in self._unknowns], axis=2)
        self.chains, self.rows = len(table), table.reshape(-1, table.shape[2])

    def _is_valid(self, variable: Variable, draws: np.ndarray) -> bool:
        """Compiled code takes an index to lie where its law puts it."""
        low, high, integer, _ = variable.facts
        return not integer or bool(((draws >= low) & (draws <= high) & (draws == np.floor(draws))).all())

    def require_enough(self) -> None:
        if not self.graph.observed.any():
            raise NothingToCheck("the model has no observed nodes to check", fix="give it data.")
        if len(self.rows) < _FEWEST_CHECKED:
            cause = f"model checks need {_FEWEST_CHECKED} draws of the unknowns, and the fit has {len(self.rows)}"
            raise NothingToCheck(cause, fix="run it for longer.")

    def some(self, most: int) -> np.ndarray:
        """Evenly spaced rows."""
        return self.rows[np.linspace(0, len(self.rows) - 1, min(max(most, 1), len(self.rows))).astype(int)]

    @cached_property
    def spelled_out(self) -> Graph:
        """With formulas in place of the nodes that they define, so that a law shows all that it is made of."""
        return inline(self.graph, only={d for d in self.graph.declarations if not d.stochastic})

    def values_of(self, cells: Cells, added: Sequence[Declaration] = ()) -> AtRows:
        """Of cells of the model, or of declarations that are added to it. Those may be random."""
        graph = Graph([*self.graph.declarations, *added]) if added else self.graph
        known = np.zeros(graph.size, bool)
        known[np.flatnonzero(self.graph.stochastic)] = True
        evaluate, rng = Evaluator(graph, owners(graph, cells), known, self._unknowns, cells), self.generator()
        return lambda rows: evaluate(rows, rng)

    def formula(self, like: Declaration, loops: Loops, expr: Expr) -> AtRows:
        """With a column for each instance of `loops`."""
        added = stored(like, loops, expr, self.graph.node_count)
        return self.values_of({added.variable: added.written[1]}, [added])

    def generator(self) -> np.random.Generator:
        """So that the same fit always gives the same checks."""
        return np.random.default_rng([self._seed, 2])
