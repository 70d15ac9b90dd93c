"""Rules for the mean of a function of independent standard normal scores."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

_FARTHEST = 8.0
# Added to the weights of a midpoint rule's first cells, they take its error from h^2 to h^4.
_END_CORRECTION = np.array([2, -3, 1]) / 24


class Rule(NamedTuple):
    scores: np.ndarray  # a row for each dimension
    log_weights: np.ndarray


def gauss_hermite(points: int) -> Rule:
    scores, weights = special.roots_hermitenorm(points)
    return Rule(scores[None], np.log(np.maximum(weights / weights.sum(), 1e-300)))


def score_spacing(points: int) -> float:
    return 2 * min(math.sqrt(points), _FARTHEST) / points


def even_in_scores(points: int) -> Rule:
    """The trapezoid rule. Unlike Gauss-Hermite nodes its points keep their spacing, which a wide effect needs."""
    scores = (np.arange(points) - (points - 1) / 2) * score_spacing(points)
    return Rule(scores[None], special.log_softmax(-(scores**2) / 2))


def even_in_chance(points: int) -> Rule:
    """The midpoints of equal cells, which for a uniform effect make a mask."""
    weights, ends = np.ones(points), _END_CORRECTION[: 3 * (points >= 2 * len(_END_CORRECTION))]
    weights[: len(ends)] += ends
    weights[::-1][: len(ends)] += ends
    return Rule(special.ndtri((np.arange(points) + 0.5) / points)[None], np.log(weights / points))


def grid(uniform: np.ndarray, points: int) -> Rule:
    return product([(even_in_chance if flat else even_in_scores)(points) for flat in uniform])


def product(lines: Sequence[Rule]) -> Rule:
    """The first dimension runs fastest."""
    places = np.indices([len(line.log_weights) for line in reversed(lines)]).reshape(len(lines), -1)[::-1]
    pairs = list(zip(lines, places, strict=True))
    scores, log_weights = [line.scores[0, at] for line, at in pairs], [line.log_weights[at] for line, at in pairs]
    return Rule(np.array(scores), np.sum(log_weights, axis=0))
