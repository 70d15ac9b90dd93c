"""Whether draws follow a known distribution. Tolerances come from Monte Carlo error."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from crgraph.fit import Fit
from crgraph.language.errors import ModelWarning
from crgraph.mcmc.mcmc import MCMC
from crgraph.results.mixing import error_of_mean, mixing
from crgraph.samplers.registry import SAMPLERS

MOST_ERRORS, LEAST_ESS = 4.5, 500
SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)


class WrongPosterior(AssertionError):
    """A check found a wrong distribution, or a chain too slow to show that it is right."""


def trial_run(mcmc: MCMC, **settings: Any) -> Fit:
    """One quiet chain. The comparison says for itself when a run is too short."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        fit = mcmc.run(chains=1, progress=False, **settings)
    if fit._interrupted:
        raise KeyboardInterrupt
    for account in fit._record.accounts:
        if account.acceptance == 0 and account.sampler in SAMPLERS and SAMPLERS[account.sampler].is_users:
            raise WrongPosterior(f"{account.sampler} never moved {account.node}, so the check cannot judge it")
    return fit


def compare(
    name: str, draws: np.ndarray, cuts: Iterable[float], expected: Iterable[float], reference_size: float = np.inf
) -> float:
    """P(draw <= cut) must be as expected. Returns the widest gap, in standard errors, or NaN if no cut can tell."""
    if not (ess := np.nan_to_num(mixing(draws).ess)) > LEAST_ESS:
        slow = f"{name} mixes too slowly to be judged: {ess:.0f} effective draws, where {LEAST_ESS} are needed"
        raise WrongPosterior(f"{slow}. Look for a step that never moves or that runs away, or ask for more draws")
    widest = np.nan
    for cut, p in zip(cuts, expected, strict=True):
        if 0.01 < p < 0.99:
            below = (draws <= cut).astype(float)
            error = np.hypot(np.nan_to_num(error_of_mean(below)), np.sqrt(p * (1 - p) / reference_size))
            if not abs(below.mean() - p) < MOST_ERRORS * error:
                raise WrongPosterior(
                    f"P({name} <= {cut:.4g}) is {below.mean():.4f} +- {error:.4f}, but should be {p:.4f}"
                )
            widest = np.fmax(widest, abs(below.mean() - p) / error)
    return float(widest)
