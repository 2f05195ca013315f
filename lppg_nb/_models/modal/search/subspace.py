"""Exponents from a complete signal, by the shift invariance of its Hankel matrix (ESPRIT)."""

from math import prod

import numpy as np

from ...._linalg.factored import Lifted
from ...._linalg.svd import LOOSE, truncate
from ...._operators.base import Operand
from ...._operators.multilevel import MultilevelHankel
from ...._runtime import arguments
from ...._runtime.arrays import Array
from ..core.fits import Fits, rough_fit
from ..core.grid import Grid
from ..core.sampling import scattered


def restated(fits: Fits, signals: Array, ranks: Array, least_powers: Array | None = None) -> Fits:
    """Return the rough fits, with the same trends, of the modes that ESPRIT finds in complete `signals`."""
    exponents = np.full((len(fits), max(ranks.max(), 0), fits.grid.ndim), np.nan, complex)
    for record in (ranks > 0).nonzero()[0]:
        least = 0.0 if least_powers is None else least_powers[record]
        found = esprit(fits.grid, fits.grid.layout.signal(signals[record]), int(ranks[record]), least)
        found = found.real + 1j * fits.grid.prior.likeliest_alias(found.imag)
        found = found[fits.grid.allows(found.imag)]
        exponents[record, : len(found)] = found
    return rough_fit(fits.samples, exponents, fits.trend_terms)


def filled_modes(fits: Fits) -> Array:
    """Return the samples less the trend where they were observed, and the sum of the modes elsewhere."""
    samples = fits.samples
    misses = scattered(
        fits.misses * samples.noise.gains[:, :, None], samples.sampling.indices, fits.grid.size
    )
    return fits.sum_with(fits.amplitudes) + misses


def esprit(grid: Grid, signal: Array, rank: int, least_power: float = 0.0) -> Array:
    """Return up to `rank` exponents of the signal, shape (k, d); one for each real sinusoid.

    It leaves out components whose mean power is below `least_power`.
    """
    # With many channels there are columns to spare, and a longer window resolves more modes.
    share = grid.channels / (grid.channels + 1) if grid.ndim == 1 else 1 / 2
    sides = tuple(int(share * length) + 1 for length in grid.shape)
    window = np.ones(signal.ndim, int)
    window[list(grid.layout.time_axes)] = sides
    operator = MultilevelHankel(signal.shape, window.tolist())
    lifted = Lifted(operator, Operand._of(np.ascontiguousarray(signal.real if grid.real else signal)))
    matrix = truncate(lifted, min(rank, *operator.matrix_shape), LOOSE, arguments.generator(None), None)
    powers = matrix.core.diagonal().real ** 2 / prod(operator.matrix_shape)
    rank = max(1, int(np.count_nonzero(powers >= least_power)))
    basis = matrix.left.array[:rank]  # If real, it makes the eigenvalues real or exactly conjugate.

    shifts = []
    for axis in range(grid.ndim):
        along = np.moveaxis(basis.T.reshape(*sides, rank), axis, 0)
        shifts.append(np.linalg.lstsq(along[:-1].reshape(-1, rank), along[1:].reshape(-1, rank))[0])
    # The shifts share their eigenvectors. A generic combination has them even if one axis repeats a pole.
    combined, vectors = np.linalg.eig(np.tensordot(np.sqrt(np.arange(grid.ndim) + np.pi), shifts, 1))
    inverse = np.linalg.pinv(vectors)
    poles = np.array([np.vecdot(inverse.conj(), (shift @ vectors).T) for shift in shifts], complex).T
    if grid.real:
        poles = np.where((combined.imag == 0)[:, None], poles.real + 0j, poles)[combined.imag >= 0]
    return np.log(np.maximum(np.abs(poles), np.finfo(float).tiny)) + 1j * np.angle(poles)
