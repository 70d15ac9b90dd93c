"""Small models whose posteriors are known exactly, on which any sampler can be tried."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from crgraph.checking.compare import SHARES, WrongPosterior, compare, trial_run
from crgraph.checking.geweke import check_mcmc
from crgraph.language.errors import ModelError
from crgraph.mcmc.mcmc import MCMC
from crgraph.model import Model
from crgraph.samplers.nodes import Nodes
from crgraph.samplers.registry import find_sampler


class _Trial(NamedTuple):
    about: str
    text: str
    data: Mapping[str, Any]
    posteriors: Mapping[str, Any]  # SciPy's distributions, for the nodes of one variable


_TRIALS = {
    "walk": _Trial(
        "a chain of normal nodes",
        "walk[1] ~ dnorm(0, 1); for (t in 2:3) { walk[t] ~ dnorm(walk[t - 1], 1) }; end ~ dnorm(walk[3], 1)",
        {"end": 2},
        {f"walk[{t}]": stats.norm(t / 2, (t - t * t / 4) ** 0.5) for t in (1, 2, 3)},
    ),
    "rate": _Trial(
        "a plate of positive nodes",
        "for (i in 1:3) { rate[i] ~ dgamma(2, 1); calls[i] ~ dpois(rate[i]) }",
        {"calls": [0, 2, 7]},
        {f"rate[{i}]": stats.gamma(2 + y, scale=0.5) for i, y in enumerate((0, 2, 7), 1)},
    ),
    "p": _Trial("a probability", "p ~ dbeta(2, 3); hits ~ dbin(p, 5)", {"hits": 1}, {"p": stats.beta(3, 7)}),
    "N": _Trial(
        "a plate of counts",
        "for (i in 1:2) { N[i] ~ dpois(4 * i); seen[i] ~ dbin(0.25, N[i]) }",
        {"seen": [0, 3]},
        {"N[1]": stats.poisson(3), "N[2]": stats.poisson(6, loc=3)},
    ),
    "z": _Trial(
        "a plate of indicators",
        "for (i in 1:2) { z[i] ~ dbern(0.25); sign[i] ~ dbern(0.2 + 0.6 * z[i]) }",
        {"sign": [0, 1]},
        {"z[1]": stats.bernoulli(1 / 13), "z[2]": stats.bernoulli(4 / 7)},
    ),
    "mix": _Trial(
        "shares that add up to 1",
        "mix[1:3] ~ ddirch(1:3); picks[1:3] ~ dmulti(mix[], 4)",
        {"picks": [3, 0, 1]},
        {"mix[1]": stats.beta(4, 6), "mix[2]": stats.beta(2, 8)},
    ),
}


def check_sampler(sampler: str | Callable[..., Any], *, draws: int = 60_000, seed: int = 1, **options: Any) -> str:
    """Try a sampler, with these options, on each small model that it fits. Raises WrongPosterior, or says what passed.

    Its draws must match the exact posterior, and it must pass `check_mcmc`.
    """
    found, everything = find_sampler(sampler), MCMC(_model(_TRIALS))
    trials = {
        x: trial
        for x, trial in _TRIALS.items()
        if not found.obstacle(Nodes(everything._setup.graph, everything._setup.nodes(x)))
    }
    if not trials:
        fix = "assign it in a small model of your own, and call check_mcmc on that."
        raise ModelError(f"{found.name} fits none of the models that check_sampler has", fix=fix)
    mcmc = MCMC(_model(trials))
    for name in trials:
        (mcmc.assign if found.standalone else mcmc.add)(name, sampler, **options)
    try:
        fit, lines = trial_run(mcmc, draws=draws, seed=seed, monitor=list(trials)), []
    except ModelError as error:
        if not found.joint:
            raise
        fix = "the units here have 1 to 3 values. If it needs a kind of its own, assign it and call check_mcmc."
        raise ModelError(error.cause, error.position, f"{error.fix} But {fix}") from None
    for trial in trials.values():
        try:
            gaps = []
            for name, exact in trial.posteriors.items():
                cuts = np.unique(exact.ppf(SHARES))
                gaps.append(compare(name, fit[name], cuts, exact.cdf(cuts)))
        except WrongPosterior as error:
            raise WrongPosterior(f"{found.name} fails on {trial.about}: {error}.\nThe model: {trial.text}") from None
        lines.append(f"Passed: {trial.about}, to {max(gaps):.1f} standard errors of the exact posterior.")
    return "\n".join([*lines, check_mcmc(mcmc, draws=draws, seed=seed)])


def _model(trials: Mapping[str, _Trial]) -> Model:
    text = "\n".join(trial.text for trial in trials.values())
    return Model(f"model {{\n{text}\n}}", {name: x for trial in trials.values() for name, x in trial.data.items()})
