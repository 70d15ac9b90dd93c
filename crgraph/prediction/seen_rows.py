"""The statements of a semi-complete model that are about the n animals seen, which a simulation makes for all N."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from crgraph.graph import flow
from crgraph.graph.declaration import Declaration
from crgraph.language import syntax
from crgraph.language.errors import ModelError, Position
from crgraph.library.zero_history import ZERO_HISTORY
from crgraph.model import Model
from crgraph.prediction.responses import can_be_zero

_FIX = "to simulate, write each animal's data with its own distribution, in a loop over 1:n, or use data augmentation."


class SeenRows(NamedTuple):
    term: Declaration  # n ~ dzerohist(N, pzero)
    axes: dict[str, int]  # the variables that have a row for each animal, and which index that is
    counters: dict[syntax.Statement, str]  # their statements, and what counts the animals in each

    def detected(self, counts: Mapping[str, np.ndarray], animals: int) -> np.ndarray:
        """Whether each animal has a value above 0 in any of these."""
        found = np.zeros(animals, bool)
        for name, values in counts.items():
            rows = np.moveaxis(np.nan_to_num(values), self.axes[name], 0)[:animals]
            found |= rows.any(axis=tuple(range(1, rows.ndim)))
        return found


def seen_rows(model: Model) -> SeenRows | None:
    counts = [d for d in model._graph.declarations if d.stochastic and d.law.distribution is ZERO_HISTORY]
    if not counts:
        return None
    if len(counts) > 1 or counts[0].variable.shape:
        raise _refusal("it has more than one count of animals seen", counts[-1].position)
    n, statements, axes = counts[0].variable.name, list(syntax.statements(model._block)), dict[str, int]()
    rows = {x: loop.counter for x in statements if (loop := _loop_to(n, x))}
    for statement, counter in rows.items():
        own = [k for k, x in enumerate(statement.relation.target.indices or ()) if _is_name(x, counter)]
        if len(own) != 1 or axes.setdefault(statement.name, own[0]) != own[0]:
            raise _refusal(f"{statement.name} does not have one index for the animal", statement.relation.position)
    return SeenRows(counts[0], axes, rows)


def rows_to_simulate(model: Model) -> SeenRows | None:
    """They must say all that there is to know of an animal that was never seen."""
    if (rows := seen_rows(model)) is None:
        return None
    term, axes, counters = rows
    for statement, counter in counters.items():
        for name in statement.mentions():
            inner = syntax.names_read(tuple(x.indices for x in syntax.references(name.indices)))
            if name.name not in axes and counter in syntax.names_read(name.indices) - inner:
                raise _refusal(
                    f"{name.name} is known only for the animals seen, and has no distribution", name.position
                )
    laws = (d for d in model._graph.declarations if d.stochastic and d.variable.name in axes)
    if not any(map(can_be_zero, laws)):
        reason = f"no count in a loop over 1:{term.variable.name} can be 0, as that of an animal never seen would be"
        raise _refusal(reason, term.position)
    return rows


def detections(model: Model, rows: SeenRows, responses: Sequence[str]) -> list[str]:
    """The responses that say whether an animal was seen.

    One that others rest on is a covariate, such as sex, unless the model's own data have an animal seen in it alone.
    """
    laws = (d for d in model._graph.declarations if d.stochastic and d.variable.name in rows.axes)
    possible = {d.variable.name for d in laws if _allows_zero(d)}
    counts = [name for name in responses if name in possible]
    reads = flow.name_flow(syntax.statements(model._block))
    last = [name for name in counts if flow.below(reads, [name]).intersection(counts) == {name}]
    old = {x.name: x.values.reshape(x.shape) for x in map(model._variables.__getitem__, counts)}
    n = int(np.nan_to_num(rows.term.variable.values[0]))
    in_last = rows.detected({name: old[name] for name in last}, n)
    missed = ~in_last & in_last.any()  # data that are absent, or all 0, show nothing
    return [name for name in counts if name in last or (missed & rows.detected({name: old[name]}, n)).any()] or counts


def _allows_zero(part: Declaration) -> bool:
    """A user's distribution of counts may state no lower bound."""
    return part.law.distribution.discrete and bool((part.loops.scope()(part.law.fixed_bounds[0]) <= 0).any())


def refuse_data_on_the_seen(model: Model, rows: SeenRows, responses: Sequence[str]) -> None:
    """Data outside the rows are drawn before it is known which animals are seen."""
    statements, own = list(syntax.statements(model._block)), {rows.term.variable.name, *rows.axes}
    changed = flow.below(flow.name_flow(x for x in statements if not x.stochastic), own)
    for statement in (x for x in statements if x.name in responses and x.name not in own):
        for parent in (x for x in flow.parents(statement) if x.name in changed):
            reason = f"{statement.name} rests on {parent.name}, which depends on which animals are seen"
            raise _refusal(reason, parent.position)


def _loop_to(n: str, statement: syntax.Statement) -> syntax.Loop | None:
    loops = [x for x in statement.around if isinstance(x, syntax.Loop) and n in syntax.names_read(x.values)]
    for loop in loops:
        match loop.values:
            case syntax.Call(name=":", arguments=(syntax.Number(value=1), last)) if _is_name(last, n) and not loops[1:]:
                return loop
        raise _refusal(f"this loop rests on {n}, which a simulation changes", loop.values.position)
    return None


def _is_name(node: syntax.Expression | None, name: str) -> bool:
    return isinstance(node, syntax.Name) and node.name == name and not node.indices


def _refusal(reason: str, position: Position) -> ModelError:
    return ModelError(f"this model cannot be simulated: {reason}", position, _FIX)
