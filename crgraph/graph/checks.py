"""Faults that show once a model meets its data."""

from collections.abc import Mapping

import numpy as np

from crgraph.data.values import Datum
from crgraph.graph.declaration import Declaration, Loops, axes_of, cell_name
from crgraph.graph.graph import Graph
from crgraph.graph.state import invalid_node
from crgraph.language import syntax
from crgraph.language.errors import ModelError, Position, did_you_mean, warn
from crgraph.language.faults import NeedsData
from crgraph.library.algebra import Value, as_array, map_value
from crgraph.library.expression import INFINITY, Load, Variable, substitute
from crgraph.library.facts import facts, table

_NAMES_SHOWN = 12


def locate(datum: Datum | None, cell: int) -> Position | None:
    return datum.locate(tuple(map(int, np.unravel_index(cell, datum.array.shape)))) if datum else None


def warn_of_unused(used: set[str], data: Mapping[str, Datum]) -> None:
    """A mistyped name in the data would otherwise turn a response into an unknown, in silence."""
    rest = []
    for name in (name for name in data if name not in used):
        if did_you_mean(name, wanted := used.difference(data)):
            fix = did_you_mean(name, wanted, "remove it from the data.")
            warn(f"the model does not use '{name}'", data[name].locate(()), fix)
        else:
            rest.append(name)
    if not rest:
        return
    names = ", ".join(f"'{name}'" for name in rest[:_NAMES_SHOWN])
    more = f", or {len(rest) - _NAMES_SHOWN} more" * (len(rest) > _NAMES_SHOWN)
    fix, place = f"remove {'them' if rest[1:] else 'it'} from the data.", data[rest[0]].locate(())
    if place and not place.source.name.startswith("<"):
        fix += f" If the model has another name for {rest[0]}, give it so: --data NAME={place.source.name}:{rest[0]}"
    warn(
        f"the model does not use {names}{more}",
        None if rest[1:] else place,
        fix if rest[1:] else did_you_mean(rest[0], used, fix),
    )


def definers(
    variable: Variable, targets: Mapping[int, tuple[syntax.Relation, Loops, Value]], datum: Datum | None
) -> np.ndarray:
    """For each cell, which of the relations defines it, or -1. No cell may be defined twice."""
    found = np.full(variable.shape, -1).ravel()
    for number, (relation, outer, target) in targets.items():
        loops, owner = outer.over(axes_of(target))
        element, place = as_array(target).element, relation.target.position
        assert isinstance(element, Load)
        cells = loops.scope().cells(element)
        if (taken := np.flatnonzero(found[cells] >= 0)).size:
            cause = f"{cell_name(variable, cells[taken[0]])} is defined twice, here{outer.describe(owner[taken[0]])}"
            other, fix = targets[found[cells[taken[0]]]][0], "remove one, or narrow a loop."
            if other.stochastic != relation.stochastic:
                fix += " If the formula makes data, move it to a data block, or read it as BUGS does: --dialect bugs."
            raise ModelError(f"{cause} and by the statement below", place, fix, [other.target.position])
        if (repeated := np.flatnonzero(np.bincount(cells) > 1)).size:
            once, again = (outer.describe(k) for k in owner[cells == repeated[0]][:2])
            cause = f"{cell_name(variable, repeated[0])} is defined more than once"
            cause += f":{once}, and again{again}" * (once != again)
            raise ModelError(cause, place, "index it by every loop around it, or move it out of the loop.")
        if datum and not (relation.stochastic or relation.implied):
            given = cells[~np.isnan(datum.array.ravel()[cells])]
            if given.size:
                cause = f"{cell_name(variable, given[0])} is given in the data, but also defined by this formula"
                fix = "remove it from the data (null for one element), or use '~'."
                raise ModelError(cause, place, fix, [locate(datum, given[0])])
        found[cells] = number
    return found


def observed(declaration: Declaration) -> np.ndarray:
    instances, cells = declaration.written
    given = np.bincount(instances, ~np.isnan(declaration.variable.values[cells]), len(declaration.nodes))
    if (empty := np.flatnonzero(declaration.widths == 0)).size:
        cause = f"{declaration.label} has no elements{declaration.loops.describe(empty[0])}"
        raise ModelError(cause, declaration.position, "check the range, or narrow the loop.")
    fix = declaration.law.distribution.if_missing
    if fix and (partly := np.flatnonzero((given > 0) & (given < declaration.widths))).size:
        raise ModelError(f"{declaration.node_name(partly[0])} is only partly observed", declaration.position, fix)
    return given == declaration.widths


