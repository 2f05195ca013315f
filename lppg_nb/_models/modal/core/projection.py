"""Variable projection for one record, jitted (Golub and Pereyra, with Kaufman's Jacobian).

For given exponents the amplitudes are linear least squares. With them projected out, the exponents have
normal equations of their own. Real unknowns alternate between the two parts of a complex one, and the
exponents are ordered by axis and then by mode.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime import blas
from ...._runtime.arrays import Array
from ...._runtime.jit import ZERO, leaf, subroutine
from .design import Basis, Record, exponential_tables, mirror_lower, moments, subtract_model

# Coinciding modes make a Gram matrix singular. This share of its diagonal is added to it, which is rounding
# error, and then so many times more until it can be factorised.
LEAST_RIDGE = 1e-15
RIDGE_FACTOR = 300.0


class Projection(NamedTuple):
    """The best amplitudes for some exponents, and what they leave of the whitened samples.

    `amplitudes` has a row for each channel. `factors` has a Cholesky factor for each group of channels.
    """

    exponents: Array
    trend_terms: int
    tables: Array
    amplitudes: Array
    factors: Array
    residual: Array
    misfit: float


class NormalEquations(NamedTuple):
    """``matrix @ step = gradient`` gives the Gauss-Newton step of the exponents.

    `scales` is the diagonal before the amplitudes were projected out. For each group, `couplings` has the
    products of the derivatives at unit amplitude with the orthonormalised functions.
    """

    matrix: Array
    gradient: Array
    scales: Array
    couplings: Array


@subroutine
def project(basis: Basis, record: Record, exponents: Array, trend_terms: int) -> Projection:
    """Solve for the amplitudes of the modes and of a trend of so many terms."""
    channels = len(record.group_ends)
    size = 2 * (len(exponents) + trend_terms)
    tables = exponential_tables(basis, exponents)
    amplitudes = np.empty((channels, size))
    factors = np.empty((_group_count(record), size, size))
    residual = np.empty(record.whitened.shape)
    misfit = 0.0
    first = ZERO
    for group in range(len(factors)):
        gram, solution = moments(basis, record, tables, trend_terms, first, record.whitened, size)
        factorise_with_ridge(gram, paired_diagonal(gram), factors[group])
        blas.solve_lower(factors[group], solution)
        blas.solve_upper(factors[group], solution)
        misfit += subtract_model(basis, record, tables, trend_terms, first, solution, residual)
        for channel in range(len(solution)):
            for j in range(size):
                amplitudes[first + channel, j] = solution[channel, j]
        first = record.group_ends[first]
    return Projection(exponents, trend_terms, tables, amplitudes, factors, residual, misfit)


@subroutine
def linearise(basis: Basis, record: Record, fit: Projection) -> NormalEquations:
    """Return the normal equations of the exponents: the Schur complement of each group's amplitudes."""
    modes = len(fit.exponents)
    linear = fit.amplitudes.shape[1]
    size = 2 * fit.exponents.size
    system = NormalEquations(
        np.zeros((size, size)), np.zeros(size), np.zeros(size), np.empty((len(fit.factors), size, linear))
    )
    first = ZERO
    for group in range(len(fit.factors)):
        gram, products = moments(
            basis, record, fit.tables, fit.trend_terms, first, fit.residual, linear + size
        )
        amplitudes = fit.amplitudes[first : first + len(products)]
        for channel in range(len(products)):
            for i in range(0, size, 2):
                at = i % (2 * modes)
                amplitude = complex(amplitudes[channel, at], amplitudes[channel, at + 1])
                product = complex(products[channel, linear + i], products[channel, linear + i + 1])
                slope = amplitude.conjugate() * product
                system.gradient[i] += slope.real
                system.gradient[i + 1] += slope.imag
                scale = gram[linear + i, linear + i] + gram[linear + i + 1, linear + i + 1]
                system.scales[i] += scale * (amplitude.real**2 + amplitude.imag**2)
                system.scales[i + 1] = system.scales[i]

        coupling = system.couplings[group]
        complement = np.empty((size, size))
        for i in range(size):
            for j in range(linear):
                coupling[i, j] = gram[linear + i, j]
            for j in range(size):
                complement[i, j] = gram[linear + i, linear + j]
        blas.solve_lower(fit.factors[group], coupling)
        blas.add_gram(-1.0, coupling, complement)
        mirror_lower(complement)
        _add_at_amplitudes(complement, amplitudes, modes, system.matrix)
        first = record.group_ends[first]
    return system


