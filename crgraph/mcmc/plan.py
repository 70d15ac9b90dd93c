"""Which sampler updates which node: the user's choices, and the registry's rules for the rest."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from crgraph.graph import names, sets
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.undeclared import undeclared
from crgraph.language.errors import ModelError
from crgraph.mcmc.misfits import refuse_misfit
from crgraph.native.routine import is_ours, position_of
from crgraph.results.record import Account
from crgraph.results.summary import aligned
from crgraph.rewrite.automatic import REWRITES, Rewritten, rewrite
from crgraph.rewrite.building import counted
from crgraph.rewrite.inline import inline
from crgraph.rewrite.integrate import Integration
from crgraph.rewrite.observed_functions import truncate_censored
from crgraph.rewrite.partial_sums import store_partial_sums
from crgraph.rewrite.store import store_sums
from crgraph.rewrite.sums import summed
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.options import check_options
from crgraph.samplers.protocol import Assignment, Sampler
from crgraph.samplers.registry import RULES, SAMPLERS, Rule

_PRIORITY_OF_REWRITES = 85


@dataclass(frozen=True)
class Choices:
    """What the user has changed."""

    added: tuple[Assignment, ...] = ()
    removed: tuple[tuple[Sampler | None, np.ndarray], ...] = ()  # None for every sampler
    no_rewrite: frozenset[str] = frozenset()
    failed: frozenset[Sampler] = frozenset()  # in a trial, so their rules are passed over
    integration: Integration | None = None

    def adding(self, assignment: Assignment) -> "Choices":
        return replace(self, added=(*self.added, assignment))

    def removing(self, nodes: np.ndarray, sampler: Sampler | None) -> "Choices":
        added = tuple(_without(self.added, [(sampler, nodes)]))
        return replace(self, added=added, removed=(*self.removed, (sampler, nodes)))

    @property
    def cleared(self) -> np.ndarray:
        return np.concatenate([NO_NODES, *(nodes for sampler, nodes in self.removed if sampler is None)])


@dataclass(frozen=True)
class SamplerPlan:
    written: Graph  # with every unknown of the model as a node
    rewritten: Rewritten
    graph: Graph  # as the samplers have rewritten that in turn
    assignments: tuple[Assignment, ...]

    @property
    def whole(self) -> Graph:
        """With every unknown that needs a sampler as a node."""
        return self.rewritten.graph

    @property
    def unassigned(self) -> np.ndarray:
        return sets.difference(np.flatnonzero(self.whole.latent), all_nodes(a for a in self.assignments if a.suffices))

    def table(self, accounts: Sequence[Account] = ()) -> str:
        """With the accounts of a run, it shows each sampler's acceptance rate and share of the time."""
        rows = [(a.nodes, a.sampler.name, a.reason + self._note(a)) for a in self.assignments]
        rows += [(self.unassigned, "none", "assign one before running")] * bool(self.unassigned.size)
        lines = [("node", "sampler", "why"), *((names.describe(self.whole, x), name, why) for x, name, why in rows)]
        figures = [("acceptance", "time"), *((_percent(x.acceptance), _percent(x.time)) for x in accounts)]
        left = aligned([[*line[:2], *(figures[k] if accounts else ())] for k, line in enumerate(lines)], labels=2)
        text = "\n".join(f"{start}  {line[2]}" for start, line in zip(left.splitlines(), lines, strict=True))
        if notes := self.rewritten.notes:
            table = aligned([["node", "rewrite", "what it did"], *map(list, notes)], labels=3)
            text += "\n\n" + "\n".join(line.rstrip() for line in table.splitlines())
        return text

    def _note(self, assignment: Assignment) -> str:
        sampler, nodes, _, options, _ = assignment
        if sampler.joint and sampler.is_users and not options.get("separate"):
            parts = sorted(self.whole.split(nodes), key=lambda part: part[1].min())
            order = ", ".join(dict.fromkeys(declaration.variable.name for declaration, _, _ in parts))
            return f"; one unit of {counted(len(nodes), 'node')}: {order}"
        return "" if self.graph.stochastic[nodes].any() else "; summed out of the other updates"


def _percent(share: float) -> str:
    return "-" if np.isnan(share) else f"{share:.0%}"


