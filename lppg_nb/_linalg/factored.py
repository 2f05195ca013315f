"""Matrices that are never formed: low-rank ones, and lifted signals."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._operators.base import HankelOperator, Operand
from .._runtime.arrays import Array, energy, is_single, single
from .._runtime.caching import cached_property
from .low_rank import LowRank
from .tall import cholesky_factors, mix, orthonormalise, overlap, split


def dense_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the thin SVD, by the slower LAPACK driver where the faster does not converge."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


@dataclass(frozen=True, repr=False)
class Factored(LowRank):
    """The matrix ``U S V^H = left.T @ core @ right``, where both factors have orthonormal rows.

    `right` is ``unmix @ span``, or `span` itself. A truncation leaves ``span = U^H H``, and the products
    here use it as it is: that saves forming `right`, and lets ``A* H`` do without the core.
    """

    left: Operand
    core: Array
    span: Operand
    unmix: Array | None = None
    span_has_core: bool = False

    @classmethod
    def of_triplets(cls, left: Array, values: Array, right: Array) -> "Factored":
        """Make the matrix with these singular vectors, in rows, and values."""
        return cls(Operand._of(left), np.diag(values.astype(left.dtype)), Operand._of(right))

    @classmethod
    def of(cls, matrix: LowRank, dtype: np.dtype) -> "Factored":
        """Return any low-rank matrix in this form, with factors of at least this type."""
        if isinstance(matrix, cls):
            return matrix
        left, values, right = matrix.svd()
        dtype = np.result_type(left, right, dtype)
        return cls.of_triplets(left.T.astype(dtype), values, right.astype(dtype))

    @classmethod
    def of_rows(cls, left: Operand, rows: Array) -> "Factored":
        """Make the matrix ``left.T @ rows`` from an orthonormal `left`."""
        core, unmix, passes = cholesky_factors(rows)
        if passes == 1:
            return cls(left, core, Operand._of(rows), unmix, span_has_core=True)
        core, right = orthonormalise(rows, overwrite=True)
        return cls(left, core, Operand._of(right))

    @cached_property
    def right(self) -> Operand:
        return self.span if self.unmix is None else Operand._of(mix(self.unmix, self.span.array))

    @property
    def rank(self) -> int:
        return len(self.core)

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.array.shape[1], self.span.array.shape[1]

    def svd(self) -> tuple[Array, Array, Array]:
        triplets = self.leading(self.rank)
        return triplets.left.array.T, triplets.core.diagonal().real.copy(), triplets.span.array

    def scaled(self, factor: float) -> LowRank:
        """Return a multiple of the matrix, which shares no array with it."""
        left, values, right = self.svd()
        return LowRank(left, factor * values, right)

    def bare(self) -> "Factored":
        """Return the same matrix without the transforms that its factors have cached."""
        return replace(self, left=Operand._of(self.left.array), span=Operand._of(self.span.array))

    def __reduce__(self) -> tuple:
        return LowRank, self.svd()

    def singular_values(self) -> Array:
        return np.linalg.svd(self.core, compute_uv=False)

    def leading(self, rank: int) -> "Factored":
        """Return the best approximation of at most this rank, with a diagonal core."""
        left, values, right = dense_svd(self.core)
        rights = mix(self._on_span(right[:rank]), self.span.array)
        return self.of_triplets(mix(left.T[:rank], self.left.array), values[:rank], rights)

    def with_core(self, core: Array) -> "Factored":
        return Factored(self.left, core, self.span, self.unmix)

    def summed(self, operator: HankelOperator) -> Array:
        """Return ``A* H``."""
        if self.span_has_core:
            return operator.adjoint_outer(self.left, self.span)
        return operator.adjoint_factored(self.left, self._on_span(self.core), self.span)

    def compressed(self, operator: HankelOperator, signal: Array) -> Array:
        """Return ``U^H A(x) V``."""
        signal = single(signal) if is_single(self.core) else signal
        product = operator.compress(Operand._of(signal), self.left, self.span)
        return product if self.unmix is None else product @ self.unmix.conj().T

    def _on_span(self, coefficients: Array) -> Array:
        return coefficients if self.unmix is None else coefficients @ self.unmix

    def squared_distance(self, other: "Factored") -> float:
        """Return the squared norm of the difference, as a sum of parts that do not cancel."""
        along_left, off_left = split(other.left.array, self.left.array)
        along_right, off_right = split(other.right.array, self.right.array)
        turned = along_left.T @ other.core
        inside = energy(self.core - turned @ along_right)
        return inside + energy(mix(turned, off_right)) + energy(mix(other.core.T, off_left))


@dataclass(frozen=True)
class Lifted:
    """The matrix ``A x``, plus a low-rank one if given, known through its products."""

    operator: HankelOperator
    signal: Operand
    plus: Factored | None = None

    def times_right(self, right: Operand) -> Array:
        """Return ``Z V``, in rows."""
        product = self.operator.matmat(self.signal, right)
        if self.plus is None:
            return product
        coefficients = self.plus.core @ overlap(self.plus.right.array, right.array)
        return product + mix(coefficients.T, self.plus.left.array)

    def times_left(self, left: Operand) -> Array:
        """Return ``U^H Z``."""
        product = self.operator.rmatmat(self.signal, left)
        if self.plus is None:
            return product
        coefficients = overlap(self.plus.left.array, left.array).T @ self.plus.core
        return product + mix(coefficients, self.plus.right.array)

    def dense(self) -> Array:
        matrix = self.operator.apply(self.signal.array)
        if self.plus is None:
            return matrix
        return matrix + self.plus.left.array.T @ self.plus.core @ self.plus.right.array
