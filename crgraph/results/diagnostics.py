"""Plain warnings about a run that should not be trusted as it stands."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crgraph.language.errors import warn
from crgraph.results.blocks import blocks, each_thinned
from crgraph.results.draws import Draws
from crgraph.results.mixing import FEWEST_DRAWS, Mixing, mixing
from crgraph.results.summary import DRAWS_SUMMARISED

ENOUGH_ESS, HIGHEST_RHAT = 400, 1.01
_DRAWS_JUDGED = 20_000  # a chain; thinning to this many hides no shortage of effective draws
# Ranks and autocorrelations cost more than the draws themselves, so a node that does this well on a few is passed.
_SCREENED_AN_EFFECTIVE_ONE, _AMPLE, _LOW_RHAT = 10, 2, 1.004
_DRAWS_AN_EFFECTIVE_ONE = 4
_THINNED_MARGIN = 1.05  # so that an estimate from other draws of the same run also reaches the aim
_HOPELESS = 10**6  # draws a chain


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


class Shortfall(NamedTuple):
    """The node that is furthest from an aim."""

    node: str
    ess: float
    rhat: float


def shortfall(sample: Draws, wanted: int) -> Shortfall | None:
    """None if every node that varies has this many effective draws, in its bulk and its tails, and a good R-hat."""
    most = math.ceil(max(DRAWS_SUMMARISED, _DRAWS_AN_EFFECTIVE_ONE * wanted) / sample.chains)
    aim = wanted * (1 if sample.length <= math.ceil(DRAWS_SUMMARISED / sample.chains) else _THINNED_MARGIN)
    judged = (Shortfall(name, min(x.ess, x.ess_tail), x.rhat) for name, x in _doubtful(sample, wanted, most))
    worst = min((x for x in judged if x.ess < aim or x.rhat > HIGHEST_RHAT), key=lambda x: x.ess, default=None)
    if worst is None and ((count := sample.chains * sample.length) < wanted or sample.length < FEWEST_DRAWS):
        return Shortfall(next(iter(sample.columns)), min(count, wanted - 1), math.nan)  # too few to be judged
    return worst


def warn_of_trouble(sample: Draws) -> None:
    chains, draws = sample.chains, sample.length
    broken, stuck = _broken_and_stuck(sample)
    if broken:
        fix = "look for an overflow, a division by zero, an index out of range or an invalid parameter above them."
        warn(f"some draws of {_listed(broken)} are infinite or not a number", fix=fix)
    if stuck and draws > 20:
        warn(f"a chain never moved {_listed(stuck)}", fix="try other initial values, or assign another sampler.")
    judged = dict(_doubtful(sample, ENOUGH_ESS, _DRAWS_JUDGED))
    rhats = {name: found.rhat for name, found in judged.items() if found.rhat > HIGHEST_RHAT}
    if apart := sorted(rhats, key=lambda name: -rhats[name]):
        what = "the chains disagree" if chains > 1 else "the two halves of the chain disagree"
        warn(
            f"{what} about {_listed(apart)} (R-hat up to {rhats[apart[0]]:.3f}; it should be below {HIGHEST_RHAT})",
            fix="run longer, with more warm-up. If that does not help, the data may not identify these nodes.",
        )
    sizes = {name: min(found.ess, found.ess_tail, chains * draws) for name, found in judged.items()}
    if chains * draws < ENOUGH_ESS:
        sizes = {name: float(np.fmin(size, chains * draws)) for name, size in sizes.items()}
    if short := sorted((name for name, size in sizes.items() if size < ENOUGH_ESS), key=lambda name: sizes[name]):
        wanted = 1.5 * draws * ENOUGH_ESS / max(sizes[short[0]], 1)
        hint = " Or it is stuck: try more warm-up, other initial values or centred covariates." * (wanted > _HOPELESS)
        warn(
            f"the run is too short for {_listed(short)} (as few as {sizes[short[0]]:.0f} effective draws; "
            f"{ENOUGH_ESS} are needed)",
            fix=f"ask for about {round(wanted, 1 - math.floor(math.log10(wanted))):.0f} draws a chain." + hint,
        )


def _broken_and_stuck(sample: Draws) -> tuple[list[str], list[str]]:
    """The nodes with draws that are not finite, and the continuous unknowns that some chain left where they were."""
    names, first = np.array(list(sample.columns)), np.hstack([part[:, 0] for part in sample.parts])
    must_move = np.concatenate([x.must_move for x in sample.recorded.values()])
    finite, still = np.ones(len(names), bool), np.tile(must_move, (len(first), 1))
    for chain, _, rows in blocks(sample.parts):
        if not (numbers := np.isfinite(rows)).all():
            finite &= numbers.all(axis=0)
        left = np.flatnonzero(still[chain])
        still[chain, left] = (rows[:, left] == first[chain, left]).all(axis=0)
    fixed_shares = (still & np.isin(first, (0, 1))).all(axis=0)
    return names[~finite].tolist(), names[still.any(axis=0) & ~fixed_shares].tolist()


def _doubtful(sample: Draws, wanted: int, most: int) -> Iterator[tuple[str, Mixing]]:
    """The nodes that do not plainly have the effective draws that are wanted, and how they mix."""
    names, screened = list(sample.columns), _SCREENED_AN_EFFECTIVE_ONE * wanted
    if sample.length >= 2 * (few := max(screened // sample.chains, screened // 8, FEWEST_DRAWS)):
        names = [
            name
            for name, found in _judged(sample, names, few)
            if not (min(found.ess, found.ess_tail) > _AMPLE * wanted and found.rhat < _LOW_RHAT)
        ]
    return _judged(sample, names, most)


def _judged(sample: Draws, names: Sequence[str], most: int) -> Iterator[tuple[str, Mixing]]:
    return ((name, mixing(draws)) for name, draws in each_thinned({x: sample.columns[x] for x in names}, most))
