"""The noise near a frequency, from the smoothed periodogram of one record's residual.

Every function here takes a batch of one.
"""

from dataclasses import dataclass

import numpy as np

from ...._runtime.arrays import Array
from ...._runtime.caching import remembered
from ..core.fits import Fits
from ..core.sampling import Sampling
from .criteria import evidence, peak_price
from .periodogram import Periodogram, residual_periodogram

# Resolution cells that a level is averaged over: enough to know it to a fifth.
CELLS = 32
# Red noise is steep near zero, so the cells lie within this share of the frequency, down to this many cells.
SHARE_OF_FREQUENCY = 0.65
LEAST_REACH = 4
# A level within this many standard errors of the overall one counts as white.
STANDARD_ERRORS = 3.0


@dataclass(frozen=True)
class Levels:
    """The noise at some frequencies over the fit's overall noise, and the cells behind it; inf if white."""

    ratios: Array
    cells: Array

    def evidence(self, fit: Fits, reductions: Array) -> Array:
        """Return the log-likelihood ratios of modes that cut the misfit by `reductions`, by an F test."""
        white = np.isinf(self.cells)
        cells = np.where(white, 1, self.cells) * fit.samples.noise.redundancy[0]
        level = self.ratios * fit.noise_variance[0] * 2 / fit.grid.rows_per_channel
        return np.where(
            white, evidence(fit, reductions[None])[0], cells * np.log1p(reductions / (cells * level))
        )


def local_levels(fit: Fits, exponents: Array) -> Levels:
    """Return the noise around each row of exponents."""
    if len(exponents) == 0 or fit.exact[0] or fit.residual_dof[0] <= 0:
        return Levels(np.ones(len(exponents)), np.full(len(exponents), np.inf))
    means = mean_around(fit, residual_periodogram(fit), exponents.imag)
    cells, used = cells_around(fit, exponents.imag)
    free = cells * np.maximum(1 - used, 1 / 2)
    scale = cells / free / (fit.grid.channels * fit.noise_variance[0])
    bound = 1 + STANDARD_ERRORS / np.sqrt(free)
    ratios = means * scale
    coloured = (ratios > bound) | (ratios < 1 / bound**2)
    return Levels(np.where(coloured, ratios, 1), np.where(coloured, free, np.inf))


@remembered
def _levels_at_modes(fit: Fits) -> Levels:
    return local_levels(fit, fit.exponents[0])


def local_strengths(fit: Fits) -> Array:
    """Return each mode's evidence against the noise around it, over the price of a peak."""
    return _levels_at_modes(fit).evidence(fit, fit.removal_costs[0]) / peak_price(fit.samples)[0]


def mean_around(fit: Fits, found: Periodogram, frequencies: Array) -> Array:
    """Return the mean power around each row of frequencies: the higher of a near and a wide mean."""
    power = found.power[0]
    widest = widest_reach(fit)

    def mean(centre: Array, reaches: Array) -> float:
        ranges = zip(centre, reaches, power.shape, strict=True)
        return float(power[np.ix_(*(np.arange(at - r, at + r + 1) % n for at, r, n in ranges))].mean())

    rows = zip(nearest_bins(fit, frequencies), _reaches(fit, frequencies), strict=True)
    return np.array([max(mean(centre, reaches), mean(centre, widest)) for centre, reaches in rows])


def nearest_bins(fit: Fits, frequencies: Array) -> Array:
    """Return the bin of the residual's periodogram that is nearest each row of frequencies."""
    bins = residual_periodogram(fit).bins
    numbers = np.rint(frequencies / bins.spacing - bins.first).astype(int)
    return numbers % bins.shape if fit.grid.regular else numbers.clip(0, bins.shape - 1)


@remembered
def cell_widths(sampling: Sampling) -> Array:
    """Return, in radians on each axis, how far apart frequencies must lie for their noise to be independent.

    That is a cycle over the time that the samples occupy. A gap counts up to one part in `CELLS` of that
    time: a longer one adds fringes, but across a band of `CELLS` cells it adds no more independent noise.
    """
    occupied = []
    for times in sampling.times[0, :, : sampling.length[0]]:
        gaps = np.append(np.diff(np.unique(times)), 1)
        least = LEAST_REACH * np.median(gaps)
        length = np.inf
        while (shorter := np.minimum(gaps, max(length / CELLS, least)).sum()) < length - 1:
            length = shorter
        occupied.append(length)
    return 2 * np.pi / np.array(occupied)


def widest_reach(fit: Fits) -> Array:
    """Return how many bins on each side of a frequency make up `CELLS` cells."""
    bins = residual_periodogram(fit).bins
    reach = CELLS ** (1 / fit.grid.ndim) / 2 * cell_widths(fit.samples.sampling) / bins.spacing
    return np.minimum(np.rint(reach).astype(int), (bins.shape - 1) // 2)


def _bins_from_zero(fit: Fits, frequencies: Array) -> Array:
    return np.abs(fit.grid.wrapped(frequencies)) / residual_periodogram(fit).bins.spacing


def _reaches(fit: Fits, frequencies: Array) -> Array:
    least = np.rint(LEAST_REACH * cell_widths(fit.samples.sampling) / residual_periodogram(fit).bins.spacing)
    reaches = np.maximum(SHARE_OF_FREQUENCY * _bins_from_zero(fit, frequencies), least)
    return np.minimum(reaches, widest_reach(fit)).astype(int)


def cells_around(fit: Fits, frequencies: Array) -> tuple[Array, Array]:
    """Return the independent cells around each row of frequencies, and the share that the modes use up."""
    grid = fit.grid
    at = fit.samples.sampling
    reaches = _reaches(fit, frequencies)
    cells = np.prod((2 * reaches + 1) * residual_periodogram(fit).bins.spacing / cell_widths(at), axis=1)
    own = fit.exponents[0].imag
    near = (_bins_from_zero(fit, frequencies[:, None] - own) <= reaches[:, None]).all(axis=2)
    if grid.real:  # Beyond zero lie mirror images.
        near |= (_bins_from_zero(fit, frequencies[:, None] + own) <= reaches[:, None]).all(axis=2)
        cells *= (
            1 - np.prod(np.maximum(1 - _bins_from_zero(fit, frequencies) / (reaches + 0.5), 0), axis=1) / 2
        )
    cells = np.minimum(cells * grid.channels, at.count[0])
    unknowns = grid.channels + grid.ndim / (2 if grid.undamped else 1)
    return cells / fit.samples.noise.redundancy[0], near.sum(axis=1) * unknowns / cells


def follows_coloured_noise(fit: Fits) -> bool:
    """Say whether a mode fails the F test against the coloured noise around its frequency."""
    coloured = np.isfinite(_levels_at_modes(fit).cells)
    return bool((local_strengths(fit)[coloured] <= 1).any())
