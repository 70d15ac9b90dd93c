"""Maximum likelihood beside TMB (`apt-get install r-cran-tmb`), on one core. Run nothing else meanwhile."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from effects import caught_before, closed_histories, closed_model, survival_data, survival_model, survival_truth
from measure import figure, heading, parser_for, row
from scipy import special

import crgraph
from crgraph import models
from crgraph.codegen import kernel
from crgraph.likelihood.optimum import optimum
from crgraph.likelihood.problem import Problem
from crgraph.likelihood.search import search

TEMPLATES = Path(__file__).parent / "tmb"
CLOSED = {
    f"m{kind}h_{method}": (kind, method) for kind in ("", "t", "b", "tb") for method in ("laplace", "laplace4", "ghq")
}
CASES = [*CLOSED, "cjs_laplace", "cjs_grid", "lizards"]
POINTS = {"ghq": 50, "grid": 40}


class Case(NamedTuple):
    model: crgraph.Model
    method: str | None
    start: dict[str, Any]  # as crgraph's initial values
    template: str
    for_tmb: dict[str, Any]  # its data, the same start, what is fixed and what is random


def closed(histories: np.ndarray, kind: str, method: str) -> Case:
    (seen, occasions), by_time, by_behaviour = histories.shape, "t" in kind, "b" in kind
    rows = np.vstack([histories, np.zeros(occasions, int)])
    group = np.arange(occasions) * by_time * (1 + by_behaviour) + caught_before(rows) * by_behaviour
    groups = np.arange(group.max() + 1)
    in_group = group[:, :, None] == groups
    pairs = np.hstack([(in_group * rows[:, :, None]).sum(axis=1), in_group.sum(axis=1)])
    distinct, frequency = np.unique(pairs[:-1], axis=0, return_counts=True)
    caught, trials = np.hsplit(np.vstack([distinct, pairs[-1]]), 2)
    scores, weights = special.roots_hermitenorm(POINTS["ghq"]) if method == "ghq" else (np.zeros(1), np.ones(1))
    data = {"method": {"ghq": 0, "laplace": 2, "laplace4": 4}[method], "frequency": frequency, "caught": caught}
    data |= {"trials": trials, "occasion": groups // (1 + by_behaviour), "recapture": groups % 2 * by_behaviour}
    data |= {"scores": scores, "weights": weights / weights.sum()}
    alpha = np.full(occasions if by_time else 1, -1.0)
    start = {"alpha": alpha, "response": 0, "log_tau": 0, "log_unseen": np.log(seen / 3)}
    ours = {"alpha": alpha, "tau": 1, "N": seen + seen / 3} | ({"response": 0} if by_behaviour else {})
    for_tmb = {"data": data, "start": start, "map": {} if by_behaviour else {"response": None}}
    return Case(closed_model(histories, by_time, by_behaviour), method, ours, "closed", for_tmb)


def survival(method: str) -> Case:
    given = survival_data(np.random.default_rng(1), 400, 4, survival_truth(0.7))
    y, first = given["y"], given["first"] - 1
    data = {"first": first, "last": y.shape[1] - 1 - y[:, ::-1].argmax(axis=1), "y": y, "w": np.nan_to_num(given["w"])}
    start = {"beta": np.zeros(2), "gamma": np.zeros(2), "mu": np.zeros(y.shape[1] - 1)}
    for_tmb: dict[str, Any] = {"data": data, "start": start | {"log_tau": 0}}
    if method == "grid":
        data["grid"] = np.linspace(-6.5, 6.5, POINTS["grid"])
    else:
        for_tmb["start"]["missing"] = np.zeros(((y == 0) & (np.arange(y.shape[1]) > first[:, None])).sum())
        for_tmb["random"] = "missing"
    return Case(survival_model(given), method, start | {"tau": 1}, f"survival_{method}", for_tmb)


def lizards() -> Case:
    bundled = models.find("lizards_geometric")
    given = json.loads(bundled.data.read_text())
    data = {"count": np.array(given["count"])[np.array(given["visited"]) == 1]}
    for_tmb = {"data": data, "start": {"logit_p": special.logit(0.01), "log_left": np.log(200)}}
    return Case(crgraph.Model.from_file(bundled.model, bundled.data), None, {"p": 0.01, "N": 200}, "removal", for_tmb)


def in_r(value: Any) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'{name} = {in_r(x)}' for name, x in value.items())})"
    if value is None or isinstance(value, str):
        return "factor(NA)" if value is None else repr(value)
    array = np.asarray(value, float)
    numbers = f"c({', '.join(map(repr, array.ravel().tolist()))})"
    return f"matrix({numbers}, {len(array)}, byrow = TRUE)" if array.ndim == 2 else numbers


def time_tmb(case: Case, folder: Path, seconds: float) -> list[float]:
    """Seconds to compile, to fit, and to fit from the data with standard errors; and the log-likelihood."""
    if not (folder / f"{case.template}.cpp").exists():
        shutil.copy(TEMPLATES / f"{case.template}.cpp", folder)
    lines = ["map <- list()", "random <- NULL", *(f"{name} <- {in_r(x)}" for name, x in case.for_tmb.items())]
    (folder / "case.R").write_text("\n".join(lines) + "\n")
    command = ["Rscript", str(TEMPLATES / "fit.R"), case.template, "case.R", str(seconds)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"TMB failed:\n{done.stdout}{done.stderr}")
    return list(map(float, done.stdout.split()[-4:]))


def timed(work: Callable[[], object], seconds: float) -> float:
    times: list[float] = []
    while sum(times) < seconds or not times:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def time_crgraph(case: Case, seconds: float) -> list[float] | None:
    """The same, or None if the fit does not converge. The first is that of a whole fit, with new kernels."""
    model, points = case.model, POINTS.get(case.method or "")

    def whole() -> crgraph.Estimates:
        return crgraph.maximize(model, case.method, points=points, inits=case.start, progress=False)

    if not (fit := whole()).converged:  # which also compiles what serves every model
        return None
    kernel._MODULE += f"# {time.time_ns()}\n"  # no cache has these
    compiling, problem = timed(whole, 0), Problem(model._graph)
    given = {model._variables[name]: np.ravel(values) for name, values in case.start.items()}
    objective = search(problem, case.method, points, {}, given, lambda _: None).objective
    start, scales = problem.parameters.start(given, np.random.default_rng(0)), objective.scales.copy()

    def from_the_start() -> None:
        objective.reset(scales)
        assert optimum(objective, start).converged

    return [compiling, timed(from_the_start, seconds), timed(whole, seconds), fit.log_likelihood + fit.log_coefficients]


def main() -> None:
    parser = parser_for(__doc__, CASES, seconds=2)
    parser.add_argument("--histories", type=Path, help="a CSV of 0 and 1 under a header, in place of simulated ones")
    parser.add_argument("--no-tmb", action="store_true")
    options = parser.parse_args()
    histories = closed_histories(np.random.default_rng(1), 250, np.full(8, -1.5), 2.0)
    histories = np.loadtxt(options.histories, int, delimiter=",", skiprows=1) if options.histories else histories
    warnings.simplefilter("ignore", crgraph.ModelWarning)
    heading("Case", "Fit, ms", "TMB", "Times TMB", "First call, s", "TMB compiles", "Later calls, ms", "TMB", "Gap")
    with tempfile.TemporaryDirectory() as folder:
        compiling: dict[str, float] = {}
        for name in options.cases or CASES:
            case = (
                closed(histories, *CLOSED[name])
                if name in CLOSED
                else lizards()
                if name == "lizards"
                else survival(name[4:])
            )
            if (ours := time_crgraph(case, options.seconds)) is None:
                row(f"`{name}`", "runs off", *[""] * 7)
                continue
            peer = [np.nan] * 4 if options.no_tmb else time_tmb(case, Path(folder), options.seconds)
            peer[0] = compiling.setdefault(case.template, peer[0])
            figures = (1e3 * ours[1], 1e3 * peer[1], peer[1] / ours[1], ours[0], peer[0], 1e3 * ours[2], 1e3 * peer[2])
            row(f"`{name}`", *map(figure, figures), f"{abs(ours[3] - peer[3]):.0e}")
    for kind in dict.fromkeys(CLOSED[name][0] for name in options.cases or CASES if name in CLOSED):
        model = closed_model(histories, "t" in kind, "b" in kind)
        seconds = timed(lambda m=model: crgraph.maximize(m, "ghq", points=50, interval="bootstrap", progress=False), 0)
        print(f"\nM{kind}h by ghq, with 999 bootstrap fits: {seconds:.1f} s")


if __name__ == "__main__":
    main()
