"""Noise that wanders: the likeliest autoregression in what a fit leaves."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from math import ceil, log

import numpy as np

from ...._runtime.arrays import EPSILON, Array
from ...._runtime.jit import kernel, leaf
from ..core.fits import Fits, with_terms
from ..core.noise import Noise, stationary_variance
from ..core.samples import SampleSet, real_rows
from .criteria import slow_modes

# The wander's variance at each step lies between these multiples of the white part's. Beyond them one of the
# two is as good as absent.
LEAST_WANDER = 1e-4
MOST_WANDER = 1e3
# A memory of this many records is a random walk, as far as the record can tell.
LONGEST_MEMORY = 10.0
# The wander is a random walk unless a shorter memory is likelier by this many nats: a test at about 2%.
# Near a unit root the memory is poorly known, and a forecast that wrongly reverts has too narrow a band.
REVERSION_PRICE = 2.0
# The likelihood is maximised on a grid of so many logarithms of each unknown, whose step is then halved so
# often.
GRID = 6
HALVINGS = 4
# Standard errors fall as the root of the length, so each fourfold length beyond this adds a halving. A
# coarser answer would fail the test of whiteness.
LENGTH_FOR_HALVINGS = 2**14
# So many channels give both unknowns to a few percent.
MOST_CHANNELS = 8


def random_walk(samples: SampleSet) -> Noise:
    """Return a walk with next to no white part. Only a firm mode stands out from it."""
    ones = np.ones(len(samples))
    memory = LONGEST_MEMORY * samples.grid.lengths[0] * ones
    return replace(samples.noise, power=0 * ones, wander=MOST_WANDER * ones, memory=memory)


def wandering_noise(fits: Fits) -> Noise:
    """Return the wander and the memory that maximise the restricted likelihood (REML) of the misses.

    A straight line is integrated out. If it were left in, it would pass for a long memory; if it were fitted
    and taken as known, a random walk would seem to revert to it.
    """
    samples = fits.samples
    at = fits.samples.sampling
    root_weights = np.ascontiguousarray(at.root_weights[:, :MOST_CHANNELS])
    rows = real_rows((fits.misses * samples.noise.gains[:, :, None])[:, :MOST_CHANNELS])

    def costs(records: Array, trials: Array) -> Array:
        return _negative_log_likelihoods(
            at.length[records], at.times[records], root_weights[records], rows[records], trials
        )

    longest = LONGEST_MEMORY * samples.grid.lengths[0]
    halvings = HALVINGS + max(ceil(log(samples.grid.size / LENGTH_FOR_HALVINGS, 4)), 0)
    reverting, reverting_cost = _least(costs, len(fits), np.geomspace(1, longest, GRID), halvings)
    walk, walk_cost = _least(costs, len(fits), np.array([longest]), halvings)
    reverts = reverting_cost + REVERSION_PRICE < walk_cost
    wander, memory = np.where(reverts, reverting.T, walk.T).copy()  # Strided arrays would compile anew.
    return replace(samples.noise, wander=wander, memory=memory)


def with_drift(fits: Fits) -> Fits:
    """Return the fits to predict with: a random walk gets a straight line, though it may not be significant.

    The test of a walk's drift has little power, so a forecast should carry the drift and its uncertainty.
    """
    walks = fits.wanders & (fits.samples.noise.memory > fits.grid.lengths[0])
    if not np.count_nonzero(walks):
        return fits
    lacking = walks & (fits.trend_terms < 2) & ~slow_modes(fits).any(axis=1) & (fits.residual_dof > 2)
    return fits.where(lacking, with_terms, 2)


def mean_misses(fits: Fits) -> Array:
    """Return each channel's mean miss, shape (records, channels)."""
    counts = np.count_nonzero(fits.samples.sampling.root_weights, axis=2)
    return fits.misses.sum(axis=2) / np.maximum(counts, 1)


