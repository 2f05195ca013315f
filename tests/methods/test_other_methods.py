import warnings

import cvxpy
import numpy as np
import pytest
from reference import Dense, Toeplitz, best_rank, truncated
from scipy.optimize import minimize_scalar

import lppg_nb as lp
from lppg_nb.synthetic import make_problem

RECOVERING = ["auto", "lppg", "mpg", "reweighted", "fiht", "pgd", "cadzow", "emac"]


@pytest.mark.parametrize("method", RECOVERING)
@pytest.mark.parametrize("rank", [2, None])
@pytest.mark.parametrize(("shape", "operator"), [(59, None), (59, Toeplitz(30)), ((7, 6, 5), None)])
def test_each_method_recovers_on_each_operator(method, rank, shape, operator):
    problem = make_problem(shape, 2, observed=0.7, rng=3)
    result = lp.recover(problem.samples, rank, method=method, operator=operator)
    assert lp.nmse(result.signal, problem.truth) < (1e-8 if method == "auto" else 1e-4)
    assert result.rank == 2


def test_fiht_iterates():
    samples = make_problem(140, 3, observed=0.5, noise=0.1).samples
    dense, s, step = Dense((140,)), np.nan_to_num(samples), np.isfinite(samples) / 0.5
    u, sigma, vh = truncated(dense.lift(step * s), 3)
    for _ in range(4):
        x = dense.sums(u * sigma @ vh) / dense.weights
        z, left, right = dense.lift(x + step * (s - x)), u @ u.conj().T, vh.conj().T @ vh
        u, sigma, vh = truncated(left @ z + z @ right - left @ z @ right, 3)
    found = lp.recover(samples, 3, method="fiht", tol=0, max_iter=4).signal
    assert lp.nmse(found, dense.sums(u * sigma @ vh) / dense.weights) < 1e-6


def test_a_pgd_step_is_an_exact_line_search_down_the_gradient():
    samples = make_problem(21, 2, observed=2 / 3, noise=0.1).samples
    dense, s, step = Dense((21,)), np.nan_to_num(samples), np.isfinite(samples) * 1.5
    u, sigma, vh = truncated(dense.lift(step * s), 2)
    factors = np.array([u * sigma**0.5, vh.conj().T * sigma**0.5]).copy(order="C").view(float)

    def signal_and_objective(parts):
        x_factor, y_factor = parts.view(complex)
        matrix = x_factor @ y_factor.conj().T
        x, balance = (
            dense.sums(matrix) / dense.weights,
            x_factor.conj().T @ x_factor - y_factor.conj().T @ y_factor,
        )
        terms = matrix - dense.lift(x), dense.lift(step**0.5 * (x - s)), balance / 8**0.5
        return x, sum(np.linalg.norm(term) ** 2 for term in terms)

    for _ in range(2):
        nudges = 1e-5 * np.eye(factors.size).reshape(-1, *factors.shape)
        slopes = [signal_and_objective(factors + n)[1] - signal_and_objective(factors - n)[1] for n in nudges]
        way = -np.reshape(slopes, factors.shape) / 2e-5
        along = lambda t, start=factors, way=way: signal_and_objective(start + t * way)[1]  # noqa: E731
        factors = factors + minimize_scalar(along, (0, 1e-3), tol=1e-10).x * way
    signal, objective = signal_and_objective(factors)
    result = lp.recover(samples, 2, method="pgd", tol=0, max_iter=2)
    assert lp.nmse(result.signal, signal) < 1e-6
    assert result.history.objective[-1] == pytest.approx(objective / np.linalg.norm(s) ** 2)


@pytest.mark.parametrize(
    ("observed", "denoise", "puts_back"), [(1, None, False), (1, False, True), (0.6, None, True)]
)
def test_cadzow_iterates(observed, denoise, puts_back):
    samples, dense = make_problem(100, 3, observed=observed, noise=0.3).samples, Dense((100,))
    x = np.nan_to_num(samples)
    for _ in range(4):
        x = dense.sums(best_rank(dense.lift(x), 3)) / dense.weights
        x = np.where(puts_back & np.isfinite(samples), samples, x)
    found = lp.recover(samples, 3, method=lp.Cadzow(denoise=denoise, inner_tol=1e-12), tol=0, max_iter=4)
    assert lp.nmse(found.signal, x) < 1e-9


