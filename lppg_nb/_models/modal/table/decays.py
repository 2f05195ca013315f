"""Decays that were seen too seldom. The many samples after they have died say nothing about them."""

import numpy as np

from ...._runtime.arrays import Array
from ..core.batched import remembered
from ..core.envelopes import effective_counts
from ..core.fits import Fits
from ..core.sampling import scattered
from .doubts import HARMFUL_SHARE

# The samples that bear on a mode's exponent lie later than its power does, and are about this many times
# its effective count. On random damped sums, over a third of the settled fits above this load were far off in
# the gaps, and 3% of those below it.
MOST_LOAD = 2


@remembered
def is_seen_too_seldom(fits: Fits) -> Array:
    """Say where the modes have more unknowns than there are samples while they last, and reach into gaps.

    The load is the sum over the modes of ``unknowns / effective count``. One mode adds at most 1, since it
    cannot use up more than its own samples.
    """
    grid = fits.grid
    seldom = fits.samples.has_gaps & (fits.mode_count > MOST_LOAD)
    if seldom.any():
        seldom &= ~fits.nearly_exact
        unknowns = fits.orders * (grid.channels + grid.ndim)
        seldom &= np.minimum(unknowns / effective_counts(fits), 1).sum(axis=1) > MOST_LOAD
    if seldom.any():
        seldom[seldom] = _share_in_gaps(fits[seldom]) > HARMFUL_SHARE
    return seldom


def _share_in_gaps(fits: Fits) -> Array:
    sampling = fits.samples.sampling
    observed = scattered(sampling.root_weights, sampling.indices, fits.grid.size) > 0
    power = np.abs(fits.sum_with(fits.amplitudes)) ** 2
    return power.sum(axis=(1, 2), where=~observed) / power.sum(axis=(1, 2))
