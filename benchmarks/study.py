"""A simulation study of bias and coverage, like section 4 of Herliansyah et al. (2022), with settings of our own."""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from effects import closed_histories, closed_model, survival_data, survival_model, survival_truth
from measure import heading, row

import crgraph

SIZE, OCCASIONS, LOGIT = 250, 8, -1.5  # as in the golf tees


class Scenario(NamedTuple):
    model: Callable[[np.random.Generator], crgraph.Model]
    truth: dict[str, float]  # of what the table shows
    methods: tuple[tuple[str, int | None], ...]
    interval: str


def closed(sigma: float, by_time: bool = False) -> Scenario:
    logits = LOGIT + by_time * np.linspace(-0.5, 0.5, OCCASIONS)

    def model(rng: np.random.Generator) -> crgraph.Model:
        return closed_model(closed_histories(rng, SIZE, logits, sigma), time=by_time)

    return Scenario(model, {"N": SIZE, "sigma": sigma}, (("laplace", None), ("laplace4", None), ("ghq", 50)), "profile")


def survival(size: int, occasions: int, recapture: float) -> Scenario:
    truth = survival_truth(recapture)

    def model(rng: np.random.Generator) -> crgraph.Model:
        return survival_model(survival_data(rng, size, occasions, truth))

    return Scenario(model, {x: truth[x] for x in ("beta[2]", "sigma")}, (("laplace", None), ("grid", 40)), "wald")


SCENARIOS = {
    "mh_0.75": closed(0.75),
    "mh_1.5": closed(1.5),
    "mh_2": closed(2.0),
    "mth_1.5": closed(1.5, by_time=True),
    "cjs_200_4": survival(200, 4, 0.5),
    "cjs_400_6": survival(400, 6, 0.75),
}


def one_data_set(name: str, seed: int) -> np.ndarray:
    """By method and node: the estimate and its limits, or NaN if the fit has not converged."""
    scenario = SCENARIOS[name]
    model, found = scenario.model(np.random.default_rng([list(SCENARIOS).index(name), seed])), []
    with warnings.catch_warnings(action="ignore", category=crgraph.ModelWarning):
        for method, points in scenario.methods:
            fit = crgraph.maximize(model, method, points=points, interval=scenario.interval, progress=False)
            found.append([(fit[x], *fit.intervals[x]) if fit.converged else [np.nan] * 3 for x in scenario.truth])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=f"some of: {', '.join(SCENARIOS)}")
    parser.add_argument("--sets", type=int, default=100, help="of data, in each scenario (default %(default)s)")
    options = parser.parse_args()
    if unknown := set(options.scenarios) - SCENARIOS.keys():
        parser.error(f"there is no scenario called {unknown.pop()}")
    heading("Scenario", "Method", "Converged", "Node", "Median bias", "Coverage", "Node", "Median bias", "Coverage")
    with ProcessPoolExecutor() as pool:
        for name in options.scenarios or SCENARIOS:
            scenario, fits = SCENARIOS[name], np.array(list(pool.map(partial(one_data_set, name), range(options.sets))))
            for k, (method, _) in enumerate(scenario.methods):
                converged, cells = fits[~np.isnan(fits[:, k, 0, 0]), k], []
                for (node, true), (estimate, low, high) in zip(
                    scenario.truth.items(), converged.transpose(1, 2, 0), strict=True
                ):
                    cells += [
                        node,
                        f"{np.median(estimate) / true - 1:+.1%}",
                        f"{np.mean((low <= true) & (true <= high)):.0%}",
                    ]
                row(f"`{name}`" * (k == 0), f"`{method}`", f"{len(converged) / options.sets:.0%}", *cells)


if __name__ == "__main__":
    main()
