"""Any linear measurement: against dense formulas, against gaps, and against the Cramer-Rao bound."""

import pickle

import numpy as np
import pylops
import pytest
from reference import draw
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lppg_nb as lp
from lppg_nb._solver import linear
from lppg_nb.synthetic import make_problem

EXACT = {"tol": 0, "max_iter": 4}


@pytest.fixture(params=["factorised", "by CG"])
def either_solver(request, monkeypatch):
    if request.param == "by CG":
        monkeypatch.setattr(linear, "DENSE_WORK", 0)


@pytest.mark.parametrize("real", [False, True])
def test_lppg_takes_the_steps_of_the_dense_formula(real, either_solver, rng):
    length, rows, rank, beta = 21, 14, 2, 0.03
    matrix, samples = (each.real if real else each for each in (draw(rng, rows, length), draw(rng, rows)))
    weights = rng.uniform(0.3, 1, rows)
    weights /= weights.max()
    operator = lp.Hankel1D(length)
    normal = matrix.conj().T * weights @ matrix + beta * np.diag(operator.weights())
    pulled = matrix.conj().T @ (weights * samples)
    signal = matrix.conj().T @ samples
    for _ in range(4):
        left, _, right = np.linalg.svd(operator.apply(signal))
        sums = np.array([operator.adjoint(np.outer(u, v)) for u in left.T[:rank] for v in right[:rank]]).T
        solved = np.linalg.solve(normal, np.column_stack([pulled, beta * sums]))
        core = np.linalg.solve(np.eye(rank**2) - sums.conj().T @ solved[:, 1:], sums.conj().T @ solved[:, 0])
        signal = solved[:, 0] + solved[:, 1:] @ core
    left, values, right = np.linalg.svd(operator.apply(signal))
    lifted = left[:, :rank] * values[:rank] @ right[:rank]
    expected = np.linalg.solve(normal, pulled + beta * operator.adjoint(lifted))

    method = lp.LPPG(beta=beta, inner_tol=1e-12)
    result = lp.recover_linear(samples, matrix, rank, sample_weight=weights, method=method, **EXACT)
    assert result.signal.dtype == samples.dtype
    assert lp.nmse(result.signal, expected) < 1e-8
    misfit = weights @ np.abs(samples - matrix @ expected) ** 2
    objective = (misfit + beta * np.linalg.norm(lifted - operator.apply(expected)) ** 2) / 2
    assert result.history.objective[-1] == pytest.approx(objective / (weights @ np.abs(samples) ** 2))


@pytest.mark.parametrize(
    "method", [lp.MPG(beta=0.01, inner_tol=1e-12), lp.LPPG(beta=0.01, inner_tol=1e-12, anderson=3), lp.FIHT()]
)
def test_rows_of_the_identity_are_gaps(method, either_solver):
    samples = make_problem(41, 2, observed=0.6, noise=0.05).samples
    found = lp.recover_linear(samples, sparse.eye_array(41), 2, method=method, **EXACT)
    assert lp.nmse(found.signal, lp.recover(samples, 2, method=method, **EXACT).signal) < 1e-7


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator, pylops.MatrixMult, list])
@pytest.mark.parametrize(("real_signal", "real_matrix"), [(True, True), (False, True), (True, False)])
def test_the_default_at_any_scale(kind, real_signal, real_matrix, rng):
    truth = make_problem(63, 1 if real_signal else 2, rng=rng).truth
    truth = 10 ** rng.uniform(-30, 30) * (truth.real if real_signal else truth)
    matrix = 10 ** rng.uniform(-30, 30) * draw(rng, 30, 63)
    matrix = matrix.real if real_matrix else matrix
    given = kind(matrix, dtype=matrix.dtype) if kind is pylops.MatrixMult else kind(matrix)
    result = pickle.loads(pickle.dumps(lp.recover_linear(matrix @ truth, given)))
    assert (result.rank, np.isrealobj(result.signal)) == (2, real_signal and real_matrix)
    np.testing.assert_array_equal(result.filled, result.signal)
    assert lp.nmse(result.signal, truth) < 1e-4
    assert lp.nmse(result.modes().evaluate(np.arange(63)), truth) < 1e-4
    assert np.isnan(result.modes().frequency_std).all()


