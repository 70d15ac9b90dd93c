"""The sums that give the conditional of a multivariate normal or a Wishart node, where it has normal children."""

from dataclasses import replace

import numpy as np

from crgraph.codegen.blanket import Blanket, Part
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.graph.declaration import Loops, axes_of
from crgraph.graph.interpreter import ranges
from crgraph.graph.linear import at_cells, cells_read, slope
from crgraph.library.algebra import Array, as_array, equal, every, total
from crgraph.library.continuous import NORMAL
from crgraph.library.expression import Counter, Expr, Load, Op, Variable, as_expr, depends, transform
from crgraph.library.gaussian import INVERSE_WISHART, NORMALS
from crgraph.library.matrix import inverted
from crgraph.library.polynomial import NotPolynomial

_MOST_PRODUCTS = 5 * 10**6


def normal_sums(blanket: Blanket, part: Part) -> list[Sweep]:
    """One term's share of the gradient, in row 0, and of the lower triangle of the precision, in the rows after it.

    The term is -r'Pr / 2, where the residuals r are linear in the node.
    """
    prior, law = blanket.own[0].declaration, part.declaration.law
    variable, cells = prior.variable, prior.cells(blanket.own[0].instances).reshape(len(blanket.units), -1)
    width, where_in_units = cells.shape[1], np.full(variable.values.size, -1)
    where_in_units[cells.ravel()] = np.arange(cells.size)
    if law.truncated or law.distribution not in (NORMAL, *NORMALS):
        raise NotPolynomial
    y, mean, precision = map(as_array, (part.declaration.target, *law.arguments[:2]))
    if depends(precision.element, {variable}):
        raise NotPolynomial
    precision = replace(precision, element=law.weight * precision.element)
    if not y.shape:
        y, mean, precision = (
            Array.of([1] * rank, lambda *_, x=x: x.element) for rank, x in ((1, y), (1, mean), (2, precision))
        )

    # An entry is a residual, with a cell of the unit that it reads.
    j, k = Counter("_"), Counter("_")
    residuals, terms = part.declaration.loops.take(part.instances).over({j: y.size})
    rows, read = cells_read(residuals, y[j] - mean[j], variable)
    mine = where_in_units[read] // width == part.units[terms[rows]]
    rows, read = rows[mine], read[mine]
    terms = terms[rows]
    units, places = part.units[terms], where_in_units[read] % width
    entries, at = at_cells(residuals.take(rows), variable, read)
    rate, slots = slope(y[j] - mean[j], variable, at), blanket.slots[units] * width + places
    pull = total(y.size, lambda m: precision[j, m] * (mean[m] - y[m]))
    gradient = _sweep(entries, (rate * pull,), blanket.batches[units], slots, at)

    sizes = np.bincount(terms)
    if np.square(sizes, dtype=float).sum() > 2 * _MOST_PRODUCTS:
        raise NotPolynomial
    first, second = ranges((np.cumsum(sizes) - sizes)[terms], sizes[terms])
    first, second = (side[places[first] >= places[second]] for side in (first, second))
    pairs = Loops((*entries.counters, k), np.vstack([entries.grid[:, first], residuals.grid[-1, rows[second]]]))
    pairs, also_at = at_cells(pairs, variable, read[second])
    product = rate * precision[j, k] * slope(y[k] - mean[k], variable, also_at)
    columns = np.diff(blanket.batch_starts).max() * width
    slots = slots[first] + (1 + places[second]) * columns
    return [gradient, _sweep(pairs, (product,), blanket.batches[units[first]], slots, (*at, *also_at))]


def wishart_sums(blanket: Blanket, part: Part) -> list[Sweep]:
    """One term's share of the rate matrix, in row 0, and of the degrees of freedom, in row 1."""
    prior, term = blanket.own[0].declaration, part.declaration
    variable, x, arguments = prior.variable, as_array(prior.target), term.law.arguments
    a, b = Counter("_"), Counter("_")
    firsts = prior.cells(blanket.own[0].instances).reshape(len(blanket.units), -1)[:, 0]
    loops, at = at_cells(term.loops.take(part.instances), variable, firsts[part.units])
    if term.law.distribution is prior.law.distribution and term.nodes is prior.nodes:
        size, values = x.shape[0], (as_array(arguments[0])[a, b], as_array(arguments[1]).element)
    elif term.law.distribution in NORMALS:
        y, mean, matrix = map(as_array, (term.target, *arguments[:2]))
        matrix, inversions = _before_inverting(term.loops, matrix)
        wanted = _layout(prior.loops.take(blanket.own[0].instances), x)
        if inversions % 2 != (prior.law.distribution is INVERSE_WISHART) or _layout(loops, matrix) != wanted:
            raise NotPolynomial
        same = every(equal(index, counter) for index, counter in zip(matrix[1, 1].children, at, strict=True))
        weight = term.law.weight * same
        size, values = y.size, (weight * (y[a] - mean[a]) * (y[b] - mean[b]), weight)
    else:
        raise NotPolynomial
    if any(depends(value, {variable}) for value in values):
        raise NotPolynomial
    loops, owner = loops.over({a: size, b: size})
    units, width = part.units[owner], len(owner) // len(part.units)
    slots = blanket.slots[units] * width + np.arange(len(owner)) % width
    return [_sweep(loops, values, blanket.batches[units], slots, at)]


def _before_inverting(loops: Loops, matrix: Array) -> tuple[Array, int]:
    if (found := inverted(matrix)) is None:
        return matrix, 0
    inner, place, size = found
    each = loops.over(axes_of(matrix))[0].scope()
    in_order = equal(place, (matrix.axes[0] - 1) * matrix.shape[1] + matrix.axes[1]) & equal(size, matrix.size)
    if not in_order.constant or not each(in_order).all():
        raise NotPolynomial
    inner, count = _before_inverting(loops, inner)
    return inner, count + 1


def _layout(loops: Loops, matrix: Array) -> tuple[Variable, dict[int, list[float]]]:
    """The variable, and the indices in each dimension that the matrix runs over: the same for every instance."""
    load, sizes = matrix.element, loops.scope().lengths(matrix.size)
    if not isinstance(load, Load) or np.ptp(sizes):
        raise NotPolynomial
    each, layout = loops.over(axes_of(matrix))[0].scope(), {}
    for dimension, index in enumerate(load.indices):
        if not index.free.isdisjoint(matrix.axes):
            if not index.constant or np.ptp(indices := each(index).reshape(len(sizes), -1), axis=0).any():
                raise NotPolynomial
            layout[dimension] = indices[0].tolist()
    return load.variable, layout


def _sweep(
    loops: Loops, values: tuple[Expr, ...], batches: np.ndarray, slots: np.ndarray, spare: tuple[Counter, ...]
) -> Sweep:
    """Its runs are longer without the tests that never vary, and the `spare` counters that only those use."""
    scope = loops.scope()

    def settled(expr: Expr) -> Expr:
        decided = isinstance(expr, Op) and expr.name == "eq" and expr.constant and expr.free <= set(loops.counters)
        return as_expr(scope(expr)[0]) if decided and len(loops) and not np.ptp(scope(expr)) else expr

    values = tuple(transform(value, settled) for value in values)
    used = [k for k, c in enumerate(loops.counters) if c not in spare or any(c in value.free for value in values)]
    return Sweep(
        Phase.STATISTICS, Loops(tuple(loops.counters[k] for k in used), loops.grid[used]), values, batches, slots
    )
