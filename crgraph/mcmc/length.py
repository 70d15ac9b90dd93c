"""How long a run goes on: for its draws, then until it has enough effective ones, within its time."""

import math
import time
from collections.abc import Callable, Iterator
from numbers import Real

from crgraph.language.errors import ModelError, check_counts, warn
from crgraph.results.checkpoint import HOW_TO_RESUME, Checkpoint
from crgraph.results.diagnostics import HIGHEST_RHAT, shortfall
from crgraph.results.draws import Draws
from crgraph.results.store import Store, has_room

_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 1.25, 4.0, 1.15
_HOPELESS_GROWTH, _HOPELESS_GAIN = 200, 2.0  # so many times the draws, for under so many times the effective ones


class Length:
    """Each stop rests only on the draws before it, so a resumed run makes the same ones."""

    def __init__(self, draws: int, until_ess: int | None, max_time: float | None) -> None:
        check_counts(1, draws=draws, until_ess=1 if until_ess is None else until_ess)
        if max_time is not None and not (isinstance(max_time, Real) and max_time > 0):
            raise ModelError(f"max_time must be a number of seconds, above 0, but it is {max_time!r}")
        self.draws, self._ess = draws, until_ess
        self._deadline = time.monotonic() + (math.inf if max_time is None else max_time)
        self._has_enough, self._given_up = False, ""

    def is_up(self) -> bool:
        return time.monotonic() > self._deadline

    def stops(self, store: Store, first: Callable[[int], Draws]) -> Iterator[str]:
        """It sets `draws` for each stretch in turn, and yields what to call it."""
        yield "Sampling"
        earlier: list[tuple[int, float]] = []
        while self._ess and store.count >= self.draws:
            if (short := shortfall(first(self.draws), self._ess)) is None:
                self._has_enough = True
                return
            if any(self.draws >= _HOPELESS_GROWTH * n and short.ess < _HOPELESS_GAIN * ess for n, ess in earlier):
                self._given_up = "more draws were not helping"
                return
            earlier.append((self.draws, short.ess))
            growth = min(max(_MARGIN * self._ess / max(short.ess, 1), _LEAST_GROWTH), _MOST_GROWTH)
            wanted = _rounded_up(self.draws * growth)
            if not has_room(store, wanted * store.table()[:, 0].size):
                self._given_up = "more draws would pass the limit in memory"
                return
            self.draws = wanted
            yield f"Sampling on: {short.node} has {short.ess:,.0f} of {self._ess:,} effective draws"

    def no_draws(self, store: Store) -> ModelError:
        more = f"{store.folder} holds its work so far: {HOW_TO_RESUME}" if isinstance(store, Checkpoint) else ""
        return ModelError("the time ran out before the first draw", fix=f"allow more, or shorten the warm-up. {more}")

    def warn_of_shortfall(self, store: Store, draws: Draws, interrupted: bool) -> None:
        """What the run lacks of what was asked for."""
        fix = f"to go on, {HOW_TO_RESUME}" if isinstance(store, Checkpoint) else ""
        stopped = "the run was interrupted" if interrupted else "the time ran out"
        if self._ess and not self._has_enough:
            if self._given_up:
                stopped = f"the run has stopped, as {self._given_up}"
                fix = "look at the traces. Try more warm-up, other initial values, thinning, or --out."
            if short := shortfall(draws, self._ess):
                lack = f"{short.ess:,.0f} effective draws and an R-hat of {short.rhat:.3f}"
                lack = f"at most {short.ess:,.0f} effective draws" if math.isnan(short.rhat) else lack
                aim = f"{self._ess:,} with an R-hat of at most {HIGHEST_RHAT}"
                warn(f"{stopped}, at {draws.length:,} draws a chain. {short.node} has {lack}, not {aim}", fix=fix)
        elif store.count < self.draws:
            warn(f"{stopped}, with {store.count:,} of its {self.draws:,} draws a chain kept", fix=fix)


def _rounded_up(count: float) -> int:
    unit = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return int(math.ceil(count / unit) * unit)
