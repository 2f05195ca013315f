"""The inverse of a positive definite matrix, by Cholesky's factorisation."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._runtime.arrays import Array


def inverted(matrix: Array) -> Array:
    """Return the inverse, or raise `LinAlgError`."""
    potrf, potri = get_lapack_funcs(("potrf", "potri"), (matrix,))
    factor, failed = potrf(matrix.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The covariance of the samples is not positive definite.")
    half = potri(factor, lower=True, overwrite_c=True)[0].T
    inverse = half + half.conj().T
    np.fill_diagonal(inverse, half.diagonal())
    return inverse
