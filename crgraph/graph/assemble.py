"""A program and its values, to a graph: the steps in their order, with the faults of all of them together."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from crgraph.data.values import Datum
from crgraph.graph import checks, flow, undeclared
from crgraph.graph.build import Builder
from crgraph.graph.data_block import worked_out
from crgraph.graph.graph import Graph
from crgraph.graph.links import Links, linked_values, split_links
from crgraph.graph.sizes import warn_of_rows_left_out
from crgraph.graph.text_checks import faulty_relations
from crgraph.graph.transformed_data import with_data_block, with_simulated
from crgraph.language import syntax
from crgraph.language.dialects import in_dialect
from crgraph.language.errors import ModelError
from crgraph.language.faults import Faults
from crgraph.library.expression import Variable

Values = Mapping[str, Datum]


class Assembled(NamedTuple):
    block: syntax.Block  # the model's statements, less those that an `if` rules out
    graph: Graph
    variables: dict[str, Variable]
    inits: list[dict[str, Datum]]  # for the variables of the graph


def assemble(
    program: syntax.Program,
    data: Values,
    inits: Sequence[Values],
    dialect: str | None,
    seed: int,
    counted: Collection[str],
) -> Assembled:
    """`seed` fixes the draws of a data block. `counted` are the names that are sure to be given to n_prior."""
    faults, used = Faults(program.faults), flow.mentioned_names(program.data + program.model)
    if not program.faults:
        given = {name: x for name, x in data.items() if name.removeprefix(flow.SIMULATED) not in used - {name}}
        checks.warn_of_unused(used | syntax.names_read(program.declared), given)
    for name in sorted(flow.defined_names(program.model) & data.keys()):
        if refusal := data[name].if_defined:
            raise refusal
    unreadable = _unreadable(data, used, faults)
    data = {name: datum for name, datum in data.items() if name not in unreadable}
    unknowns = flow.unknown_names(program.model, data, flow.defined_names(program.data))
    program = in_dialect(replace(program, unread=program.unread | unreadable), dialect, unknowns)
    program, data = with_simulated(with_data_block(program, data), data)

    if program.data:
        before = faults.count
        made = _Block(program, program.data, data, [{}], (), faults)
        if faults.count == before:
            with faults.noting():
                arrays = worked_out(made.graph, made.variables, np.random.default_rng(seed))
                names = flow.defined_names(made.written) & arrays.keys()
                data |= {x: Datum(arrays[x], data[x].locate) if x in data else Datum(arrays[x]) for x in names}
        if faults.count > before:
            program = replace(program, unread=program.unread | flow.defined_names(program.data))
    model = _Block(program, program.model, data, inits, counted, faults)
    faults.raise_any()
    warn_of_rows_left_out(program, data)
    graph = undeclared.without_priors(model.graph, {name: inits[0][name] for name in model.indicators})
    return Assembled(model.written, graph, model.variables, model.inits)


def _unreadable(data: Values, used: set[str], faults: Faults) -> set[str]:
    """Data may hold text, which is a fault only if the model uses it."""
    readable = set()
    for name in (name for name in data if name in used):
        with faults.noting():
            _ = data[name].array
            readable.add(name)
    return used.intersection(data) - readable


class _Block:
    """One block, built as far as its faults allow."""

    def __init__(
        self,
        program: syntax.Program,
        block: syntax.Block,
        data: Values,
        inits: Sequence[Values],
        counted: Collection[str],
        faults: Faults,
    ) -> None:
        self.written = _settled(block, Builder(program, _unconditional(block), data))
        mentioned, links = flow.mentioned_names(self.written), Links()
        plain = split_links(self.written, mentioned, links)
        data = {**data, **linked_values(links, data)}
        inits = [{**each, **linked_values(links, each)} for each in inits]
        self.indicators, constants = undeclared.only_started(plain, data, inits, counted)
        plain += tuple(undeclared.stand_in(plain, name, inits[0][name].array.shape) for name in self.indicators)
        data |= constants
        faulty = faulty_relations(program, plain, data, faults)
        builder = Builder(program, plain, data, inits[0], faulty)
        self.graph, self.variables = builder.finish(faults)
        drawn = {statement.name for statement in syntax.statements(plain) if statement.stochastic}
        for name in (name for name in builder.held if name not in drawn):
            undeclared.refuse_to_vary(name, builder.held[name], inits)
        ruled_out = flow.mentioned_names(block) - mentioned
        spent = {*constants, *builder.held, *(name for _, name in links.values()), *ruled_out} - drawn
        self.inits = [{name: datum for name, datum in each.items() if name not in spent} for each in inits]


def _unconditional(block: syntax.Block) -> syntax.Block:
    kept = (part for part in block if not isinstance(part, syntax.If))
    return tuple(replace(x, body=_unconditional(x.body)) if isinstance(x, syntax.Loop) else x for x in kept)


def _settled(block: syntax.Block, constants: Builder, counters: frozenset[str] = frozenset()) -> syntax.Block:
    """Without the tests that hold or fail once and for all. What they rule out need not make sense."""
    parts: list[Any] = []
    for part in block:
        if isinstance(part, syntax.Relation):
            parts.append(part)
            continue
        body = _settled(part.body, constants, counters | {part.counter} if isinstance(part, syntax.Loop) else counters)
        kept: syntax.Block = (replace(part, body=body),)
        if isinstance(part, syntax.If) and counters.isdisjoint(syntax.names_read(part.test)):
            with suppress(ModelError):  # it is met again when the block is built
                kept = body if constants.holds(part) else ()
        parts += kept
    return tuple(parts)
