"""Whether a residual is white noise: it has no peak, no correlation between neighbours, and one variance."""

from math import log, prod

import numpy as np
from scipy.special import fdtrc, gammaincc

from ...._runtime import arguments
from ...._runtime.arrays import TINY, Array
from ...._runtime.caching import remembered
from ..core.fits import Fits
from ..core.grid import Grid
from ..core.sampling import scattered
from .channels import UNEQUAL
from .criteria import SIGNIFICANCE, peak_price
from .peaks import peaks_of
from .periodogram import residual_periodogram

# At most this share of true sums in white Gaussian noise are doubted. Each of the three tests has a sixth as
# its nominal level, since their tails are approximate and in short records up to twice as heavy.
FALSE_ALARMS = 0.004
# Lags of the portmanteau test, shared among the axes. They see any hump of an eighth of the spectrum.
LAGS = 8
# The variance is compared over up to this many blocks of time, each with at least so many samples.
BLOCKS = 8
LEAST_BLOCK = 12
# A residual that is loud for under this share of the record is a burst, too short to be tested for structure.
LEAST_LOUD_SHARE = 0.2


def is_white(fits: Fits, false_alarms: float = FALSE_ALARMS) -> Array:
    """Say whether each residual passes all three tests. One that is exact holds no noise to test."""
    chance = false_alarms / 6
    no_peak = ~has_peak(fits, -log(chance))
    return fits.exact | (no_peak & (correlation_p_value(fits) > chance) & (unsteady_p_value(fits) > chance))


def has_peak(fits: Fits, surprise: float) -> Array:
    """Say whether the periodogram has a peak that noise gives with a probability under ``exp(-surprise)``."""
    steady = np.zeros((len(fits), 1, fits.grid.ndim))
    return peaks_of(fits, residual_periodogram(fits), steady, 1).evidence[:, 0] > peak_price(
        fits.samples, surprise
    )


@remembered
def correlation_p_value(fits: Fits) -> Array:
    """Return the p-value of Box and Pierce's portmanteau test, ``sum pairs * |autocorrelation|**2``.

    Each unknown has removed a degree of freedom at its own frequency, and its share of each lag is put back.
    """
    grid = fits.grid
    at = fits.samples.sampling
    if not grid.regular:
        return np.ones(len(fits))
    axes, lags, shifts = _lags(grid)
    products = _lag_products(fits, fits.samples.joined(fits.residual), shifts)
    pairs = _lag_products(fits, np.sign(at.root_weights), shifts)

    exponents = fits.filled_exponents[:, :, axes]
    poles = np.exp((1j * exponents.imag - np.abs(exponents.real)) * lags)
    of_modes = (fits.orders[:, None] @ poles)[:, 0] * (
        grid.channels + grid.ndim / (2 if grid.undamped else 1)
    )
    removed = (of_modes.real if grid.real else of_modes) + grid.channels * fits.trend_terms[:, None]
    variance = fits.floored_misfit / np.maximum(fits.residual_dof, 1)
    sums = products / variance[:, None] + removed * pairs / at.count[:, None]

    half = grid.rows_per_channel / 2
    statistic = half * (np.abs(sums) ** 2 / np.maximum(pairs, 1)).sum(axis=1) / fits.samples.noise.redundancy
    return gammaincc(half * np.maximum((pairs > 0).sum(axis=1), 1), statistic / inflation(fits))


@remembered
def unsteady_p_value(fits: Fits) -> Array:
    """Return the p-value of Levene's test: an analysis of variance of ``|residual|`` over blocks of time.

    It is 1 unless the loudest block and the rest are `UNEQUAL`. A smaller difference does no harm, and a
    block may be quiet only because decaying modes spend their unknowns there.
    """
    at = fits.samples.sampling
    blocks = _blocks(fits)
    residual = fits.residual
    if fits.samples.noise.grain.any():
        residual = residual + fits.samples.grain * arguments.generator(None).standard_normal(
            residual.shape[2]
        )
    sizes = np.abs(fits.samples.joined(residual))
    sums = _sums_in_blocks(fits, sizes)
    means = sums / np.maximum(_sums_in_blocks(fits, np.sign(at.root_weights)), 1)
    mean = sums.sum(axis=1) / at.count
    between = np.maximum(np.vecdot(sums, means - mean[:, None]), 0)
    within = np.vecdot(sizes, sizes).sum(axis=1) - np.vecdot(sums, means)
    first = np.maximum(blocks - 1, 1)
    second = np.maximum(at.count - blocks, 1)
    ratio = between / first / (np.maximum(within, fits.samples.rounding) / second)
    loudest = means.max(axis=1)
    rest = (blocks * mean - loudest) / first
    differ = (blocks > 1) & (loudest**2 > UNEQUAL * rest**2)
    return np.where(differ, fdtrc(first, second, ratio / fits.samples.noise.redundancy), 1)


