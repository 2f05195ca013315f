"""Choosing the window of the low-rank estimate on held-out samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._operators.multilevel import checked_window
from ..._runtime.arrays import Array, Shape
from ..._solver.folds import Fold
from .rank import CLUELESS_ERROR, LEAST_GAIN, RANK_GROWTH, best_rank, most_rank
from .stages import Trial

# On measured signals a window of this share of each axis fills gaps a little better than one of half.
# It is taken if it has room for the ranks to be tried, or for this one.
FIRST_WINDOW_SHARE, ROOMY_RANK = 0.3, 36
# Shorter windows are tried in steps of this factor, down to this length.
WINDOW_FACTOR, SHORTEST_WINDOW = 3.0, 4
# In a window of up to this many entries, every rank can be afforded.
SMALL_WINDOW = 128
# A shorter window gives up resolution, so it is tried only where the prediction is at least this poor,
# and taken only if it cuts the error by this share.
POOR_ERROR, LEAST_WINDOW_GAIN = 0.1, 0.05


def first_window(start: Trial, ceiling: int) -> Trial:
    """Return the untried start at the first window, unless that would cramp the rank."""
    problem = start.folds[0].problem
    narrower = start.at_window(
        _shortened(start.folds, FIRST_WINDOW_SHARE * np.array(problem.samples.shape) + 1)
    )
    needed = min(most_rank(problem, ceiling), ROOMY_RANK)
    return narrower if most_rank(narrower.folds[0].problem, ceiling) >= needed else start


def _shortened(folds: Sequence[Fold], wanted: Array) -> Shape:
    """Return a window of the wanted lengths, if they span the longest gap and reach samples on both sides."""
    least = np.maximum(SHORTEST_WINDOW, np.median([fold.longest_gaps() for fold in folds], axis=0) + 3)
    most = np.array(folds[0].problem.samples.shape) // 2 + 1
    return tuple(np.minimum(most, np.maximum(least, wanted)).astype(int).tolist())


def best_window(best: Trial, ceiling: int) -> Trial:
    """Try shorter windows in turn, while the prediction is poor and they do not make it worse."""
    trial = best
    while best.error > POOR_ERROR:
        window = trial.setting.window or checked_window(None, best.folds[0].problem.samples.shape)
        shorter = _shortened(best.folds, np.divide(window, WINDOW_FACTOR))
        if shorter == window:
            break
        trial = _retuned(trial.at_window(shorter), ceiling)
        if trial.error < (1 - LEAST_WINDOW_GAIN) * best.error:
            best = trial
        elif trial.error > (1 + LEAST_GAIN) * best.error and best.error < CLUELESS_ERROR:
            break
    return best


def _retuned(start: Trial, ceiling: int) -> Trial:
    """Return the best rank for a new window: from the signals so far, or afresh if they are no use."""
    problem = start.folds[0].problem
    most = most_rank(problem, ceiling)
    if start.error > CLUELESS_ERROR:
        # Signals such as MRI k-space fill most of a small matrix, and show nothing at lower ranks.
        small = problem.operator.matrix_shape[0] <= SMALL_WINDOW
        return best_rank(replace(start, states=[None] * len(start.folds)), most, most if small else 0)
    trial = start.then(rank=min(most, start.setting.rank))
    while trial.setting.rank > 1:  # A shorter window may want a lower rank.
        lower = trial.then(rank=int(trial.setting.rank / RANK_GROWTH))
        if lower.error >= trial.error:
            break
        trial = lower
    return trial
