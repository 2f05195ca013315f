"""Decays that were seen too seldom. The many samples after they have died say nothing about them."""

import numpy as np

from ...._runtime.arrays import Array
from ...._runtime.caching import remembered
from ..core.envelopes import unweighted_counts
from ..core.fits import Fits
from ..core.sampling import scattered
from .doubts import HARMFUL_SHARE

# A mode's load is its unknowns over its effective count. The samples that bear on its exponent lie later than
# its power does, and are about this many times that count. On random damped sums, over a third of the settled
# fits whose loads add up to more were far off in the gaps, and 3% of the others.
MOST_LOAD = 2


@remembered
def is_seen_too_seldom(fits: Fits) -> Array:
    """Say where the modes have more unknowns than there are samples while they last, and reach into gaps."""
    suspect = fits.samples.has_gaps & (fits.mode_count > MOST_LOAD) & ~fits.nearly_exact
    overloaded = fits.passes(suspect, lambda some: loads(some).sum(axis=1) > MOST_LOAD)
    return fits.passes(overloaded, lambda some: _brief_share_in_gaps(some) > HARMFUL_SHARE)


def brief_modes(fits: Fits) -> Array:
    """Mark the modes that take more than an even share of MOST_LOAD.

    Only they are in doubt: a steady tone beside them is determined by the samples after they have died.
    """
    return loads(fits) * fits.mode_count[:, None] > MOST_LOAD


@remembered
def loads(fits: Fits) -> Array:
    """Return each mode's ``unknowns / effective count``, at most 1, since it uses up only its own samples."""
    unknowns = fits.orders * (fits.grid.channels + fits.grid.ndim)
    return np.minimum(unknowns / unweighted_counts(fits), 1)


def _brief_share_in_gaps(fits: Fits) -> Array:
    """Return the brief modes' energy in the gaps, as a share of the energy of all modes everywhere."""
    sampling = fits.samples.sampling
    observed = scattered(sampling.root_weights, sampling.indices, fits.grid.size) > 0
    brief_power = np.abs(fits.sum_with(fits.amplitudes * brief_modes(fits)[:, None])) ** 2
    power = np.abs(fits.sum_with(fits.amplitudes)) ** 2
    return brief_power.sum(axis=(1, 2), where=~observed) / power.sum(axis=(1, 2))
