"""The gradient of one unit's log density. The laws add to the adjoints first, and then the stored nodes."""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.reverse import DEEPEST, Reverse
from crgraph.codegen.terms import cheapest, density_term
from crgraph.graph.declaration import Loops
from crgraph.library.derivative import if_valid, partials
from crgraph.library.expression import Expr, Fold, Op, substitute


class Gradient(Reverse):
    """`places` are those of the unit's values in the output.

    The stored nodes must be up to date. Where the density is -inf the result means nothing.
    """

    def __init__(self, blanket: Blanket) -> None:
        super().__init__(moving := blanket.moving)
        self.places = blanket.by_value(lambda d, instances: self.offset(d.variable) + d.cells(instances))
        for loops, term in density_terms(blanket):
            self.pass_on(loops, partials(if_valid(cheapest(term, moving)), moving), np.zeros(len(loops), int))
        updates = blanket.updates()
        last = max((int(np.max(update.stages)) for update in updates), default=0)
        for update in updates:
            assert update.target is not None
            formula, seed = cheapest(update.values[0], None), self.adjoint_of(update.target)
            found = partials(formula, moving, seed)
            if isinstance(formula, Op | Fold):  # many slopes hold the result, which is stored
                found = {leaf: substitute(slope, {formula: update.target}) for leaf, slope in found.items()}
            self.pass_on(update.loops, found, (last + 1 - np.asarray(update.stages)) * DEEPEST)


def density_terms(blanket: Blanket) -> Iterator[tuple[Loops, Expr]]:
    """Laws that have the same instances share a term, and so a loop."""
    merged: dict[object, tuple[Loops, Expr]] = {}
    for declaration, instances, _ in blanket.laws:
        loops, term = declaration.loops.take(instances), density_term(declaration, blanket.moving)
        key = (loops.counters, loops.grid.tobytes())
        merged[key] = (loops, merged[key][1] + term if key in merged else term)
    return iter(merged.values())