def check_numbers(declaration: Declaration) -> None:
    """Of a formula that the data fix."""
    if (wrong := np.flatnonzero(np.isnan(declaration.variable.values[declaration.written[1]]))).size:
        raise not_a_number(declaration, wrong[0])


def not_a_number(formula: Declaration, instance: int) -> ModelError:
    cause = f"{formula.node_name(instance)} is not a number{formula.loops.describe(instance)}"
    return ModelError(cause, formula.position, "look for 0 / 0, or the log or root of a negative number.")


def warn_of_stray_indices(graph: Graph, declaration: Declaration) -> None:
    """Values outside an array are rejected, which would hide a category that was forgotten."""
    reads = {found.load: found.cells for found in declaration.reads if found.single}
    for load, _ in declaration.loads:
        for index, extent in zip(load.indices, load.variable.shape, strict=True):
            if isinstance(index, Load) and index in reads:
                owners = graph.owner[index.variable][reads[index]]
                for source, _, instances in graph.split(owners[owners >= 0]):
                    ends = source.law.fixed_bounds if source.stochastic else (INFINITY,)
                    reach = np.concatenate([source.loops.take(instances).scope()(end) for end in ends])
                    if np.isfinite(reach).all() and (reach.min() < 1 or reach.max() > extent):
                        cause = f"{source.label} runs from {reach.min():g} to {reach.max():g}, but as an index of "
                        cause += f"{load.variable.name} it is held to 1 to {extent}"
                        warn(cause, declaration.position, "make the two agree, unless the other values cannot occur.")


def warn_of_gaps(name: syntax.Name, load: Load, gaps: np.ndarray) -> None:
    """An unknown index is rejected where it picks an element with no value, which would hide a forgotten state."""
    variable = load.variable
    reached = np.isnan(variable.values[gaps])  # or an initial value has filled it since
    for known, places in zip(map(facts, load.indices), np.unravel_index(gaps, variable.shape), strict=True):
        reached &= (known.low <= places + 1) & (places + 1 <= known.high)
    if reached.any():
        cause = f"{cell_name(variable, gaps[reached][0])} has no value, so an unknown index is kept from picking it"
        warn(cause, name.position, "define it or give it as data. If it cannot be picked, any number will do.")


def check_proper(graph: Graph) -> None:
    """Refuse an unbounded improper prior that no data make up for."""
    for declaration, which, instances in graph.split(nodes := np.flatnonzero(graph.latent)):
        if not declaration.law.distribution.normalised:
            unbounded = np.isinf(declaration.loops.take(instances).scope()(declaration.law.fixed_bounds[1]))
            alone = np.diff(graph.dependents(nodes[which, None]).indptr) == 0
            if (wrong := nodes[which][unbounded & alone]).size:
                cause = f"{graph.name(wrong[0])} has an improper prior, and no data below it"
                raise ModelError(cause, declaration.position, "add its dzerohist term, or bound it with T(, M).")


def check_law(declaration: Declaration, data: Mapping[str, Datum]) -> None:
    """Refuse parameters and observations that no values of the unknowns could make valid."""
    law, variable, name = declaration.law, declaration.variable, declaration.law.distribution.name
    if not declaration.observed.all():
        unknown = declaration.node_name(int(np.argmin(declaration.observed)))
        if law.distribution.data_only:
            cause = f"{name} needs {unknown} to be data"
            raise NeedsData(variable.name, cause, declaration.position, "add it to the data.")
        if not law.distribution.normalised and not all(as_array(value).element.constant for value in law.inputs):
            cause = f"{name} is not normalised, so its parameters and bounds must be fixed"
            raise ModelError(cause, declaration.position, "give them as data, or use dnegbin or dpois.")
    known = Load(table(variable.values.reshape(variable.shape)), declaration.element.indices)
    value = map_value(declaration.target, lambda element: substitute(element, {declaration.element: known}))
    scope = declaration.loops.scope()
    for conditions, applies, fix in (
        (law.parameter_conditions, True, f"check the order of the arguments of {name}, and the data."),
        (law.support_conditions(value), declaration.observed, "correct the data, or choose a law that allows them."),
    ):
        for condition in (condition for condition in conditions if condition.holds.constant):
            if (wrong := np.flatnonzero((scope(condition.holds) == 0) & applies)).size:
                datum = data.get(variable.name) if applies is not True else None
                also = [locate(datum, declaration.cells(wrong[:1])[0])]
                raise invalid_node(declaration, wrong[0], {}, fix=fix, conditions=[condition], also=also)
