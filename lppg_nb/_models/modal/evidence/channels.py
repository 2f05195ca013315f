"""The noise of channels: how loud each one is, and how much of it they share."""

from dataclasses import replace

import numpy as np

from ...._runtime import arguments
from ...._runtime.arrays import Array
from ..core.fits import Fits
from ..core.noise import Noise
from ..core.samples import SampleSet

# Variances are unequal if they differ by this factor, beyond so many standard errors between the two
# extremes. Below the factor, weighing the samples would cut the errors by under 6%.
UNEQUAL = 2.0
STANDARD_ERRORS = 7.0
# A search starts from channels of equal size if their variances differ by this factor.
UNEQUAL_SIZES = 1e3
# A misfit below this share of a channel's variance is the fit's own error.
NOISELESS = 1e-10
# Power steps toward the largest eigenvalue. One that matters is several times the rest, and shows quickly.
POWER_STEPS = 8
# The largest eigenvalue of independent noise strays above its limit by less than this many of its own units
# (Tracy and Widom's law) all but one time in a thousand.
STRAY = 3.3
# With fewer spare samples in a channel, shared noise cannot be told from modes that are still to be found.
FEWEST_SPARE = 32


def first_channel_noise(nothing: Fits) -> Noise:
    """Return the noise to assume before any mode is found: what the samples themselves show.

    Channels are made equal in size only where they differ vastly.
    """
    samples = nothing.samples
    sizes = _variances(samples, samples.whitened, 0)
    unequal = _are_unequal(sizes, UNEQUAL_SIZES)
    gains = np.where(unequal[:, None], _equalising(samples, sizes), samples.noise.gains)
    return replace(samples.noise, gains=gains, redundancy=redundancy(nothing))


def channel_noise(fits: Fits) -> tuple[Noise, Array]:
    """Return the noise that the residuals show, and where it differs enough to call for a new search."""
    samples = fits.samples
    counts = _counts(samples)
    spare = np.min(counts, axis=1, where=counts > 0, initial=counts.max()) - fits.rank
    judged = ~fits.exact & (spare >= 2)

    sizes = _variances(samples, samples.whitened, 0)
    variances = _variances(samples, fits.residual, fits.rank[:, None])
    # A channel with no noise, such as a constant, would drown the rest. It counts as their cleanest.
    noisy = variances > NOISELESS * sizes
    cleanest = np.min(variances / np.where(noisy, sizes, 1), axis=1, where=noisy, initial=1)
    variances = np.where(noisy, variances, sizes * cleanest[:, None])
    # Modes that fit the glitches of a stuck channel do not make it a clean one.
    variances = np.where(stuck_channels(samples), sizes, variances)

    half_dof = np.maximum(spare, 1) * fits.grid.rows_per_channel / 2
    unequal = judged & _are_unequal(variances, UNEQUAL * np.exp(STANDARD_ERRORS / np.sqrt(half_dof)))
    # Once channels are known to differ, each gets its exact weight.
    weighed = unequal | (judged & (samples.noise.gains != 1).any(axis=1))
    gains = np.where(weighed[:, None], _equalising(samples, variances), samples.noise.gains)
    shared = redundancy(fits)
    shifted = np.abs(np.log(shared / samples.noise.redundancy)) > np.log(UNEQUAL) / 2
    return replace(samples.noise, gains=gains, redundancy=shared), unequal | shifted


def redundancy(fits: Fits) -> Array:
    """Return how many channels amount to one, where they have enough samples to tell."""
    judged = (_spare(fits) >= FEWEST_SPARE) & ~fits.nearly_exact
    return fits.measured(judged, _shared_eigenvalue, np.ones(len(fits)))


def has_shared_residual(fits: Fits) -> Array:
    """Say whether channels leave a common pattern in so few samples that it may be more modes."""
    if fits.grid.channels == 1:
        return np.zeros(len(fits), bool)
    judged = (_spare(fits) > 1) & (_spare(fits) < FEWEST_SPARE) & ~fits.nearly_exact
    return fits.passes(judged, lambda some: _shared_eigenvalue(some) > 1)


def outnumber_the_spare(fits: Fits) -> Array:
    """Say whether the modes take over half of a channel's samples, which leaves too few to judge them by."""
    return fits.rank > _spare(fits)


def stuck_channels(samples: SampleSet) -> Array:
    """Return where one of several channels repeats most of its readings, as a dead sensor does."""
    observed = samples.sampling.root_weights > 0
    pairs = observed[:, :, 1:] & observed[:, :, :-1]
    repeats = pairs & (np.diff(samples.values) == 0)
    return (repeats.sum(axis=2) > pairs.sum(axis=2) / 2) & (samples.grid.channels > 1)


def _spare(fits: Fits) -> Array:
    return fits.samples.sampling.count / fits.grid.channels - fits.rank


def _shared_eigenvalue(fits: Fits) -> Array:
    """Return the largest eigenvalue of the correlation between the channels' residuals.

    What chance adds to it is taken out, by Marchenko and Pastur's law. Independent channels give 1.
    """
    channels = fits.grid.channels
    rows = fits.samples.joined(fits.residual)
    rows = rows / (np.linalg.norm(rows, axis=2, keepdims=True) + 1e-150)
    common = np.tile(arguments.generator(None).standard_normal(rows.shape[2]), (len(fits), 1, 1))
    for _ in range(POWER_STEPS):
        common = common / (np.linalg.norm(common, axis=2, keepdims=True) + 1e-150)
        common = (rows @ common.conj().transpose(0, 2, 1)).conj().transpose(0, 2, 1) @ rows
    largest = np.linalg.norm(common[:, 0], axis=1)

    spare = np.maximum(_spare(fits), 1)
    ratio = channels / spare
    edge = 1 + np.sqrt(ratio)
    unit = edge * np.cbrt(spare**-0.5 + channels**-0.5) / np.sqrt(spare)
    middle = (largest + 1 - ratio) / 2
    spike = middle + np.sqrt(np.maximum(middle**2 - largest, 0))
    return np.where(largest > edge**2 + STRAY * unit, spike, 1.0)


def _counts(samples: SampleSet) -> Array:
    return np.count_nonzero(samples.sampling.root_weights, axis=2)


def _variances(samples: SampleSet, rows: Array, unknowns: Array | int) -> Array:
    squares = np.vecdot(rows, rows).reshape(len(rows), samples.grid.channels, -1).sum(axis=2)
    return squares / np.maximum(_counts(samples) - unknowns, 1)


def _are_unequal(variances: Array, factor: Array | float) -> Array:
    """Say whether each record's largest variance is over a factor times its least positive one."""
    return variances.max(axis=1) > factor * variances.min(axis=1, where=variances > 0, initial=np.inf)


def _equalising(samples: SampleSet, variances: Array) -> Array:
    """Return the gains that make these variances equal, and the largest sample 1."""
    largest = variances.max(axis=1, keepdims=True)
    deviations = np.sqrt(np.where(variances > 0, variances, np.where(largest > 0, largest, 1)))
    gains = samples.noise.gains / samples.noise.gains.max(axis=1, keepdims=True) / deviations
    tallest = (np.abs(samples.values).max(axis=2) * gains).max(axis=1, keepdims=True)
    return gains / np.where(tallest > 0, tallest, 1)