def is_louder(fits: Fits, marked: Array) -> Array:
    """Say whether the residual is significantly louder at some marked samples, by an F test."""
    count = np.maximum(marked.sum(axis=(1, 2)), 1)
    there = np.square(np.abs(fits.samples.joined(fits.residual))).sum(axis=(1, 2), where=marked)
    others = np.maximum(fits.residual_dof - count, 1)
    ratio = there / count / (np.maximum(fits.misfit - there, fits.samples.rounding) / others)
    parts = fits.grid.rows_per_channel
    return ~fits.nearly_exact & (fdtrc(parts * count, parts * others, ratio) < np.exp(-SIGNIFICANCE))


def is_noise_alone(fits: Fits) -> Array:
    """Say whether each residual is uncorrelated noise, whose variance changes for reasons of its own."""
    chance = FALSE_ALARMS / 6
    return (inflation(fits) > 1) & ~has_peak(fits, -log(chance)) & (correlation_p_value(fits) > chance)


@remembered
def inflation(fits: Fits) -> Array:
    """Return ``mean(v**2) / mean(v)**2`` for the residual's variances v in blocks of time, if it is noise.

    Unsteady noise inflates the variance of an autocorrelation by this factor. It is 1 for a steady residual,
    and for one that may be a misfit: one that is loud where the signal is, or only in a burst.
    """
    unsteady = (unsteady_p_value(fits) < FALSE_ALARMS) & (fits.grid.ndim == 1)
    return fits.measured(unsteady, _inflation, np.ones(len(fits)))


def _inflation(fits: Fits) -> Array:
    noise = _shares_of_blocks(fits, fits.residual)
    signal = _shares_of_blocks(fits, fits.samples.whitened - fits.residual)
    found = _blocks(fits) * np.vecdot(noise, noise)
    follows_signal = _blocks(fits) * np.vecdot(noise, signal) > UNEQUAL**0.5
    return np.where(follows_signal | (found > 1 / LEAST_LOUD_SHARE), 1, found)


def _blocks(fits: Fits) -> Array:
    return np.minimum(np.maximum(fits.samples.sampling.length // LEAST_BLOCK, 1), BLOCKS)


def _sums_in_blocks(fits: Fits, rows: Array) -> Array:
    """Return the sum of all the rows over each block of time, shape (records, BLOCKS)."""
    block = np.arange(rows.shape[2]) * _blocks(fits)[:, None] // fits.samples.sampling.length[:, None]
    slots = BLOCKS * np.arange(len(fits))[:, None] + np.minimum(block, BLOCKS - 1)
    return np.bincount(slots.ravel(), rows.sum(axis=1).ravel(), BLOCKS * len(fits)).reshape(-1, BLOCKS)


def _shares_of_blocks(fits: Fits, rows: Array) -> Array:
    """Return the share of the energy of whitened rows in each block of time."""
    energies = _sums_in_blocks(fits, np.square(rows))
    return energies / np.maximum(energies.sum(axis=1, keepdims=True), TINY)


@remembered
def _lags(grid: Grid) -> tuple[Array, Array, Array]:
    """Return the axis of each lag, its length, and the same as a difference of flat indices."""
    each = max(1, LAGS // grid.ndim)
    axes = np.repeat(np.arange(grid.ndim), each)
    lags = np.tile(np.arange(1, each + 1), grid.ndim) * grid.prior.steps(grid.ndim)[axes]
    lags = np.minimum(lags, np.array(grid.shape)[axes])
    strides = np.array([prod(grid.shape[axis + 1 :]) for axis in axes])
    return axes, lags, lags * strides


def _lag_products(fits: Fits, rows: Array, shifts: Array) -> Array:
    """Return for each shift the sum of ``conj(r[t]) r[t + shift]`` over all channels and times."""
    rows = scattered(rows, fits.samples.sampling.indices, fits.grid.size)
    products = [np.vecdot(rows[:, :, :-shift], rows[:, :, shift:]) for shift in shifts.tolist()]
    return np.sum(products, axis=2).T