def test_in_noise_it_ends_near_the_bound(either_solver, rng):
    time, ratios = np.arange(95), []
    for _ in range(3):
        atoms = np.exp(np.outer(time, 1j * (np.arange(3) + rng.uniform(0, 0.7, 3)) - 0.005))
        matrix, noise = draw(rng, 56, 95), 0.5 * draw(rng, 56)
        result = lp.recover_linear(matrix @ atoms.sum(axis=1) + noise, matrix)
        tangent = np.linalg.qr(np.hstack([atoms, atoms * time[:, None]]))[0]
        bound = np.linalg.norm(np.linalg.lstsq(matrix @ tangent, noise)[0])
        ratios.append(np.linalg.norm(result.signal - atoms.sum(axis=1)) / bound)
        assert result.noise_std == pytest.approx(noise.std(), rel=0.25)
    assert np.median(ratios) < 1.15


def test_a_blurred_and_thinned_plane_with_a_start_and_a_plot(rng):
    truth = make_problem((12, 14), 2).truth
    blur = pylops.Smoothing2D((3, 3), (12, 14))
    measurement = pylops.Restriction(168, np.sort(rng.choice(168, 90, replace=False))) @ blur
    samples = measurement @ truth.real.ravel()
    operator = lp.BlockHankel2D((12, 14))
    result = lp.recover_linear(samples, measurement, 4, operator=operator, x0=truth.real + 0.1, method="mpg")
    assert lp.nmse(result.signal, truth.real) < 1e-3
    assert result.plot().axes


def test_too_few_rows_are_doubted(rng):
    for _ in range(6):
        matrix = draw(rng, 22, 63)
        with pytest.warns(lp.ConvergenceWarning):
            lp.recover_linear(matrix @ make_problem(63, 10, rng=rng).truth, matrix)


MATRIX = draw(np.random.default_rng(0), 12, 20)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"samples": np.ones(11)}, "measurement has shape"),
        ({"samples": np.ones((12, 2))}, "samples has shape"),
        ({"measurement": np.ones(12)}, "measurement has shape"),
        ({"measurement": 0 * MATRIX}, "measurement is zero"),
        ({"measurement": np.nan * MATRIX}, "NaN"),
        ({"measurement": LinearOperator((12, 20), MATRIX.dot)}, "no adjoint"),
        ({"measurement": LinearOperator((12, 20), MATRIX.dot, MATRIX.T.dot)}, "wrong adjoint"),
        ({"operator": lp.Hankel1D(21)}, "measurement has 20 columns"),
        ({"operator": lp.MappedHankel(lp.Hankel1D(20), scale=np.arange(20))}, "weight zero"),
        ({"x0": np.ones(12)}, "x0 has shape"),
        *(
            ({"method": name}, f"(?i){name} cannot")
            for name in ("cadzow", "pgd", "emac", "reweighted", "modes")
        ),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises(ValueError, match=words):
        lp.recover_linear(**{"samples": np.ones(12), "measurement": MATRIX} | changes)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("real", [False, True])
def test_an_alias_of_a_decimating_measurement_is_never_taken_in_silence(real, rng):
    time = np.arange(120)
    for step, width in ((2, 0.01), (3, 0.01), (2, 1.2), (2, 0.7)):
        blur = np.exp(-(((time[::step, None] - time) / width) ** 2) / 2)
        truth = np.exp((2j * np.pi * rng.uniform(0.27, 0.31) - rng.uniform(0, 0.01)) * time)
        truth = truth.real if real else truth
        noise = 10 ** rng.uniform(-4, -2) * rng.standard_normal(len(blur))
        result = lp.recover_linear(blur @ truth + noise, blur, 1 + real)
        assert not result.converged or lp.nmse(result.signal, truth) < 0.1
        assert width > 0.1 or not result.converged


@pytest.mark.parametrize("rank", [2, None])
def test_rows_that_overlap_do_not_hide_the_rank(rank, rng):
    time = np.arange(100)
    for width in (0.8, 1.2, 2.0):
        blur = np.exp(-(((time[:, None] - time) / width) ** 2) / 2)
        truth = np.cos(2 * np.pi * rng.uniform(0.03, 0.12) * time)
        result = lp.recover_linear(blur @ truth + 0.01 * rng.standard_normal(100), blur, rank)
        assert lp.nmse(result.signal, truth) < 0.02
