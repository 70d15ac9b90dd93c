"""Which variables depend on which, from the text alone."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import networkx as nx
import numpy as np

from crgraph.data.values import Datum
from crgraph.graph.arguments import match, parameters_for
from crgraph.language import syntax
from crgraph.language.errors import ModelError
from crgraph.library.distribution import DISTRIBUTIONS
from crgraph.library.functions import FUNCTIONS, SHAPE_ONLY
from crgraph.library.signature import ANY_SHAPE

SIMULATED = "simulated."  # before a name in the data: these values stand in place of those that a data block makes


def parents(statement: syntax.Statement) -> Iterator[syntax.Name]:
    """What its value or its law is made from. Limits that censor are no part of that."""
    right = statement.relation.definition
    read = right.call if isinstance(right, syntax.Distribution) and right.limits == "C" else right
    return (name for name in syntax.references(read, SHAPE_ONLY) if name.name not in statement.counters)


def name_flow(statements: Iterable[syntax.Statement]) -> nx.DiGraph:
    """From each name to those whose statements read it."""
    flow = nx.DiGraph()
    for statement in statements:
        flow.add_node(statement.name)
        flow.add_edges_from((parent.name, statement.name) for parent in parents(statement))
    return flow


def below(flow: nx.DiGraph, names: Iterable[str]) -> set[str]:
    """These names, and all that depend on them."""
    names = set(names)
    return names.union(*nx.bfs_layers(flow, [name for name in names if name in flow]))


def unknown_names(block: syntax.Block, data: Mapping[str, Datum], derived: Container[str]) -> set[str]:
    """The variables of which some part may be unknown. `derived` are those that a data block gives."""
    statements = list(syntax.statements(block))
    drawn = {statement.name for statement in statements if statement.stochastic and statement.name not in derived}
    unobserved = (name for name in drawn if name not in data or np.isnan(data[name].array).any())
    return below(name_flow(statement for statement in statements if not statement.stochastic), unobserved)


def defined_names(block: syntax.Block) -> set[str]:
    return {statement.name for statement in syntax.statements(block)}


def mentioned_names(block: syntax.Block) -> set[str]:
    return {name.name for statement in syntax.statements(block) for name in statement.mentions()}


def data_names(program: syntax.Program) -> set[str]:
    """All that the data may give it."""
    names = mentioned_names(program.data + program.model) | syntax.names_read(program.declared)
    return names | {SIMULATED + name for name in names}


def known_ranks(statements: Sequence[syntax.Statement]) -> dict[str, int]:
    """The ranks of bare names whose places show them: in a law, at a range's end, or in one element's formula."""
    ranks: dict[str, int] = {}
    demands: list[tuple[syntax.Expression, int]] = []
    for statement in statements:
        target, right = statement.relation.target, statement.relation.definition
        for node in syntax.walk((statement.headers, statement.relation)):
            if isinstance(node, syntax.Call):
                demands += (
                    [(end, 0) for end in node.arguments]
                    if node.name == ":"
                    else _demands(node, node is getattr(right, "call", None))
                )
        if isinstance(right, syntax.Distribution):
            if (law := DISTRIBUTIONS.get(right.call.name)) and not law.variadic:
                demands.append((target, len(law.shape)))
        elif target.indices and all(isinstance(index, syntax.Number | syntax.Name) for index in target.indices):
            demands.append((right, 0))
    for node, rank in demands:  # which grows
        if isinstance(node, syntax.Name) and not node.indices:
            ranks.setdefault(node.name, rank)
        elif isinstance(node, syntax.Call) and not rank and (function := FUNCTIONS.get(node.name)):
            demands += [(x, 0) for x in node.arguments if not any(p.shape for p in function.parameters)]
    return ranks


def _demands(call: syntax.Call, of_law: bool) -> list[tuple[syntax.Expression, int]]:
    """The rank that each argument must have. A function of numbers takes arrays too, so it says nothing."""
    callee = DISTRIBUTIONS.get(call.name) if of_law else FUNCTIONS.get(call.name)
    if callee is None or not (of_law or any(parameter.shape for parameter in callee.parameters)):
        return []
    with suppress(ModelError):
        parameters = parameters_for(call, callee)
        pairs = zip(parameters, match(call, parameters), strict=True)
        return [(node, len(p.shape)) for p, (_, node) in pairs if p.shape != ANY_SHAPE and not p.or_scalar]
    return []
