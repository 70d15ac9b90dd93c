"""Sums and products of probabilities, held as logs so that none underflows. Equal ones are worked out once."""

import math
from typing import NamedTuple

import numpy as np

from crgraph.graph.fingerprint import classes, code_of, mix
from crgraph.language.errors import Position
from crgraph.library.algebra import log_add
from crgraph.library.expression import Facts, Load, Variable
from crgraph.library.facts import datum
from crgraph.rewrite.building import Builder, counting, lookup

CERTAIN, IMPOSSIBLE = 0, 1  # the first two gates
CONSTANT, INPUT, TIMES, PLUS = range(4)


class Gates(NamedTuple):
    kind: np.ndarray
    left: np.ndarray
    right: np.ndarray
    depth: np.ndarray
    code: np.ndarray


class Circuit:
    """Gates are known by their numbers. An input stands for an expression with a fingerprint."""

    def __init__(self, codes: np.ndarray) -> None:
        none = np.zeros(2 + len(codes), int)
        kinds = np.r_[CONSTANT, CONSTANT, np.full(len(codes), INPUT)]
        self._gates = Gates(kinds, none, none, none, np.r_[code_of(np.array([0, -math.inf])), codes])
        self._count = len(kinds)
        self.inputs = np.arange(2, self._count)

    def join(self, kind: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        neutral = CERTAIN if kind == TIMES else IMPOSSIBLE
        result = np.where(left == neutral, right, left)
        a, b = left[new := (left != neutral) & (right != neutral)], right[new]
        codes, depths = self._gates.code, self._gates.depth
        first, same = classes(code := mix(kind, np.minimum(codes[a], codes[b]), np.maximum(codes[a], codes[b])))
        a, b, start = a[first], b[first], self._count
        self._count += len(first)
        if self._count > len(codes):
            self._gates = Gates(*(np.resize(column, 2 * self._count) for column in self._gates))
        values = (kind, a, b, np.maximum(depths[a], depths[b]) + 1, code[first])
        for column, value in zip(self._gates, values, strict=True):
            column[start : self._count] = value
        result[new] = start + same
        return result

    def reduce(self, kind: int, groups: np.ndarray, gates: np.ndarray, count: int) -> np.ndarray:
        """Join the gates of each group, which lie together, in pairs and then pairs of pairs."""
        result = np.full(count, CERTAIN if kind == TIMES else IMPOSSIBLE)
        while (with_next := np.r_[groups[1:] == groups[:-1], False][: len(groups)]).any():
            even = (np.arange(len(groups)) - np.searchsorted(groups, groups)) % 2 == 0
            pairs, gates = np.flatnonzero(even & with_next), gates.copy()
            gates[pairs] = self.join(kind, gates[pairs], gates[pairs + 1])
            groups, gates = groups[even], gates[even]
        result[groups] = gates
        return result

    def declare(
        self, builder: Builder, name: str, position: Position, inputs: np.ndarray
    ) -> tuple[Variable, np.ndarray]:
        """The array that holds the distinct gates, and each gate's index there. The caller declares the `inputs`.

        They come in that order. The others come by kind and depth, so that each depth is one loop.
        """
        gates = Gates(*(column[: self._count] for column in self._gates))
        first, same = classes(gates.code)
        inner = first[gates.kind[first] >= TIMES]
        inner = inner[np.lexsort([gates.depth[inner], gates.kind[inner]])]
        order = np.r_[CERTAIN, IMPOSSIBLE, self.inputs[inputs], inner]
        index = np.zeros(len(first), int)
        index[same[order]] = np.arange(1, len(order) + 1)
        index, logs = index[same], Variable.unknown(name, (len(order),), Facts())
        logs.values[:2] = 0, -math.inf
        for kind in (TIMES, PLUS):
            if (chosen := inner[gates.kind[inner] == kind]).size:
                loops, k = counting(len(chosen))
                a, b = (Load(logs, (lookup(index[side[chosen]], k),)) for side in (gates.left, gates.right))
                target = Load(logs, (k + datum(index[chosen[0]] - 1),))
                builder.add(position, loops, target, a + b if kind == TIMES else log_add(a, b))
        return logs, index
