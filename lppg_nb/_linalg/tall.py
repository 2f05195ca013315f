"""Products and orthogonalisation of a few long vectors, held in rows."""

import numpy as np
from scipy.linalg import lapack

from .._runtime.arrays import Array
from .._runtime.threads import over_columns, row_products

# One pass of Cholesky QR loses the square of the condition number: 1e-13 at this one.
ONE_PASS_CONDITION = 30.0
# Beyond this even two passes do not reach rounding error.
TWO_PASS_CONDITION = 1e6


def overlap(first: Array, second: Array) -> Array:
    """Return ``first @ second.conj().T``."""
    parts = over_columns(lambda a, b: row_products(first[:, a:b], second[:, a:b].conj()), *second.shape)
    return sum(parts[1:], parts[0])


def mix(coefficients: Array, vectors: Array) -> Array:
    """Return ``coefficients @ vectors``."""
    mixed = np.empty((len(coefficients), vectors.shape[1]), np.result_type(coefficients, vectors))
    over_columns(lambda a, b: np.matmul(coefficients, vectors[:, a:b], out=mixed[:, a:b]), *vectors.shape)
    return mixed


def split(vectors: Array, basis: Array) -> tuple[Array, Array]:
    """Return the coefficients of vectors in an orthonormal basis, and what the basis leaves of them."""
    coefficients = overlap(vectors, basis)
    inside = mix(coefficients, basis)
    return coefficients, np.subtract(vectors, inside, out=inside)


def cholesky_factors(vectors: Array) -> tuple[Array, Array, float]:
    """Return the Cholesky triangle of the vectors' Gram matrix, its inverse, and its condition number."""
    gram = overlap(vectors, vectors)
    potrf, trtri = lapack.get_lapack_funcs(("potrf", "trtri"), dtype=gram.dtype)
    triangle, failed = potrf(gram, lower=True)
    if failed:
        return triangle, triangle, np.inf
    inverse = trtri(triangle, lower=True)[0]
    # Cholesky's accuracy does not depend on the lengths of the rows, so neither does this estimate.
    return triangle, inverse, float(np.abs(inverse * np.sqrt(gram.diagonal())).max())


def orthonormalise(vectors: Array, passes: int = 2) -> tuple[Array, Array]:
    """Return a lower triangle and orthonormal rows whose product is `vectors`.

    Cholesky QR runs at the speed of a matrix product; Householder QR takes over where it would fail.
    """
    triangle, inverse, condition = cholesky_factors(vectors)
    if condition <= ONE_PASS_CONDITION:
        return triangle, mix(inverse, vectors)
    if condition <= TWO_PASS_CONDITION and passes > 1:
        correction, basis = orthonormalise(mix(inverse, vectors), passes - 1)
        return triangle @ correction, basis
    columns, upper = np.linalg.qr(vectors.T)
    return upper.T, np.ascontiguousarray(columns.T)
