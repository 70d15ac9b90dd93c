"""The samplers of a model, and the run."""

import os
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import starmap
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from crgraph.data.load import load_each
from crgraph.data.values import Datum, Given
from crgraph.graph import names
from crgraph.graph.declaration import cell_name
from crgraph.graph.given import partial_state
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.interpreter import State
from crgraph.graph.undeclared import undeclared
from crgraph.language.errors import ModelError, Notice, check_counts, warn
from crgraph.language.nesting import deep_expressions
from crgraph.mcmc.accounts import accounts
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.deviance import DEVIANCE, with_deviance
from crgraph.mcmc.engine import Engine
from crgraph.mcmc.first_run import compile_samplers
from crgraph.mcmc.identity import identity, refuse_another_run
from crgraph.mcmc.initial import start_of, warn_of_shared_start
from crgraph.mcmc.integrals import check_integrals, with_integrals
from crgraph.mcmc.integration_error import STATES_CHECKED, integration_error, refined, warn_of_integration
from crgraph.mcmc.monitors import Monitors, chosen_monitors, default_monitors
from crgraph.mcmc.plan import Choices, make_plan
from crgraph.mcmc.progress import Bar, progress_bar
from crgraph.mcmc.roles import roles
from crgraph.mcmc.sampling import Sampling, warn_of_length
from crgraph.mcmc.snapshots import Snapshots, saved_generators, saved_values
from crgraph.mcmc.threads import ctrl_c_noted
from crgraph.mcmc.trial import failures, on_trial
from crgraph.mcmc.user_faults import explained
from crgraph.model import Model
from crgraph.results.checkpoint import Checkpoint, Saved
from crgraph.results.diagnostics import warn_of_trouble
from crgraph.results.fit import Account, Fit, Recorded
from crgraph.results.store import check_room, store_for
from crgraph.rewrite.automatic import rewrites_named
from crgraph.rewrite.effects import named_effects
from crgraph.rewrite.inline import inline
from crgraph.rewrite.integrate import Integration, worth_integrating
from crgraph.samplers.mixture import mixtures
from crgraph.samplers.options import check_options
from crgraph.samplers.protocol import Assignment
from crgraph.samplers.registry import find_sampler

_STATES_CHECKED = 24
Named = str | Callable[..., Any]  # a sampler, by its name or its function


