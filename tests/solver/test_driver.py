import dataclasses

import numpy as np
import pytest

import lppg_nb as lp
from lppg_nb.synthetic import make_problem

PROBLEM = make_problem(80, 3, observed=0.5, noise=0.01)
METHODS = ["auto", "lppg", "mpg", "pg", "reweighted", "fiht", "pgd", "cadzow", "emac"]


@pytest.mark.parametrize("method", METHODS)
def test_zero_tol_runs_exactly_max_iter_steps_without_warning(method):
    result = lp.recover(PROBLEM.samples, 3, method=method, tol=0, max_iter=7)
    assert (result.n_iter, result.status, result.converged) == (7, lp.Status.MAX_ITER, False)
    assert all(
        column.shape == (7,) and np.isfinite(column).all() for column in dataclasses.astuple(result.history)
    )


def test_running_out_of_steps_warns_at_the_caller():
    with pytest.warns(lp.ConvergenceWarning, match="max_iter") as caught:
        lp.recover(PROBLEM.samples, 3, method="mpg", max_iter=2)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_run_ends_at_the_first_residual_below_tol():
    residual = lp.recover(PROBLEM.samples, 3, method=lp.LPPG(beta=1e-4), tol=1e-4).history.residual
    assert residual[-1] < 1e-4 <= residual[:-1].min()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rank", [3, None])
def test_a_callback_can_stop_any_method_or_search(method, rank):
    seen = []

    def callback(step):
        seen.append(step)
        if step.n_iter == 2:
            raise StopIteration

    result = lp.recover(1e5 * PROBLEM.samples.real, rank and 6, method=method, callback=callback)
    assert (result.status, result.n_iter) == (lp.Status.STOPPED, 2)
    np.testing.assert_array_equal(result.signal, seen[-1].signal)
    assert result.history.objective.tolist() == [step.objective for step in seen]


@pytest.mark.parametrize(
    "method", ["auto", lp.LPPG(beta=1e-6), lp.Reweighted(beta=1e-4), "fiht", "pgd", "cadzow"]
)
def test_starting_at_the_answer_stays_there(method):
    problem = make_problem(63, 12, observed=0.42)
    result = lp.recover(problem.samples, 12, method=method, x0=problem.truth, tol=0, max_iter=2)
    assert lp.nmse(result.signal, problem.truth) < 1e-7


def test_progress_draws_a_bar(capsys):
    lp.recover(PROBLEM.samples, 3, progress=True)
    assert "step" in capsys.readouterr().err


def test_results_and_methods_are_frozen():
    result = lp.recover(PROBLEM.samples, 3)
    assert len(repr(result)) < 100
    for frozen, name in ((result, "rank"), (lp.LPPG(), "beta")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(frozen, name, 1)


def test_threads_do_not_change_the_answer():
    samples = make_problem(40000, 4, observed=0.3).samples
    one, two = (
        lp.recover(samples, 4, method=lp.LPPG(beta=1e-6), tol=0, max_iter=2, workers=w) for w in (1, 2)
    )
    assert lp.nmse(one.signal, two.signal) < 1e-12


@pytest.mark.parametrize("method", ["auto", "lppg", "fiht", "pgd"])
@pytest.mark.parametrize("x0", [0, 1])
def test_a_start_of_too_low_a_rank_does_no_harm(method, x0):
    assert lp.nmse(lp.recover(PROBLEM.samples, 3, method=method, x0=x0).signal, PROBLEM.truth) < 0.02
