"""The kernels' linear algebra, on both sides of the size at which plain loops give way to BLAS."""

import numpy as np
import pytest
import scipy.linalg

from lppg_nb._runtime import blas
from lppg_nb._runtime.jit import kernel


@kernel
def products(first, second, transposed, totals, gram):
    blas.add_product(-2.0, first, transposed, totals[0])
    blas.add_row_products(first, second, totals[1])
    blas.add_gram(3.0, first, gram)


@kernel
def solved(matrix, rows):
    if not blas.factorise(matrix):
        return False
    blas.solve_lower(matrix, rows)
    blas.solve_upper(matrix, rows)
    return True


@pytest.mark.parametrize("most", [6, 60])
def test_products_of_strided_blocks_match_numpy(most):
    rng = np.random.default_rng(most)
    for rows, columns, inner in rng.integers(0, most, (30, 3)):
        first = rng.standard_normal((rows + 2, inner + 3))[1:-1, 2:-1]
        second = rng.standard_normal((columns, inner))
        totals = np.ones((2, rows, columns))
        gram = np.ones((rows, rows))
        products(first, second, second.T.copy(), totals, gram)
        np.testing.assert_allclose(totals[0], 1 - 2 * first @ second.T, atol=1e-12)
        np.testing.assert_allclose(totals[1], 1 + first @ second.T, atol=1e-12)
        np.testing.assert_allclose(gram, 1 + np.tril(3 * first @ first.T), atol=1e-12)


@pytest.mark.parametrize("size", [1, 2, 7, 16, 17, 40])
def test_cholesky_solves_match_scipy_and_refuse_an_indefinite_matrix(size):
    rng = np.random.default_rng(size)
    root = rng.standard_normal((size, 2 * size))
    matrix = root @ root.T
    for count in (1, 50):
        rows = rng.standard_normal((count, size))
        expected = scipy.linalg.solve(matrix, rows.T).T
        assert solved(matrix.copy(), rows)
        np.testing.assert_allclose(rows, expected, atol=1e-10)
    matrix[-1, -1] = -1
    assert not solved(matrix, rows)
