"""Noise whose variance follows the signal's level, as in counts, or its square, as in relative errors.

Counts of a mean far below one are nowhere near Gaussian, so their variance gets a floor. A run of zeros then
misses by less than that variance says, which would make all the rest look like signal. So counts are judged
as if they had been *jittered* by noise of the floor's variance, the *grain*: its expected square is added to
each miss, and the counts themselves are fitted as they are.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...._runtime.arrays import EPSILON, NEARLY_EXACT, Array
from ..core.fits import Fits
from ..core.noise import Noise
from ..core.samples import SampleSet
from .channels import UNEQUAL
from .criteria import NOISE_PRICE

POWERS = (1.0, 2.0)
# The floors that are tried, as shares of the highest level. They stand for noise that is there at any level.
FLOORS = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
# The first level is a running mean of so many samples, which knows a level of 3 counts to a fifth.
SMOOTHING = 7
# Samples have a level if they go no further than this share of their height to the other side of zero.
UNDERSHOOT = 0.25
# Counts that were rescaled in single precision are whole to this much, up to some thousands.
WHOLE = 1e-3
# A record that falls from more counts than this straight to zeros is too brief to fit modes to.
MOST_LEAST_COUNT = 16


def has_level(samples: SampleSet) -> Array:
    """Say whether a record's variance may follow its level: it is real, of one sign, and has no weights."""
    if not samples.grid.real:
        return np.zeros(len(samples), bool)
    lowest = samples.values.min(axis=(1, 2))
    highest = samples.values.max(axis=(1, 2))
    one_sided = np.minimum(highest, -lowest) < UNDERSHOOT * np.maximum(highest, -lowest)
    if not one_sided.any():
        return one_sided
    root_weights = samples.sampling.root_weights
    return one_sided & ((root_weights == 0) | (root_weights == 1)).all(axis=(1, 2))


def first_level_noise(samples: SampleSet) -> Noise:
    """Return the noise of counts for records that could be counts of a widely varying level, and else white.

    A search in white noise would fit their loud part with false tones, and so hide the evidence.
    """
    observed = samples.sampling.root_weights > 0
    levels = smoothed_levels(samples)
    one_sign = (samples.values >= 0).all(axis=(1, 2)) | (samples.values <= 0).all(axis=(1, 2))
    ranges = levels.max(axis=2) > UNEQUAL**2 * levels.min(axis=2, where=observed, initial=np.inf)
    return following(
        samples, levels, np.where(one_sign & ranges.any(axis=1), 1.0, 0.0), _least_floor(samples)
    )


def level_noise(fits: Fits) -> Noise:
    """Return the likeliest law for the variance of the misses, or white noise if no law pays its price."""
    samples = fits.samples
    observed = samples.sampling.root_weights > 0
    levels = np.abs(fits.at_samples(fits.signal))
    jitter = np.sqrt(_grain(samples))[:, None, None] * observed
    squares = np.square(np.hypot(fits.misses, jitter) * samples.noise.gains[:, :, None])
    least = _least_floor(samples)
    highest = levels.max(axis=(1, 2), where=observed, initial=0)

    def half_log_variances(weighted: Array) -> Array:
        sums = np.maximum(weighted.sum(axis=2), samples.rounding[:, None])
        return np.vecdot(observed.sum(axis=2), np.log(sums)) / 2

    # Each cost is a negative log-likelihood, with each channel's own variance at its best.
    best = half_log_variances(squares) - NOISE_PRICE
    best[_cannot_be_white(fits)] = np.inf
    powers = np.zeros(len(fits))
    floors = np.ones(len(fits))
    for share in (0.0, *FLOORS):
        floor = np.maximum(share * highest, least)
        raised = np.where(observed, levels + floor[:, None, None], 1)
        logs = np.log(raised).sum(axis=(1, 2))
        for power in POWERS:
            cost = half_log_variances(squares / raised**power) + power / 2 * logs
            better = (cost < best) & ~fits.nearly_exact
            best[better] = cost[better]
            powers[better] = power
            floors[better] = floor[better]
    return following(samples, levels, powers, floors)


def _cannot_be_white(fits: Fits) -> Array:
    """Say where whole counts miss the fit in some places, and yet have a run of exact zeros."""
    samples = fits.samples
    missed = np.abs(fits.misses).max(axis=(1, 2)) > NEARLY_EXACT * np.abs(samples.values).max(axis=(1, 2))
    lowest = smoothed_levels(samples).min(axis=(1, 2), where=samples.sampling.root_weights > 0, initial=1)
    return missed & (samples.noise.grain > 0) & (lowest < WHOLE * _least_size(samples))


def following(samples: SampleSet, levels: Array, power: Array, floor: Array) -> Noise:
    """Return the samples' noise with a variance that follows these levels."""
    unscaled = np.ones(samples.noise.gains.shape)
    noise = replace(samples.noise, power=power, floor=floor, grain=_grain(samples), scale=unscaled)
    variances = noise.variances_at(levels)
    observed = samples.sampling.root_weights > 0
    counts = observed.sum(axis=2)
    scale = np.where(counts > 0, variances.sum(axis=2, where=observed) / np.maximum(counts, 1), 1)
    return replace(noise, scale=scale, variances=variances / scale[:, :, None])


def smoothed_levels(samples: SampleSet) -> Array:
    """Return a running mean of each channel's samples."""
    observed = (samples.sampling.root_weights > 0).astype(float)
    sums, counts = (uniform_filter1d(each, SMOOTHING, mode="constant") for each in (samples.values, observed))
    return np.abs(sums) / np.maximum(counts, 1 / SMOOTHING)


def _least_floor(samples: SampleSet) -> Array:
    """Return a floor that keeps the weights finite: half the least size, if the record has zeros."""
    return np.maximum(_least_size(samples) / 2, EPSILON**2)


def _grain(samples: SampleSet) -> Array:
    """Return the variance of a count whose mean is the least floor; 0 unless the samples are whole counts."""
    least = _least_size(samples)
    grain = np.zeros(len(least))
    # A quick decay can pass from several counts to none, so the least need not be one.
    for count in range(1, MOST_LEAST_COUNT + 1):
        if not (unknown := (least > 0) & (grain == 0)).any():
            break
        counts = count * samples.values / np.maximum(least, EPSILON)[:, None, None]
        are_whole = (np.abs(counts - np.rint(counts)) < WHOLE).all(axis=(1, 2))
        grain = np.where(unknown & are_whole, least**2 / (2 * count), grain)
    return grain


def _least_size(samples: SampleSet) -> Array:
    """Return the least size above zero of a record that has zeros, and otherwise 0."""
    sizes = np.abs(samples.values)
    has_zeros = ((sizes == 0) & (samples.sampling.root_weights > 0)).any(axis=(1, 2))
    return np.where(has_zeros, sizes.min(axis=(1, 2), where=sizes > 0, initial=1), 0)
