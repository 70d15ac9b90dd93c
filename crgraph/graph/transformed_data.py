"""Which statements make data.

BUGS has no data block. There a formula of the data may also have a law, as in `zero <- 0; zero ~ dpois(x)`.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import networkx as nx
import numpy as np

from crgraph.data.values import Datum
from crgraph.graph import flow
from crgraph.language import syntax
from crgraph.language.errors import warn

TRICKS = {(0, "dpois"), (0, "dloglik"), (1, "dbern")}


def with_data_block(program: syntax.Program, data: Mapping[str, Datum]) -> syntax.Program:
    """Such formulas move to the data block, with those that they need.

    In other dialects it is more likely a slip, so only the zeros and the ones tricks are taken.
    """
    statements = list(syntax.statements(program.model))
    drawn: dict[tuple[str, ...], list[syntax.Statement]] = {}
    for statement in (statement for statement in statements if statement.stochastic):
        drawn.setdefault(_elements(statement), []).append(statement)
    formulas = [statement for statement in statements if not statement.stochastic]
    pairs = [(x, draw) for x in formulas for draw in drawn.get(_elements(x), ()) if _apply_together(x, draw)]
    twins = list(dict.fromkeys(x for x, draw in pairs if program.dialect == "bugs" or _is_a_trick(x, draw)))
    if program.dialect != "bugs":
        for twin in twins:
            cause = f"{twin.name} has a formula and a distribution, so the formula is read as its data, as in BUGS"
            warn(cause, twin.relation.position, "give it as data, or move the formula to a data block.")
    if not twins:
        return program
    derived = flow.defined_names(program.data) | {twin.name for twin in twins}
    unknowns = flow.unknown_names(program.model, data, derived)
    twins = [twin for twin in twins if twin.name not in unknowns]
    needed = flow.below(_needs(formulas), (twin.name for twin in twins)) - {name for name, *_ in drawn}
    moved = {statement.relation for statement in formulas if statement in twins or statement.name in needed}
    return replace(
        program,
        data=program.data + _only(program.model, lambda relation: relation in moved),
        model=_only(program.model, lambda relation: relation not in moved),
    )


def with_simulated(program: syntax.Program, data: Mapping[str, Datum]) -> tuple[syntax.Program, dict[str, Datum]]:
    """Simulated values stand in place of the statements that make theirs. If they are all NA, it is left unknown."""
    given = {x: data[flow.SIMULATED + x] for x in flow.defined_names(program.data) if flow.SIMULATED + x in data}
    if not given:
        return program, dict(data)
    others = [statement for statement in syntax.statements(program.data) if statement.name not in given]
    needed = flow.below(_needs(others), flow.mentioned_names(program.model)).difference(given)
    kept = {name: x for name, x in {**data, **given}.items() if name not in given or not np.isnan(x.array).all()}
    return replace(program, data=_only(program.data, lambda relation: relation.target.name in needed)), kept


def _needs(statements: list[syntax.Statement]) -> nx.DiGraph:
    needs = nx.DiGraph()  # whose constructor would swallow an exception from a generator, even Ctrl-C
    needs.add_edges_from((statement.name, name.name) for statement in statements for name in statement.mentions())
    return needs


def _apply_together(a: syntax.Statement, b: syntax.Statement) -> bool:
    """Under different tests, as in an `if` and its `else`, they may be for different elements."""
    of_a, of_b = ({x for x in statement.around if isinstance(x, syntax.If)} for statement in (a, b))
    return of_a <= of_b or of_b <= of_a


def _is_a_trick(formula: syntax.Statement, draw: syntax.Statement) -> bool:
    value, law = formula.relation.definition, draw.relation.definition
    if not (isinstance(value, syntax.Number) and isinstance(law, syntax.Distribution)):
        return False
    return (value.value, law.call.name) in TRICKS and bool(syntax.names_read(law))


def _elements(statement: syntax.Statement) -> tuple[str, ...]:
    """What it defines, as text that does not rest on the names of its counters."""
    ranges: dict[str, str] = {}

    def spelled(node: syntax.Expression) -> str:
        return re.sub(r"[\w.]+", lambda word: ranges.get(word[0], word[0]), node.position.text).replace(" ", "")

    for loop in (loop for loop in statement.around if isinstance(loop, syntax.Loop)):
        ranges[loop.counter] = spelled(loop.values)
    return statement.name, *(spelled(index) if index else "" for index in statement.relation.target.indices or ())


def _only(block: syntax.Block, wanted: Callable[[syntax.Relation], bool]) -> syntax.Block:
    parts = (x if isinstance(x, syntax.Relation) else replace(x, body=_only(x.body, wanted)) for x in block)
    return tuple(part for part in parts if (wanted(part) if isinstance(part, syntax.Relation) else part.body))
