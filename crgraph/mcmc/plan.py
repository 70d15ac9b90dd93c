"""Which sampler updates which node: the user's choices, and the registry's rules for the rest."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from crgraph.graph import names
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.rewrite.inline import inline
from crgraph.rewrite.store import store_sums
from crgraph.samplers.protocol import Assignment, Sampler
from crgraph.samplers.registry import RULES, SAMPLERS


@dataclass(frozen=True)
class Choices:
    """What the user has changed."""

    added: tuple[Assignment, ...] = ()
    removed: tuple[tuple[Sampler | None, np.ndarray], ...] = ()  # None for every sampler

    def adding(self, assignment: Assignment) -> "Choices":
        return replace(self, added=(*self.added, assignment))

    def removing(self, nodes: np.ndarray, sampler: Sampler | None) -> "Choices":
        return Choices(tuple(_without(self.added, [(sampler, nodes)])), (*self.removed, (sampler, nodes)))


@dataclass(frozen=True)
class SamplerPlan:
    whole: Graph  # with every unknown as a node
    graph: Graph  # as the samplers have rewritten it
    assignments: tuple[Assignment, ...]

    @property
    def unassigned(self) -> np.ndarray:
        return np.setdiff1d(
            np.flatnonzero(self.whole.latent), _all_nodes(a for a in self.assignments if a.sampler.sufficient)
        )

    def check_complete(self) -> None:
        for declaration, which, _ in self.whole.split(nodes := self.unassigned):
            cause = f"{names.describe(self.whole, nodes[which])} has no sampler"
            raise ModelError(cause, declaration.position, _those_that_fit(self.whole, nodes[which]))

        for declaration, which, instances in self.whole.split(nodes := np.flatnonzero(self.whole.latent)):
            if not declaration.law.distribution.normalised:
                unbounded = np.isinf(declaration.loops.take(instances).scope()(declaration.law.fixed_bounds[1]))
                alone = np.diff(self.whole.dependents(nodes[which, None]).indptr) == 0
                if (wrong := nodes[which][unbounded & alone]).size:
                    cause = f"{self.whole.name(wrong[0])} has an improper prior, and no data below it"
                    raise ModelError(cause, declaration.position, "add its dzerohist term, or bound it with T(, M).")

    def table(self) -> str:
        rows = [(a.nodes, a.sampler.name, a.reason + self._note(a)) for a in self.assignments]
        rows += [(self.unassigned, "none", "assign one before running")] * bool(self.unassigned.size)
        lines = [("node", "sampler", "why"), *((names.describe(self.whole, x), name, why) for x, name, why in rows)]
        widths = [max(len(line[k]) for line in lines) for k in range(2)]
        return "\n".join(f"{node:{widths[0]}}  {name:{widths[1]}}  {why}" for node, name, why in lines)

    def _note(self, assignment: Assignment) -> str:
        taken_out = not self.graph.stochastic[assignment.nodes].any()
        return "; summed out of the other updates" if taken_out else ""


def find_sampler(name: str) -> Sampler:
    if name not in SAMPLERS:
        fix = did_you_mean(name, SAMPLERS, f"choose from {', '.join(sorted(SAMPLERS))}.")
        raise ModelError(f"there is no sampler called '{name}'", fix=fix)
    return SAMPLERS[name]


def check_options(sampler: Sampler, options: Mapping[str, Any]) -> None:
    """An option is a keyword of the sampler's plan: a switch, or a positive number."""
    known = {name: p for name, p in inspect.signature(sampler.plan).parameters.items() if p.kind is p.KEYWORD_ONLY}
    for name, value in options.items():
        if name not in known:
            fix = did_you_mean(name, known, f"its options are: {', '.join(known) or 'none'}.")
            raise ModelError(f"{sampler.name} has no option called '{name}'", fix=fix)
        if known[name].annotation is bool:
            wanted, valid = "true or false", isinstance(value, bool)
        elif known[name].annotation is float:
            wanted, valid = "a positive number", isinstance(value, Real) and 0 < float(value) < np.inf
        else:
            wanted, valid = "a positive whole number", isinstance(value, Integral) and int(value) > 0
        if not valid:
            raise ModelError(f"the option '{name}' of {sampler.name} must be {wanted}, not {value!r}")


