"""Samples at any times, from start to finish: outliers, the modal fit, its table, and whether to trust it."""

import numpy as np

from .._fft.uneven import NUMBERS_PER_BIN
from .._models.modal import BatchFit, Fit, ModalState, ModalSteps, frequencies_to_try, search_modes
from .._runtime import memory
from .._runtime.arrays import Array
from .._solver.problem import Problem, UnevenProblem
from . import doubts
from .answers import Answers, mention_of_empty_channels
from .outliers import find_outliers

# A gap of this share of the record, and not the band, is what makes a search too large.
STRAY_SHARE = 0.99


def solve_uneven(
    problem: UnevenProblem, rank: int | None, robust: bool, steps: Array
) -> tuple[Fit, str | None]:
    """Return the fit and any doubt, which `steps` puts in the user's units."""
    _require_room(problem)
    kept = problem.without(find_outliers(problem, rank)) if robust and problem.energy > 0 else problem
    fit = search_modes(kept, rank)
    fit = fit.refined() if rank else fit.listed()
    return fit, doubts.judge(_answer(kept, fit, rank, steps))[1] or mention_of_empty_channels(kept)


def _require_room(problem: UnevenProblem) -> None:
    bins = frequencies_to_try(problem)
    what = f"band, with {bins:.3g} frequencies to try,"
    remedy = "Pass a narrower band."
    times = np.sort(problem.times)
    if (np.diff(times).max(axis=1) > STRAY_SHARE * times[:, -1]).any():
        what = (
            "times has one gap that spans nearly the whole record, as a stray stamp would cause. That record"
        )
        remedy = "Check the earliest and the latest time, or pass each cluster of times alone."
    memory.require(NUMBERS_PER_BIN * bins, what, remedy)


def _answer(problem: Problem, fit: Fit, rank: int | None, steps: Array) -> Answers:
    return Answers(
        layout=problem.layout,
        prior=problem.prior,
        observed=problem.observed[None],
        has_gaps=np.array([True]),
        rank=np.array([fit.rank]),
        ceiling=np.array([rank or fit.rank]),
        unknowns=lambda rank: rank * problem.unknowns_per_mode,
        is_empty=np.array([len(fit) == 0 and fit.trend_terms < 2]),
        is_modal=np.array([True]),
        error=lambda: np.array([ModalSteps()._report(problem, ModalState(fit)).error]),
        fit=BatchFit(fit.fits, fit.verdict),
        is_uneven=True,
        steps=steps,
        table_doubt=lambda: next(fit.table_doubts(rank is None, steps), None),
    )