class MCMC:
    """A sampler for every unknown node of a model. Print it to see which, and why, and how the model was rewritten.

    `no_rewrite` turns the rewrites off: all of them if it is True, or those that it names. With `integrate`,
    individual effects are integrated out numerically: those that crgraph finds if it is True, or those that it names.
    """

    def __init__(
        self, model: Model, *, no_rewrite: bool | str | Iterable[str] = False, integrate: bool | names.Selection = False
    ) -> None:
        self._model, self._variables = model, model._variables
        self._changes: list[Callable[[MCMC], None]] = []  # to make them again, on the same model with other data
        named = None if isinstance(integrate, bool) else named_effects(model._graph, self._variables, integrate)
        integration = Integration(named) if integrate else None
        self._adopt(model._graph, Choices(no_rewrite=rewrites_named(no_rewrite), integration=integration))

    def __repr__(self) -> str:
        return self._table()

    def _table(self, accounts: Sequence[Account] = ()) -> str:
        text = self._plan.table(accounts)
        if self._choices.integration or not (effects := worth_integrating(inline(self._graph))).size:
            return text
        advice = "could be integrated out, which is likely to be much faster: add --integrate, or integrate=True."
        return f"{text}\n\n{names.describe(self._graph, effects)} {advice}"

    def assign(self, nodes: names.Selection, sampler: Named, **options: Any) -> None:
        """Update these nodes by this sampler, in place of what they had."""
        graph, assignment = self._assignment(nodes := names.split_names(nodes), sampler, options)
        self._adopt(graph, self._choices.removing(assignment.nodes, None).adding(assignment))
        self._changes.append(lambda other: other.assign(nodes, sampler, **options))

    def add(self, nodes: names.Selection, sampler: Named, **options: Any) -> None:
        """Update these nodes by this sampler, as well as by what they have."""
        graph, assignment = self._assignment(nodes := names.split_names(nodes), sampler, options)
        self._adopt(graph, self._choices.adding(assignment))
        self._changes.append(lambda other: other.add(nodes, sampler, **options))

    def remove(self, nodes: names.Selection, sampler: Named | None = None) -> None:
        """Take this sampler, or every sampler, off these nodes."""
        chosen, found = (
            self._nodes(nodes := names.split_names(nodes)),
            None if sampler is None else find_sampler(sampler),
        )
        if found and not any(a.sampler is found and np.isin(chosen, a.nodes).any() for a in self._plan.assignments):
            cause = f"{names.describe(self._graph, chosen)} has no {found.name} sampler"
            raise ModelError(cause, fix="print the MCMC to see what it has.")
        self._adopt(self._graph, self._choices.removing(chosen, found))
        self._changes.append(lambda other: other.remove(nodes, sampler))

    @deep_expressions()
    def run(
        self,
        *,
        chains: int = 4,
        warmup: int = 1000,
        draws: int = 5000,
        thin: int = 1,
        seed: int | None = None,
        monitor: names.Selection | None = None,
        inits: Given | Sequence[Given] | None = None,
        threads: int | None = None,
        progress: bool = True,
        debug: bool = False,
        out: str | Path | None = None,
        resume: bool = False,
    ) -> Fit:
        """Keep `draws` draws from each chain, one in every `thin` iterations after the warm-up.

        `inits` gives some or all initial values, for all chains or as a list with an entry for each. The same seed
        gives the same draws, whatever the number of threads. With `debug`, samplers that you wrote run as plain Python,
        one chain after another, so that a debugger can stop in them.

        With `out` the draws go to that CSV file, and are kept on disk meanwhile, with checkpoints. `resume` goes on
        from the last of those. Ctrl-C returns the draws so far.
        """
        threads = (os.cpu_count() or 1) if threads is None else threads
        check_counts(0, warmup=warmup, seed=0 if seed is None else seed)
        check_counts(1, chains=chains, draws=draws, thin=thin, threads=threads)
        began, out = time.perf_counter(), None if out is None else Path(out)
        inits = self._model._inits if inits is None else inits
        self._plan.check_complete()
        with store_for(out, resume) as store, progress_bar(progress and not debug) as bar:
            saved, run = store.saved, {}
            if seed is None:
                seed = saved.header["run"]["seed"] if saved else secrets.randbelow(10**9)
            if self._plan.rewritten.integrated or any(map(on_trial, self._plan.assignments)):
                self._monitors(monitor, {})  # a mistake in them should not wait for a trial
                self._try_out(self._given(inits, chains)[0], bar)
            plan = self._plan
            graph, monitors = self._monitors(monitor, saved.header["run"]["monitors"] if saved else {})
            check_room(store, chains * draws * sum(map(len, monitors.values())))
            if isinstance(store, Checkpoint):
                run = identity(self._model, monitors, seed=seed, chains=chains, warmup=warmup, thin=thin)
                if saved:
                    refuse_another_run(store.folder, self._model, saved.header["run"], run)
            bar.stage("Finding initial values")
            starts = [] if saved else self._starts(inits, chains, seed)
            compile_samplers(partial(bar.stage, "Compiling the samplers, only this once"), bar.reach)
            bar.stage("Compiling the model")
            engine = Engine(graph, plan.assignments, monitors, self._variables, plan.rewritten.pools)
            snapshots = Snapshots(engine, plan.graph, self._variables, run)
            chain_at = partial(Chain, engine, warmup=warmup, thin=thin, debug=debug)
            store.open(chains, len(engine.monitored))
            running = self._resumed(saved, snapshots, chain_at, draws) if saved else list(starmap(chain_at, starts))
            running[0].advance(running[0].iteration, store.table()[0, :0].copy())  # compiles before the threads need it
            setup, sampling = (
                time.perf_counter() - began,
                Sampling(running, store, snapshots.take, 1 if debug else threads),
            )
            checked = _STATES_CHECKED if with_integrals(self._graph) else 1
            looks = -(-(STATES_CHECKED if plan.rewritten.integrated else checked) // chains)
            with nullcontext() if debug else explained(plan.graph, running), ctrl_c_noted(not debug) as interrupted:
                sampling.run_to(draws, looks, self._variables.values(), interrupted, bar)
                sampling.save(finished=store.count >= draws)
            if not store.count:
                raise KeyboardInterrupt
            seconds, recorded = (
                {"setup": setup, "sampling": sampling.seconds},
                self._recorded(monitors, store.table()[:, :draws]),
            )
            fit = Fit(recorded, seed, seconds, (), roles(self._graph), warmup=warmup, thin=thin)
            fit._interrupted = interrupted.is_set()
            if out:
                bar.stage(f"Writing {out.name}")
                store.publish(fit._write_csv) if isinstance(store, Checkpoint) else fit.to_csv(out)
            bar.stage("Checking")
            fit._accounts = accounts(plan, engine, running)
            self._check_integrals(fit, sampling.visited or [chain.state for chain in running])
            warn_of_trouble(fit)
            warn_of_length(store, draws)
        return fit

    def _try_out(self, given: State, bar: Bar) -> None:
        """Settle the choices that depend on where the posterior lies."""
        bar.stage("Compiling the model, and trying its samplers")
        if (choices := refined(self._graph, self._choices, self._plan, given, self._variables)) is not self._choices:
            self._adopt(self._graph, choices)
        if any(map(on_trial, self._plan.assignments)) and (failed := failures(self._plan, given, self._variables)):
            self._adopt(self._graph, replace(self._choices, failed=failed))

    def _check_integrals(self, fit: Fit, states: Sequence[State]) -> None:
        check_integrals(self._graph, states[:: -(-len(states) // _STATES_CHECKED)])
        if self._plan.rewritten.integrated:
            fit.integration_error = integration_error(self._graph, self._choices, self._plan, states)
        if self._choices.integration:
            warn_of_integration(self._plan, fit.integration_error)

    @deep_expressions()
    def _adopt(self, graph: Graph, choices: Choices) -> None:
        self._plan = make_plan(graph, choices)
        self._graph, self._choices = graph, choices

    def _monitors(self, selection: names.Selection | None, earlier: Mapping[str, list[int]]) -> tuple[Graph, Monitors]:
        """And the graph that has them. By default a resumed run keeps its own, whatever the defaults have become."""
        graph, variables = self._plan.graph, self._variables
        named = list(earlier) if selection is None else names.split_names(selection)
        if DEVIANCE in named and DEVIANCE not in variables:
            graph, deviance = with_deviance(self._graph, graph)
            variables = variables | {DEVIANCE: deviance}
        if selection is not None:
            return graph, chosen_monitors(graph, variables, named)
        fits = (
            name in variables and max(cells, default=inf) < variables[name].values.size
            for name, cells in earlier.items()
        )
        if earlier and all(fits):
            return graph, {variables[name]: np.array(cells) for name, cells in earlier.items()}
        return graph, self._default_monitors()

    def _default_monitors(self) -> Monitors:
        by_slot = [np.r_[x.shares, x.parameters.ravel(), x.labels] for x in mixtures(self._plan.whole)]
        return default_monitors(self._graph, np.concatenate([NO_NODES, *by_slot]))

    def _starts(self, inits: Given | Sequence[Given] | None, chains: int, seed: int) -> list[tuple[State, Generator]]:
        plan, generators = self._plan, map(np.random.default_rng, np.random.SeedSequence(seed).spawn(chains))
        pairs = zip(self._given(inits, chains), generators, strict=True)
        starts = [(start_of(plan, given, rng), rng) for given, rng in pairs]
        warn_of_shared_start(plan.graph, [start for start, _ in starts])
        return starts

    def _resumed(
        self, saved: Saved, snapshots: Snapshots, chain_at: Callable[[State, Generator], Chain], draws: int
    ) -> list[Chain]:
        generators, count = saved_generators(saved), saved.header["shape"][0]
        if snapshots.restore(saved, exact := [chain_at({}, rng) for rng in generators]):
            return exact
        if count < draws:
            cause = "the samplers, or crgraph itself, have changed since this run began. Its chains will warm up again"
            cause += (
                f" from where they stood, and add to their {count:,} draws, so they will not repeat an unbroken run"
            )
            warn(cause, kind=Notice)
        pairs = zip(saved_values(saved, self._variables), generators, strict=True)
        return [chain_at(self._start_at(values, rng), rng) for values, rng in pairs]

    def _start_at(self, values: Mapping[str, Datum], rng: Generator) -> State:
        """Other samplers may need values of nodes that the earlier ones had summed out."""
        return start_of(self._plan, partial_state(self._graph, self._variables, values), rng)

    @deep_expressions()
    def _assignment(self, nodes: names.Selection, name: Named, options: dict[str, Any]) -> tuple[Graph, Assignment]:
        sampler, graph, chosen = find_sampler(name), self._graph, self._nodes(nodes)
        check_options(sampler.name, sampler.options, options)
        if sampler.claim:
            graph, chosen = sampler.claim(graph, chosen)
        settings = "".join(f", {option}={value}" for option, value in options.items())
        return graph, Assignment(sampler, chosen, f"your choice{settings}", options)

    def _nodes(self, selection: names.Selection) -> np.ndarray:
        graph, found = self._graph, [NO_NODES]
        for text in names.split_names(selection):
            variable, cells = names.select(self._variables, text)
            nodes = graph.owner[variable][cells] if variable in graph.owner else NO_NODES
            nodes = nodes[nodes >= 0]
            if not graph.latent[nodes].any():
                parents = graph.unknown_parents(nodes)
                fix = f"name what it is computed from: {names.describe(graph, parents)}." if parents.size else ""
                if nodes.size and undeclared(graph).size:
                    fix = f"if it counts the indicators, give them a statement, as in z[1:M] ~ dsubset({text})."
                raise ModelError(f"{text} is {'a formula' if nodes.size else 'data'}, so it has no sampler", fix=fix)
            found.append(nodes[graph.latent[nodes]])
        if len(found) == 1:
            raise ModelError("no nodes are named", fix="name at least one.")
        numbers = np.concatenate(found)
        return numbers[np.sort(np.unique(numbers, return_index=True)[1])]  # in the order in which they were named

    def _given(self, inits: Given | Sequence[Given] | None, chains: int) -> list[State]:
        if len(each := load_each(inits)) not in (1, chains):
            cause = f"there are {len(each)} sets of initial values for {chains} chains"
            raise ModelError(cause, fix="give one set for all chains, or one for each.")
        return [partial_state(self._graph, self._variables, given) for given in each] * (chains // len(each))

    def _recorded(self, monitors: Monitors, table: np.ndarray) -> dict[str, Recorded]:
        recorded, column = {}, 0
        for variable, cells in monitors.items():
            if variable.constant:
                values = np.broadcast_to(variable.values[cells], (*table.shape[:2], len(cells)))
            else:
                values, column = table[:, :, column : column + len(cells)], column + len(cells)
            owners = self._graph.owner.get(variable, np.full(variable.values.size, -1))[cells]
            must_move = (owners >= 0) & self._graph.latent[owners] & (not variable.facts.integer)
            labels = [cell_name(variable, cell) for cell in cells]
            recorded[variable.name] = Recorded(variable.shape, cells, labels, values, must_move)
        return recorded