def make_plan(model: Graph, choices: Choices) -> SamplerPlan:
    kept = all_nodes(a for a in choices.added if a.sampler.needs_state)
    graph = truncate_censored(Graph(model.declarations, kept) if kept.size else model)
    inlined = inline(graph)
    written = _with_stores(inlined)
    for assignment in choices.added:
        refuse_misfit(written, assignment)
    # The samplers of a count and what it counts read the graph as it is written.
    tied = undeclared(written).size or any(d.stochastic and d.law.distribution.counted for d in written.declarations)
    off = REWRITES.keys() if tied else choices.no_rewrite
    integration = None if tied else choices.integration
    rewritten = rewrite(inlined, _protected(written, choices), off, partial(_objection, choices), integration)
    whole = graph = written if rewritten.graph is inlined else _with_stores(rewritten.graph)
    for assignment in choices.added:
        graph = _rewritten(graph, assignment, choices)
    offered = free = sets.difference(np.flatnonzero(whole.latent), np.r_[choices.cleared, undeclared(whole)])
    offered = sets.difference(offered, summed(whole).unknowns)  # nothing else can move the terms of a sum
    assignments = list(choices.added)
    extras: list[Assignment] = []
    added = np.concatenate([NO_NODES, *(whole.owner[variable] for variable in rewritten.start)])
    offered = sets.difference(offered, added)  # each has a sampler of its own, which alone can move it
    rules = (rule for rule in RULES.values() if SAMPLERS[rule.sampler] not in choices.failed)
    for rule in sorted(rules, key=lambda rule: -rule.priority):
        nodes = offered if rule.extra else free if is_ours(rule.choose) else sets.difference(free, added)
        served = all_nodes(a for a in assignments if rule.sampler in a.sampler.supersedes)
        nodes = sets.difference(nodes, served) if rule.extra else nodes
        for found in _offers(rule, Nodes(graph, nodes[graph.latent[nodes]])):
            nodes = sets.intersection(found.nodes, offered if rule.extra else free)
            if found.sampler.is_users:  # its step may rely on their order
                nodes = found.nodes[np.isin(found.nodes, nodes)]
            if nodes.size and not found.sampler.obstacle(Nodes(graph, nodes)):
                free = free if rule.extra else sets.difference(free, nodes)
                offered = offered if rule.extra or found.default else sets.difference(offered, nodes)
                for assignment in _without([found._replace(nodes=nodes)], choices.removed):
                    (extras if rule.extra else assignments).append(assignment)
                    graph = _rewritten(graph, assignment, choices)
    # Parents before children, in the order of the model.
    stages = np.zeros(whole.size, int)
    stages[whole.latent] = whole.stages(np.flatnonzero(whole.latent))
    assignments.sort(key=lambda assignment: stages[assignment.nodes].min())
    return SamplerPlan(written, rewritten._replace(graph=whole), graph, (*assignments, *extras))


def _with_stores(graph: Graph) -> Graph:
    return store_partial_sums(store_sums(graph))


def _protected(graph: Graph, choices: Choices) -> np.ndarray:
    """The nodes that the user has had a say in, and those with a sampler that is better than any rewrite."""
    found = [all_nodes(choices.added), choices.cleared, summed(graph).unknowns]
    assignments, live = list(choices.added), Nodes(graph, np.flatnonzero(graph.latent & graph.live))
    for rule in RULES.values():
        if rule.priority > _PRIORITY_OF_REWRITES or not is_ours(rule.choose):
            assignments += [a for a in _offers(rule, live) if not a.sampler.obstacle(Nodes(graph, a.nodes))]
    for assignment in assignments:
        options = {name: option.default for name, option in assignment.sampler.options.items()} | {**assignment.options}
        named = [x for x in options.values() if isinstance(x, str)]
        read = np.concatenate([NO_NODES, *(x[x >= 0] for variable, x in graph.owner.items() if variable.name in named)])
        found += [assignment.nodes, read, graph.unknown_parents(read[~graph.stochastic[read]])]
    return sets.unique(np.concatenate(found))


def _objection(choices: Choices, graph: Graph) -> str:
    graph = _with_stores(graph) if choices.added else graph
    for sampler, nodes, *_ in choices.added:
        if sampler.obstacle(Nodes(graph, nodes)):
            return f"{sampler.name}, your choice for {names.describe(graph, nodes)}, would no longer fit"
    return ""


def _offers(rule: Rule, nodes: Nodes) -> Iterator[Assignment]:
    sampler = SAMPLERS[rule.sampler]
    for offer in (rule.choose(nodes) or ()) if nodes else ():
        if not (isinstance(offer, tuple) and len(offer) in (2, 3) and isinstance(offer[0], Nodes)):
            fix = 'write it as: for nodes in free.by_statement(): yield nodes, "the reason".'
            raise ModelError("a rule must yield some nodes and a reason", position_of(rule.choose), fix)
        options = dict(*offer[2:])
        check_options(sampler.name, sampler.options, options)
        yield Assignment(sampler, opened(offer[0])[1], str(offer[1]), options, default=is_ours(rule.choose))


def all_nodes(assignments: Iterable[Assignment]) -> np.ndarray:
    return np.concatenate([NO_NODES, *(assignment.nodes for assignment in assignments)])


def _without(
    assignments: Iterable[Assignment], removed: Iterable[tuple[Sampler | None, np.ndarray]]
) -> list[Assignment]:
    left = list(assignments)
    for sampler, nodes in removed:
        left = [
            a._replace(nodes=a.nodes[~np.isin(a.nodes, nodes)]) if sampler in (None, a.sampler) else a for a in left
        ]
    return [assignment for assignment in left if assignment.nodes.size]


def _rewritten(graph: Graph, assignment: Assignment, choices: Choices) -> Graph:
    """A sampler's rewrite gives way to the user's other choices."""
    others = [other for other in choices.added if other is not assignment]
    if assignment.sampler.rewrite is None or np.isin(assignment.nodes, all_nodes(others)).any():
        return graph
    kept = sets.difference(graph.kept, assignment.nodes)
    rewritten = assignment.sampler.rewrite(Graph(graph.declarations, kept), assignment.nodes)
    remaining = (other for other in others if graph.stochastic[other.nodes].all())
    return graph if any(other.sampler.obstacle(Nodes(rewritten, other.nodes)) for other in remaining) else rewritten
