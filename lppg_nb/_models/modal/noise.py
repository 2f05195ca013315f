"""The noise near each mode's own frequency."""

import numpy as np

from ..._runtime.arrays import Array
from .fit import Fit
from .peaks import periodogram

# Resolution cells that a level is averaged over: enough to know it to a fifth.
CELLS = 32


def local_levels(fit: Fit) -> Array:
    """Return the variance of white noise that would have the residual's spectrum around each mode."""
    power = periodogram(fit, np.zeros(len(fit.scatter.lengths))) / fit.scatter.channels
    reach = round(CELLS ** (1 / power.ndim))  # There are two bins to a cell.
    centres = np.rint(fit.exponents.imag / (2 * np.pi) * power.shape).astype(int)
    offsets = np.arange(-reach, reach + 1)
    return np.array(
        [power[np.ix_(*((centre[:, None] + offsets).T % power.shape).T)].mean() for centre in centres]
    )
