"""Tuning the low-rank estimate on held-out samples: rank, then window, then beta."""

from collections.abc import Sequence

from ..._solver.folds import Fold
from .rank import CLEAR_GAP, TIE, at_clear_gap, best_rank, most_rank, singular_falls, unasked_ceiling
from .stages import PERFECT, Setting, Trial
from .window import best_window, first_window

# Multiples of beta* to try after 1. Each removes more noise, and is kept unless it predicts worse.
# The last is tried only below a clear gap, where what it removes is surely noise.
BETAS = (10.0, 100.0)


def search(folds: Sequence[Fold], ceiling: int | None, at_least: int, choose_window: bool) -> Trial:
    """Return the best setting up to the user's `ceiling`; ranks up to `at_least` are tried in any case."""
    problem = folds[0].problem
    ceiling = unasked_ceiling(folds) if ceiling is None else ceiling
    start = Trial(Setting(0), folds, [None] * len(folds))
    if choose_window:
        start = first_window(start, ceiling)
    best = at_clear_gap(best_rank(start, most_rank(start.folds[0].problem, ceiling), at_least))
    if choose_window:
        best = best_window(best, ceiling)
    for multiple in BETAS:
        if best.error < PERFECT or (multiple == BETAS[-1] and singular_falls(best)[-1] < CLEAR_GAP):
            break
        trial = best.then(multiple=multiple)
        # Held-out error says nothing of denoising, which counts for more the fewer gaps there are.
        if trial.error > (1 + TIE / (1 - problem.count / problem.samples.size)) * best.error:
            break
        best = trial
    return best
