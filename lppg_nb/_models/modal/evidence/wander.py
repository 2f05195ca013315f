"""Noise that wanders: the likeliest autoregression in what a fit leaves."""

from dataclasses import replace

import numpy as np

from ...._runtime.arrays import Array
from ...._runtime.jit import kernel
from ..core.fits import Fits
from ..core.noise import Noise, stationary_variance
from ..core.samples import SampleSet, real_rows

# The wander's variance at each step lies between these multiples of the white part's. Beyond them one of the
# two is as good as absent.
LEAST_WANDER, MOST_WANDER = 1e-4, 1e3
# A memory of this many records is a random walk, as far as the record can tell.
LONGEST_MEMORY = 10.0
# The likelihood is maximised on a grid of so many logarithms of each unknown, whose step is then halved so often.
GRID, HALVINGS = 6, 4
# The first so many samples of so many channels give both unknowns to a few percent.
MOST_SAMPLES, MOST_CHANNELS = 2**15, 8


def random_walk(samples: SampleSet) -> Noise:
    """Return a walk whose steps are as large as the white noise. Only a firm mode stands out from it."""
    ones = np.ones(len(samples))
    memory = LONGEST_MEMORY * samples.grid.lengths[0] * ones
    return replace(samples.noise, power=0 * ones, wander=ones, memory=memory)


def wandering_noise(fits: Fits) -> Noise:
    """Return the wander and the memory of maximum likelihood, for the misses as they are."""
    samples, at = fits.samples, fits.samples.sampling
    roots = np.ascontiguousarray(at.root_weights[:, :MOST_CHANNELS])
    rows = real_rows((fits.misses * samples.noise.gains[:, :, None])[:, :MOST_CHANNELS])
    lengths = np.minimum(at.length, MOST_SAMPLES)
    low = np.log([LEAST_WANDER, 1])
    high = np.log([MOST_WANDER, LONGEST_MEMORY * samples.grid.lengths[0]])

    step = (high - low) / (GRID - 1)
    trials = np.tile(low + step * np.indices((GRID, GRID)).reshape(2, -1).T, (len(fits), 1, 1))
    for _ in range(HALVINGS + 1):
        costs = _negative_log_likelihoods(lengths, at.times, roots, rows, np.exp(trials))
        best = trials[np.arange(len(fits)), costs.argmin(axis=1)]
        step = step / 2
        trials = np.clip(best[:, None] + step * (np.indices((3, 3)).reshape(2, -1).T - 1), low, high)
    return replace(samples.noise, wander=np.exp(best[:, 0]), memory=np.exp(best[:, 1]))


@kernel
def _negative_log_likelihoods(
    lengths: Array, times: Array, roots: Array, rows: Array, trials: Array
) -> Array:
    """Sum a Kalman filter's innovations for each trial (wander, memory), with the overall variance at its best."""
    costs = np.empty(trials.shape[:2])
    parts = rows.shape[1] // roots.shape[1]
    for record, trial in np.ndindex(costs.shape):
        memory = trials[record, trial, 1]
        stationary = stationary_variance(trials[record, trial, 0], memory)
        kept_in_a_step = np.exp(-1 / memory)
        squares = logs = count = 0.0
        for row in range(rows.shape[1]):
            prediction, variance = 0.0, stationary
            for i in range(lengths[record]):
                weight = roots[record, row // parts, i] ** 2
                inflation = 1 + variance * weight
                innovation = rows[record, row, i] - prediction
                squares += weight * innovation**2 / inflation
                logs += np.log(inflation)
                count += 1.0 if weight > 0 else 0.0
                elapsed = times[record, 0, min(i + 1, lengths[record] - 1)] - times[record, 0, i]
                kept = kept_in_a_step if elapsed == 1 else np.exp(-elapsed / memory)
                prediction = kept * (prediction + variance * weight / inflation * innovation)
                variance = kept**2 * variance / inflation + (1 - kept**2) * stationary
        costs[record, trial] = (count * np.log(squares) + logs) / 2
    return costs