@leaf
def _add_at_amplitudes(gram: Array, amplitudes: Array, modes: int, total: Array) -> None:
    """Add the Gram matrix of derivatives at each channel's amplitudes, given that at unit amplitude.

    A real 2 x 2 block maps z to ``h z + g conj(z)``. Multiplying the functions by a and b scales h by
    ``conj(a) b`` and g by ``conj(a b)``, so the channels are summed once for each pair of modes.
    """
    for k in range(0, 2 * modes, 2):
        for m in range(0, 2 * modes, 2):
            linear_sum = conjugate_sum = 0.0j
            for channel in range(len(amplitudes)):
                conjugate = complex(amplitudes[channel, k], -amplitudes[channel, k + 1])
                other = complex(amplitudes[channel, m], amplitudes[channel, m + 1])
                linear_sum += conjugate * other
                conjugate_sum += conjugate * other.conjugate()
            for i in range(k, len(gram), 2 * modes):
                for j in range(m, len(gram), 2 * modes):
                    h = complex(gram[i, j] + gram[i + 1, j + 1], gram[i + 1, j] - gram[i, j + 1]) * linear_sum
                    g = (
                        complex(gram[i, j] - gram[i + 1, j + 1], gram[i + 1, j] + gram[i, j + 1])
                        * conjugate_sum
                    )
                    total[i, j] += (h.real + g.real) / 2
                    total[i, j + 1] += (g.imag - h.imag) / 2
                    total[i + 1, j] += (g.imag + h.imag) / 2
                    total[i + 1, j + 1] += (h.real - g.real) / 2


@subroutine
def paired_diagonal(matrix: Array) -> Array:
    """Return the diagonal with both parts of each complex unknown given their sum: one may have none."""
    diagonal = np.empty(len(matrix))
    for i in range(0, len(matrix), 2):
        diagonal[i] = diagonal[i + 1] = abs(matrix[i, i]) + abs(matrix[i + 1, i + 1])
    return diagonal


@subroutine
def factorise_with_ridge(matrix: Array, scales: Array, factor: Array) -> None:
    """Fill `factor` with the lower Cholesky factor, after adding the least share of `scales` that allows it.

    An unknown of no scale has no effect on the samples, and gets a unit row. NaN passes through.
    """
    ridge = LEAST_RIDGE
    while ridge < RIDGE_FACTOR:
        for i in range(len(matrix)):
            for j in range(len(matrix)):
                factor[i, j] = matrix[i, j] if j <= i else 0.0
            factor[i, i] += ridge * scales[i] if ridge * scales[i] > 0 else 1.0
        if blas.factorise(factor):
            break
        ridge *= RIDGE_FACTOR


@subroutine
def inverse_rows(factor: Array) -> Array:
    """Return ``inv(L).T``. The products of its rows are the covariances of the unknowns at unit noise."""
    rows = np.zeros(factor.shape)
    for i in range(len(rows)):
        rows[i, i] = 1.0
    blas.solve_lower(factor, rows)
    return rows


@leaf
def pair_products(rows: Array, i: int) -> tuple[float, float, float]:
    """Return the three distinct entries of the 2 x 2 block of ``rows @ rows.T`` that starts at row i."""
    upper = crossed = lower = 0.0
    for j in range(rows.shape[1]):
        upper += rows[i, j] ** 2
        crossed += rows[i, j] * rows[i + 1, j]
        lower += rows[i + 1, j] ** 2
    return upper, crossed, lower


@leaf
def solve_pair(block: tuple[float, float, float], real: float, imag: float) -> tuple[float, float]:
    """Solve a 2 x 2 system that is given as `pair_products` returns it, and may be nearly singular."""
    upper, crossed, lower = block
    slope = crossed / upper
    second = (imag - slope * real) / max(lower - slope * crossed, LEAST_RIDGE * lower)
    return real / upper - slope * second, second


@leaf
def _group_count(record: Record) -> int:
    count = first = ZERO
    while first < len(record.group_ends):
        count += 1
        first = record.group_ends[first]
    return count
