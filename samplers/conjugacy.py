"""Finds conjugacy in the form of a blanket's log density, and the sums that then give the conditional.

No pairs of distributions are listed: a conditional is gamma if every term is a * log(x) + b * x, and so on.
"""

import math
from collections.abc import Callable
from enum import Enum

import numpy as np

from crgraph.codegen.blanket import Blanket, Part
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.graph.declaration import Declaration, Loops
from crgraph.library.algebra import Array, Value, as_array, equal, every, total, where
from crgraph.library.discrete import CATEGORICAL
from crgraph.library.expression import (
    ONE,
    ZERO,
    Counter,
    Expr,
    Facts,
    Load,
    Variable,
    depends,
    substitute,
    walk,
)
from crgraph.library.gaussian import INVERSE_WISHART, NORMALS, WISHART
from crgraph.library.multivariate import DIRICHLET, MULTINOMIAL
from crgraph.library.polynomial import LOG, LOG_REST, Expansion, NotPolynomial
from crgraph.library.simplify import simplify
from crgraph.rewrite.inline import inline
from crgraph.samplers.vector_conjugacy import normal_sums, wishart_sums


class Family(Enum):
    NORMAL = "normal"
    GAMMA = "gamma"
    BETA = "beta"
    DIRICHLET = "Dirichlet"
    MULTINORMAL = "multivariate normal"
    WISHART = "Wishart"
    INVERSE_WISHART = "inverse Wishart"


Hits = Callable[[Expr], Expr]

_BY_SUPPORT = {(-math.inf, math.inf): Family.NORMAL, (0, math.inf): Family.GAMMA, (0, 1): Family.BETA}
_OF_VECTORS = {
    DIRICHLET: Family.DIRICHLET,
    WISHART: Family.WISHART,
    INVERSE_WISHART: Family.INVERSE_WISHART,
    **dict.fromkeys(NORMALS, Family.MULTINORMAL),
}
_SUMS = {Family.MULTINORMAL: normal_sums, Family.WISHART: wishart_sums, Family.INVERSE_WISHART: wishart_sums}
_STATISTICS: dict[Family, tuple[float | str, ...]] = {
    Family.NORMAL: (1, 2),
    Family.GAMMA: (LOG, 1),
    Family.BETA: (LOG, LOG_REST),
}


def conjugacy(blanket: Blanket) -> tuple[Family, list[Sweep]] | None:
    """For a blanket whose units are single nodes of one declaration."""
    prior = blanket.own[0].declaration
    if (family := _family(blanket, prior)) is None:
        return None
    # The terms must show the unknown itself, with no stored node between.
    direct = inline(blanket.graph, only=[part.declaration for part in blanket.formulas])
    if not direct.stochastic[direct.dependents(blanket.units).indices].all():
        return None
    try:
        parts = [part._replace(declaration=direct.locate(part.declaration.nodes[0])[0]) for part in blanket.laws]
        if family in _SUMS:
            return family, [sweep for part in parts for sweep in _SUMS[family](blanket, part)]
        return family, [_statistics(blanket, part, prior, family) for part in parts]
    except NotPolynomial:
        return None


def _family(blanket: Blanket, prior: Declaration) -> Family | None:
    if prior.law.distribution.shape:
        return _OF_VECTORS.get(prior.law.distribution)
    lower, upper = blanket.bounds()
    fixed = all(limit.constant for side in prior.law.limits for limit in side)
    same = fixed and (lower == lower[0]).all() and (upper == upper[0]).all()
    return _BY_SUPPORT.get((lower[0], upper[0])) if same else None


