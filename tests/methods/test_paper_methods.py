"""LPPG, MPG and standard PG against the paper's formulas, written densely."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from reference import Dense, Toeplitz, best_rank, draw, truncated

import lppg_nb as lp
from lppg_nb._solver.monitor import Monitor
from lppg_nb._solver.problem import Problem
from lppg_nb.synthetic import make_problem


class Paper:
    def __init__(self, samples, beta, alpha=1e-20, sample_weights=1.0):
        self.dense, self.beta, self.alpha = Dense(samples.shape), beta, alpha
        self.s, self.d = np.nan_to_num(samples), np.isfinite(samples) * sample_weights
        self.diagonal = alpha + self.d + beta * self.dense.weights

    def x(self, matrix):
        return (self.d * self.s + self.beta * self.dense.sums(matrix)) / self.diagonal

    def f(self, matrix):
        x = self.x(matrix)
        terms = (
            np.sqrt(self.d) * (x - self.s),
            self.beta**0.5 * (matrix - self.dense.lift(x)),
            self.alpha**0.5 * x,
        )
        return sum(np.linalg.norm(term) ** 2 for term in terms) / 2

    def project(self, u, vh):
        """Solve for the core and the signal together, as one least-squares problem."""
        cores, eye = np.kron(u, vh.T), np.eye(self.s.size)
        top = np.hstack([np.zeros((self.s.size, cores.shape[1])), np.sqrt(self.d.ravel()) * eye])
        bottom = self.beta**0.5 * np.hstack([cores, -eye[self.dense.index.ravel()]])
        rhs = np.concatenate([(np.sqrt(self.d) * self.s).ravel(), np.zeros(len(bottom))])
        core = np.linalg.lstsq(np.vstack([top, bottom]), rhs)[0][: cores.shape[1]]
        return u @ core.reshape(len(vh), -1) @ vh

    def iterates(self, rank, steps, project):
        u, sigma, vh = truncated(self.dense.lift(self.s), rank)
        for _ in range(steps):
            before = u * sigma @ vh
            half = self.project(u, vh) if project else before
            u, sigma, vh = truncated(self.dense.lift(self.x(half)), rank)
            yield before, half, u * sigma @ vh


def started(method, samples, rank):
    operator, rng = lp.MultilevelHankel(samples.shape), np.random.default_rng(0)
    problem = Problem(
        operator, np.nan_to_num(samples), 1.0 * np.isfinite(samples), False, rng, Monitor(np.copy, None)
    )
    return problem, method._start(problem, rank, None)


def formed(matrix):
    return matrix.left.array.T @ matrix.core @ matrix.right.array


def test_the_gradient_matches_finite_differences(rng):
    samples = make_problem(25, 3, observed=0.6, noise=0.2).samples
    problem, state = started(lp.MPG(beta=0.1, alpha=0.01), samples, 3)
    paper, matrix = Paper(samples, 0.1, 0.01), formed(state.matrix)
    gradient = 0.1 * (matrix - problem.operator.apply(state.signal))
    way = 1e-5 * draw(rng, *matrix.shape)
    assert np.vdot(gradient, way).real == pytest.approx(
        (paper.f(matrix + way) - paper.f(matrix - way)) / 2, rel=1e-6
    )


@pytest.mark.parametrize("shape", [(40,), (7, 8)])
@pytest.mark.usefixtures("fft_only")
def test_the_projection_matches_dense_least_squares(shape):
    samples, method = (
        make_problem(shape, 3, observed=0.6, noise=0.2).samples,
        lp.LPPG(beta=0.02, inner_tol=1e-12),
    )
    problem, state = started(method, samples, 3)
    expected = Paper(samples, 0.02).project(state.matrix.left.array.T, state.matrix.right.array)
    assert lp.nmse(formed(method._project(problem, state).matrix), expected) < 1e-10


@pytest.mark.parametrize("stop", ["subgradient", "change"])
@pytest.mark.parametrize("kind", [lp.LPPG, lp.MPG])
@pytest.mark.parametrize("shape", [(130,), (6, 5, 7)])
def test_iterates_objective_and_stopping_quantity(shape, kind, stop, rng):
    samples, sample_weights = (
        make_problem(shape, 3, observed=0.6, noise=0.2).samples,
        rng.uniform(0.3, 1, shape),
    )
    sample_weights /= sample_weights[np.isfinite(samples)].max()
    method, paper = (
        kind(beta=0.01, stop=stop, inner_tol=1e-12),
        Paper(samples, 0.01, sample_weights=sample_weights),
    )
    result = lp.recover(samples, 3, method=method, sample_weight=5 * sample_weights, tol=0, max_iter=3)
    *_, (before, half, matrix) = paper.iterates(3, 3, kind is lp.LPPG)
    subgradient = paper.beta * paper.dense.lift(paper.dense.sums(half - matrix) / paper.diagonal)
    residual = (
        lp.nmse(matrix, before) if stop == "change" else np.linalg.norm(subgradient) / np.linalg.norm(matrix)
    )
    assert lp.nmse(result.signal, paper.x(matrix)) < 1e-9
    assert result.history.residual[-1] == pytest.approx(residual, rel=1e-6)
    assert result.history.objective[-1] == pytest.approx(
        paper.f(matrix) / np.sum(paper.d * abs(paper.s) ** 2)
    )
    np.testing.assert_allclose(result.singular_values, truncated(matrix, 3)[1])


@pytest.mark.parametrize("n", [30, 140])
def test_standard_pg_iterates(n):
    samples = make_problem(n, 3, observed=0.6, noise=0.2).samples
    paper = Paper(samples, 0.05)
    lift, length = paper.dense.lift, 1 / (1 + 0.05 * (1 + paper.dense.weights.max()))
    matrix = best_rank(lift(paper.s), 3)
    x = paper.x(matrix)
    for _ in range(4):
        before, x_before = matrix, x
        matrix = best_rank(before - length * 0.05 * (before - lift(x)), 3)
        x = x - length * paper.diagonal * (x - paper.x(before))
    result = lp.recover(samples, 3, method=lp.StandardPG(beta=0.05, inner_tol=1e-12), tol=0, max_iter=4)
    assert lp.nmse(result.signal, x) < 1e-9
    parts = (1 - 1 / (length * 0.05)) * (matrix - before) - lift(x - x_before), lift(x - paper.x(matrix))
    assert result.history.residual[-1] == pytest.approx(
        np.linalg.norm(parts) / np.linalg.norm(before), rel=1e-5
    )


@pytest.mark.parametrize(
    "kind", [lp.LPPG, lp.MPG, lp.StandardPG, partial(lp.LPPG, anderson=5), partial(lp.MPG, anderson=1)]
)
@pytest.mark.parametrize("beta", [1e-6, 0.01, 3.0])
@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_the_objective_never_rises(kind, beta, part):
    for shape in [(151,), (15, 15)]:
        samples = part(make_problem(shape, 4, observed=0.5, damped=True, noise=0.2).samples)
        objective = lp.recover(samples, 5, method=kind(beta=beta), tol=0, max_iter=40).history.objective
        assert all(after <= before * (1 + 1e-10) for before, after in pairwise(objective))
        assert objective[-1] < objective[0]


def test_loose_inner_solves_take_about_as_many_steps_as_exact_ones():
    samples = make_problem((21, 21), 6, observed=0.4).samples
    loose, exact = (
        lp.recover(samples, 6, method=lp.LPPG(beta=1e-6, inner_tol=tol)).n_iter for tol in (0.3, 1e-8)
    )
    assert loose <= 1.15 * exact


@pytest.mark.parametrize(("multiple", "published"), [(1, 0.646), (10, 0.282)])
def test_the_published_table_at_0_db(multiple, published):
    problem = make_problem((15, 15, 15), 10, noise=1.0)
    method = lp.LPPG(beta=multiple * 15**3 / 512**2, stop="change")
    error = lp.nmse(lp.recover(problem.samples, 10, method=method, tol=1e-3).signal, problem.truth)
    assert error == pytest.approx(published, abs=0.015)


@pytest.mark.parametrize("method", ["lppg", "reweighted"])
def test_beta_follows_the_noise(method):
    clean, noisy = (make_problem(129, 2, observed=0.8, noise=noise, rng=1) for noise in (0, 0.5))
    first, second = (lp.recover(problem.samples, 2, method=method) for problem in (clean, noisy))
    assert second.beta > 100 * first.beta
    assert lp.nmse(first.signal, clean.truth) < 1e-5
    assert lp.nmse(second.signal, noisy.truth) < 0.15


def test_a_singular_projection_is_survived():
    problem = make_problem(40, 2, observed=0.2)
    result = lp.recover(problem.samples, 3, method=lp.LPPG(beta=1e-6, inner_tol=1e-12), tol=0, max_iter=20)
    assert np.abs(result.signal).max() < 1e6


@pytest.mark.parametrize("kind", [lp.LPPG, lp.MPG])
@pytest.mark.parametrize(("noise", "beta"), [(0, 1e-6), (0.1, 1e-6), (0.3, 0.05)])
@pytest.mark.parametrize(("shape", "operator"), [(151, None), ((15, 16), None), (79, Toeplitz(40))])
@pytest.mark.parametrize("stop", ["subgradient", "change"])
def test_acceleration_ends_at_the_same_answer_in_fewer_steps(kind, noise, beta, shape, operator, stop):
    samples = make_problem(shape, 3, observed=0.4, noise=noise, rng=2).samples
    plain, fast = (
        lp.recover(samples, 3, operator=operator, method=kind(beta=beta, anderson=k, stop=stop), tol=1e-9)
        for k in (0, 5)
    )
    assert lp.nmse(fast.signal, plain.signal) < 1e-6
    assert fast.n_iter < 0.7 * plain.n_iter


def test_acceleration_under_a_chosen_beta_and_with_weights(rng):
    samples, weights = make_problem(200, 3, observed=0.5, noise=0.3).samples, rng.uniform(0.2, 1, 200)
    plain, fast = (
        lp.recover(samples, 3, method=lp.LPPG(anderson=k), sample_weight=weights, tol=1e-8, max_iter=5000)
        for k in (0, 5)
    )
    assert fast.beta == plain.beta
    assert lp.nmse(fast.signal, plain.signal) < 1e-4


@pytest.mark.parametrize("anderson", [-1, 2.0, True])
def test_a_bad_depth_is_named(anderson):
    with pytest.raises((TypeError, ValueError), match="anderson"):
        lp.LPPG(anderson=anderson)


@pytest.mark.parametrize("seed", range(12))
def test_single_precision_neither_raises_the_objective_nor_reaches_the_result(seed):
    rng = np.random.default_rng(seed)
    shape, noise = [(700,), (24, 30), (3001,)][seed % 3], 0.1 * (seed % 4 == 3)
    problem = lp.synthetic.make_problem(shape, 3, observed=0.5, noise=noise, damped=seed > 5, rng=seed)
    samples, rank = (problem.samples.real, 6) if seed % 2 else (problem.samples, 3)
    options = {"beta": 10 ** rng.uniform(-7, -3), "anderson": 5 * (seed % 5 > 1)}
    quick, exact = (
        lp.recover(samples, rank, method=lp.LPPG(**options, inner_tol=tol), tol=1e-10) for tol in (0.3, 0.05)
    )
    objective = quick.history.objective
    assert np.diff(objective).max() < 1e-10 * objective[0]
    assert lp.nmse(quick.signal, exact.signal) < 1e-7
    early = lp.recover(samples, rank, method=lp.LPPG(**options), tol=0, max_iter=1)
    assert (early.signal.dtype, early.singular_values.dtype) == (samples.dtype, float)