def test_a_reweighted_step_solves_its_linear_system():
    samples, dense, beta = make_problem(30, 3, observed=0.6, noise=0.1).samples, Dense((30,)), 0.02
    s, d = np.nan_to_num(samples), np.isfinite(samples)
    u, sigma, vh = truncated(dense.lift(s / 0.6), 4)
    gains = 1 - sigma[3] / sigma
    left, right = np.eye(16) - u * gains @ u.conj().T, np.eye(15) - vh.conj().T * gains @ vh
    system = np.diag(d) + beta * np.array([dense.sums(left @ dense.lift(e) @ right) for e in np.eye(30)]).T
    found = lp.recover(samples, 3, method=lp.Reweighted(beta=beta, inner_tol=1e-12), tol=0, max_iter=1)
    assert lp.nmse(found.signal, np.linalg.solve(system, s)) < 1e-9


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_emac_reaches_the_optimum_of_a_general_convex_solver():
    problem = make_problem(13, 4, observed=0.5)
    seen, x = np.isfinite(problem.samples), cvxpy.Variable(13, complex=True)
    matrix = cvxpy.vstack([x[i : i + 7] for i in range(7)])
    convex = cvxpy.Problem(cvxpy.Minimize(cvxpy.normNuc(matrix)), [x[seen] == problem.samples[seen]])
    convex.solve(solver="CLARABEL")
    found = lp.recover(problem.samples, method="emac").signal
    assert np.linalg.norm(Dense((13,)).lift(found), "nuc") == pytest.approx(convex.value, rel=1e-5)
    assert lp.nmse(found, x.value) < 2e-3 < lp.nmse(found, problem.truth)


def test_emac_refuses_what_it_cannot_hold():
    with pytest.raises(MemoryError, match="cadzow"):
        lp.recover(np.ones(20000), method="emac")


def test_divergence_is_a_status():
    samples = make_problem(100, 3, observed=0.3).samples
    with pytest.warns(lp.ConvergenceWarning, match="diverged"):
        result = lp.recover(samples, 3, method=lp.FIHT(beta=1e-3))
    assert result.status is lp.Status.DIVERGED
    assert np.isfinite(result.signal).all()


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: lp.LPPG(beta=0), "beta"),
        (lambda: lp.FIHT(beta="big"), "beta"),
        (lambda: lp.MPG(alpha=-1), "alpha"),
        (lambda: lp.LPPG(stop="never"), "stop"),
        (lambda: lp.Reweighted(inner_tol=2), "inner_tol"),
        (lambda: lp.recover([1, None, 1, 1], 1, method=lp.Cadzow(denoise=True)), "denoise"),
        (lambda: lp.recover(np.ones(4), 1, method="cadzow", sample_weight=[1, 2, 3, 4]), "sample_weight"),
        (lambda: lp.recover(np.ones(4), method="emac", sample_weight=[1, 2, 3, 4]), "sample_weight"),
    ],
)
def test_bad_options_are_named(call, word):
    with pytest.raises((ValueError, TypeError), match=word):
        call()


class AlwaysComplex(lp.MultilevelHankel):
    """A subclass, which is promised complex operands."""

    def matmat(self, signal, right):
        assert signal.array.dtype == right.array.dtype == complex
        return super().matmat(signal, right)


@pytest.mark.parametrize("shape", [(140,), (17, 18)])
@pytest.mark.parametrize(
    "method",
    [
        *(kind(beta=0.01, inner_tol=1e-12) for kind in (lp.LPPG, lp.MPG, lp.StandardPG, lp.Reweighted)),
        lp.LPPG(beta=0.01, inner_tol=1e-12, anderson=3),
        lp.Cadzow(inner_tol=1e-12),
        "fiht",
        "pgd",
        "emac",
    ],
)
def test_real_and_complex_arithmetic_give_the_same_iterates(shape, method):
    samples, kinds = make_problem(shape, 2, observed=0.7, noise=0.1).samples.real, []
    options = {"method": method, "tol": 0, "max_iter": 4}
    real = lp.recover(samples, 4, callback=lambda step: kinds.append(step.signal.dtype), **options)
    promised = lp.recover(samples, 4, operator=AlwaysComplex(shape), **options)
    assert lp.nmse(real.signal, promised.signal) < 1e-5
    assert (real.signal.dtype, *set(kinds)) == (float, float)


def test_pgd_stays_put_when_its_direction_underflows():
    samples = np.array([1, *[1e-90] * 5])
    with warnings.catch_warnings(action="ignore", category=lp.ConvergenceWarning):
        result = lp.recover(samples, method="pgd", robust=True, max_iter=20)
    assert np.isfinite(result.signal).all()
