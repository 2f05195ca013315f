"""Choosing the rank of the low-rank estimate on held-out samples."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._linalg.svd import footprint
from ..._methods.reweighted import ReweightedState
from ..._runtime import memory
from ..._runtime.arrays import NEARLY_EXACT, PERFECT, Array
from ..._solver.folds import Fold
from ..._solver.problem import MOST_RANK, Problem
from .stages import Stage

# Unasked, the rank stops at this many samples for each unknown: beyond it the gain is slight and the cost
# high. Up to a rank that costs little, it goes on to the second figure, which short records gain from.
SAMPLES_PER_UNKNOWN = 2.0
CHEAP_RANK = 18
SAMPLES_PER_CHEAP_UNKNOWN = 1.2
# It also stops where its square times the signal's size reaches this, but not below this rank. The time of
# a search then grows no faster than the signal.
MOST_WORK = 2**26
LONG_RECORD_RANK = 40
# Each stage starts from the one before. Started cold, a high rank fits the gaps' zeros instead.
RANK_GROWTH = 1.5
# The search ends after this many stages that cut the error by less than this share.
PATIENCE = 2
LEAST_IMPROVEMENT = 0.02
# Above this error the fit has not found the signal yet, and stages without gain prove nothing.
CLUELESS_ERROR = 0.7
# Errors this close are a tie, which goes to the lower rank and the larger beta.
TIE = 0.004
# Singular values that fall by this factor from one to the next suggest the true rank.
CLEAR_GAP = 3.0


def rising_ranks(most: int) -> Iterator[int]:
    """Yield the ranks of the stages, ending at `most`."""
    rank = 1
    while rank * RANK_GROWTH**0.25 < most:  # A stage just short of the last would only repeat it.
        yield rank
        rank = max(rank + 1, int(RANK_GROWTH * rank))
    yield most


def default_ceiling(folds: Sequence[Fold]) -> int:
    """Return the highest rank to try when the user gave none."""
    room = np.median([fold.problem.count for fold in folds]) / folds[0].problem.unknowns_per_mode
    cheap = min(CHEAP_RANK, room / SAMPLES_PER_CHEAP_UNKNOWN)
    affordable = max(LONG_RECORD_RANK, np.sqrt(MOST_WORK / folds[0].problem.samples.size))
    return int(min(MOST_RANK, affordable, max(cheap, room / SAMPLES_PER_UNKNOWN)))


def most_rank(problem: Problem, ceiling: int) -> int:
    """Return the highest rank that fits in memory and, by the matrix and the samples, still constrains."""
    side = min(problem.operator.matrix_shape)
    most = min(ceiling, side - max(1, side // 4), problem.count // problem.unknowns_per_mode)
    while most > 1 and not memory.fits(2 * footprint(problem.operator, most)):
        most //= 2
    return max(most, 1)


def best_rank(start: Stage, most: int, at_least: int) -> Stage:
    """Grow the rank toward `most` while that pays, and in any case to `at_least`."""
    best = trial = start
    stalls = 0
    for rank in rising_ranks(most):
        trial = trial.then(rank=rank)
        gained = trial.error < (1 - LEAST_IMPROVEMENT) * best.error
        too_soon = rank < at_least or (best.error > CLUELESS_ERROR and rank < CHEAP_RANK)
        stalls = 0 if gained or too_soon else stalls + 1
        if trial.error < (1 - TIE) * best.error or best is start:
            best = trial
        if stalls >= PATIENCE or best.error < PERFECT:
            break
    return best


def singular_falls(trial: Stage) -> Array:
    """Return the factor by which the singular values typically fall after each one up to the rank."""
    values = np.zeros((len(trial.states), trial.setting.rank + 1))
    for row, state in zip(values, trial.states, strict=True):
        assert isinstance(state, ReweightedState)
        known = state.triplets.core.diagonal().real[: len(row)]
        row[: len(known)] = known
    values += np.finfo(float).eps * values[:, :1] + np.finfo(float).tiny
    return np.median(values[:, :-1] / values[:, 1:], axis=0)


def at_clear_gap(best: Stage) -> Stage:
    """Step down to a clear gap in the singular values, which the stages may have passed over."""
    falls = singular_falls(best)
    if not (falls > CLEAR_GAP).any():
        return best
    gaps = (1 + np.flatnonzero(falls > CLEAR_GAP)).tolist()
    if best.error > NEARLY_EXACT:  # With noise, only the widest and the last are likely.
        gaps = [1 + int(falls.argmax()), gaps[-1]]
    for rank in sorted(set(gaps) - {best.setting.rank}):
        trial = best.then(rank=rank)
        if trial.error <= max((1 + LEAST_IMPROVEMENT) * best.error, PERFECT):
            return trial
    return best
