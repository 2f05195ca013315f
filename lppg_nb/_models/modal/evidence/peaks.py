"""Candidates for new modes: the peaks of the residual's periodogram, at several rates of decay."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...._runtime.arrays import EPSILON, Array, Shape
from ...._runtime.caching import remembered
from ..core.batched import Batched
from ..core.fits import Fits
from ..core.grid import Grid
from .criteria import peak_price
from .periodogram import SHORT_RECORD, Periodogram, periodogram, visible_shape

# Peaks below this share of the highest may be its side lobes or aliases, and wait for a later round.
PEAK_SHARE = 0.3
# Trial decays are this factor apart. A mode halfway between two shows with 89% of its energy.
DECAY_RATIO = 4.0


@dataclass(frozen=True)
class Peaks(Batched):
    """The `exponents`, shape (records, k, d), of peaks by falling `evidence`; NaN and 0 for none."""

    exponents: Array
    evidence: Array

    padding: ClassVar = {"exponents": np.nan}


def best_peaks(fits: Fits, most: int) -> Peaks:
    """Return the highest peaks of each residual, at the decay that makes the first one highest.

    It looks at the median decay of the modes so far, and at the `trial_rates`. On a long record it goes down
    those only while there is no significant peak, or while the record's first mode gains by it.
    """
    samples = fits.samples
    grid = fits.grid
    usual = np.minimum(median_rates(fits), 0)[:, None]
    ladder = np.maximum(trial_rates(grid), samples.sampling.rate_bounds[:, :1])
    if grid.regular and grid.size * grid.channels <= SHORT_RECORD:
        rates = np.concatenate([usual, ladder], axis=1) if usual.any() else ladder
        return peaks_of(fits, periodogram(samples, fits.residual, rates), rates, most)

    best = peaks_of(fits, periodogram(samples, fits.residual, usual), usual, most)
    price = peak_price(samples)
    seeking = (best.evidence[:, 0] <= price) | (fits.mode_count == 0)
    for rung, trial in enumerate(trial_rates(grid)):
        # A record whose modes do not decay has been looked at without decay already.
        looked = seeking if rung else seeking & usual.any(axis=(1, 2))
        before = best.evidence[:, 0]
        best = best.where(looked, _higher, fits, ladder[:, rung, None], visible_shape(grid.shape, trial))
        seeking = seeking & (~looked | (best.evidence[:, 0] > before) | (before <= price))
    return best


def _higher(best: Peaks, fits: Fits, rates: Array, seen: Shape) -> Peaks:
    other = peaks_of(
        fits, periodogram(fits.samples, fits.residual, rates, seen), rates, best.evidence.shape[1]
    )
    return best.replaced(other.evidence[:, 0] > best.evidence[:, 0], other)


def peaks_of(fits: Fits, found: Periodogram, rates: Array, most: int) -> Peaks:
    """Return the peaks of a periodogram of the residual, with the evidence that each would have as a mode."""
    grid = fits.grid
    frequencies, reductions, trials = found.peaks(PEAK_SHARE, most)
    half_dof = np.maximum(fits.half_dof - (grid.channels + grid.ndim), 1 / 2)
    left = np.maximum(1 - reductions / fits.floored_misfit[:, None], EPSILON)
    return Peaks(
        rates[np.arange(len(fits)), trials, None] + 1j * frequencies, -half_dof[:, None] * np.log(left)
    )


def median_rates(fits: Fits) -> Array:
    """Return the median real part of each record's exponents, shape (records, d); 0 if it has none."""
    if fits.width == 0:
        return np.zeros((len(fits), fits.grid.ndim))
    rising = np.sort(fits.exponents.real, axis=1)
    return np.where(fits.present[:, :1], rising[np.arange(len(fits)), fits.mode_count // 2], 0)


@remembered
def trial_rates(grid: Grid) -> Array:
    """Return rates, shape (k, d), from no decay to that of a mode which lasts a few samples."""
    count = 0 if grid.undamped else int(np.log(max(*grid.shape, 2) / 2) / np.log(DECAY_RATIO))
    e_folds = np.array([0, *DECAY_RATIO ** np.arange(1, count + 1)])
    return 0 - e_folds[:, None] / grid.lengths
