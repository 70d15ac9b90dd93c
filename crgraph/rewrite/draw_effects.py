"""Formulas that draw integrated effects back: a point of the grid by its weight, and then a place in its cell.

A uniform place would add h^2 / 12 to the variance. Half of the tilt that the neighbouring points show takes that off.
"""

from dataclasses import replace

import numpy as np

from crgraph.library.algebra import Random, add_all, as_array, clip, exp, first, floor, log, log1p, scan, where
from crgraph.library.continuous import UNIFORM, normal_tails
from crgraph.library.distribution import Tails
from crgraph.library.expression import Counter, Expr, Facts, Load, Variable
from crgraph.library.facts import datum
from crgraph.library.quadrature import score_spacing
from crgraph.rewrite.building import Builder, counting, flattened, lookup
from crgraph.rewrite.integrand import Integrand


def draw_effects(builder: Builder, integrand: Integrand, terms: Variable, sides: np.ndarray) -> None:
    """`terms` are the logs of the weighted integrands, by case and point. A unit with no case follows its prior."""
    cases, picks = _pick_points(builder, integrand, terms, sides)
    for declaration, _, instances in integrand.written.split(integrand.effects):
        effect = flattened(declaration.take(instances))
        (k,), law, units = effect.loops.counters, effect.law, integrand.unit[effect.nodes]
        sizes, random = sides[integrand.widths[units]], Random((k,))
        case, pick = (Load(x, (lookup(units + 1, k),)) for x in (cases, picks))
        side, stride = lookup(sizes, k), lookup(sizes ** integrand.slot[effect.nodes], k)
        cell = floor((pick - 0.5) / stride)
        cell -= side * floor((cell + 0.5) / side)
        rise = Load(terms, (case, pick + stride)) - Load(terms, (case, pick - stride))
        tilt = where((cell > 0) & (cell < side - 1) & (abs(rise) >= 0), clip(rise / 4, -2, 2), 0)
        shift = random.uniform() - 0.5
        place = cell + 0.5 + where(2 * random.uniform() < 1 + tilt * shift, shift, -shift)
        if law.distribution is UNIFORM:
            tails = Tails(log(place / side), log1p(-place / side))
        else:
            tails = normal_tails((place - side / 2) * lookup(np.vectorize(score_spacing)(sizes), k))
        drawn = where(case <= datum(terms.shape[0]), law.quantile(tails), as_array(law.draw(random)).element)
        builder.put(replace(effect, definition=drawn))


def _pick_points(
    builder: Builder, integrand: Integrand, terms: Variable, sides: np.ndarray
) -> tuple[Variable, Variable]:
    """For each unit, the case that its switches make it, and a point."""
    position, lanes = integrand.written.locate(integrand.effects[0])[0].position, sides ** np.arange(len(sides))
    (each, case), lane = counting(terms.shape[0]), Counter("_")
    length = lookup(lanes[integrand.case_widths], case)

    def add(k: Expr, so_far: Expr) -> Expr:
        return so_far + exp(Load(terms, (case, k)) - Load(integrand.logs, (case,)))

    running = builder.store("the chances of points", position, each.over({lane: length})[0], scan(length, 0, add)(lane))
    cases = Variable.unknown("the integral that holds", (integrand.unit_count,), Facts(1, integer=True))
    for units, loops, settings in integrand.by_switches(np.arange(integrand.unit_count)):
        target = Load(cases, (lookup(units + 1, *loops.counters),))
        builder.add(position, loops, target, add_all(holds * place for holds, place in settings))
    loops, unit = counting(integrand.unit_count)
    own, count = Load(cases, (unit,)), lookup(lanes[integrand.widths], unit)
    threshold = (1 - Random((unit,)).uniform()) * Load(running, (own, count))
    pick = first(count, lambda k: Load(running, (own, k)) >= threshold)
    return cases, builder.store("the point taken", position, loops, pick, Facts(1, integer=True))
