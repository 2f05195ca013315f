"""How tall each mode of one record is, and how long it lasts."""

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


def effective_counts(fit: Fits) -> Array:
    """Return Kish's effective number of samples under each mode's power, over all channels."""
    at = fit.samples.sampling
    root_weights = at.root_weights[0].sum(axis=0)
    weights = np.square(at.root_weights[0]).sum(axis=0)
    lives = []
    for rates in fit.exponents[0].real:
        logs = 2 * rates @ at.times[0]
        power = np.exp(logs - logs.max())
        lives.append((root_weights @ power) ** 2 / max(weights @ power**2, np.finfo(float).tiny))
    return np.array(lives)
