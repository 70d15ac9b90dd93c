"""One run, from its plan to its Fit."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from crgraph.data.values import Datum
from crgraph.fit import Fit
from crgraph.graph.given import partial_state
from crgraph.graph.interpreter import State
from crgraph.interruption import ctrl_c_noted
from crgraph.language.errors import Notice, warn, warnings_noted
from crgraph.mcmc.accounts import accounts
from crgraph.mcmc.ceiling import warn_of_ceiling
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.engine import Engine
from crgraph.mcmc.extremes import warn_of_extremes
from crgraph.mcmc.first_run import compile_samplers
from crgraph.mcmc.identity import Identity, identity, refuse_another_run
from crgraph.mcmc.initial import start_of, warn_of_shared_start
from crgraph.mcmc.integrals import check_integrals, with_integrals
from crgraph.mcmc.integration_error import STATES_CHECKED, integration_error, warn_of_integration
from crgraph.mcmc.kept_states import drawn_back, most_kept
from crgraph.mcmc.length import Length
from crgraph.mcmc.monitors import Monitors, recorded
from crgraph.mcmc.roles import roles
from crgraph.mcmc.rounds import Crew, in_threads
from crgraph.mcmc.sampling import Sampling, warn_of_surplus
from crgraph.mcmc.setup import Setup
from crgraph.mcmc.snapshots import Snapshots, fingerprint, saved_generators, saved_values
from crgraph.mcmc.user_faults import explained
from crgraph.mcmc.workers import Workshop, on_workers
from crgraph.model import Ingredients
from crgraph.native import registrations
from crgraph.parcel import Parcel, pool_of
from crgraph.prediction.slips import warn_of_slips
from crgraph.progress import Bar
from crgraph.results.checkpoint import Checkpoint, Saved
from crgraph.results.draws import Draws
from crgraph.results.files import SAVED_FIT, replace_whole
from crgraph.results.record import Record, Tailoring, versions
from crgraph.results.store import Store, check_room
from crgraph.samplers.registry import find_sampler

_STATES_FOR_EXPECT = 24  # at which its integrals are checked


class Settings(NamedTuple):
    chains: int
    warmup: int
    thin: int
    seed: int
    monitor: list[str] | None
    inits: list[dict[str, Datum]]
    threads: int
    executor: Executor | None
    debug: bool


class Run:
    def __init__(self, setup: Setup, settings: Settings, length: Length, store: Store, bar: Bar) -> None:
        self._setup, self._settings, self._length, self._store, self._bar = setup, settings, length, store, bar
        self._model, self._began = setup.model, time.perf_counter()
        self._given = self._model._ingredients(settings.inits)

    def fit(self, out: Path | None) -> Fit:
        """It is written before any warning is given, since the user may have made those errors."""
        self._prepare()
        setup_seconds = time.perf_counter() - self._began
        sampling, interrupted = self._sample()
        self._bar.stage("Checking")
        fit = self._result(sampling, setup_seconds, interrupted)
        if out:
            self._bar.stage(f"Writing {out.name}")
            self._write(fit, out)
        for text in fit.warnings:
            warn(text)
        warn_of_surplus(self._store, self._length.draws)
        return fit

    def _write(self, fit: Fit, out: Path) -> None:
        write = fit._write_csv
        if out.suffix.lower() == SAVED_FIT:
            fit._file, write = out.name, fit._write_netcdf
        if isinstance(self._store, Checkpoint):
            self._store.publish(write)
        else:
            replace_whole(out, write)

    def _prepare(self) -> None:
        setup, store, bar = self._setup, self._store, self._bar
        chains, warmup, thin, seed, monitor, *_ = self._settings
        if setup.needs_trial:
            self._check_room(setup.monitors(monitor, {})[1])  # a mistake in these should not wait for a trial
            self._compile_samplers()
            bar.stage("Compiling the model, and trying its samplers")
            setup.try_out(setup.given(self._settings.inits, chains)[0])
        saved, run = store.saved, Identity()
        graph, self._monitors = setup.monitors(monitor, saved.header["run"]["monitors"] if saved else {})
        self._check_room(self._monitors)
        if isinstance(store, Checkpoint):
            run = identity(self._model, self._monitors, seed=seed, chains=chains, warmup=warmup, thin=thin)
            if saved:
                refuse_another_run(store.folder, self._model, saved.header["run"], run)
        bar.stage("Finding initial values")
        starts = [] if saved else self._starts()
        self._compile_samplers()
        bar.stage("Compiling the model")
        self._engine = engine = setup.engine(graph, self._monitors)
        self._snapshots = Snapshots(engine, setup.plan.graph, self._model._variables, run)
        chain_at = _chain_maker(engine, chains, warmup, thin, self._settings.debug)
        store.open(chains, len(engine.monitored))
        self._chains, exact = self._resumed(saved, chain_at) if saved else (list(starmap(chain_at, starts)), False)
        store.open_states(self._snapshots.plan, len(engine.kept), exact)
        self._chains[0].advance(self._chains[0].iteration)  # compiles before the threads need it

    def _compile_samplers(self) -> None:
        compile_samplers(partial(self._bar.stage, "Compiling the samplers, only this once"), self._bar.reach)

    def _check_room(self, monitors: Monitors) -> None:
        check_room(self._store, self._settings.chains * self._length.draws * sum(map(len, monitors.values())))

    def _starts(self) -> list[tuple[State, Generator]]:
        plan, settings = self._setup.plan, self._settings
        generators = map(np.random.default_rng, np.random.SeedSequence(settings.seed).spawn(settings.chains))
        pairs = zip(self._setup.given(settings.inits, settings.chains), generators, strict=True)
        starts = [(start_of(plan, given, rng), rng) for given, rng in pairs]
        warn_of_shared_start(plan.graph, [start for start, _ in starts])
        return starts

    def _resumed(self, saved: Saved, chain_at: Callable[[State, Generator], Chain]) -> tuple[list[Chain], bool]:
        """And whether they stand exactly where the saved ones did."""
        generators, count = saved_generators(saved), saved.header["shape"][0]
        if self._snapshots.restore(saved, exact := [chain_at({}, rng) for rng in generators]):
            return exact, True
        if count < self._length.draws:
            cause = "the samplers (--sampler, --integrate, --no-rewrite), or crgraph itself, have changed since this"
            cause += f" run began. Its chains will warm up again from where they stood, and add to their {count:,}"
            warn(f"{cause} draws, so they will not repeat an unbroken run", kind=Notice)
        pairs = zip(saved_values(saved, self._model._variables), generators, strict=True)
        return [chain_at(self._start_at(values, rng), rng) for values, rng in pairs], False

    def _start_at(self, values: Mapping[str, Datum], rng: Generator) -> State:
        """Other samplers may need values of nodes that the earlier ones had summed out."""
        return start_of(self._setup.plan, partial_state(self._setup.graph, self._model._variables, values), rng)

    def _sample(self) -> tuple[Sampling, bool]:
        settings, store, length = self._settings, self._store, self._length
        checked = _STATES_FOR_EXPECT if with_integrals(self._setup.graph) else 1
        looks = -(-(STATES_CHECKED if self._setup.plan.rewritten.integrated else checked) // settings.chains)
        with ExitStack() as stack:
            if not settings.debug:
                stack.enter_context(explained(self._chains))
            interrupted = stack.enter_context(ctrl_c_noted(not settings.debug))

            def halt() -> bool:
                return interrupted.is_set() or length.is_up()

            sampling = Sampling(self._chains, store, self._snapshots.take, self._crew(stack, halt))
            for title in length.stops(store, self._first):
                sampling.run_to(length.draws, looks, self._model._variables.values(), halt, self._bar, title)
                sampling.save(finished=store.count >= length.draws)
                if halt():
                    break
        if not store.count:
            raise KeyboardInterrupt if interrupted.is_set() else length.no_draws(store)
        return sampling, interrupted.is_set()

    def _crew(self, stack: ExitStack, halt: Callable[[], bool]) -> Crew:
        settings, setup = self._settings, self._setup
        if settings.executor is None:
            return stack.enter_context(in_threads(1 if settings.debug else settings.threads))
        monitors = {variable.name: cells.tolist() for variable, cells in self._monitors.items()}
        failed, integration = [x.name for x in setup.choices.failed], setup.choices.integration
        order = (self._given, setup.tailoring, failed, integration.fineness if integration else 1.0, monitors)
        parcel = Parcel(partial(_workshop, *order, *settings[:3]))
        pool = stack.enter_context(pool_of(settings.executor, 1))
        return on_workers(pool, parcel, fingerprint(self._engine), halt)

    def _first(self, count: int) -> Draws:
        return Draws(recorded(self._setup.graph, self._monitors, self._store.table()[:, :count]))

    def _result(self, sampling: Sampling, setup_seconds: float, interrupted: bool) -> Fit:
        setup, settings, draws = self._setup, self._settings, self._first(self._length.draws)
        seed, warmup, thin = int(settings.seed), int(settings.warmup), int(settings.thin)
        record = Record(seed, warmup, thin, setup.tailoring, registrations.names())
        record.setup_seconds, record.sampling_seconds = setup_seconds, sampling.seconds
        with warnings_noted() as record.doubts:
            record.accounts = accounts(setup.plan, self._engine, self._chains)
            record.integration_error = self._checked_integrals(sampling.visited or [x.state for x in self._chains])
            record.doubts += [slip for name in self._given.data for slip in self._model._data[name].slips]
            warn_of_slips(self._model)
            warn_of_extremes(setup.plan, self._store.states(), self._monitors, draws)
            warn_of_ceiling(setup.graph, self._monitors, draws)
            self._length.warn_of_shortfall(self._store, draws, interrupted)
        record.samplers = setup.plan.table(record.accounts)
        record.roles, record.versions = roles(setup.graph), versions()
        drawn = range(self._store.count - self._chains[0].drawn, draws.length)
        whole = partial(drawn_back, setup.graph, setup.plan.graph, self._store.states(), drawn, settings.seed)
        fit = Fit(draws, record, self._given, whole)
        fit.model, fit._interrupted = self._model, interrupted
        return fit

    def _checked_integrals(self, states: Sequence[State]) -> float:
        setup, error = self._setup, 0.0
        check_integrals(setup.graph, states[:: -(-len(states) // _STATES_FOR_EXPECT)])
        if setup.plan.rewritten.integrated:
            error = float(integration_error(setup.graph, setup.choices, setup.plan, states))
        if setup.choices.integration:
            warn_of_integration(setup.plan, error)
        return error


def _chain_maker(
    engine: Engine, chains: int, warmup: int, thin: int, debug: bool
) -> Callable[[State, Generator], Chain]:
    return partial(Chain, engine, warmup=warmup, thin=thin, debug=debug, most_kept=most_kept(chains, len(engine.kept)))


def _workshop(
    given: Ingredients,
    tailoring: Tailoring,
    failed: list[str],
    fineness: float,
    monitors: dict[str, list[int]],
    chains: int,
    warmup: int,
    thin: int,
) -> Workshop:
    """On a worker: the same engine, with the verdicts of the trials that the client made."""
    setup = Setup(given.model(), tailoring)
    setup.settle(frozenset(map(find_sampler, failed)), fineness)
    engine = setup.engine(*setup.monitors(None, monitors))
    chain_with = partial(_chain_maker(engine, chains, warmup, thin, False), {})
    chain_with(np.random.default_rng(0)).advance(0)  # compiles, once for all of the worker's threads
    return Workshop(chain_with, fingerprint(engine))
