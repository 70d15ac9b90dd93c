"""Plain warnings about a run that should not be trusted as it stands."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from crgraph.language.errors import warn
from crgraph.results.blocks import blocks, each_thinned
from crgraph.results.fit import Fit
from crgraph.results.mixing import Mixing, mixing

_ENOUGH_ESS, _HIGHEST_RHAT = 400, 1.01
_DRAWS_JUDGED = 20_000  # a chain; thinning to this many hides no shortage of effective draws
# Ranks and autocorrelations cost more than the draws themselves, so a node that does this well on a few is passed.
_DRAWS_SCREENED, _AMPLE_ESS, _LOW_RHAT = 4000, 800, 1.004
_HOPELESS = 10**6  # draws a chain


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def warn_of_trouble(fit: Fit) -> None:
    columns = fit._columns
    chains, draws = next(iter(columns.values())).shape
    broken, stuck = _broken_and_stuck(fit)
    if broken:
        fix = "look for an overflow, a division by zero, an index out of range or an invalid parameter above them."
        warn(f"some draws of {_listed(broken)} are infinite or not a number", fix=fix)
    if stuck and draws > 20:
        warn(f"a chain never moved {_listed(stuck)}", fix="try other initial values, or assign another sampler.")
    judged = dict(_doubtful(fit))
    rhats = {name: found.rhat for name, found in judged.items() if found.rhat > _HIGHEST_RHAT}
    if apart := sorted(rhats, key=lambda name: -rhats[name]):
        what = "the chains disagree" if chains > 1 else "the two halves of the chain disagree"
        warn(
            f"{what} about {_listed(apart)} (R-hat up to {rhats[apart[0]]:.3f}; it should be below {_HIGHEST_RHAT})",
            fix="run longer, with more warm-up. If that does not help, the data may not identify these nodes.",
        )
    sizes = {name: min(found.ess, found.ess_tail, chains * draws) for name, found in judged.items()}
    if chains * draws < _ENOUGH_ESS:
        sizes = {name: float(np.fmin(size, chains * draws)) for name, size in sizes.items()}
    if short := sorted((name for name, size in sizes.items() if size < _ENOUGH_ESS), key=lambda name: sizes[name]):
        wanted = 1.5 * draws * _ENOUGH_ESS / max(sizes[short[0]], 1)
        hint = " Or it is stuck: try more warm-up, other initial values or centred covariates." * (wanted > _HOPELESS)
        warn(
            f"the run is too short for {_listed(short)} (as few as {sizes[short[0]]:.0f} effective draws; "
            f"{_ENOUGH_ESS} are needed)",
            fix=f"ask for about {round(wanted, 1 - math.floor(math.log10(wanted))):.0f} draws a chain." + hint,
        )


def _broken_and_stuck(fit: Fit) -> tuple[list[str], list[str]]:
    """The nodes with draws that are not finite, and the continuous unknowns that some chain left where they were."""
    names, first = np.array(list(fit._columns)), np.hstack([part[:, 0] for part in fit._parts])
    must_move = np.concatenate([x.must_move for x in fit._recorded.values()])
    finite, still = np.ones(len(names), bool), np.tile(must_move, (len(first), 1))
    for chain, _, rows in blocks(fit._parts):
        if not (numbers := np.isfinite(rows)).all():
            finite &= numbers.all(axis=0)
        left = np.flatnonzero(still[chain])
        still[chain, left] = (rows[:, left] == first[chain, left]).all(axis=0)
    fixed_shares = (still & np.isin(first, (0, 1))).all(axis=0)
    return names[~finite].tolist(), names[still.any(axis=0) & ~fixed_shares].tolist()


def _doubtful(fit: Fit) -> Iterator[tuple[str, Mixing]]:
    """The nodes that do not plainly mix well, and how they mix."""
    names = list(fit._columns)
    chains, draws = fit._parts[0].shape[:2]
    if draws >= 2 * (few := max(_DRAWS_SCREENED // chains, _DRAWS_SCREENED // 8)):
        names = [
            name
            for name, found in _judged(fit, names, few)
            if not (min(found.ess, found.ess_tail) > _AMPLE_ESS and found.rhat < _LOW_RHAT)
        ]
    return _judged(fit, names, _DRAWS_JUDGED)


def _judged(fit: Fit, names: Sequence[str], most: int) -> Iterator[tuple[str, Mixing]]:
    return ((name, mixing(draws)) for name, draws in each_thinned({name: fit._columns[name] for name in names}, most))
