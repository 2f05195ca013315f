"""Products and orthogonalisation of a few long vectors, held in rows."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from .._runtime.arrays import Array, is_single
from .._runtime.threads import over_columns, row_products

# One pass of Cholesky QR loses the square of the condition number: 1e-13 at this one.
ONE_PASS_CONDITION = 30.0
# Beyond this even two passes do not reach rounding error.
TWO_PASS_CONDITION = 1e6
# The same two limits in single precision.
SINGLE_CONDITIONS = (4.0, 3e2)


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


@cache
def _routines(kind: np.dtype) -> tuple[Any, ...]:
    products = blas.get_blas_funcs(("herk" if kind.kind == "c" else "syrk", "trmm"), dtype=kind)
    return *products, *lapack.get_lapack_funcs(("potrf", "trtri"), dtype=kind)


def cholesky_factors(vectors: Array) -> tuple[Array, Array, int]:
    """Return the Cholesky triangle of the vectors' Gram matrix, its inverse, and the passes that they need.

    That is 1 or 2 passes of Cholesky QR, or 3 if it cannot do.
    """
    herk, _, potrf, trtri = _routines(vectors.dtype)
    gram = herk(1.0, vectors.T, trans=2).T
    triangle, failed = potrf(gram, lower=True)
    if failed:
        return triangle, triangle, 3
    inverse = trtri(triangle, lower=True)[0]
    # Cholesky's accuracy does not depend on the lengths of the rows, so neither does this estimate.
    condition = np.abs(inverse * np.sqrt(gram.diagonal())).max()
    one, two = SINGLE_CONDITIONS if is_single(vectors) else (ONE_PASS_CONDITION, TWO_PASS_CONDITION)
    return triangle, inverse, 1 if condition <= one else 2 if condition <= two else 3


def orthonormalise(vectors: Array, overwrite: bool = False, passes: int = 2) -> tuple[Array, Array]:
    """Return a lower triangle and orthonormal rows whose product is `vectors`, which it may `overwrite`.

    Cholesky QR runs at the speed of a matrix product; Householder QR takes over where it would fail.
    """
    triangle, inverse, needed = cholesky_factors(vectors)
    if needed > passes:
        columns, upper = np.linalg.qr(vectors.T)
        return upper.T, np.ascontiguousarray(columns.T)
    trmm = _routines(vectors.dtype)[1]
    basis = trmm(
        1.0, inverse, vectors.T, side=1, lower=1, trans_a=1, overwrite_b=overwrite and vectors.flags.writeable
    ).T
    if needed == 1:
        return triangle, basis
    correction, basis = orthonormalise(basis, True, passes - 1)
    return triangle @ correction, basis
