"""Exponents from a complete signal, by the shift invariance of its Hankel matrix."""

from math import prod

import numpy as np

from ..._linalg.factored import Lifted
from ..._linalg.svd import LOOSE, truncate
from ..._operators.base import Operand
from ..._operators.multilevel import MultilevelHankel
from ..._runtime.arrays import Array
from .scatter import Scatter


def esprit(
    scatter: Scatter, signal: Array, rank: int, rng: np.random.Generator, least_power: float = 0.0
) -> Array:
    """Return up to `rank` exponents of the signal, shape (k, d); one for each real sinusoid.

    It leaves out components whose mean power is below `least_power`.
    """
    # With many channels there are columns to spare, and a longer window resolves more modes.
    share = scatter.channels / (scatter.channels + 1) if len(scatter.lengths) == 1 else 1 / 2
    grid = tuple(int(share * length) + 1 for length in scatter.lengths)
    window = np.ones(signal.ndim, int)
    window[list(scatter.layout.time_axes)] = grid
    operator = MultilevelHankel(signal.shape, window.tolist())
    rank = min(rank, *operator.matrix_shape)
    matrix = truncate(
        Lifted(operator, Operand._of(signal.real if scatter.real else signal)), rank, LOOSE, rng, None
    )
    powers = matrix.core.diagonal().real ** 2 / prod(operator.matrix_shape)
    rank = max(1, int(np.count_nonzero(powers >= least_power)))
    basis = matrix.left.array[:rank]  # If real, it makes the eigenvalues real or exactly conjugate.

    shifts = []
    for axis in range(len(grid)):
        along = np.moveaxis(basis.T.reshape(*grid, rank), axis, 0)
        shifts.append(np.linalg.lstsq(along[:-1].reshape(-1, rank), along[1:].reshape(-1, rank))[0])
    # The shifts share their eigenvectors. A generic combination has them even if one axis repeats a pole.
    combined, vectors = np.linalg.eig(np.tensordot(np.sqrt(np.arange(len(grid)) + np.pi), shifts, 1))
    inverse = np.linalg.pinv(vectors)
    poles = np.array([np.vecdot(inverse.conj(), (shift @ vectors).T) for shift in shifts], complex).T
    if scatter.real:
        poles = np.where((combined.imag == 0)[:, None], poles.real + 0j, poles)[combined.imag >= 0]
    return np.log(np.maximum(np.abs(poles), np.finfo(float).tiny)) + 1j * np.angle(poles)
