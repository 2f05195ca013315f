"""Choosing the rank of the low-rank estimate on held-out samples."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from ..._linalg.svd import footprint
from ..._methods.reweighted import ReweightedState
from ..._runtime import memory
from ..._runtime.arrays import EXACT, NEARLY_EXACT, PERFECT, Array
from ..._solver.folds import Fold
from ..._solver.problem import MOST_RANK, Problem
from ..._solver.state import Iterate, State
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
# A gap near the last singular value must also be one that noise gives less often than this.
CHANCE_GAP = 0.005
# All the singular values of a matrix of up to so many entries take under a second.
MOST_DENSE_ENTRIES = 2**20


def rising_ranks(most: int) -> Iterator[int]:
    """Yield the ranks of the stages, ending at `most`."""
    rank = 1
    while rank * RANK_GROWTH**0.25 < most:  # A stage just short of the last would only repeat it.
        yield rank
        rank = max(rank + 1, int(RANK_GROWTH * rank))
    yield most


def default_ceiling(folds: Sequence[Fold]) -> int:
    """Return the highest rank to try when the user gave none."""
    problem = folds[0].problem
    room = np.median([fold.problem.count for fold in folds]) / _least_unknowns_per_rank(problem)
    cheap = min(CHEAP_RANK, room / SAMPLES_PER_CHEAP_UNKNOWN)
    affordable = max(LONG_RECORD_RANK, np.sqrt(MOST_WORK / problem.weights.size))
    return int(min(MOST_RANK, affordable, max(cheap, room / SAMPLES_PER_UNKNOWN)))


def most_rank(problem: Problem, ceiling: int) -> int:
    """Return the highest rank that fits in memory and, by the matrix and the samples, still constrains."""
    side = min(problem.operator.matrix_shape)
    most = min(ceiling, side - max(1, side // 4), problem.count // _least_unknowns_per_rank(problem))
    while most > 1 and not memory.fits(2 * footprint(problem.operator, most)):
        most //= 2
    return max(most, 1)


def _least_unknowns_per_rank(problem: Problem) -> int:
    """Without time axes they are known only at a matrix, so `has_room` counts them at each stage."""
    return problem.unknowns_per_mode if problem.operator.time_axes() else 1


def has_room(problem: Problem, state: State | None) -> bool:
    """Say whether the samples would outnumber the unknowns at a higher rank than a state's."""
    if not isinstance(state, Iterate) or problem.operator.time_axes():
        return True
    return problem.unknowns_at(state.matrix) * (state.rank + 1) / state.rank < problem.count


def rank_at_gap(problem: Problem, ceiling: int | None) -> int:
    """Return the rank at the widest gap in the singular values of complete samples; 0 if there is none.

    The matrices that lack k of the full rank meet at least k conditions. So noise gives a fall by f before
    its last k values with a chance of ``f**-k`` or less.
    """
    if problem.has_gaps or prod(problem.operator.matrix_shape) > MOST_DENSE_ENTRIES:
        return 0
    values = np.linalg.svd(problem.operator.apply(problem.samples), compute_uv=False)
    values = np.maximum(values, EXACT * values[0])
    falls = (values[:-1] / values[1:])[:ceiling]
    if len(falls) == 0:
        return 0
    rank = 1 + int(falls.argmax())
    return rank if falls.max() > max(CLEAR_GAP, CHANCE_GAP ** (-1 / (len(values) - rank))) else 0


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
        if (
            stalls >= PATIENCE
            or best.error < PERFECT
            or not has_room(trial.folds[0].problem, trial.states[0])
        ):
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
    # In a noisy sum of exponentials, only the widest and the last are likely.
    if best.error > NEARLY_EXACT and best.folds[0].problem.operator.time_axes():
        gaps = [1 + int(falls.argmax()), gaps[-1]]
    for rank in sorted(set(gaps) - {best.setting.rank}):
        trial = best.then(rank=rank)
        if trial.error <= max((1 + LEAST_IMPROVEMENT) * best.error, PERFECT):
            return trial
    return best
