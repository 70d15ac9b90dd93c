"""Coordinates for a series or a field, whose values cannot be standardised one by one.

Given two scales, the Hessian of the other values is near to precision1 * A + precision2 * B. In the basis that makes
both A and B diagonal, each *mode* is like a random effect with its own data, whichever of the scales is near 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from crgraph.codegen.blanket import Blanket
from crgraph.library.algebra import as_array
from crgraph.library.expression import depends
from crgraph.samplers.hierarchy import Hierarchy, has_scale, scale_values, value_nodes

_WIDEST = 250  # values; a gradient costs their square
_POWERS = np.array([-2.0, -1.0, 1.0, 2.0])
_LEAST_SHARE = 1e-6


def _scaled_nodes(blanket: Blanket, observed: bool) -> list[np.ndarray]:
    """For each statement whose scale moves: its data, or its unknowns."""
    return [
        d.nodes[instances[d.observed[instances] == observed]]
        for d, instances, _ in blanket.laws
        if has_scale(d) and depends(as_array(d.law.arguments[1]).element, blanket.moving)
    ]


def can_fit_data_exactly(blanket: Blanket) -> bool:
    """Then the unknown scale of their errors can shrink to nothing, down a funnel."""
    parents = ((blanket.graph.unknown_parents(data), data) for data in _scaled_nodes(blanket, observed=True))
    return any(np.isin(above, blanket.units).sum() > len(data) for above, data in parents)


def _members(blanket: Blanket) -> np.ndarray:
    lower, upper = blanket.bounds()
    return np.flatnonzero(np.isinf(upper - lower) & ~scale_values(blanket))


def can_have_modes(blanket: Blanket) -> bool:
    return blanket.width <= _WIDEST and 1 <= scale_values(blanket).sum() <= 2 and len(_members(blanket)) > 0


def needs_modes(blanket: Blanket, found: Hierarchy) -> bool:
    """Whether they widen a funnel that this hierarchy leaves."""
    if not can_have_modes(blanket):
        return False
    centred = value_nodes(blanket)[np.setdiff1d(_members(blanket), found.effects)]
    return can_fit_data_exactly(blanket) or any(np.isin(centred, x).any() for x in _scaled_nodes(blanket, False))


def as_modes(blanket: Blanket) -> Hierarchy:
    """Effects that have yet to learn their basis and their priors."""
    members, first_scale = _members(blanket), np.flatnonzero(scale_values(blanket))[0]
    zeros, weights = np.zeros(len(members)), sparse.csr_array((len(members), blanket.width))
    return Hierarchy(members, weights, zeros, np.full(len(members), first_scale), zeros + 1, zeros)


class Curve(NamedTuple):
    """Of the log density, by the members, at one setting of the scales."""

    gradient: np.ndarray
    hessian: np.ndarray  # with its sign changed


def find_power(bases: np.ndarray, curves: list[Curve]) -> float:
    """The power of a scale's base that the Hessian is linear in, from three settings."""
    low, middle, high = (np.trace(curve.hessian) for curve in curves)
    precisions = bases[:, None] ** _POWERS
    shares = (precisions[1] - precisions[0]) / (precisions[2] - precisions[0])
    return float(_POWERS[np.abs(shares - (middle - low) / (high - low)).argmin()])


class Modes(NamedTuple):
    basis: np.ndarray  # a column for each mode, scaled so that its precision at the middle setting is 1
    shares: np.ndarray  # of that precision, which is the first scale's
    offsets: np.ndarray
    pulls: np.ndarray


def find_modes(point: np.ndarray, precisions: np.ndarray, curves: list[Curve]) -> Modes | None:
    """From three settings of the first scale. None where the density is not concave."""
    low, middle, high = curves
    ratio = precisions[1] / (precisions[2] - precisions[0])
    try:
        shares, basis = linalg.eigh(ratio * (high.hessian - low.hessian), middle.hessian)
    except (linalg.LinAlgError, ValueError):
        return None
    shares, place = shares.clip(0, 1), basis.T @ middle.hessian @ point
    own = basis.T @ (high.gradient - low.gradient) * ratio
    offsets = place + np.where(shares > _LEAST_SHARE, own / shares, 0)
    return Modes(basis, shares, offsets, basis.T @ middle.gradient + place - offsets)
