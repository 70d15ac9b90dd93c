"""Maximum likelihood, from a model to its estimates."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from crgraph.data.load import load_each
from crgraph.data.values import Datum, Given
from crgraph.defaults import seed_or_fresh, threads_or_all
from crgraph.graph import names, sets
from crgraph.graph.declaration import cell_name
from crgraph.graph.given import partial_state
from crgraph.graph.graph import NO_NODES
from crgraph.graph.interpreter import State
from crgraph.language.errors import ModelError, check_counts, did_you_mean, warn
from crgraph.language.nesting import deep_expressions
from crgraph.likelihood import INTERVALS, METHODS, verdict
from crgraph.likelihood.bootstrap import Refitter, Replicates, Resampler, bootstrap
from crgraph.likelihood.estimates import Estimates
from crgraph.likelihood.imputation import Imputation
from crgraph.likelihood.individuals import Individuals, individuals
from crgraph.likelihood.intervals import Profiles, Table, profiled, wald
from crgraph.likelihood.problem import Problem
from crgraph.likelihood.rules import MOST_POINTS
from crgraph.likelihood.search import Found, search
from crgraph.mcmc.monitors import Monitors, chosen_monitors, default_monitors
from crgraph.model import Ingredients, Model
from crgraph.parcel import Parcel, check_executor
from crgraph.prediction.slips import warn_of_slips
from crgraph.progress import progress_bar
from crgraph.rewrite.building import counted
from crgraph.rewrite.effects import named_effects

_HIGHER = 1e-3  # than the maximum, to be more than rounding


@deep_expressions()
def maximize(
    model: Model,
    method: str | None = None,
    *,
    points: int | None = None,
    map: bool = False,
    interval: str = "wald",
    level: float = 0.95,
    replicates: int = 999,
    impute: int | None = None,
    integrate: bool | names.Selection = True,
    monitor: names.Selection | None = None,
    inits: Given | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Estimates:
    """Estimate the top-level parameters, with individual effects integrated out and discrete states summed out.

    Priors give only their ranges, unless `map` is true. `method` is "laplace", "laplace4", "ghq", "aghq" or "grid",
    with `points` to a dimension. `interval` is "wald", "profile" or "bootstrap". `integrate` names the effects, if our
    choice is wrong. `impute` fills missing covariates in so many times, in place of integrating them.
    The bootstrap's fits run in `threads`, or on the workers of an `executor`.
    """
    seed, threads = seed_or_fresh(seed), threads_or_all(threads)
    _check_options(method, points, interval, level, impute)
    check_counts(0, seed=seed)
    check_counts(1, threads=threads)
    check_counts(round(2 / (1 - level)) - 1 if interval == "bootstrap" else 1, replicates=replicates)
    check_executor(executor)
    effects = integrate is True or names.split_names(integrate or ())
    nodes = None if monitor is None else names.split_names(monitor)
    order = _Order(method, points, map, impute, effects, nodes, interval == "bootstrap", seed)
    starts = load_each(model._inits if inits is None else inits)[:1]
    warn_of_slips(model)
    with progress_bar(progress) as bar:
        steps, wanted, whose, resampler = _fitted(model, order, starts[0], bar.stage)
        result = _outline(steps, map, impute)
        if not result.converged:
            return result
        rows = [name for step in steps for name in step.objective.likelihood.outputs.names]
        _refuse_unknown(wanted if monitor is not None else {}, rows)
        bar.stage("Working out the intervals")
        table, kinds, lines = _wald(steps, level), ["Wald"] * len(rows), result._lines
        if interval == "profile":
            table, kinds = _profile(steps[0], table, level), np.where(table.sole >= 0, "profile", "Wald").tolist()
        elif whose:
            bar.stage("Bootstrap", replicates)
            parcel = Parcel(partial(_resampler, model._ingredients(starts), order), resampler)
            table = _percentiles(table, bootstrap(parcel, replicates, seed, threads, executor, bar.reach), level)
            kinds = ["bootstrap"] * len(rows)
            lines += (f"Bootstrap: {replicates:,} resamples of {whose.description}",)
    is_random = np.concatenate([step.objective.likelihood.outputs.random for step in steps])
    for k in np.flatnonzero(is_random):
        verdict.warn_of_few_rows(steps[-1], rows[k], table.limits[k, 1])
    if left_out := [x.name for x in wanted if not x.shape and x.name not in rows]:
        lines += (f"With no estimate, as they rest on an integral's insides or on a prior: {', '.join(left_out)}",)
    return replace(
        result,
        estimates=dict(zip(rows, table.estimates.tolist(), strict=True)),
        standard_errors=dict(zip(rows, table.errors.tolist(), strict=True)),
        intervals={name: (low, high) for name, (low, high) in zip(rows, table.limits.tolist(), strict=True)},
        level=level,
        seed=seed if whose or impute else None,
        _kinds={name: kind + ", predicted" * bool(x) for name, kind, x in zip(rows, kinds, is_random, strict=True)},
        _lines=(*lines, f"Seed {seed}") if whose or impute else lines,
        _profiles=None
        if impute
        else Profiles(steps[0].objective, steps[0].optimum, dict(zip(rows, table.sole.tolist(), strict=True))),
    )


class _Order(NamedTuple):
    method: str | None
    points: int | None
    priors: bool
    impute: int | None
    integrate: bool | list[str]
    monitor: list[str] | None
    bootstrap: bool
    seed: int


def _fitted(
    model: Model, order: _Order, start: Mapping[str, Datum], tell: Callable[[str], None]
) -> tuple[list[Found], Monitors, Individuals | None, Resampler | None]:
    graph, variables = model._graph, model._variables
    named = None if isinstance(order.integrate, bool) else named_effects(graph, variables, order.integrate)
    given = partial_state(graph, variables, start)
    wanted = (
        default_monitors(graph, NO_NODES) if order.monitor is None else chosen_monitors(graph, variables, order.monitor)
    )

    def fit(problem: Problem, own_method: str | None, inputs: State) -> Found:
        asked = (own_method, None) if own_method else (order.method, order.points)
        return search(problem, *asked, _with_parameters(problem, wanted), given | inputs, tell)

    problem_of = partial(Problem, named=named, priors=order.priors)
    whole = problem_of(graph)
    imputation = Imputation(graph, order.impute, problem_of, fit, order.seed) if order.impute else None
    whose = _individuals(whole) if order.bootstrap else None
    steps = [imputation.covariate, imputation.rest] if imputation else [fit(whole, None, {})]
    if whose is None:
        return steps, wanted, None, None
    worker = partial(imputation.replicator, whose) if imputation else partial(Refitter, steps[0], whose)
    return steps, wanted, whose, Resampler(worker, whose)


@deep_expressions()
def _resampler(given: Ingredients, order: _Order) -> Resampler:
    """On a worker, which makes the first fit again."""
    model = given.model()
    resampler = _fitted(model, order, model._inits[0], lambda _: None)[-1]
    assert resampler is not None
    return resampler


def _check_options(method: str | None, points: int | None, interval: str, level: float, impute: int | None) -> None:
    for what, name, known in (("method", method or METHODS[0], METHODS), ("interval", interval, INTERVALS)):
        if name not in known:
            fix = did_you_mean(str(name), known, f"choose from {', '.join(known)}.")
            raise ModelError(f"there is no {what} called '{name}'", fix=fix)
    check_counts(1, points=1 if points is None else points)
    check_counts(2, impute=2 if impute is None else impute)
    if points and (points > MOST_POINTS or method in ("laplace", "laplace4")):
        cause = (
            f"{method} has no points" if points <= MOST_POINTS else f"the limit is {MOST_POINTS:,} points a dimension"
        )
        raise ModelError(cause, fix="leave the points out, or give fewer to ghq, aghq or grid.")
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ModelError(f"the level must lie between 0 and 1, but it is {level!r}", fix="for 95%, give 0.95.")
    if impute and interval == "profile":
        raise ModelError(
            "imputed fits have no one likelihood to profile", fix="use the Wald interval or the bootstrap."
        )


def _with_parameters(problem: Problem, wanted: Monitors) -> Monitors:
    found: Monitors = {}
    for declaration, _, instances in problem.written.split(problem.parameters.nodes):
        found[declaration.variable] = sets.union(
            found.get(declaration.variable, NO_NODES), declaration.cells(instances)
        )
    return found | {variable: sets.union(found.get(variable, NO_NODES), cells) for variable, cells in wanted.items()}


def _individuals(problem: Problem) -> Individuals:
    if problem.ordered:
        cause = "a bootstrap cannot resample rows whose order decides which are in the population"
        position = problem.graph.locate(problem.ordered.indicators[0])[0].position
        raise ModelError(cause, position, "write the model with dzerohist or with dbern, or use the profile interval.")
    return individuals(problem.written, np.r_[problem.own_effects, problem.states])


def _outline(steps: Sequence[Found], with_priors: bool, imputations: int | None) -> Estimates:
    """All but the figures of each node. It warns of what is wrong."""
    last = steps[-1]
    rule, count = last.objective.likelihood.rule, len(last.optimum.y)
    title = "The posterior mode" if with_priors else "Maximum likelihood"
    title += f", by two steps with {imputations:,} imputations" if imputations else ""
    lines = tuple(dict.fromkeys(line for step in steps for line in verdict.account(step)))
    result = Estimates(converged=False, method=rule.method, points=rule.points, _lines=(title, *lines))
    for step in steps:
        if not step.optimum.converged:
            cause, position, fix = verdict.trouble(step)
            warn(f"the fit has not converged: {cause}", position, fix)
            return replace(result, trouble=cause)
        verdict.warn_of_doubts(step)
    if imputations:
        return replace(result, converged=True)
    left_out = last.objective.likelihood.problem.log_orderings
    log_likelihood = last.optimum.value - last.objective.log_prior(last.optimum.y) - left_out
    if left_out:
        lines = (f"That is of the histories: the coefficients of the counts would add {left_out:.3f}.", *lines)
    aic = None if with_priors else 2 * count - 2 * log_likelihood
    title += f": log-likelihood {log_likelihood:.3f}, {counted(count, 'parameter')}" + (
        f", AIC {aic:.2f}" if aic else ""
    )
    result = replace(result, converged=True, _lines=(title, *lines))
    return replace(result, log_likelihood=log_likelihood, log_coefficients=left_out, aic=aic)


def _refuse_unknown(wanted: Monitors, rows: Sequence[str]) -> None:
    for variable, cells in wanted.items():
        if not any(cell_name(variable, cell) in rows for cell in cells):
            cause = (
                f"{variable.name} has no estimate: it is data, or rests on what lies inside an integral, or on a prior"
            )
            raise ModelError(cause, fix="leave it out, or draw it with `crgraph run`.")


def _wald(steps: Sequence[Found], level: float) -> Table:
    cuts = np.cumsum([len(step.optimum.y) for step in steps])[:-1]

    def outputs(y: np.ndarray, draws: int) -> np.ndarray:
        return np.hstack([x.objective.outputs(own, draws) for x, own in zip(steps, np.split(y, cuts), strict=True)])

    is_random = np.concatenate([step.objective.likelihood.outputs.random for step in steps])
    y, covariance = np.concatenate([x.optimum.y for x in steps]), block_diag(*(x.optimum.covariance for x in steps))
    return wald(outputs, is_random, y, covariance, level)


def _profile(found: Found, table: Table, level: float) -> Table:
    limits, rise = profiled(found.objective, found.optimum, table, level)
    if rise > _HIGHER:
        cause = f"the estimates are at a local peak: a profile met a log-likelihood that is {rise:.2g} higher"
        warn(cause, fix="try other --inits, or a more accurate method.")
    return table._replace(limits=limits)


def _percentiles(table: Table, replicates: Replicates, level: float) -> Table:
    """Resamples that ran off count where they stopped, since to drop them would shorten the intervals."""
    count, failed = len(replicates.values), int((~replicates.converged).sum())
    if failed > count * (1 - level) / 2:
        cause = f"{failed:,} of the {count:,} resamples ran off or met a bound, and they count where they stopped"
        warn(cause, fix="a limit that rests on them means only that there is none; compare the profile interval.")
    limits = np.nanquantile(replicates.values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return table._replace(limits=limits.T)
