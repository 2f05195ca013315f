"""How tall each mode is, and how long it lasts. `heights` and `tallest_sample` take a batch of one."""

import numpy as np

from ...._runtime.arrays import Array
from .fits import Fits


def heights(fit: Fits) -> Array:
    """Return each mode's largest magnitude over the record and the channels."""
    return np.abs(fit.amplitudes[0]).max(axis=0) * np.exp(fit.exponents[0].real.clip(0) @ fit.grid.lengths)


def tallest_sample(fit: Fits) -> float:
    """Return the largest magnitude among the samples, in the units of `heights`."""
    samples = fit.samples
    sizes = np.abs(samples.values[0]) * samples.noise.gains[0, :, None]
    return float(sizes.max(where=samples.sampling.root_weights[0] > 0, initial=0))


def effective_counts(fits: Fits) -> Array:
    """Return Kish's effective number of samples under each mode's power, shape (records, modes).

    It counts the samples of all channels.
    """
    return _kish_counts(fits, fits.samples.sampling.root_weights)


def unweighted_counts(fits: Fits) -> Array:
    """Return the `effective_counts` that equal weights would give, so that only decay shortens them."""
    return _kish_counts(fits, np.sign(fits.samples.sampling.root_weights))


def _kish_counts(fits: Fits, root_weights_by_channel: Array) -> Array:
    root_weights = root_weights_by_channel.sum(axis=1, keepdims=True)
    weights = np.square(root_weights_by_channel).sum(axis=1, keepdims=True)
    logs = np.where(weights > 0, 2 * fits.filled_exponents.real @ fits.samples.sampling.times, -np.inf)
    power = np.exp(logs - logs.max(axis=2, keepdims=True))
    return np.vecdot(root_weights, power) ** 2 / np.fmax(np.vecdot(weights, power**2), np.finfo(float).tiny)


def incoherent_power(fits: Fits, modes: Array) -> Array:
    """Return the power of a mask of `modes` if their phases were random, shaped as `Fits.signal`."""
    grid = fits.grid
    tables = grid.tables(2 * fits.filled_exponents.real + 0j)
    powers = np.abs(fits.amplitudes * modes[:, None]) ** 2 / np.maximum(fits.orders, 1)[:, None]
    return grid.sum_of_modes(tables, powers + 0j).real
