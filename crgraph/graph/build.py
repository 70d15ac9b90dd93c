"""The statements of a block, to declarations and their graph."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from crgraph.data.values import Datum
from crgraph.graph import arguments, checks
from crgraph.graph.censoring import censored
from crgraph.graph.declaration import Declaration, axes_of
from crgraph.graph.graph import Graph
from crgraph.graph.state import update
from crgraph.graph.variables import Variables, shape_of
from crgraph.language import syntax
from crgraph.language.errors import ModelError
from crgraph.language.faults import Faults
from crgraph.language.syntax import Statement
from crgraph.library.algebra import as_array
from crgraph.library.distribution import Law
from crgraph.library.expression import Facts, Load, Variable
from crgraph.library.facts import either, facts, facts_of_values, table
from crgraph.library.functions import SHAPE_ONLY


class Builder:
    """`faulty` relations are known to be so already: they define their left sides, and are not looked at further."""

    def __init__(
        self,
        program: syntax.Program,
        block: syntax.Block,
        data: Mapping[str, Datum],
        inits: Mapping[str, Datum] | None = None,
        faulty: Container[syntax.Relation] = (),
    ) -> None:
        self._data, self._statements = data, list(syntax.statements(block))
        self._variables = Variables(program, self._statements, data, inits or {}, faulty, self._compute)
        self._declarations: dict[Statement, Declaration] = {}
        self._node_count, self.held = 0, self._variables.held

    def holds(self, test: syntax.If) -> bool:
        return bool(len(self._variables.lowering((test,)).loops))

    def finish(self, faults: Faults) -> tuple[Graph, dict[str, Variable]]:
        """The graph of the statements that have no fault, and every variable that they use."""
        self._variables.check_size()
        declarations: list[Declaration] = []
        for statement in self._statements:
            before = faults.count
            with faults.noting():
                declarations += self._completed(statement)
            if faults.count > before:
                self._look_further(statement, faults)
        graph = _without_cycles(declarations, faults)
        variables = {}
        if not faults.count:
            variables = self._variables.all()
            _settle_facts(graph, variables.values())
            for declaration in graph.declarations:
                checks.warn_of_stray_indices(graph, declaration)
            for name, (load, gaps) in self._variables.picks.items():
                checks.warn_of_gaps(name, load, gaps)
        for declaration in (declaration for declaration in graph.declarations if declaration.stochastic):
            with faults.noting():
                checks.check_law(declaration, self._data)
        return graph, variables

    def _completed(self, statement: Statement) -> list[Declaration]:
        lowering, written = self._variables.lowering(statement.around), statement.relation.definition
        if not len(lowering.loops):
            return []
        declaration = self._declaration(statement)
        self._variables.computed(statement.name)
        if isinstance(written, syntax.Distribution) and written.limits == "C":
            return censored(declaration, written, lowering, self._new_nodes)
        return [declaration]

    def _look_further(self, statement: Statement, faults: Faults) -> None:
        """The first fault in a statement hides the rest, so its parts are tried one by one."""
        for error in self._variables.missing_from(statement):
            faults.add(error)
        right = statement.relation.definition
        for name in syntax.references(
            right.call if isinstance(right, syntax.Distribution) else right, SHAPE_ONLY | {"expect"}
        ):
            with faults.noting():
                self._variables.lowering(statement.around).value(name)

    def _compute(self, formulas: Iterable[Statement], variables: Iterable[Variable]) -> None:
        """Fill in variables that formulas make from the data alone."""
        state = {variable: variable.values for variable in variables}
        graph = Graph(map(self._declaration, formulas), ordered=frozenset(state))
        update(graph, state)
        for declaration in graph.declarations:
            checks.check_numbers(declaration)

    def _new_nodes(self, count: int) -> np.ndarray:
        self._node_count += count
        return np.arange(self._node_count - count, self._node_count)

    def _declaration(self, statement: Statement) -> Declaration:
        if statement not in self._declarations:
            self._declarations.setdefault(statement, self._declare(statement))
        return self._declarations[statement]

    def _declare(self, statement: Statement) -> Declaration:
        relation, loops = statement.relation, self._variables.lowering(statement.around).loops
        variable = self._variables.named(statement.name)
        self._variables.definers(variable.name)
        right = self._variables.right_side(statement)
        rank = len(right.distribution.shape if isinstance(right, Law) else as_array(right).shape)
        target = arguments.squeezed(self._variables.target(statement, variable), rank, loops)
        if isinstance(right, Law) and right.distribution.variadic and target.shape:  # a sum for each element
            terms = (arguments.conformed(x, target, loops, "the two sides", relation.position) for x in right.arguments)
            right = replace(right, arguments=tuple(term.element for term in terms))
            loops, _ = loops.over(axes_of(target))
        elif (shape := shape_of(right)) is not None:
            matched = arguments.conformed(shape, target, loops, "the two sides", relation.position)
        if not isinstance(right, Law):
            loops, _ = loops.over(axes_of(target))
        elif rank:
            target = arguments.with_rank(target, rank, loops, "the left side", relation.position)
        if isinstance(right, Law) and right.distribution.counted:
            known = Load(table(variable.values.reshape(variable.shape)), target.element.children)
            right = replace(right, arguments=(*right.arguments, replace(target, element=known)))
        declaration = Declaration(
            relation.target.position.text,
            relation.position,
            loops,
            target if isinstance(right, Law) and rank else target.element,
            right if isinstance(right, Law) else matched.element,
            self._new_nodes(len(loops)),
            np.zeros(len(loops), bool),
        )
        return replace(declaration, observed=checks.observed(declaration)) if isinstance(right, Law) else declaration


def _without_cycles(declarations: list[Declaration], faults: Faults) -> Graph:
    """Each cycle is noted, and broken so that the next can be found."""
    while True:
        graph = Graph(declarations)
        try:
            graph.stages(np.arange(graph.node_count))
        except ModelError as cycle:
            faults.add(cycle)
            declarations = [declaration for declaration in declarations if declaration.position != cycle.position]
        else:
            return graph


def _settle_facts(graph: Graph, variables: Iterable[Variable]) -> None:
    """Say what is sure of each variable's values, parents first. Until then nothing is assumed."""
    for variable in variables:
        if variable.constant:
            variable.facts = facts_of_values(variable.values)
    defining: dict[Variable, list[Declaration]] = {}
    for members, _ in graph.components(graph.declarations):
        for declaration in members:
            defining.setdefault(declaration.variable, []).append(declaration)
    for variable, declarations in sorted(defining.items(), key=lambda pair: not pair[1][-1].stochastic):
        if not variable.constant:
            known = [_facts_of(declaration) for declaration in declarations]
            if not np.isnan(variable.values).all():
                known.append(facts_of_values(variable.values))
            variable.facts = reduce(either, known)


def _facts_of(declaration: Declaration) -> Facts:
    if not declaration.stochastic:
        return facts(declaration.formula)
    low, high = (declaration.loops.scope()(bound) for bound in declaration.law.fixed_bounds)
    known = facts_of_values(np.concatenate([low, high]))
    return Facts(known.low, known.high, declaration.law.distribution.discrete, True)
