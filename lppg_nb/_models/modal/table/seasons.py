"""Seasons that were never observed. Their shape is a guess, which no error bar can allow for."""

import numpy as np

from ..core.fits import Fits
from .doubts import HARMFUL_SHARE

# A part of the cycle is unseen if it is this share of it. Two harmonics can then cancel everywhere else.
UNSEEN_SHARE = 0.25
# A cycle is a season if the samples cover so many of them.
FEWEST_CYCLES = 4


def unseen_season(fit: Fits) -> tuple[float, float] | None:
    """Return the period of a real record's strong mode, and the share of its cycle with no sample."""
    grid = fit.grid
    at = fit.samples.sampling
    if not grid.real or grid.ndim > 1 or at.length[0] == grid.size or fit.nearly_exact[0]:
        return None
    times = at.times[0, 0, : at.length[0]]
    strong = fit.energies[0] > HARMFUL_SHARE * fit.samples.variation[0]
    for frequency in np.abs(grid.wrapped(fit.exponents[0, strong, 0].imag)) / (2 * np.pi):
        cycles, phases = np.divmod(frequency * times, 1)
        seen_cycles = np.count_nonzero(np.diff(cycles)) + 1
        if seen_cycles < FEWEST_CYCLES:
            continue
        phases.sort()
        unseen = np.diff(phases, append=phases[0] + 1).max()
        # Between neighbouring samples of an even spacing, no season is lost.
        if unseen > UNSEEN_SHARE and unseen - frequency * np.median(np.diff(times)) > UNSEEN_SHARE:
            return 1 / frequency, unseen
    return None
