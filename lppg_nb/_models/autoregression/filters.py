"""The filter that turns a stretch of a record into white noise, by weighted least squares."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import get_lapack_funcs
from scipy.ndimage import gaussian_filter1d

from ..._runtime.arrays import Array, energy
from . import kernels

# Added to the diagonal, relative to its mean, for records that a filter predicts to rounding error.
RIDGE = 1e-11
# One coefficient says little of its own size, so evidence is pooled over about this many on each side.
POOLED = 8.0
# A lag with half this many times the gain of chance is beyond doubt. No more of it counts for its neighbours.
MOST_EVIDENCE = 30.0


def whitener(record: Array, weights: Array, count: float) -> Array:
    """Return the filter that leaves of each time what later ones cannot predict; shape (c, (p + 1) * c).

    `record` has shape (m + p, c). Its first m times count by their `weights`, and are worth `count`
    independent ones. What the filter leaves is uncorrelated between channels, with one variance.

    The Cholesky factor splits the prediction into uncorrelated parts, one for each lag. Each is shrunk by
    the share of its gain that chance explains, so the order fades out where the evidence does.
    """
    channels = record.shape[1]
    order = len(record) - len(weights)
    lower = _factor(record, weights)
    rest = order * channels
    parts = lower[rest:].reshape(channels, order + 1, channels).transpose(1, 0, 2)
    explained = parts @ parts.conj().mT
    left = np.linalg.slogdet(np.cumsum(explained[::-1], axis=0)[::-1])[1]
    over_chance = -np.diff(left) * (count - channels * np.arange(1, order + 1)) / channels**2
    pooled = gaussian_filter1d(over_chance.clip(0, MOST_EVIDENCE), POOLED / channels**2, mode="nearest")
    kept = np.where(pooled > MOST_EVIDENCE / 2, 1, 1 - 1 / np.maximum(pooled, 1))
    shrunk = lower[rest:] * np.repeat(np.append(kept, 0), channels)
    # Reading the whole factor, with zeros for its last rows, spares a copy of its leading block.
    taps = get_lapack_funcs("trtrs", (lower,))(lower.T, shrunk.T)[0].T[:, :rest]
    root = np.linalg.cholesky(explained[-1] + (explained[:-1].T @ (1 - kept)).T)
    return np.linalg.solve(
        root / np.exp(np.log(root.diagonal().real).mean()), np.hstack([np.eye(channels), -taps])
    )


def _factor(record: Array, weights: Array) -> Array:
    """Return the lower Cholesky factor of the windows' Gram matrix, with the predicted time last."""
    channels = record.shape[1]
    flat = np.ascontiguousarray(record).ravel()
    rest = (len(record) - len(weights)) * channels
    steps = np.diff(weights, prepend=0, append=0)
    edges = np.flatnonzero(steps)
    windows = sliding_window_view(flat, rest)[edges * channels]
    gram = np.zeros((rest + channels,) * 2, flat.dtype)
    kernels.fill_gram(flat, np.ascontiguousarray(weights), (windows.T * -steps[edges]) @ windows.conj(), gram)
    # Rounding in the running sums is relative to all the energy at the highest weight.
    rounding = np.finfo(float).eps * weights.max() * energy(flat)
    gram[rest:, rest:] = np.tril(gram[rest:, rest:])
    gram.flat[:: len(gram) + 1] += RIDGE * (gram.trace().real / len(gram) or 1) + rounding
    upper, failed = get_lapack_funcs("potrf", (gram,))(gram.T, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The Gram matrix of the windows is not positive definite.")
    return upper.T
