"""The warm-up of the `learned` sampler: when its map is fitted, which moves it makes, and whether it pays."""

import math

import numpy as np

from crgraph.codegen.target import Target
from crgraph.samplers import learned_step as step
from crgraph.samplers.protocol import NEVER, Rests, Work
from crgraph.samplers.transport_fit import Form, fit, least_effective, standardised

# As shares of the warm-up. Records start at the first, and a map is fitted at each of the rest but the last.
_LESSONS = (0.06, 0.16, 0.19, 0.23, 0.29, 0.38, 0.53, 0.88, 1.0)
_USUAL_WARMUP, _WORK_AN_ITERATION = 1000, 5e6  # up to about a millisecond
_MOST_MOVES, _LITTLE_WORK = 40, 1e5  # in an iteration
_WORK_OF_A_MAP, _WORK_OF_A_MAPPED_VALUE = 1500, 60  # in each move, beside the density
_FEWEST_RECORDS = 50  # for a fit
_KEPT = 0.3  # the share of the records that may come from before the last fit
_LEAST_CHANCE = 0.02  # of each kind of move
_LEAST_EFFECTIVE = 0.3  # draws in an iteration, since users ask for iterations
_BEST_EFFECTIVE = 0.6  # draws that a move can be hoped to give
_RIVALS_SHARE = (0.1, 0.6)  # of the work. With more they take over. Even when beaten, they reach where the map does not
_FLATTERY = 8  # the effective draws that a short window seems to have, however slow its chain
_NOTES = 5  # the tutor's own numbers, at the end of the memory
_FITTED, _WINDOW_START, _WORK_BEFORE, _ITERATION_BEFORE, _RIVALS_EFFECTIVE = range(-_NOTES, 0)


