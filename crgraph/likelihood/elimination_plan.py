"""The order in which the variables of each unit are summed out, as tables for compiled code. Equal sums are one."""

import math
from collections.abc import Sequence

import numpy as np

from crgraph.likelihood.methods import MOST_TERMS
from crgraph.rewrite.building import Obstacle, groups

Scope = tuple[int, ...]  # the labels of a table's variables, in order; the last runs fastest


class EliminationPlan:
    """From the scopes of the first tables, the size of each label, and the table and the unit of each factor."""

    def __init__(self, scopes: Sequence[Scope], sizes: np.ndarray, tables: np.ndarray, units: np.ndarray) -> None:
        self._scopes, self._sizes, self._factor_count = list(scopes), [*sizes.tolist(), 1], len(scopes)
        self._sums: dict[tuple[int, tuple[int, ...]], int] = {}  # by the label summed, or -1, and the tables
        self._orders: dict[frozenset[Scope], list[int]] = {}
        self.work = 0
        results = [self._total(tables[members].tolist()) for members in groups([units])]
        self.results, self.case_of_unit = np.unique(results, return_inverse=True)
        self.starts = np.cumsum([0, *map(self._size, self._scopes)])
        self._strides = np.zeros((self._factor_count, len(self._sizes)), int)
        for table, scope in enumerate(scopes):
            self._strides[table, list(scope)] = self._strides_of(scope)
        self.fields = self._fields()

    def _size(self, scope: Sequence[int] | set[int]) -> int:
        return math.prod(self._sizes[label] for label in scope)

    def _strides_of(self, scope: Scope) -> list[int]:
        return [self._size(scope[k + 1 :]) for k in range(len(scope))]

    def digits(self, tables: np.ndarray, entries: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Which of its values a variable has, at entries of the first tables."""
        return (
            (entries - self.starts[tables])
            // np.maximum(self._strides[tables, labels], 1)
            % np.take(self._sizes, labels)
        )

    def _order(self, scopes: frozenset[Scope]) -> list[int]:
        """The cheapest sum first, and of equals the least label."""
        if scopes not in self._orders:
            near: dict[int, set[int]] = {}
            for scope in scopes:
                for label in scope:
                    near.setdefault(label, set()).update(scope)
            self._orders[scopes] = order = []
            while near:
                order.append(label := min(near, key=lambda x: (self._size(near[x]), x)))
                for other in (joined := near.pop(label) - {label}):
                    near[other] = (near[other] | joined) - {label}
        return self._orders[scopes]

    def _total(self, tables: list[int]) -> int:
        for label in self._order(frozenset(self._scopes[table] for table in tables)):
            holding = [table for table in tables if label in self._scopes[table]]
            tables = [table for table in tables if label not in self._scopes[table]] + [self._sum(label, holding)]
        return self._sum(-1, tables)

    def _sum(self, label: int, tables: list[int]) -> int:
        if (key := (label, tuple(sorted(tables)))) not in self._sums:
            joined = {x for table in tables for x in self._scopes[table]}
            self.work += self._size(joined) * len(tables)
            if self.work > 10 * MOST_TERMS or self._size(joined) > MOST_TERMS:
                raise Obstacle(
                    f"a sum over {len(joined)} of them at once would pass the limit of {MOST_TERMS:.0e} terms"
                )
            self._sums[key] = len(self._scopes)
            self._scopes.append(tuple(sorted(joined - {label})))
        return self._sums[key]

    def _fields(self) -> dict[str, np.ndarray | int]:
        strides, bases, known = [], [], dict[tuple[Scope, Scope], np.ndarray]()
        for (label, tables), result in self._sums.items():
            for table in tables:
                own, outer = self._scopes[table], self._scopes[result]
                by_label = dict(zip(own, self._strides_of(own), strict=True))
                if (own, outer) not in known:
                    digits = np.indices([self._sizes[x] for x in outer]).reshape(len(outer), self._size(outer))
                    known[own, outer] = np.array([by_label.get(x, 0) for x in outer], int) @ digits
                strides.append(by_label.get(label, 0))
                bases.append(self.starts[table] + known[own, outer])
        return {
            "factor_count": self._factor_count,
            "sum_count": len(self._sums),
            "starts": self.starts,
            "lengths": np.array([self._sizes[label] for label, _ in self._sums]),
            "first_inputs": np.cumsum([0, *(len(tables) for _, tables in self._sums)]),
            "tables": np.array([table for _, tables in self._sums for table in tables]),
            "strides": np.array(strides),
            "first_bases": np.cumsum([0, *map(len, bases)]),
            "bases": np.concatenate(bases),
            "cases": len(self.results),
            "results": self.results,
        }