def make_plan(model: Graph, choices: Choices) -> SamplerPlan:
    kept = _all_nodes(a for a in choices.added if a.sampler.needs_state)
    whole = graph = store_sums(inline(Graph(model.declarations, kept) if kept.size else model))
    for assignment in choices.added:
        _refuse_misfit(whole, assignment)
    for assignment in choices.added:
        graph = _rewritten(graph, assignment, choices)
    cleared = np.concatenate([NO_NODES, *(nodes for sampler, nodes in choices.removed if sampler is None)])
    offered = free = np.setdiff1d(np.flatnonzero(whole.latent), cleared)
    assignments = list(choices.added)
    extras: list[Assignment] = []
    for rule in RULES:
        nodes = offered if rule.extra else free
        found = list(rule.choose(graph, nodes[graph.latent[nodes]]))
        free = free if rule.extra else np.setdiff1d(free, _all_nodes(found))
        for assignment in _without(found, choices.removed):
            (extras if rule.extra else assignments).append(assignment)
            graph = _rewritten(graph, assignment, choices)
    # Parents before children, in the order of the model.
    stages = np.zeros(whole.size, int)
    stages[whole.latent] = whole.stages(np.flatnonzero(whole.latent))
    assignments.sort(key=lambda assignment: stages[assignment.nodes].min())
    return SamplerPlan(whole, graph, (*assignments, *extras))


def _all_nodes(assignments: Iterable[Assignment]) -> np.ndarray:
    return np.concatenate([NO_NODES, *(assignment.nodes for assignment in assignments)])


def _without(
    assignments: Iterable[Assignment], removed: Iterable[tuple[Sampler | None, np.ndarray]]
) -> list[Assignment]:
    left = list(assignments)
    for sampler, nodes in removed:
        left = [a._replace(nodes=np.setdiff1d(a.nodes, nodes)) if sampler in (None, a.sampler) else a for a in left]
    return [assignment for assignment in left if assignment.nodes.size]


def _rewritten(graph: Graph, assignment: Assignment, choices: Choices) -> Graph:
    """A sampler's rewrite gives way to the user's other choices."""
    others = [other for other in choices.added if other is not assignment]
    if assignment.sampler.rewrite is None or np.isin(assignment.nodes, _all_nodes(others)).any():
        return graph
    kept = np.setdiff1d(graph.kept, assignment.nodes)
    rewritten = assignment.sampler.rewrite(Graph(graph.declarations, kept), assignment.nodes)
    remaining = (other for other in others if graph.stochastic[other.nodes].all())
    return graph if any(other.sampler.obstacle(rewritten, other.nodes) for other in remaining) else rewritten


def _refuse_misfit(graph: Graph, assignment: Assignment) -> None:
    if obstacle := assignment.sampler.obstacle(graph, assignment.nodes):
        cause = f"{assignment.sampler.name} cannot update {names.describe(graph, assignment.nodes)}: {obstacle}"
        raise ModelError(cause, graph.locate(assignment.nodes[0])[0].position, _those_that_fit(graph, assignment.nodes))


def _those_that_fit(graph: Graph, nodes: np.ndarray) -> str:
    if fit := sorted(
        name for name, sampler in SAMPLERS.items() if sampler.sufficient and not sampler.obstacle(graph, nodes)
    ):
        return f"assign one that fits: {', '.join(fit)}."
    if len(list(graph.split(nodes))) > 1:
        return "no sampler fits all of these nodes, so assign them apart."
    obstacles = (f"{name}: {sampler.obstacle(graph, nodes)}" for name, sampler in sorted(SAMPLERS.items()))
    return "no sampler fits, so the model must change.\n  " + "\n  ".join(obstacles)