class LearnedTutor:
    def __init__(self, form: Form, alone: bool) -> None:
        """Unless it is `alone`, the unit has rivals. They give the first draws, and take over if they are better."""
        self._form, self._alone = form, alone
        self._capacity, self._record = min(1000 + 200 * form.width, 4500), form.width + 1 + 2 * form.effects
        self._first_weight = step.HEADER + step.ROWS * form.width
        self.lasting = self._first_weight + form.length

    def memory(self) -> np.ndarray:
        memory = np.zeros(self.lasting + self._capacity * self._record + _NOTES)
        memory[step.HIGH_WEIGHT] = math.inf
        memory[step.CHANCES + step.SINGLE] = self._row(memory, step.STEPS)[:] = 1.0
        memory[step.SIZES + step.TURN], memory[step.SIZES + step.WALK] = 0.5, self._form.width**-0.5
        memory[step.MOVES], memory[step.RECORD_EVERY] = 2 * self._form.width if self._alone else 1, math.inf
        return memory

    def lessons(self, warmup: int) -> list[int]:
        return sorted({int(share * warmup) for share in _LESSONS})

    def teach(self, target: Target, memory: np.ndarray, iteration: int, warmup: int, work: Work) -> Rests:
        records = self._records(memory)[: int(memory[step.RECORDS])]
        latest, iterations = records[int(memory[_WINDOW_START]) :], max(iteration - memory[_ITERATION_BEFORE], 1)
        effective = least_effective(latest[:, : self._form.width].T) / iterations
        a_move = (work.own - memory[_WORK_BEFORE]) / iterations / memory[step.MOVES]
        a_move += _WORK_OF_A_MAP + _WORK_OF_A_MAPPED_VALUE * self._form.width
        rivals, draw = work.rivals / max(iteration, 1), work.others / max(iteration, 1) + work.draw
        memory[_WORK_BEFORE], memory[_ITERATION_BEFORE] = work.own, iteration
        if memory[_FITTED]:
            self._share_out(memory, latest)
            memory[step.HIGH_WEIGHT] = _high_weight(latest[:, self._form.width])
        elif not self._alone:
            memory[_RIVALS_EFFECTIVE] = effective = max(effective - _FLATTERY / iterations, effective / 4)
            if effective / (rivals + draw) > _BEST_EFFECTIVE / (a_move + draw):
                return Rests(NEVER)
        if iteration == warmup:
            return self._conclude(memory, effective, a_move, rivals, draw)
        self._refit(memory, records)
        if memory[_FITTED]:
            memory[step.MOVES] = self._warm_up_moves(a_move, warmup)
        self._open_window(memory, latest, min(at for at in self.lessons(warmup) if at > iteration) - iteration)
        return Rests()

    def _row(self, memory: np.ndarray, row: int) -> np.ndarray:
        return memory[step.HEADER + row * self._form.width :][: self._form.width]

    def _records(self, memory: np.ndarray) -> np.ndarray:
        return memory[self.lasting : -_NOTES].reshape(self._capacity, self._record)

    @property
    def _most_moves(self) -> int:
        return min(2 * self._form.width + 6, _MOST_MOVES)

    def _warm_up_moves(self, a_move: float, warmup: int) -> int:
        moves = min(max(_WORK_AN_ITERATION / a_move, self._form.width / 2 + 3), self._most_moves)
        moves = min(max(moves, _LITTLE_WORK / a_move), _MOST_MOVES)
        return math.ceil(moves * min(2 * _USUAL_WARMUP / warmup, 1.0))

    def _refit(self, memory: np.ndarray, records: np.ndarray) -> None:
        width, columns = self._form.width, np.ascontiguousarray(records.T)
        if len(records) < _FEWEST_RECORDS:
            return
        weights = fit(self._form, columns[:width], columns[width + 1 :].reshape(2, -1, len(records)))
        if weights is not None:
            if not memory[_FITTED]:
                memory[step.CHANCES : step.SIZES] = (0.45, 0.05, 0.2, 0.3) if self._alone else (0.8, 0.1, 0.1, 0.0)
            memory[self._first_weight : self.lasting] = weights
            memory[_FITTED], memory[step.KNOWN] = True, False

    def _share_out(self, memory: np.ndarray, latest: np.ndarray) -> None:
        """Give each kind of move a chance by what it takes off a value's correlation with its past."""
        gains = memory[step.GAINS :][: step.KINDS].copy()
        gains[step.SINGLE] = 0.0
        if len(latest) > 1:
            spreads = standardised(latest[:, : self._form.width].T)[2] + 1e-100
            gains[step.SINGLE] = np.min(0.5 * self._row(memory, step.SQUARED_STEPS) / spreads**2)
        gains = np.nan_to_num(gains / (memory[step.TRIES : step.GAINS] + 1.0), posinf=0.0) + 1e-100
        chances = np.maximum((gains / gains.max()) ** 2, _LEAST_CHANCE)
        chances[step.SINGLE] *= self._alone  # rivals do that better
        memory[step.CHANCES : step.SIZES] = chances / chances.sum()

    def _open_window(self, memory: np.ndarray, latest: np.ndarray, iterations: int) -> None:
        """Keep some of the last window's records, and space the next ones so that they cannot overfill the rest."""
        kept = latest[:: max(math.ceil(len(latest) / (_KEPT * self._capacity)), 1)].copy()
        self._records(memory)[: len(kept)] = kept
        memory[step.RECORDS] = memory[_WINDOW_START] = len(kept)
        memory[step.RECORD_EVERY] = math.ceil(iterations * memory[step.MOVES] / (self._capacity - len(kept)))
        memory[step.TRIES : step.GAINS + step.KINDS] = self._row(memory, step.SQUARED_STEPS)[:] = 0.0
        memory[step.SINCE_RECORD] = 0.0

    def _conclude(self, memory: np.ndarray, effective: float, a_move: float, rivals: float, draw: float) -> Rests:
        """From the effective draws of an iteration, and the work of a move, of the rivals' turn and of a draw."""
        if not memory[_FITTED] or not effective:
            return Rests(0 if self._alone else NEVER)
        each, most, share = min(effective / memory[step.MOVES], 0.99), self._most_moves, 0.0
        if rivals and not self._alone:
            theirs = memory[_RIVALS_EFFECTIVE] / rivals
            if (share := theirs / (theirs + each / a_move)) > _RIVALS_SHARE[1]:
                return Rests(NEVER)
        if rivals:
            share = max(share, _RIVALS_SHARE[0])
            most = most if self._alone else min(most, math.ceil(rivals / a_move * (1 - share) / share))
        moves = np.arange(1, most + 1)
        tied = ((1 - each) / (1 + each)) ** moves
        draws = (1 - tied) / (1 + tied)
        rates = draws / (moves * a_move / (1 - share) + draw) * (draws >= min(_LEAST_EFFECTIVE, draws[-1]))
        memory[step.MOVES] = best = moves[rates.argmax()]
        return Rests(0, int((rivals + a_move) * (1 - share) / (share * (best * a_move + draw))) if rivals else NEVER)


def _high_weight(weights: np.ndarray) -> float:
    finite = weights[np.isfinite(weights)]
    return float(np.quantile(finite, 0.75)) if len(finite) else math.inf
