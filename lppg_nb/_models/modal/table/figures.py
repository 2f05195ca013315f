"""The figures of a table of modes, with their standard errors, for each record of a batch."""

from typing import NamedTuple

import numpy as np

from ...._linalg.svd import ROUNDING
from ...._runtime.arrays import Array, Shape
from ..core.covariance import covariance
from ..core.fits import Fits
from ..core.grid import Grid
from ..evidence.local_noise import local_levels
from ..evidence.wander import mean_misses
from .doubts import at_bound


class Figures(NamedTuple):
    """Each record's first `rows` rows are its modes and its offset, by falling energy.

    Frequencies are in cycles a step, and dampings in e-folds a step; both have shape (records, rows, d).
    Amplitudes have shape (records, rows, channels), are in the units of the samples, and are NaN for a
    channel that has none. `trend` has the coefficients of t, t**2 and so on, up to each record's `degrees`.
    """

    real: bool
    channel_shape: Shape
    rows: Array
    frequency: Array
    damping: Array
    amplitude: Array
    frequency_std: Array
    damping_std: Array
    amplitude_std: Array
    degrees: Array
    trend: Array


def figures(fits: Fits, local: bool = False) -> Figures:
    """Return the figures. Their errors take the noise for white, or use one record's `local` levels."""
    grid = fits.grid
    noise = fits.samples.noise
    found = covariance(fits)
    records = len(fits)
    rows = fits.width + 1
    # The offset is listed as a mode, after the others.
    exponents = np.zeros((records, rows, grid.ndim), complex)
    exponents[:, :-1] = fits.filled_exponents
    offsets = fits.trend[:, :, :1]
    if np.count_nonzero(fits.wanders):  # Its offset is then the record's own mean level.
        offsets = offsets + (mean_misses(fits) * noise.gains * fits.wanders[:, None])[:, :, None]
    amplitudes = np.concatenate([fits.amplitudes, offsets], axis=2).transpose(0, 2, 1)
    listed = np.column_stack([fits.present, fits.trend_terms > 0])

    variance = np.repeat(fits.noise_variance[:, None] / grid.rows_per_channel, rows, axis=1)
    if local:
        variance *= local_levels(fits, exponents[0]).ratios
    exponent_errors = np.zeros((records, rows, grid.ndim, 2))
    exponent_errors[:, :-1] = found.exponent_variances
    exponent_errors[:, :-1, :, 0][at_bound(fits)] = np.nan
    exponent_errors = np.sqrt(exponent_errors * (variance * noise.redundancy[:, None])[:, :, None, None])
    amplitude_errors = np.sqrt(
        found.amplitude_variances[:, :, :rows].transpose(0, 2, 1) * variance[:, :, None]
    )

    energies = np.where(listed, _energies(grid, exponents, amplitudes), -1)
    order = (np.arange(records)[:, None], np.argsort(-energies, axis=1, kind="stable"))
    in_band = grid.prior.band is not None and not grid.real
    cycles = (grid.prior.in_own_turn if in_band else grid.wrapped)(exponents.imag) / (2 * np.pi)
    if grid.real:
        cycles, amplitudes = _positive_side(grid, cycles, amplitudes)
    scales = np.where(fits.samples.sampling.root_weights.any(axis=2), 1 / noise.gains, np.nan)[:, None]
    powers = np.arange(1, fits.trend_terms.max())
    trend = fits.trend[:, :, powers].transpose(0, 2, 1) / grid.lengths[0] ** powers[:, None]
    return Figures(
        real=grid.real,
        channel_shape=grid.layout.channel_shape,
        rows=listed.sum(axis=1),
        frequency=cycles[order],
        damping=0.0 - exponents.real[order],
        amplitude=amplitudes[order] * scales,
        frequency_std=exponent_errors[order][..., 1] / (2 * np.pi),
        damping_std=exponent_errors[order][..., 0],
        amplitude_std=amplitude_errors[order] * scales,
        degrees=np.maximum(fits.trend_terms - 1, 0),
        trend=(trend.real if grid.real else trend) * scales,
    )


def _positive_side(grid: Grid, cycles: Array, amplitudes: Array) -> tuple[Array, Array]:
    """Of a real mode and its mirror image, take the one whose first nonzero frequency is positive."""
    leading = cycles
    if grid.ndim > 1:
        leading = np.take_along_axis(
            cycles, (np.abs(cycles) > ROUNDING).argmax(axis=2, keepdims=True), axis=2
        )
    flipped = np.where(leading < 0, -cycles, cycles) + 0.0
    if grid.regular:
        flipped[cycles == -0.5] = 0.5
    return flipped, np.where(leading < 0, amplitudes.conj(), amplitudes)


def _energies(grid: Grid, exponents: Array, amplitudes: Array) -> Array:
    """Return each mode's energy over the whole grid, from geometric sums."""

    def total(rates: Array) -> Array:
        ratio = np.expm1(rates)
        flat = np.abs(ratio) < 1e-12
        return np.where(flat, grid.lengths, np.expm1(rates * grid.lengths) / (ratio + flat)).prod(axis=2)

    energies = np.vecdot(amplitudes, amplitudes).real * total(2 * exponents.real)
    if grid.real:  # Re(y)^2 = (|y|^2 + Re(y^2)) / 2
        energies = (energies + ((amplitudes**2).sum(axis=2) * total(2 * exponents)).real) / 2
    return energies
