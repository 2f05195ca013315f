"""The measure of error."""

import numpy as np
from numpy.typing import ArrayLike

from .._input.arrays import as_numbers


def nmse(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return the error as Yao and Dai measure it: ``norm(estimate - truth) / norm(truth)``, not squared.

    Parameters
    ----------
    estimate, truth : array_like
        Of the same shape. A NaN in either gives NaN.

    Returns
    -------
    float

    Examples
    --------
    >>> nmse([3.0, 5.0], [3.0, 4.0])
    0.2
    """
    found = as_numbers("estimate", estimate)
    true = as_numbers("truth", truth)
    if found.shape != true.shape:
        raise ValueError(f"estimate has shape {found.shape} and truth {true.shape}. Pass the same shape.")
    scale = np.abs(true).max(initial=0)  # Squares of very large or small signals would leave the range.
    if scale == 0:
        raise ValueError("truth is empty or zero everywhere, so no error is relative to it. Pass a signal.")
    return float(np.linalg.norm((found - true) / scale) / np.linalg.norm(true / scale))
