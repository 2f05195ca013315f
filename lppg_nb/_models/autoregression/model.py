"""The autoregression in the default's contest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from ..._runtime import memory
from ..._runtime.arrays import Array
from ..._solver.folds import Fold
from ..._solver.model import Model, Start, Trial
from ..._solver.problem import Problem
from ..._solver.rounds import climb
from .process import MOST_TAPS, SAMPLES_PER_TAP, Process, order_for
from .series import BLOCK, Series
from .steps import Autoregressive, Round

# With less than this share observed, the rounds learn more from their own draws than from the samples.
LEAST_SHARE = 0.55
# A lone channel gains only from frames. If it is shorter than this, or has a gap of this share of its length,
# it has too few to learn from or to be judged on, and its spectral lines do better.
SHORT_CHANNEL = 1024
LONG_GAP_SHARE = 1 / 20
# Time grows as the square of the channels, and their number limits the lags.
MOST_CHANNELS = 64
# Rounds from straight lines go on while one cuts the unpredicted variance by this share, up to this many.
LEAST_FALL_IN_VARIANCE = 0.2
MOST_FIRST_ROUNDS = 12
# Rounds on all the samples: in frames, which settle quickly and cost more, and for the whole record.
FRAMED_ROUNDS = 6
WHOLE_ROUNDS = 12
# Frames are halved from the longest, which is some times what the longest filter needs, while they gain.
LONGEST_FRAME = 8 * MOST_TAPS
SHORTEST_FRAME = 4 * BLOCK
# Frames and channels know more than one spectrum can hold, whose further rounds seldom close a gap of this
# factor.
CATCH_UP = 2.0
# Numbers held for each entry, beside the band of the precision.
NUMBERS_HELD = 24


@dataclass(frozen=True)
class Autoregression(Model):
    """Each time of all the channels predicted from the times beside it."""

    name = "autoregression"

    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        mostly = problem.has_gaps and problem.count > LEAST_SHARE * problem.samples.size
        usable = mostly and problem.with_capped_weights() is problem and _obstacle(problem) is None
        if usable and (length := problem.samples.size) == max(problem.layout.lengths):
            gaps = np.diff(np.flatnonzero(problem.observed), prepend=-1, append=length)
            usable = length >= SHORT_CHANNEL and gaps.max() < LONG_GAP_SHARE * length
        return usable and memory.fits(_footprint(problem))

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial | None:
        if obstacle := _obstacle(problem):
            raise ValueError(f'method "autoregression" {obstacle}, or use method="auto".')
        memory.require(_footprint(problem), "The autoregression", "Recover a part of the signal.")
        series = problem.cached(Series)
        if not all(fold.problem.cached(Series).live.any() for fold in folds):
            return None  # All that varies is in the held samples, so nothing could be learnt without them.

        def tried(frame: int | None, starts: Sequence[Round]) -> Trial:
            method = Autoregressive(frame, 1)
            states = [
                method.advanced(fold.problem, start, 1) for fold, start in zip(folds, starts, strict=True)
            ]
            knows_more = frame is not None or series.known.shape[1] > 1
            return Trial(
                folds,
                states,
                partial(_final, problem, frame, states),
                catch_up=CATCH_UP if knows_more else np.inf,
                held_variances=partial(_held_variances, folds, [state.process for state in states]),
            )

        def another_round(frame: int | None, trial: Trial) -> Trial:
            return tried(
                frame, [replace(state, rounds=0) for state in trial.states if isinstance(state, Round)]
            )

        own = [fold.problem.cached(Series) for fold in folds]
        whole = tried(None, [Round.of(each, each.joined()) for each in own])
        for _ in range(MOST_FIRST_ROUNDS):
            before = whole
            whole = another_round(None, before)
            if not _innovations(whole) < (1 - LEAST_FALL_IN_VARIANCE) * _innovations(before):
                break

        def is_better(trial: Trial, best: Trial) -> bool:
            # Frames have far more unknowns, so the first must beat the whole record by a standard error.
            return replace(trial, benefit=-1 if best is whole else 0).beats(best)

        return climb(whole, [partial(another_round, frame) for frame in _frames(series) if folds], is_better)


def _final(problem: Problem, frame: int | None, states: Sequence[Round]) -> Start:
    """Return the rounds on all the samples, which go on from a fold's record."""
    series = problem.cached(Series)
    rounds = WHOLE_ROUNDS if frame is None else FRAMED_ROUNDS
    method = Autoregressive(frame, rounds, denoises=True)
    # A channel that varies only in its held samples is missing from that fold's record.
    complete = [state for state in states if np.array_equal(state.series.live, series.live)]
    if complete:
        first = complete[0]
    else:
        first = Autoregressive(frame, 1).advanced(problem, Round.of(series, series.joined()), 1)
    return method, Round.of(series, first.drawn, first.innovation_variance)


def _innovations(trial: Trial) -> float:
    return sum(state.objective for state in trial.states)


def _frames(series: Series) -> list[int]:
    length, channels = series.known.shape
    frames = [LONGEST_FRAME]
    while frames[-1] > SHORTEST_FRAME:
        frames.append(frames[-1] // 2)
    return [each for each in frames if each <= length / 2 and order_for(each, channels, series.share) > 1]


def _obstacle(problem: Problem) -> str | None:
    layout = problem.layout
    if len(layout.time_axes) != 1:
        return f"needs one time axis, and has {len(layout.time_axes)}. Name the others in channel_axis"
    if (channels := prod(layout.channel_shape)) > MOST_CHANNELS:
        return f"takes up to {MOST_CHANNELS} channels, and has {channels}. Pass fewer at a time"
    (length,) = layout.lengths
    share = problem.count / problem.samples.size
    if length < 2 * BLOCK or order_for(length, channels, share) < 1:
        return f"needs {2 * BLOCK} times, and {SAMPLES_PER_TAP} observed for each channel. Pass longer ones"
    if not problem.cached(Series).live.any():
        return "has no channel that varies. Pass other samples"
    return None


def _footprint(problem: Problem) -> float:
    gaps = problem.samples.size - problem.count
    return (NUMBERS_HELD * problem.samples.size + MOST_TAPS * gaps) * problem.number_size


def _held_variances(folds: Sequence[Fold], processes: Sequence[Process | None]) -> list[Array]:
    """Return the variances that each fold's process expects, or zeros where none could be learnt."""
    return [
        process.series.variance(process.variances())[fold.held] if process else np.zeros(len(fold.values))
        for fold, process in zip(folds, processes, strict=True)
    ]
