"""Truncated SVDs of lifted signals, from one power step to full accuracy."""

from contextlib import suppress
from dataclasses import replace
from math import prod

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, svds

from .._operators.base import HankelOperator, Operand
from .._runtime import arguments, memory
from .._runtime.arrays import Array, double, energy, is_single, single, uniform
from .._runtime.threads import over_columns
from .factored import Factored, Lifted, dense_svd
from .tall import orthonormalise, overlap

# A tolerance this loose is met by one power step from the previous subspace, unchecked.
LOOSE = 0.1
# From random vectors, these many power steps with these many spare vectors start a method as well as
# an exact SVD does.
START_STEPS = 3
START_SPARE = 4
# Fewer do where the leading vectors come from a nearby matrix.
WARM_START_STEPS = 2
# Where power steps have not converged after this many, Lanczos is faster.
MOST_POWER_STEPS = 6
# Up to this many entries a dense SVD is faster than a start or an accurate truncation by products.
DENSE_ENTRIES = 40 * 40
# A relative residual that rounding does not let power steps go below.
ROUNDING = 1e-14


def footprint(operator: HankelOperator, rank: int) -> int:
    """Return the most complex numbers that a method holds at this rank: spectra, factors and signals."""
    size = prod(operator.signal_shape)
    return (rank + START_SPARE) * (4 * size + 4 * sum(operator.matrix_shape)) + 12 * size


def truncate(
    matrix: Lifted, rank: int, tol: float, rng: np.random.Generator, near: Factored | None
) -> Factored:
    """Return the leading triplets of a new matrix, starting from those of one `near` it, if any."""
    shape = matrix.operator.signal_shape
    memory.require(
        footprint(matrix.operator, rank),
        f"rank {rank} on a signal of shape {shape}",
        "Pass a lower rank, or split the signal and use recover_batch.",
    )
    if _prefers_dense(matrix, rank):
        return _dense(matrix, rank)
    kind = matrix.signal.array.dtype
    known = np.empty((0, matrix.operator.matrix_shape[1]), kind) if near is None else near.right.array[:rank]
    count = min(rank + START_SPARE, *matrix.operator.matrix_shape) - len(known)
    right = Operand._of(
        np.vstack([known, uniform(rng, (count, known.shape[1]), kind)], dtype=kind, casting="same_kind")
    )
    for _ in range((START_STEPS if near is None else WARM_START_STEPS) - 1):
        right = _power_step(matrix, right).span
    rough = _power_step(matrix, right).leading(rank)
    return rough if tol >= LOOSE else retruncate(matrix, rough, tol)


def retruncate(matrix: Lifted, previous: Factored, tol: float) -> Factored:
    """Truncate a matrix that has moved since `previous`, cutting that one's residual by `tol`.

    The result is never further from the matrix than `previous` is. The operands of `previous` drop their
    cached transforms, which halves the peak memory.
    """
    previous.left._forget()
    if tol >= LOOSE:
        return _power_step(matrix, previous.span)
    if _prefers_dense(matrix, previous.rank):
        return _dense(matrix, previous.rank)
    goal = max(tol**2 * squared_residual(matrix, previous), ROUNDING**2 * energy(previous.core))
    for _ in range(MOST_POWER_STEPS):
        previous = _power_step(matrix, previous.right)
        if squared_residual(matrix, previous) <= goal:
            return previous
    with suppress(ArpackError):  # The power steps' result stands if Lanczos breaks down.
        return _lanczos(matrix, previous)
    return previous


def squared_residual(matrix: Lifted, truncation: Factored) -> float:
    """Return the squared norm of the part of ``Z V`` outside the span of U: zero at singular vectors."""
    # The span's transform is at hand, while V and its transform would add to the peak memory.
    product = matrix.times_right(truncation.span)
    left = truncation.left.array
    along = overlap(product, left)

    def outside(start: int, stop: int) -> float:
        part = product[:, start:stop] - along @ left[:, start:stop]
        return energy(part if truncation.unmix is None else truncation.unmix.conj() @ part)

    return sum(over_columns(outside, *product.shape))


def _power_step(matrix: Lifted, right: Operand) -> Factored:
    product = _times_right(matrix, right)
    right._forget()
    left = Operand._of(orthonormalise(product, overwrite=True)[1])
    return Factored.of_rows(left, matrix.times_left(left))


def _times_right(matrix: Lifted, right: Operand) -> Array:
    """Return ``Z V``, in single precision if V is: the product only chooses the next subspace."""
    signal = matrix.signal.array
    if not is_single(right.array) or is_single(signal):
        return matrix.times_right(right)
    return double(replace(matrix, signal=Operand._of(single(signal))).times_right(right))


def _prefers_dense(matrix: Lifted, rank: int) -> bool:
    rows, columns = matrix.operator.matrix_shape
    # In the second case the factors are as large as the matrix, and Lanczos has no room.
    return rows * columns <= DENSE_ENTRIES or 2 * rank + 2 >= min(rows, columns)


def _dense(matrix: Lifted, rank: int) -> Factored:
    left, values, right = dense_svd(matrix.dense())
    return Factored.of_triplets(left.T[:rank], values[:rank], right[:rank])


def _lanczos(matrix: Lifted, rough: Factored) -> Factored:
    def forward(column: Array) -> Array:
        return matrix.times_right(Operand._of(column.reshape(1, -1).conj()))[0]

    def backward(column: Array) -> Array:
        return matrix.times_left(Operand._of(column.reshape(1, -1)))[0].conj()

    rows, columns = matrix.operator.matrix_shape
    start = rough.right.array.conj() if columns <= rows else rough.left.array
    products = LinearOperator((rows, columns), forward, backward, dtype=start.dtype)
    right = svds(products, rough.rank, v0=start.sum(axis=0), rng=arguments.generator(None))[2]
    # Lanczos works on the squared matrix; a last power step restores the small triplets and the order.
    return _power_step(matrix, Operand._of(right[::-1]))
