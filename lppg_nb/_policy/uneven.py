"""Samples at any times, from start to finish: outliers, the modal fit, its table, and whether to trust it."""

from collections.abc import Iterator

import numpy as np

from .._fft.uneven import NUMBERS_PER_BIN
from .._models.modal import Fit, ModalState, ModalSteps, fit_modes, frequencies_to_try
from .._runtime import memory
from .._runtime.arrays import Array
from .._solver.problem import Problem, UnevenProblem
from . import doubts
from .outliers import find_outliers

# A gap of this share of the record, and not the band, is what makes a search too large.
STRAY_SHARE = 0.99

NO_MODE = "No mode stands out from the noise. Observe more samples, or widen the band."


def solve_uneven(
    problem: UnevenProblem, rank: int | None, robust: bool, steps: Array
) -> tuple[Fit, str | None]:
    """Return the fit and any doubt, which `steps` puts in the user's units."""
    _require_room(problem)
    kept = problem.without(find_outliers(problem, rank)) if robust and problem.energy > 0 else problem
    fit = fit_modes(kept, rank)
    fit = fit.refined() if rank else fit.listed()
    return fit, next(_doubts(kept, fit, rank, steps), None)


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


def _doubts(problem: Problem, fit: Fit, rank: int | None, steps: Array) -> Iterator[str]:
    if len(fit) == 0 and fit.trend_terms < 2:
        yield next(fit.table_doubts(rank is None, steps), NO_MODE)
    yield from doubts.of_samples(problem, fit.rank)
    yield from doubts.of_estimate(
        problem, ModalSteps()._report(problem, ModalState(fit)), rank or fit.rank, None
    )
    yield from doubts.of_aliases(fit, 0.0, steps)
    yield from fit.table_doubts(rank is None, steps)
    yield from doubts.of_channels(problem)
