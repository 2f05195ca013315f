"""Seasons that were never observed. Their shape is a guess, which no error bar can allow for."""

import numpy as np

from ...._runtime.arrays import Array
from ..core.fits import Fits
from .doubts import HARMFUL_SHARE

# A part of the cycle is unseen if it is this share of it. Two harmonics can then cancel everywhere else.
UNSEEN_SHARE = 0.25
# A cycle is a season if the samples cover so many of them.
FEWEST_CYCLES = 4


def unseen_seasons(fits: Fits) -> tuple[Array, Array]:
    """Return the period of a real record's strong mode, and the unseen share of its cycle; or zeros."""
    grid = fits.grid
    at = fits.samples.sampling
    periods, shares = np.zeros((2, len(fits)))
    if not (grid.real and grid.regular and grid.ndim == 1 and fits.width and (at.length < grid.size).any()):
        return periods, shares
    inside = np.arange(at.times.shape[2]) < at.length[:, None]
    times = np.maximum.accumulate(at.times[:, 0] * inside, axis=1)
    frequencies = np.abs(grid.wrapped(fits.filled_exponents[:, :, 0].imag)) / (2 * np.pi)
    cycles, phases = np.divmod(frequencies[:, :, None] * times[:, None], 1)
    phases.sort()
    unseen = np.diff(phases, append=phases[:, :, :1] + 1).max(axis=2)
    is_season = np.count_nonzero(np.diff(cycles), axis=2) + 1 >= FEWEST_CYCLES
    strong = fits.energies > HARMFUL_SHARE * fits.samples.variation[:, None]
    judged = (at.length < grid.size) & ~fits.nearly_exact
    for record, mode in np.argwhere(judged[:, None] & strong & is_season & (unseen > UNSEEN_SHARE)):
        # Between neighbouring samples of an even spacing, no season is lost.
        step = np.median(np.diff(times[record, : at.length[record]]))
        if unseen[record, mode] - frequencies[record, mode] * step > UNSEEN_SHARE:
            periods[record] = 1 / frequencies[record, mode]
            shares[record] = unseen[record, mode]
    return periods, shares
