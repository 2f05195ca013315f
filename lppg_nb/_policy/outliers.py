"""Finding gross outliers: fit, set aside what lies far from the fit, and repeat."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._linalg.svd import ROUNDING
from .._models.lowrank.search import LowRankEstimate
from .._models.modal import Fit, quick_fit, search_modes
from .._runtime.arrays import Array
from .._solver.problem import Problem
from .._solver.state import Iterate
from .default import contest

# In medians of the residual's size. Gaussian noise, complex or real, exceeds these once in 65000 samples.
COMPLEX_CUT = 4.0
REAL_CUT = 6.4
# The median is also taken over this many neighbouring samples, since a misfit can be large where the
# signal is. A burst of more than half as many outliers therefore passes for signal.
NEIGHBOURS = 31
# On exact data, a residual below this share of the typical sample is rounding error.
NEGLIGIBLE = 1e-6
MOST_ROUNDS = 8
# A mode that lasts fewer samples than this cannot be told from a few bad ones at an end of the record.
LEAST_LIFETIME = 4.0
LEAST_VISIBLE = 8
# Modes that last this share of the samples cannot gather into a spike that comes only once.
LASTING_SHARE = 0.25
# The first fit leaves out samples that tower over this many around them. Near an end of the record,
# fast-decaying modes would otherwise fit such a spike and hide it.
CLOSE_NEIGHBOURS = 7


class Estimate(NamedTuple):
    """A fitted signal, its number of unknowns, and the channels' gains.

    `is_plain` says whether it leaves nothing but white noise.
    """

    signal: Array
    unknowns: int
    gains: Array | float
    is_plain: Callable[[], bool] = lambda: False


def find_outliers(problem: Problem, rank: int | None) -> Array:
    """Return where the outliers are. Each round judges every sample afresh."""
    whole = _model(problem, rank)
    channels = prod(problem.layout.channel_shape)
    outliers = _suspects(problem, whole(LASTING_SHARE * problem.count))
    if outliers.any() and (full := whole(LEAST_LIFETIME * channels)).is_plain():
        # Where modes explain all the samples down to white noise, a tall one is signal.
        outliers &= _judged(problem, np.zeros_like(outliers), full)[0]
    for _ in range(MOST_ROUNDS):
        if (kept := problem.without(outliers)).energy == 0:
            break
        model = _model(kept, rank) if outliers.any() else whole
        before = outliers
        outliers = _judged(problem, outliers, model(LEAST_LIFETIME * channels))[0]
        if np.array_equal(before, outliers):
            break
    return outliers


def _suspects(problem: Problem, lasting: Estimate) -> Array:
    """Return the samples that tower over their neighbours, unless lasting modes explain them as pulses."""

    def tower(sizes: Array) -> Array:
        return sizes > COMPLEX_CUT * _local_median(problem, sizes, CLOSE_NEIGHBOURS)

    observed = problem.observed
    sizes = np.abs(problem.samples[problem.observed])
    suspects, misses = _judged(problem, np.zeros_like(observed), lasting)
    far = suspects[observed]
    # A spike no taller than the signal towers only in what those modes leave.
    suspects[observed] = (tower(sizes) & (far | (misses > sizes / COMPLEX_CUT))) | (tower(misses) & far)
    return suspects


def _judged(problem: Problem, outliers: Array, estimate: Estimate) -> tuple[Array, Array]:
    """Return the samples that lie far from an estimate made without the `outliers`, and each one's miss."""
    observed = problem.observed
    kept = problem.count - np.count_nonzero(outliers)
    signal, unknowns, gains, _ = estimate
    misses = np.abs(problem.samples - signal)[observed]
    sizes = (np.sqrt(problem.sample_weights) * gains)[observed] * misses
    # A fit draws its own samples in, the more so the more unknowns it has.
    shrinkage = max(1 - unknowns / kept, 1 / kept)
    typical = _local_median(problem, sizes, NEIGHBOURS)
    typical /= np.where(outliers[observed], shrinkage, np.sqrt(shrinkage))
    cut = REAL_CUT if problem.real else COMPLEX_CUT
    found = np.zeros_like(outliers)
    rounding = (
        NEGLIGIBLE * np.abs(gains * (signal - signal.mean())).mean() + ROUNDING * np.abs(gains * signal).max()
    )
    found[observed] = sizes > np.maximum(cut * typical, rounding)
    return found, misses


def _model(problem: Problem, rank: int | None) -> Callable[[float], Estimate]:
    """Fit the samples once. Return a function for the estimate by the modes that last so many samples."""
    if not problem.operator.time_axes():
        state = contest(problem, [LowRankEstimate(rank, 0, None, None)]).state
        assert isinstance(state, Iterate)
        estimate = Estimate(problem.average(state.matrix), problem.unknowns_at(state.matrix), 1.0)
        return lambda _: estimate
    fit = quick_fit(problem, rank)
    if fit.is_empty[0]:  # Modes that hide each other would leave their tallest samples to pass for outliers.
        fit = search_modes(problem, rank)
    return partial(_lasting, problem, fit)


def _lasting(problem: Problem, fit: Fit, lifetime: float) -> Estimate:
    channels = prod(problem.layout.channel_shape)
    lives = fit.effective_counts
    brief = lives < lifetime
    if lifetime <= LEAST_LIFETIME * channels:
        # A fast decay is real all the same if it stays above the noise for many samples.
        rates = np.arctanh(channels / np.maximum(lives, channels / (1 - ROUNDING)))
        brief &= fit.heights * np.exp(-rates * LEAST_VISIBLE) < (fit.fits.misfit[0] / problem.count) ** 0.5
    if brief.any():
        fit = fit.without(brief)
    unknowns = problem.count - int(fit.fits.residual_dof[0])
    return Estimate(fit.signal[0], unknowns, fit.gains, lambda: fit.verdict.plain[0])


def _local_median(problem: Problem, sizes: Array, neighbours: int) -> Array:
    """Return the largest of three medians: near each sample in its channel, in that channel, and overall.

    A spike pulls its channel's amplitudes, and so makes all of that channel miss the fit.
    """
    layout = problem.layout
    medians = np.empty_like(sizes)
    half = neighbours // 2
    indices = np.where(problem.observed, np.cumsum(problem.observed).reshape(layout.shape) - 1, -1)
    for row in layout.rows(indices) if layout.time_axes else [indices.ravel()]:
        if len(own := row[row >= 0]):
            # Mirrored here, since SciPy gets some inputs wrong that are shorter than the window.
            near = ndimage.median_filter(np.pad(sizes[own], half, "reflect"), neighbours)[half:-half]
            medians[own] = np.maximum(near, np.median(sizes[own]))
    return np.maximum(medians, np.median(sizes))