def _statistics(blanket: Blanket, part: Part, prior: Declaration, family: Family) -> Sweep:
    """The sweep has a column for each term and each cell of its unit, with that cell's indices as further counters."""
    own, variable = blanket.own[0], prior.variable
    cells = prior.cells(own.instances).reshape(len(blanket.units), -1)
    width, loops = cells.shape[1], part.declaration.loops
    units, instances = np.repeat(part.units, width), np.repeat(part.instances, width)
    indices = np.unravel_index(cells[part.units].ravel(), variable.shape) if variable.shape else ()
    place = tuple(Counter("_") for _ in indices)
    loops = Loops((*place, *loops.counters), np.vstack([*(index + 1 for index in indices), loops.grid[:, instances]]))

    def hits(load: Expr) -> Expr:
        """Whether a load reads that cell."""
        test = every(equal(index, counter) for index, counter in zip(load.children, place, strict=True))
        if test.constant and test.free <= set(loops.counters) and np.ptp(known := loops.scope()(test)) == 0:
            return ONE if known[0] else ZERO
        return test

    values: tuple[Expr, ...]
    if family is Family.DIRICHLET:
        values = (_counts(part.declaration, prior, hits),)
    else:
        values = _coefficients(part.declaration, prior, family, hits)
    unused = [k for k, counter in enumerate(place) if not any(counter in value.free for value in values)]
    loops = Loops(tuple(c for k, c in enumerate(loops.counters) if k not in unused), np.delete(loops.grid, unused, 0))
    slots = blanket.slots[units] * width + np.tile(np.arange(width), len(part.units))
    return Sweep(Phase.STATISTICS, loops, values, blanket.batches[units], slots)


def _coefficients(term: Declaration, prior: Declaration, family: Family, hits: Hits) -> tuple[Expr, ...]:
    law, variable = term.law, prior.variable
    low, high = next(support for support, named in _BY_SUPPORT.items() if named is family)
    x = Load(Variable.unknown("x", (), Facts(low, high, finite=True)), ())
    # The prior's support is the family's, so it needs no check.
    conditions = law.parameter_conditions if term.nodes is prior.nodes else law.conditions(term.target)
    parts = [law.log_density_if_valid(term.target), *(condition.holds for condition in conditions)]
    loads = [part for part in walk(*parts) if isinstance(part, Load) and part.variable is variable]
    if any(depends(index, {variable}) for load in loads for index in load.indices):
        raise NotPolynomial
    loads = [load for load in loads if hits(load) is not ZERO]
    weight = ONE
    replacements: dict[Load, Expr]
    if len(loads) == 1 and loads[0].free <= set(term.loops.counters):
        weight, replacements = hits(loads[0]), {loads[0]: x}
    else:
        replacements = {load: where(hits(load), x, load) for load in loads}
    density, *tests = (substitute(part, replacements) for part in parts)
    expansion = Expansion(x)
    if any(expansion.involves(simplify(test)) and not expansion.keeps_its_truth(test) for test in tests):
        raise NotPolynomial
    terms = expansion(density)
    if not terms.keys() <= {0, *_STATISTICS[family]}:
        raise NotPolynomial
    return tuple(weight * terms.get(key, ZERO) for key in _STATISTICS[family])


def _counts(term: Declaration, prior: Declaration, hits: Hits) -> Expr:
    law, x = term.law, term.target
    weights, *others = law.inputs
    if not isinstance(weights, Array) or law.truncated:
        raise NotPolynomial
    if term.nodes is prior.nodes and isinstance(x, Array) and not depends(weights.element, {prior.variable}):
        return total(x.size, lambda k: hits(x[k]) * weights[k])
    # A child must take the whole vector as its weights, or its normalising sum would not be constant.
    elsewhere = [as_array(value).element for value in (x, *others)] + list(weights.element.children)
    if any(depends(expr, {prior.variable}) for expr in elsewhere) or _slice(term, weights) != _slice(
        prior, prior.target
    ):
        raise NotPolynomial
    if law.distribution is CATEGORICAL and isinstance(x, Expr):
        return law.weight * hits(weights[x])
    if law.distribution is MULTINOMIAL and isinstance(x, Array):
        return law.weight * total(x.size, lambda k: hits(weights[k]) * x[k])
    raise NotPolynomial


def _slice(declaration: Declaration, value: Value) -> tuple[object, ...]:
    """The variable, dimension and indices that a vector runs over, which must be the same for every instance."""
    vector = as_array(value)
    load, axis = vector.element, vector.axes[0]
    along = [d for d, index in enumerate(load.children) if axis in index.free]
    lengths = declaration.loops.scope().lengths(vector.size)
    if not isinstance(load, Load) or len(along) != 1 or not load.indices[along[0]].constant or np.ptp(lengths):
        raise NotPolynomial
    indices = declaration.loops.over({axis: vector.size})[0].scope()(load.indices[along[0]]).reshape(len(lengths), -1)
    if (indices != indices[0]).any():
        raise NotPolynomial
    return load.variable, along[0], *indices[0]
