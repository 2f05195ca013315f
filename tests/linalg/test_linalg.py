import numpy as np
import pytest
from reference import Dense, best_rank, draw

import lppg_nb as lp
from lppg_nb._linalg.cg import conjugate_gradients
from lppg_nb._linalg.factored import Factored, Lifted
from lppg_nb._linalg.svd import squared_residual, truncate
from lppg_nb._linalg.tall import orthonormalise


def formed(matrix):
    return matrix.left.array.T @ matrix.core @ matrix.right.array


@pytest.mark.parametrize("spread", [1, 1e-4, 1e-10, 0])
def test_orthonormalising_at_any_condition(spread, rng):
    vectors = draw(rng, 1, 200) + spread * draw(rng, 6, 200)
    triangle, basis = orthonormalise(vectors)
    np.testing.assert_allclose(basis @ basis.conj().T, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(triangle @ basis, vectors, atol=1e-12)


@pytest.mark.parametrize(("shape", "rank"), [((30,), 4), ((150,), 5), ((150,), 70), ((17, 18), 6)])
def test_an_accurate_truncation_matches_lapack(shape, rank, rng):
    signal = draw(rng, *shape)
    found = truncate(Lifted(lp.MultilevelHankel(shape), lp.Operand(signal)), rank, 1e-12, rng, None)
    assert lp.nmse(formed(found), best_rank(Dense(shape).lift(signal), rank)) < 1e-9


@pytest.mark.parametrize("step", [1, 1e-11])
def test_the_distance_between_factored_matrices_does_not_cancel(step, rng):
    left, rows = orthonormalise(draw(rng, 3, 40))[1], draw(rng, 3, 30)
    moved = orthonormalise(left + step * draw(rng, 3, 40))[1]
    first, second = (Factored.of_rows(lp.Operand(basis), rows) for basis in (left, moved))
    expected = np.linalg.norm(formed(first) - formed(second))
    assert np.sqrt(first.squared_distance(second)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("spread", [1, 1e-6])
def test_the_residual_of_a_truncation_matches_the_dense_one(spread, rng):
    signal = draw(rng, 150)
    left = orthonormalise(draw(rng, 3, 76))[1]
    truncation = Factored.of_rows(lp.Operand(left), draw(rng, 1, 75) + spread * draw(rng, 3, 75))
    product = Dense((150,)).lift(signal) @ truncation.right.array.conj().T
    expected = np.linalg.norm(product - left.T @ left.conj() @ product) ** 2
    lifted = Lifted(lp.MultilevelHankel(150), lp.Operand(signal))
    assert squared_residual(lifted, truncation) == pytest.approx(expected, rel=1e-10)


def test_cg_solves_a_singular_system(rng):
    basis = np.linalg.qr(draw(rng, 8, 8))[0]
    matrix = basis * [1, 0.7, 0.5, 0.2, 0.1, 0, 0, 0] @ basis.conj().T
    rhs = matrix @ draw(rng, 8)
    steps = conjugate_gradients(lambda p: (np.vdot(p, matrix @ p).real, lambda: matrix @ p), rhs, 0, 100)
    assert lp.nmse(sum(length * way for length, way in steps), np.linalg.pinv(matrix, 1e-10) @ rhs) < 1e-8
