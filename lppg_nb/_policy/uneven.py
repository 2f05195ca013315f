"""Samples at any times, from start to finish: outliers, the modal fit, its table, and whether to trust it."""

from collections.abc import Iterator

import numpy as np

from .._fft.uneven import NUMBERS_PER_BIN
from .._models.modal.balance import balanced_fit
from .._models.modal.fit import Fit
from .._models.modal.periodogram import uneven_bins
from .._models.modal.pruning import refine
from .._models.modal.sampling import UnevenScatter, scatter_of
from .._models.modal.search import first_fit
from .._models.modal.steps import ModalFit, ModalState
from .._models.modal.table import listed
from .._runtime import memory
from .._runtime.arrays import Array
from .._solver.problem import Problem
from . import doubts
from .leftovers import doubts_of_table
from .outliers import find_outliers

# A gap of this share of the record, and not the band, is what makes a search too large.
STRAY_SHARE = 0.99

NO_MODE = "No mode stands out from the noise. Observe more samples, or widen the band."


def solve_uneven(
    problem: Problem, rank: int | None, robust: bool, steps: Array
) -> tuple[Fit, Array | float, str | None]:
    """Return the fit, the gains of its channels, and any doubt. `steps` gives that the user's units."""
    scatter = scatter_of(problem)
    assert isinstance(scatter, UnevenScatter)
    _require_room(scatter)
    if robust and problem.energy > 0:
        problem = problem.without(find_outliers(problem, rank))
    problem, fit = balanced_fit(problem, lambda scaled: first_fit(scaled, rank))
    fit = refine(problem, fit) if rank else listed(problem, fit)
    return fit, problem.gains, next(_doubts(problem, fit, rank, steps), None)


def _require_room(scatter: UnevenScatter) -> None:
    bins = sum(uneven_bins(scatter, band)[1].prod() for band in scatter.bands_of_shifts())
    what, remedy = f"band, with {bins:.3g} frequencies to try,", "Pass a narrower band."
    times = np.sort(scatter.times)
    if (np.diff(times).max(axis=1) > STRAY_SHARE * times[:, -1]).any():
        what = (
            "times has one gap that spans nearly the whole record, as a stray stamp would cause. That record"
        )
        remedy = "Check the earliest and the latest time, or pass each cluster of times alone."
    memory.require(NUMBERS_PER_BIN * bins, what, remedy)


def _doubts(problem: Problem, fit: Fit, rank: int | None, steps: Array) -> Iterator[str]:
    if len(fit) == 0 and fit.scatter.terms < 2:
        yield next(doubts_of_table(fit, rank is None, steps), NO_MODE)
    yield from doubts.of_samples(problem, fit.rank)
    yield from doubts.of_estimate(
        problem, ModalFit()._report(problem, ModalState(fit)), rank or fit.rank, None
    )
    yield from doubts.of_aliases(fit, 0.0, steps)
    yield from doubts_of_table(fit, rank is None, steps)
    yield from doubts.of_channels(problem)
