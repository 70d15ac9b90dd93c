"""Simulation studies: many data sets from one model, each fitted, and the fits held against the truth."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from crgraph.data.load import load
from crgraph.data.values import Given
from crgraph.defaults import seed_or_fresh, threads_or_all
from crgraph.graph.names import Selection, split_names
from crgraph.language.errors import ModelError, check_counts, did_you_mean, warn, warnings_noted
from crgraph.likelihood.maximize import maximize
from crgraph.mcmc.mcmc import MCMC
from crgraph.model import Ingredients, Model
from crgraph.parcel import Parcel, check_executor, pool_of, results_of
from crgraph.prediction.simulation import simulate
from crgraph.progress import progress_bar
from crgraph.results.draws import node_names
from crgraph.results.record import Tailoring
from crgraph.results.summary import aligned, decimals_for, number, preformatted

if TYPE_CHECKING:
    import pandas

_NOT_PASSED_ON = {"self", "model", "seed", "threads", "executor", "progress", "out", "resume", "debug", "level"}


class _Row(NamedTuple):
    set: int
    node: str
    truth: float
    estimate: float
    lower: float
    upper: float
    rank: float  # the share of the draws below the truth, with ties split at random
    warning: str  # the first line of its first, if it gave any


@dataclass(frozen=True, repr=False)
class Study:
    """`fits` has a row for each data set and node. `failures` says why any other set has none."""

    fits: pandas.DataFrame
    failures: dict[int, str]
    seed: int

    def summary(self) -> pandas.DataFrame:
        """A row for each node: its mean truth, the mean and the root mean square of the errors, and the coverage."""
        fits = self.fits
        error, covered = fits.estimate - fits.truth, (fits.lower <= fits.truth) & (fits.truth <= fits.upper)
        columns = fits[["node", "truth"]].assign(bias=error, rmse=error**2, coverage=covered)
        means = columns.groupby("node", sort=False).mean()
        return means.assign(rmse=np.sqrt(means.rmse))

    def __repr__(self) -> str:
        rows = [["", "truth", "bias", "rmse", "coverage"]]
        for node, (*figures, coverage) in self.summary().iterrows():
            rows.append([str(node), *(number(x, decimals_for(figures[2])) for x in figures), f"{coverage:.0%}"])
        count = self.fits.set.nunique()
        chance = f"By chance alone, a coverage of 95% varies by {2 * math.sqrt(0.95 * 0.05 / count):.0%} either way."
        return "\n\n".join([f"{count:,} simulated data sets were fitted, seed {self.seed}", aligned(rows), chance])

    _repr_html_ = preformatted


def study(
    subject: Model | MCMC,
    values: Given | None = None,
    *,
    sets: int = 100,
    mle: bool = False,
    nodes: Selection | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **settings: Any,
) -> Study:
    """Simulate `sets` of data, as `simulate` does, and fit each: by MCMC, or if `mle` by maximum likelihood.

    Given an MCMC, it uses the same samplers. `settings` go to `MCMC.run` or to `maximize`. An MCMC's estimate is the
    posterior median, with the central 95% interval.
    """
    import pandas

    seed, threads = seed_or_fresh(seed), threads_or_all(threads)
    check_counts(0, seed=seed)
    check_counts(1, sets=sets, threads=threads)
    check_executor(executor)
    known = inspect.signature(maximize if mle else MCMC.run).parameters.keys() - _NOT_PASSED_ON
    for name in settings.keys() - known:
        fix = did_you_mean(name, known, f"choose from {', '.join(sorted(known))}.")
        raise ModelError(f"a study by {'maximum likelihood' if mle else 'MCMC'} has no setting called {name}", fix=fix)
    setup = (subject if isinstance(subject, MCMC) else MCMC(subject))._setup
    given = {name: datum.array for name, datum in load(values).items()}
    order = _Order(
        setup.model._ingredients(), setup.tailoring, given, nodes and split_names(nodes), mle, settings, seed
    )
    parcel, rows, failures, faults = Parcel(partial(_Fitter, order)), list[_Row](), {}, list[ModelError]()
    with progress_bar(progress) as bar, pool_of(executor, threads) as pool:
        bar.stage("Simulating and fitting", sets)
        for done, result in enumerate(results_of(pool, _one_set, [(parcel, k + 1) for k in range(sets)]), start=1):
            if isinstance(result, ModelError):
                failures[done] = str(result).partition("\n")[0]
                faults.append(result)
            else:
                rows += result
            bar.reach(done)
    if not rows:
        raise faults[0] if faults else ModelError("no monitored node has a true value", fix="monitor an unknown.")
    if failures:
        warn(f"{len(failures):,} of the {sets:,} data sets have no fit. The first: {failures[min(failures)]}")
    if warned := {row.set: row.warning for row in rows if row.warning}:
        warn(f"{len(warned):,} of the fits gave warnings, but still count. The first: {warned[min(warned)]}")
    return Study(pandas.DataFrame(rows), failures, seed)


class _Order(NamedTuple):
    given: Ingredients
    tailoring: Tailoring
    values: dict[str, np.ndarray]
    nodes: Selection | None
    mle: bool
    settings: dict[str, Any]
    seed: int


class _Fitter:
    def __init__(self, order: _Order) -> None:
        self._order, self._model = order, order.given.model()

    def rows(self, set_number: int) -> list[_Row]:
        order, rng = self._order, np.random.default_rng([self._order.seed, set_number])
        for_data, for_fit = rng.integers(2**62, size=2).tolist()
        with warnings_noted() as of_data:
            made = simulate(self._model, order.values, nodes=order.nodes, seed=for_data)
        with warnings_noted():
            model = self._model._with_data(made.data)
        truth = {
            node: value
            for name, x in made.truth.items()
            for node, value in zip(node_names(name, x.shape, np.arange(x.size)), x.ravel().tolist(), strict=True)
            if not math.isnan(value)
        }
        with warnings_noted() as noted:
            settings = order.settings | {"seed": for_fit, "threads": 1, "progress": False}
            found = list(_maximised(model, settings) if order.mle else self._sampled(model, settings, truth, rng))
        warning = [*of_data, *noted, ""][0].partition("\n")[0]
        return [_Row(set_number, node, truth[node], *x, warning) for node, x in found if node in truth]

    def _sampled(
        self, model: Model, settings: dict[str, Any], truth: Mapping[str, float], rng: np.random.Generator
    ) -> Iterator[tuple[str, tuple[float, float, float, float]]]:
        for node, draws in MCMC._tailored(model, self._order.tailoring).run(**settings)._draws.columns.items():
            median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], method="inverted_cdf").tolist()
            true = truth.get(node, math.nan)
            yield node, (median, lower, upper, float(np.mean(draws < true) + rng.random() * np.mean(draws == true)))


def _maximised(model: Model, settings: dict[str, Any]) -> Iterator[tuple[str, tuple[float, float, float, float]]]:
    if not (fit := maximize(model, **settings)).converged:
        raise ModelError(f"the fit has not converged: {fit.trouble}")
    return ((node, (estimate, *fit.intervals[node], math.nan)) for node, estimate in fit.estimates.items())


def _one_set(parcel: Parcel[_Fitter], set_number: int) -> list[_Row] | ModelError:
    fitter = parcel.open()
    try:
        return fitter.rows(set_number)
    except ModelError as error:
        return error
