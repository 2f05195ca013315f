"""The autoregression in the default's contest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from ..._runtime import memory
from ..._runtime.arrays import Array
from ..._solver import driver
from ..._solver.folds import Fold, widening
from ..._solver.model import Model, Start, Trial
from ..._solver.problem import Problem
from .process import MOST_TAPS, SAMPLES_PER_TAP, Process, order_for
from .series import BLOCK, Series
from .steps import Autoregressive, Round

# With less than this share observed, the rounds learn more from their own draws than from the samples.
LEAST_SHARE = 0.55
# A lone channel gains only from frames. If it is shorter than this, or has a gap of this share of its length,
# it has too few to learn from or to be judged on, and its spectral lines do better.
SHORT_CHANNEL, LONG_GAP_SHARE = 1024, 1 / 20
# Time grows as the square of the channels, and their number limits the lags.
MOST_CHANNELS = 64
# Rounds from straight lines go on while one cuts the unpredicted variance by this share, up to this many.
LEAST_GAIN, MOST_FIRST_ROUNDS = 0.2, 12
# Rounds on all the samples: in frames, which settle quickly and cost more, and for the whole record.
FRAMED_ROUNDS, WHOLE_ROUNDS = 6, 12
# Frames are halved from the longest, which is some times what the longest filter needs, while they gain.
LONGEST_FRAME, SHORTEST_FRAME = 8 * MOST_TAPS, 4 * BLOCK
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
        usable = mostly and problem.tempered() is problem and _obstacle(problem) is None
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

        def tried(frame: int | None, starts: Sequence[Round], benefit: float = 0.0) -> Trial:
            method = Autoregressive(frame, 1)
            states = [_run(method, fold.problem, start) for fold, start in zip(folds, starts, strict=True)]

            def continued() -> Start:
                checks = [
                    (fold, each.signal[fold.held], each.process)
                    for fold, each in zip(folds, states, strict=True)
                ]
                final = Autoregressive(
                    frame, FRAMED_ROUNDS if frame else WHOLE_ROUNDS, partial(_widening, checks), denoises=True
                )
                # A channel that varies only in its held samples is missing from that fold's record.
                whole = [each for each in states if np.array_equal(each.series.live, series.live)]
                first = whole[0] if whole else _run(method, problem, Round.of(series, series.joined()))
                return final, Round.of(series, first.drawn, first.loudness)

            joint = bool(frame) or series.known.shape[1] > 1
            return Trial(folds, states, continued, benefit, catch_up=CATCH_UP if joint else np.inf)

        def after(trial: Trial) -> list[Round]:
            return [replace(state, rounds=0) for state in trial.states if isinstance(state, Round)]

        own = [fold.problem.cached(Series) for fold in folds]
        best = tried(None, [Round.of(each, each.joined()) for each in own])
        for _ in range(MOST_FIRST_ROUNDS):
            before, best = best, tried(None, after(best))
            if not _innovations(best) < (1 - LEAST_GAIN) * _innovations(before):
                break
        whole = best
        # Frames have far more unknowns, so the first must beat the whole record by a standard error.
        for frame in _frames(series) if folds else ():
            if not (trial := tried(frame, after(best), -1 * (best is whole))).beats(best):
                break
            best = trial
        return best


def _run(method: Autoregressive, problem: Problem, start: Round) -> Round:
    state = driver.run(method, problem, start, 0, method.rounds).state
    assert isinstance(state, Round)
    return state


def _innovations(trial: Trial) -> float:
    return sum(state.objective for state in trial.states)


def _frames(series: Series) -> list[int]:
    (length, channels), frames = series.known.shape, [LONGEST_FRAME]
    while frames[-1] > SHORTEST_FRAME:
        frames.append(frames[-1] // 2)
    return [each for each in frames if each <= length / 2 and order_for(each, channels, series.share) > 1]


def _obstacle(problem: Problem) -> str | None:
    layout = problem.layout
    if len(layout.time_axes) != 1:
        return f"needs one time axis, and has {len(layout.time_axes)}. Name the others in channel_axis"
    if (channels := prod(layout.channel_shape)) > MOST_CHANNELS:
        return f"takes up to {MOST_CHANNELS} channels, and has {channels}. Pass fewer at a time"
    (length,), share = layout.lengths, problem.count / problem.samples.size
    if length < 2 * BLOCK or order_for(length, channels, share) < 1:
        return f"needs {2 * BLOCK} times, and {SAMPLES_PER_TAP} observed for each channel. Pass longer ones"
    if not problem.cached(Series).live.any():
        return "has no channel that varies. Pass other samples"
    return None


def _footprint(problem: Problem) -> float:
    gaps = problem.samples.size - problem.count
    return (NUMBERS_HELD * problem.samples.size + MOST_TAPS * gaps) / (1 + problem.real)


def _widening(checks: Sequence[tuple[Fold, Array, Process | None]]) -> float:
    """Return the factor on the variances, which take the filters for known and the noise for Gaussian."""
    return widening(
        (fold, estimates, process.series.variance(process.variances())[fold.held])
        for fold, estimates, process in checks
        if process is not None
    )