def _least(
    costs: Callable[[Array, Array], Array], records: int, memories: Array, halvings: int
) -> tuple[Array, Array]:
    """Return each record's (wander, memory) of least cost, and that cost, by a compass search.

    From the best point of a grid it moves to the best neighbour, and halves its step when that gains
    less than a nat.
    """
    axes = np.log(np.geomspace(LEAST_WANDER, MOST_WANDER, GRID)), np.log(memories)
    grid = np.array(list(product(*axes)))
    low = grid[0]
    high = grid[-1]
    around = np.unique(np.array(list(product((-1, 0, 1), repeat=2))) * (high - low) / (GRID - 1), axis=0)
    around = around[around.any(axis=1)]
    going = np.arange(records)
    found = costs(going, np.exp(np.tile(grid, (records, 1, 1))))
    best = grid[found.argmin(axis=1)]
    least = found.min(axis=1)
    halved = np.ones(records, int)
    while len(going):
        trials = np.clip(best[going, None] + around / 2.0 ** halved[going, None, None], low, high)
        found = costs(going, np.exp(trials))
        lowest = found.min(axis=1)
        moved = lowest < least[going]
        gained_a_nat = lowest < least[going] - 1
        best[going[moved]] = trials[moved, found[moved].argmin(axis=1)]
        least[going[moved]] = lowest[moved]
        halved[going[~gained_a_nat]] += 1
        going = going[halved[going] <= halvings]
    return np.exp(best), least


@kernel
def _negative_log_likelihoods(
    lengths: Array, times: Array, root_weights: Array, rows: Array, trials: Array
) -> Array:
    """Return ``(dof * log(squares) + log_determinants) / 2`` for each trial (wander, memory)."""
    costs = np.empty(trials.shape[:2])
    rows_per_channel = rows.shape[1] // root_weights.shape[1]
    for record, trial in np.ndindex(costs.shape):
        wander = trials[record, trial, 0]
        memory = trials[record, trial, 1]
        own_times = times[record, 0, : lengths[record]]
        squares = log_determinants = dof = 0.0
        for row in range(rows.shape[1]):
            sums = _restricted_sums(
                own_times, root_weights[record, row // rows_per_channel], rows[record, row], wander, memory
            )
            squares += sums[0]
            log_determinants += sums[1]
            dof += sums[2]
        costs[record, trial] = (dof * np.log(squares) + log_determinants) / 2
    return costs


@leaf
def _restricted_sums(
    times: Array, root_weights: Array, values: Array, wander: float, memory: float
) -> tuple[float, float, float]:
    """Return what a line leaves of one row by generalised least squares, the log-determinants, and the dof.

    One Kalman filter whitens the values (y), a constant (c) and a ramp (r).
    """
    variance = stationary = stationary_variance(wander, memory)
    kept_in_a_step = np.exp(-1 / memory)
    predicted_y = predicted_c = predicted_r = 0.0
    yy = yc = yr = cc = cr = rr = log_determinant = count = 0.0
    for i in range(len(times)):
        inflation = 1 + variance * root_weights[i] ** 2
        precision = root_weights[i] ** 2 / inflation
        y = values[i] - predicted_y
        c = 1 - predicted_c
        r = times[i] - predicted_r
        yy += precision * y * y
        yc += precision * y * c
        yr += precision * y * r
        cc += precision * c * c
        cr += precision * c * r
        rr += precision * r * r
        log_determinant += np.log(inflation)
        count += 1.0 if precision > 0 else 0.0

        elapsed = times[min(i + 1, len(times) - 1)] - times[i]
        kept = kept_in_a_step if elapsed == 1 else np.exp(-elapsed / memory)
        kalman_gain = variance * precision
        predicted_y = kept * (predicted_y + kalman_gain * y)
        predicted_c = kept * (predicted_c + kalman_gain * c)
        predicted_r = kept * (predicted_r + kalman_gain * r)
        variance = kept**2 * variance / inflation + (1 - kept**2) * stationary
    determinant = cc * rr - cr**2
    if count <= 2 or determinant <= 0:
        return 0.0, 0.0, 0.0
    explained = (rr * yc**2 - 2 * cr * yc * yr + cc * yr**2) / determinant
    return max(yy - explained, EPSILON * yy), log_determinant + np.log(determinant), count - 2
