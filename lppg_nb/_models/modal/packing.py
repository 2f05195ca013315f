"""Fits as rows of plain numbers, from which the same samples rebuild them without a search.

A row has the number of terms, the `NOISE_FIELDS`, each channel's gain, and then the exponents' real and
imaginary parts. Pickles hold such rows, so a change to them needs a migration.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._runtime.arrays import Array
from .core.fits import Fits, linear_fit
from .core.noise import Noise
from .core.samples import SampleSet
from .evidence.level import following, smoothed_levels

NOISE_FIELDS = ("redundancy", "power", "floor", "wander", "memory")
# Weights that follow the level are not stored, and so many reweightings find them again.
REWEIGHTINGS = 3


def packed(fits: Fits) -> Array:
    """Return a row for each fit, padded with NaN."""
    return packed_rows(fits.exponents, fits.trend_terms, fits.samples.noise)


def packed_row(exponents: Array, trend_terms: int, gains: Array) -> Array:
    """Return the row of one fit in white noise, from exponents of shape (k, d) and the channels' gains."""
    noise = replace(Noise.white(1, len(gains)), gains=gains[None])
    return packed_rows(exponents[None], np.array([trend_terms]), noise)[0]


def packed_rows(exponents: Array, trend_terms: Array, noise: Noise) -> Array:
    """Return the rows of exponents with shape (records, modes, d)."""
    parts = np.ascontiguousarray(exponents).reshape(len(trend_terms), -1).view(float)
    return np.column_stack(
        [trend_terms, *(getattr(noise, name) for name in NOISE_FIELDS), noise.gains, parts]
    )


def unpacked(samples: SampleSet, rows: Sequence[Array]) -> Fits:
    """Return the fits of some rows, which may differ in length."""
    table = np.full((len(rows), max(map(len, rows))), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    edges = np.cumsum([1, len(NOISE_FIELDS), samples.grid.channels])
    trend_terms, numbers, gains, exponents = np.split(table, edges, axis=1)
    trend_terms = trend_terms[:, 0].astype(int)
    exponents = exponents.copy().view(complex).reshape(len(rows), -1, samples.grid.ndim)
    noise = replace(
        samples.noise, gains=gains.copy(), **dict(zip(NOISE_FIELDS, numbers.T.copy(), strict=True))
    )
    if not noise.power.any():
        return linear_fit(samples.with_noise(noise), exponents, trend_terms)
    levels = smoothed_levels(samples)
    samples = replace(samples, noise=noise)
    for _ in range(REWEIGHTINGS):
        fits = linear_fit(
            samples.with_noise(following(samples, levels, noise.power, noise.floor)), exponents, trend_terms
        )
        levels = fits.at_samples(fits.signal)
    return fits
