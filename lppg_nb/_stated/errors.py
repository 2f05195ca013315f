"""The amplitudes at the user's zero, and the errors of all the figures from the Jacobian of all unknowns.

Each figure's error is a row of a *root* times independent errors of unit variance: first those of the free
unknowns, and then those of one channel's linear ones. The covariance is the root times its transpose.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .fits import Fits
from .kernel import PHASE
from .model import Model


class Errors(NamedTuple):
    """`amplitudes` has shape (records, channels, k), and the roots of their moduli and angles one more axis.

    The root of the `figures` has shape (records, figures, free). Each is in the model's units, and
    `at_bound` marks the figures that have no error for that reason.
    """

    amplitudes: Array
    figures: Array
    moduli: Array
    angles: Array
    at_bound: Array


def errors_of(model: Model, fits: Fits) -> Errors:
    """Return the amplitudes, and the roots for noise of unit variance."""
    count, linear, free = len(model), fits.linear, fits.free
    form, found = fits.form, fits.found
    of_free = _inverse_transposed(found.root) * ~found.held[:, :, None]
    moved = form.slots[:, None] == np.arange(free)
    of_figures = _picked(moved, of_free)

    # The linear unknowns have errors of their own, and also make up for those of the free ones.
    of_linear = np.empty((*found.factors.shape[:2], linear, free + linear))
    of_linear[..., :free] = -found.factors[:, :, linear + 1 :].swapaxes(2, 3) @ of_free[:, None]
    of_linear[..., free:] = _inverse_transposed(found.factors[:, :, :linear])
    amplitudes = found.factors[:, :, linear]
    if linear > count:
        owners = np.repeat(np.arange(count), form.widths)
        parts = (owners == np.arange(count)[:, None]) * np.where(np.diff(owners, prepend=-1), 1, 1j)
        amplitudes = amplitudes @ parts.T
        of_linear = _picked(parts, of_linear)

    # So far they are stated at the first time, but for the phase that tones share.
    lead = model.timing.lead
    frequencies, dampings = fits.figures[:, None, :count], fits.figures[:, None, count : 2 * count]
    growth = np.exp(lead * dampings)
    sizes = np.abs(amplitudes)
    along = of_linear * np.where(sizes > 0, sizes / amplitudes, 1)[..., None]
    moduli = along.real * growth[..., None]
    moduli[..., :free] += lead * (sizes * growth)[..., None] * of_figures[:, None, count : 2 * count]
    amplitudes = amplitudes * growth
    angles = np.zeros(moduli.shape)
    if model.tones.any() or not model.real:
        turns = np.where(form.phased, fits.figures[:, None, None, PHASE], -2 * np.pi * lead * frequencies)
        amplitudes = amplitudes * np.exp(1j * turns)
        of_turns = np.where(
            form.phased[:, None], of_figures[:, None, PHASE], -2 * np.pi * lead * of_figures[:, :count]
        )
        angles += along.imag / sizes[..., None]
        angles[..., :free] += of_turns[:, None]
    at_bound = np.zeros(fits.figures.shape, bool)
    if found.held.any():
        at_bound = (found.held[:, None] & moved).any(axis=2)
    return Errors(amplitudes, of_figures, moduli, angles, at_bound)


def _picked(rows: Array, roots: Array) -> Array:
    """Return ``rows @ roots``. One large product is far faster than many tiny ones."""
    return np.tensordot(roots, rows, (-2, 1)).swapaxes(-1, -2)


def _inverse_transposed(lower: Array) -> Array:
    """Return ``inv(L).T`` for a stack of small triangles, by substitution on all of them at once."""
    inverse = np.zeros(lower.shape)
    for i in range(lower.shape[-1]):
        inverse[..., i, i] = 1
        for j in range(i):
            inverse[..., :i, i] -= lower[..., i, j, None] * inverse[..., :i, j]
        inverse[..., : i + 1, i] /= lower[..., i, i, None]
    return inverse
