"""The samplers of a model, as the user sees and changes them."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from crgraph.data.load import load_each
from crgraph.data.values import Given
from crgraph.defaults import seed_or_fresh, threads_or_all
from crgraph.fit import Fit
from crgraph.graph import names
from crgraph.language.encoding import expanded
from crgraph.language.errors import ModelError, check_counts
from crgraph.language.nesting import deep_expressions
from crgraph.mcmc.completeness import check_complete
from crgraph.mcmc.length import Length
from crgraph.mcmc.run import Run, Settings
from crgraph.mcmc.setup import Setup
from crgraph.model import Model
from crgraph.parcel import check_executor
from crgraph.progress import progress_bar
from crgraph.results.record import Change, Tailoring
from crgraph.results.store import store_for
from crgraph.results.summary import preformatted
from crgraph.rewrite.automatic import rewrites_named
from crgraph.rewrite.inline import inline
from crgraph.rewrite.integrate import worth_integrating
from crgraph.samplers.registry import find_sampler

Named = str | Callable[..., Any]  # a sampler, by its name or its function
_MOST_NODES_ADVISED = 100_000  # beyond it, the search for effects to integrate would hold up a mere table


class MCMC:
    """A sampler for every unknown node of a model. Print it to see which, and why, and how the model was rewritten.

    `no_rewrite` turns the rewrites off: all of them if it is True, or those that it names. With `integrate`,
    individual effects are integrated out numerically: those that crgraph finds if it is True, or those that it names.
    """

    def __init__(
        self, model: Model, *, no_rewrite: bool | str | Iterable[str] = False, integrate: bool | names.Selection = False
    ) -> None:
        effects = integrate if isinstance(integrate, bool) else names.split_names(integrate)
        self._setup = Setup(model, Tailoring(sorted(rewrites_named(no_rewrite)), effects, []))

    @classmethod
    def _tailored(cls, model: Model, tailoring: Tailoring) -> "MCMC":
        mcmc = cls.__new__(cls)
        mcmc._setup = Setup(model, tailoring)
        return mcmc

    def __reduce__(self) -> tuple[Any, ...]:
        return MCMC._tailored, (self._setup.model, self._setup.tailoring)

    def __repr__(self) -> str:
        return self._setup.plan.table() + self._advice()

    _repr_html_ = preformatted

    @deep_expressions()
    def _advice(self) -> str:
        graph, choices = self._setup.graph, self._setup.choices
        if choices.integration or choices.added or graph.node_count > _MOST_NODES_ADVISED:
            return ""
        if not (effects := worth_integrating(inline(graph))).size:
            return ""
        advice = "could be integrated out, which is likely to be much faster: add --integrate, or integrate=True."
        return f"\n\n{names.describe(graph, effects)} {advice}"

    def assign(self, nodes: names.Selection, sampler: Named, **options: Any) -> None:
        """Update these nodes by this sampler, in place of what they had."""
        self._setup.make(Change("assign", names.split_names(nodes), find_sampler(sampler).name, _plain(options)))

    def add(self, nodes: names.Selection, sampler: Named, **options: Any) -> None:
        """Update these nodes by this sampler, as well as by what they have."""
        self._setup.make(Change("add", names.split_names(nodes), find_sampler(sampler).name, _plain(options)))

    def remove(self, nodes: names.Selection, sampler: Named | None = None) -> None:
        """Take this sampler, or every sampler, off these nodes."""
        name = None if sampler is None else find_sampler(sampler).name
        self._setup.make(Change("remove", names.split_names(nodes), name, {}))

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
        until_ess: int | None = None,
        max_time: float | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: bool = True,
        debug: bool = False,
        out: str | Path | None = None,
        resume: bool = False,
    ) -> Fit:
        """Keep `draws` draws from each chain, one in every `thin` iterations after the warm-up.

        With `until_ess` it goes on from there until every monitored node has that ESS and a good R-hat. It stops after
        `max_time` seconds, or at Ctrl-C, with the draws so far.

        `inits` gives some or all initial values, for all chains or as a list with an entry for each. The same seed
        gives the same draws, in any number of `threads` or on the workers of an `executor`. With `debug`, samplers that
        you wrote run as plain Python, one chain after another, so that a debugger can stop in them.

        `out` is a .nc file for the whole fit, or a .csv file for the draws. They are kept on disk meanwhile, with
        checkpoints, and `resume` goes on from the last of those.
        """
        threads = threads_or_all(threads)
        check_counts(0, warmup=warmup, seed=0 if seed is None else seed)
        check_counts(1, chains=chains, thin=thin, threads=threads)
        check_executor(executor)
        if debug and executor:
            raise ModelError("a debugger cannot stop in a worker", fix="debug without --dask, or executor=.")
        length, out = Length(draws, until_ess, max_time), None if out is None else expanded(out)
        each = self._setup.model._inits if inits is None else load_each(inits)
        named = None if monitor is None else names.split_names(monitor)
        check_complete(self._setup.plan)
        with store_for(out, resume) as store, progress_bar(progress and not debug) as bar:
            if seed is None:
                seed = store.saved.header["run"]["seed"] if store.saved else seed_or_fresh()
            settings = Settings(chains, warmup, thin, seed, named, each, threads, executor, debug)
            return Run(self._setup, settings, length, store, bar).fit(out)


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    """So that they are the same when they come back from a saved fit."""
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}
