import numpy as np
import pytest
from reference import Dense, Toeplitz, draw
from scipy.sparse.linalg import svds

import lppg_nb as lp
from lppg_nb._fft import fourier
from lppg_nb._runtime import threads
from lppg_nb.testing import check_operator, parametrize_with_checks

CASES = [
    ((1,), (1,)),
    ((13,), (1,)),
    ((13,), (13,)),
    ((37,), (11,)),
    ((64,), (33,)),
    ((8, 13), (5, 7)),
    ((3, 64), (2, 9)),
    ((7, 6), (1, 4)),
    ((5, 4, 7), (3, 4, 2)),
    ((5, 4, 7, 3), (2, 1, 4, 3)),
]


@pytest.mark.parametrize("path", ["dense", "fft", "fft in threaded blocks"])
@pytest.mark.parametrize(("shape", "window"), CASES)
@pytest.mark.parametrize(
    "real", [(), (0, 1, 2, 3), (0, 2), (1, 3)], ids=["complex", "real", "mixed", "factors"]
)
def test_every_product_matches_the_dense_construction(shape, window, path, real, rng, request, monkeypatch):
    if "fft" in path:
        request.getfixturevalue("fft_only")
    if "blocks" in path:
        monkeypatch.setattr(fourier, "BLOCK_ELEMENTS", 1)
        monkeypatch.setattr(threads, "BLOCK_ELEMENTS", 1)
        monkeypatch.setattr(threads, "MIN_BLOCK_COLUMNS", 7)
    operator, dense = lp.MultilevelHankel(shape, window), Dense(shape, window)
    rows, columns = dense.index.shape
    drawn = draw(rng, *shape), draw(rng, 3, rows), draw(rng, 3, 3), draw(rng, 3, columns)
    signal, left, core, right = (each.real if index in real else each for index, each in enumerate(drawn))
    matrix, (x, u, v) = dense.lift(signal), map(lp.Operand._of, (signal, left, right))
    with threads.using_workers(2, 0):
        pairs = [
            (operator.apply(signal), matrix),
            (operator.adjoint(left.T @ right), dense.sums(left.T @ right)),
            (operator.weights(), dense.weights),
            (operator.matmat(x, v), (matrix @ right.conj().T).T),
            (operator.rmatmat(x, u), left.conj() @ matrix),
            (operator.compress(x, u, v), left.conj() @ matrix @ right.conj().T),
            (operator.adjoint_outer(u, v), dense.sums(left.T @ right)),
            (operator.adjoint_factored(u, core, v), dense.sums(left.T @ core @ right)),
            (operator.aslinearoperator(signal) @ right[0], matrix @ right[0]),
            (operator.aslinearoperator(signal).H @ left.T, matrix.conj().T @ left.T),
        ]
    for found, expected in pairs:
        assert found.shape == expected.shape
        assert lp.nmse(found, expected) < 1e-12


@parametrize_with_checks(
    [lp.Hankel1D(257), lp.BlockHankel2D((17, 20)), lp.MultilevelHankel((7, 9, 8)), Toeplitz(9)]
)
def test_contract(operator, check):
    check(operator)


def test_scipy_can_take_the_svd(rng):
    signal = draw(rng, 200)
    found = svds(lp.Hankel1D(200).aslinearoperator(signal), 3, return_singular_vectors=False, rng=0)
    np.testing.assert_allclose(sorted(found), np.linalg.svd(Dense((200,)).lift(signal))[1][2::-1])


def test_an_operand_computes_each_transform_once():
    calls = []
    operand = lp.Operand([1, 2])
    operand.cached(calls.append)
    operand.cached(calls.append)
    assert len(calls) == 1


@pytest.mark.parametrize("method", ["auto", "lppg", "mpg", "pg", "reweighted", "fiht", "pgd", "cadzow"])
@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_solving_never_forms_the_matrix(method, monkeypatch):
    def refuse(*_):
        raise AssertionError("formed the dense matrix")

    monkeypatch.setattr(lp.MultilevelHankel, "apply", refuse)
    monkeypatch.setattr(lp.MultilevelHankel, "adjoint", refuse)
    samples = lp.synthetic.make_problem(300, 3, observed=0.5, noise=0.1).samples
    assert lp.recover(samples, 3, method=method, max_iter=3).singular_values.shape == (3,)


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: lp.Hankel1D(0), "n"),
        (lambda: lp.Hankel1D((4, 5)), "MultilevelHankel"),
        (lambda: lp.Hankel1D(5, window=6), "window"),
        (lambda: lp.Hankel1D(5, window=2.5), "window"),
        (lambda: lp.BlockHankel2D((4, 5, 6)), "shape"),
        (lambda: lp.BlockHankel2D((4, 5), window=2), "per axis"),
        (lambda: lp.Hankel1D(5).apply(np.ones(6)), "signal"),
        (lambda: lp.Hankel1D(5).adjoint(np.ones((2, 2))), "matrix"),
        (lambda: lp.Hankel1D(500).matmat(lp.Operand(np.ones(500)), lp.Operand(np.ones((1, 9)))), "right"),
    ],
)
def test_bad_arguments_are_named(call, word):
    with pytest.raises((ValueError, TypeError), match=word):
        call()


def broken(**methods):
    return type("Broken", (Toeplitz,), methods)(9)


def scribble(self, signal):
    matrix = signal[self.index]
    signal[0] = 0
    return matrix


def reuse(self, signal):
    self.buffer = getattr(self, "buffer", np.empty(self.matrix_shape, complex))
    self.buffer[:] = signal[self.index]
    return self.buffer


@pytest.mark.parametrize(
    ("operator", "rule"),
    [
        (broken(apply=lambda self, x: x[self.index][1:]), "shape"),
        (broken(apply=lambda self, x: x[self.index] ** 2), "linearity"),
        (broken(apply=scribble), "unchanged"),
        (broken(apply=reuse), "new array"),
        (broken(adjoint=lambda self, m: Toeplitz.adjoint(self, m).conj()), "adjoint"),
        (broken(weights=lambda self: np.ones(17)), "weights"),
        (broken(weights=lambda self: np.zeros(17)), "positive"),
        (broken(rmatmat=lambda self, x, u: u.array @ self.apply(x.array)), "rmatmat"),
        (broken(time_axes=lambda self: (1,)), "time_axes"),
        (broken(__init__=lambda self, size: None), "super"),
    ],
)
def test_a_broken_rule_is_named_by_the_checker_and_by_recover(operator, rule):
    with pytest.raises(AssertionError, match=rule):
        check_operator(operator)
    with pytest.raises(ValueError, match=rule):
        lp.recover(np.ones(17), 1, operator=operator)


@pytest.mark.parametrize("shape", [(5000,), (90, 70)])
def test_a_large_matrix_free_plugin_is_probed_without_its_matrix(shape):
    class Sound(lp.MultilevelHankel):
        apply = adjoint = None

    class Overweight(Sound):
        def weights(self):
            return 2 * super().weights()

    assert lp.recover(np.ones(shape), 1, operator=Sound(shape)).converged
    with pytest.raises(ValueError, match="weights"):
        lp.recover(np.ones(shape), 1, operator=Overweight(shape))
