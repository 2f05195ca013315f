"""Finding gross outliers: fit, set aside what lies far from the fit, and repeat."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._models.modal import search as modal
from .._runtime.arrays import Array
from .._solver.problem import Problem
from . import scarce

# In medians of the residual's size. Gaussian noise, complex or real, exceeds these once in 65000 samples.
COMPLEX_CUT, REAL_CUT = 4.0, 6.4
# The median is also taken over this many neighbouring samples, since a misfit can be large where the
# signal is. A burst of more than half as many outliers therefore passes for signal.
NEIGHBOURS = 31
# On exact data, a residual below this share of the typical sample is rounding error.
NEGLIGIBLE = 1e-6
MOST_ROUNDS = 8
# The first fit leaves out samples that tower over this many around them. Near an end of the record,
# fast-decaying modes would otherwise fit such a spike and hide it.
CLOSE_NEIGHBOURS = 7


def find_outliers(problem: Problem, rank: int | None) -> Array:
    """Return where the outliers are. Each round judges every sample afresh."""
    observed, outliers = problem.observed, np.zeros_like(problem.observed)
    samples, roots = problem.samples[observed], np.sqrt(problem.trust[observed])
    cut = REAL_CUT if problem.real else COMPLEX_CUT
    outliers[observed] = np.abs(samples) > COMPLEX_CUT * _local_median(np.abs(samples), CLOSE_NEIGHBOURS)
    for _ in range(MOST_ROUNDS):
        kept = problem.without(outliers)
        if kept.energy == 0:
            break
        signal, unknowns = _model(kept, rank)
        sizes = roots * np.abs(samples - signal[observed])
        # A fit draws its own samples in, the more so the more unknowns it has.
        shrinkage = max(1 - unknowns / kept.count, 1 / kept.count)
        typical = _local_median(sizes, NEIGHBOURS) / np.where(
            outliers[observed], shrinkage, np.sqrt(shrinkage)
        )
        found = np.zeros_like(outliers)
        found[observed] = sizes > np.maximum(cut * typical, NEGLIGIBLE * np.abs(signal).mean())
        if np.array_equal(found, outliers):
            break
        outliers = found
    return outliers


def _model(problem: Problem, rank: int | None) -> tuple[Array, int]:
    """Return a fit that cannot follow single samples, and its number of unknowns."""
    if problem.operator.time_axes():
        fit = modal.quick_fit(problem, rank)
        return fit.signal, problem.count - fit.freedom
    state = scarce.plan(problem, rank, None, None, None).state
    return problem.average(state.matrix), state.rank * problem.unknowns_per_mode  # type: ignore[attr-defined]


def _local_median(sizes: Array, neighbours: int) -> Array:
    """Return the median near each entry, or the overall median where that is larger."""
    padded = np.pad(sizes, neighbours // 2, mode="reflect")
    return np.maximum(np.median(sliding_window_view(padded, neighbours), axis=1), np.median(sizes))
