"""Fits as rows of plain numbers, from which the same samples rebuild them without a search.

A row has the number of terms, the redundancy, each channel's gain, and then the exponents' real and imaginary
parts. Pickles hold such rows, so a change to them needs a migration.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._runtime.arrays import Array
from .fits import Fits, linear_fit
from .samples import Noise, SampleSet


def packed(fits: Fits) -> Array:
    """Return a row for each fit, padded with NaN."""
    return _rows(fits.exponents, fits.terms, fits.samples.noise)


def packed_row(exponents: Array, terms: int, gains: Array) -> Array:
    """Return the row of one fit in white noise, from its exponents of shape (k, d) and its channels' gains."""
    noise = replace(Noise.white(1, len(gains)), gains=gains[None])
    return _rows(exponents[None], np.array([terms]), noise)[0]


def _rows(exponents: Array, terms: Array, noise: Noise) -> Array:
    parts = np.ascontiguousarray(exponents).reshape(len(terms), -1).view(float)
    return np.column_stack([terms, noise.redundancy, noise.gains, parts])


def unpacked(samples: SampleSet, rows: Sequence[Array]) -> Fits:
    """Return the fits of some rows, which may differ in length."""
    table = np.full((len(rows), max(map(len, rows))), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    terms, redundancy, gains, exponents = np.split(table, [1, 2, 2 + samples.grid.channels], axis=1)
    noise = Noise(gains.copy(), redundancy[:, 0].copy())
    exponents = exponents.copy().view(complex).reshape(len(rows), -1, samples.grid.ndim)
    return linear_fit(samples.with_noise(noise), exponents, terms[:, 0].astype(int))
