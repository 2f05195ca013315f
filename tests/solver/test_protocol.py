"""A method in the public protocol, against dense formulas; and the checks that are offered to its author."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from reference import draw

import lppg_nb as lp
from lppg_nb._input.options import METHODS


@dataclass(frozen=True)
class Projections(lp.Method):
    length: float = 1.0
    accuracy: float = 0.3

    def start(self, problem, rank, signal):
        matrix = problem.truncate(signal, rank, tol=self.accuracy)
        return lp.Iterate(problem.average(matrix), matrix)

    def step(self, problem, iterate):
        moved = iterate.signal - self.length * problem.gradient(iterate.signal)
        matrix = problem.truncate(moved, iterate.matrix.rank, near=iterate.matrix, tol=self.accuracy)
        signal = problem.average(matrix)
        return lp.Iterate(signal, matrix, residual=lp.nmse(iterate.signal, signal))


def altered(change):
    """Return the method with ``change(problem, iterate, stepped)`` as its step."""

    def step(self, problem, iterate):
        return change(problem, iterate, Projections.step(self, problem, iterate))

    return type("Altered", (Projections,), {"step": step})()


def formed(matrix):
    left, values, right = matrix.svd()
    np.testing.assert_allclose(left.conj().T @ left, np.eye(matrix.rank), atol=1e-10)
    assert (np.diff(values) <= 0).all()
    return left * values @ right


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("shape", [(30,), (171,), (11, 14)])
def test_steps_and_matrices_equal_the_dense_formula(shape, real, rng):
    problem = lp.synthetic.make_problem(shape, 2, observed=0.7, noise=0.1, rng=rng)
    samples = 10 ** rng.uniform(-8, 8) * (problem.samples.real if real else problem.samples)
    weights = rng.uniform(0.5, 1, shape) * np.isfinite(samples)
    weights /= weights.max()
    operator, rank, signal = lp.MultilevelHankel(shape), 4 if real else 2, np.nan_to_num(samples)
    for step in range(4):
        moved = signal - (step > 0) * weights * (signal - np.nan_to_num(samples))
        left, values, right = np.linalg.svd(operator.apply(moved))
        matrix = left[:, :rank] * values[:rank] @ right[:rank]
        signal = operator.adjoint(matrix) / operator.weights()
    seen = []
    options = {"sample_weight": weights, "tol": 0, "max_iter": 3, "callback": seen.append}
    result = lp.recover(samples, rank, method=Projections(accuracy=1e-12), **options)
    assert lp.nmse(result.signal, signal) < 1e-8
    stored = pickle.loads(pickle.dumps((result, result.matrix)))
    for found in (result.matrix, seen[-1].matrix, stored[0].matrix, stored[1]):
        assert (found.shape, found.rank) == (matrix.shape, rank)
        assert lp.nmse(formed(found), matrix) < 1e-8


def test_a_problem_shows_only_its_public_members_and_cannot_be_changed():
    def look(problem, _, stepped):
        members = {"operator", "samples", "sample_weights", "truncate", "average", "misfit", "gradient"}
        assert isinstance(problem, lp.Problem)
        assert {name for name in dir(problem) if not name.startswith("_")} == members
        problem.samples[0] = 1

    with pytest.raises(ValueError, match="read-only"):
        lp.recover(np.ones(9), 1, method=altered(look))


def test_a_method_may_make_its_own_matrix():
    def shrink(problem, _, stepped):
        left, values, right = stepped.matrix.svd()
        matrix = lp.LowRank(left, values / 2, right)
        return lp.Iterate(problem.average(matrix), matrix, residual=0.0)

    tone = np.cos(0.4 * np.arange(50))
    np.testing.assert_allclose(lp.recover(tone, 2, method=altered(shrink)).signal, tone / 2, atol=1e-10)


def test_a_subclass_of_a_built_in_method_has_its_own_step_run():
    calls = []

    class Counted(lp.LPPG):
        def step(self, problem, iterate):
            calls.append(iterate.rank)
            return super().step(problem, iterate)

    samples = lp.synthetic.make_problem(63, 2, observed=0.6, noise=0.05).samples
    result = lp.recover(samples, 2, method=Counted())
    assert len(calls) == len(result.full_history.residual) > result.n_iter
    assert f"n_iter={result.n_iter} of {len(calls)} steps" in repr(result)
    np.testing.assert_allclose(result.signal, lp.recover(samples, 2, method="lppg").signal)


def test_a_users_method_runs_in_a_batch_without_a_rank_and_can_diverge():
    problem = lp.synthetic.make_problem(63, 2, observed=0.6)
    batch = lp.recover_batch([problem.samples] * 2, axes=1, method=Projections(), tol=1e-9)
    assert lp.nmse(batch.signal[1], problem.truth) < 1e-6
    for method in (Projections(40.0), altered(lambda p, i, new: replace(new, signal=np.nan * new.signal))):
        with pytest.warns(lp.ConvergenceWarning, match="diverged"):
            assert np.isfinite(lp.recover(problem.samples, 2, method=method).signal).all()


def test_there_is_a_matrix_just_where_low_rank_steps_made_the_signal(rng):
    channels = np.exp(0.3j * np.arange(40))[:, None] * [1, 1e4] + [0.01, 100] * draw(rng, 40, 2)
    result = lp.recover(channels, 1, channel_axis=1, method="low-rank")
    lifted = lp.MultilevelHankel((40, 2), result.window).apply(result.signal)
    assert lp.nmse(formed(result.matrix), lifted) < 0.01
    assert lp.recover(channels, channel_axis=1).matrix is None


@pytest.mark.parametrize("method", [*(each() for each in METHODS.values()), Projections()], ids=repr)
def test_sound_methods_pass_the_checks(method):
    lp.testing.check_method(method)


def in_place(problem, iterate, stepped):
    iterate.signal[:] = stepped.signal
    return replace(stepped, signal=iterate.signal)


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        (lambda problem, old, new: new.signal, "returned ndarray"),
        (lambda problem, old, new: replace(new, signal=new.signal[1:]), "shape"),
        (lambda problem, old, new: replace(new, matrix=np.eye(2)), "LowRank"),
        (lambda problem, old, new: replace(new, residual=np.inf), "residual"),
        (lambda problem, old, new: replace(new, residual=0.0), "met tol"),
        (lambda problem, old, new: replace(new, matrix=problem.truncate(new.signal, 3)), "rank"),
        (lambda problem, old, new: replace(new, signal=0.9 * new.signal), "stay there"),
        (
            lambda problem, old, new: replace(
                new, signal=new.signal + 0.01 * np.random.default_rng().random()
            ),
            "agree",
        ),
        (in_place, "must not change"),
    ],
)
def test_the_checks_name_the_broken_rule(change, rule):
    with pytest.raises(AssertionError, match=rule):
        lp.testing.check_method(altered(change))
