"""Whole recoveries: time, steps, error and memory."""

from functools import cache

import numpy as np

import lppg_nb as lp

from .common import CASES, GOAL, INNER_TOLS, Timed, draw, least_seconds, require, sizes, steps_to_goal

NOISY_CASES = {
    "129": ((129,), 2, 1.0, False, 1.0),
    "31x31": ((31, 31), 15, 0.3, True, 0.3),
    "2048": ((2048,), 12, 0.1, False, 0.01),
}


@cache
def _solved_to_goal(case, method):
    """Return the first problem that the method solves, and a call that takes just the steps that it needs."""
    for seed in range(1, 9):  # FIHT fails on some draws.
        problem = draw(*CASES[case], seed=seed)
        if steps := steps_to_goal(problem, method):
            break
    require(steps, f"{method} did not reach {GOAL}")
    return problem, _call(problem, method, steps)


def _call(problem, method, steps):
    options = {"method": method, "tol": 0, "max_iter": steps, "workers": 1}
    return lambda: lp.recover(problem.samples, len(problem.amplitude), **options)


class LPPG:
    """Time and steps to the goal, and the time over that of this library's FIHT on the same problem."""

    params, param_names = (sizes(*list(CASES)[:5]), [0, 5]), ("case", "anderson")

    def setup_cache(self):
        figures = {}
        for case in self.params[0]:
            problem, fiht = _solved_to_goal(case, lp.FIHT())
            for anderson in self.params[1]:
                method = lp.LPPG(beta=1e-6, anderson=anderson)
                require(steps := steps_to_goal(problem, method), f"LPPG did not reach {GOAL}")
                seconds = least_seconds(_call(problem, method, steps), 3 if steps < 100 else 1)
                figures[case, anderson] = steps, seconds, seconds / least_seconds(fiht, 2)
        return figures

    def track_steps(self, figures, *key):
        return figures[key][0]

    def track_seconds(self, figures, *key):
        return figures[key][1]

    def track_over_fiht(self, figures, *key):
        return figures[key][2]

    track_steps.unit, track_seconds.unit, track_over_fiht.unit = "steps", "seconds", "time over FIHT's"


class StepsToGoal:
    params, param_names = (sizes(*list(CASES)[:3]), list(INNER_TOLS)), ("case", "accuracy")
    unit = "steps"

    def track_lppg(self, case, accuracy):
        steps = steps_to_goal(draw(*CASES[case]), lp.LPPG(beta=1e-6, inner_tol=INNER_TOLS[accuracy]))
        require(steps, f"LPPG did not reach {GOAL}")
        return steps


class _Default(Timed):
    param_names = ("case", "rank")
    number = 1

    def prepare(self, case, rank, limit):
        self.problem, steps = draw(*case), []
        self.rank = case[1] if rank == "given" else None
        result = lp.recover(self.problem.samples, self.rank, workers=1, callback=steps.append)
        self.steps, self.error = len(steps), lp.nmse(result.signal, self.problem.truth)
        require(self.error < limit, f"the error is {self.error}")

    def time_recover(self, *_):
        lp.recover(self.problem.samples, self.rank, workers=1)

    def track_steps(self, *_):
        return self.steps

    track_steps.unit = "steps, searches included"


class DefaultClean(_Default):
    params = (sizes(*CASES), ["given", "chosen"])

    def setup(self, case, rank):
        self.prepare(CASES[case], rank, GOAL)


class DefaultNoisy(_Default):
    params = (sizes(*NOISY_CASES), ["given", "chosen"])

    def setup(self, case, rank):
        self.prepare(NOISY_CASES[case], rank, 0.5)

    def track_error(self, *_):
        return self.error

    track_error.unit = "relative error"


class DefaultChirp(Timed):
    """A signal that is no sum of exponentials, which takes the default through all three stages."""

    number = 1

    def setup(self):
        rng, time = np.random.default_rng(1), np.arange(1024)
        truth = np.exp(1j * (0.2 * time + 1e-4 * time**2))
        self.samples = np.where(rng.random(1024) < 0.3, truth + 0.01 * rng.standard_normal(1024), np.nan)
        self.error = lp.nmse(lp.recover(self.samples, workers=1).signal, truth)
        require(self.error < 0.2, f"the error is {self.error}")

    def time_recover(self):
        lp.recover(self.samples, workers=1)

    def track_error(self):
        return self.error

    track_error.unit = "relative error"


class Race:
    """The default against this library's own FIHT, which is stopped exactly at the goal."""

    params, param_names = [sizes(*CASES)], ("case",)
    unit = "time over FIHT's"

    def track_default_over_fiht(self, case):
        problem, fiht = _solved_to_goal(case, lp.FIHT())

        def default():
            return lp.recover(problem.samples, len(problem.amplitude), workers=1)

        require(lp.nmse(default().signal, problem.truth) < GOAL, "the default missed the goal")
        return least_seconds(default, 3) / least_seconds(fiht, 1)


class Memory:
    params, param_names = [sizes(2**12, 2**16, 2**18, 2**20)], ("n",)

    def setup(self, n):
        self.problem = draw(n, 10, max(0.02, 1000 / n))

    def steps(self, count):
        method = lp.LPPG(beta=1e-6)
        result = lp.recover(self.problem.samples, 10, method=method, tol=0, max_iter=count, workers=1)
        require(result.history.objective[-1] < result.history.objective[0], "the objective rose")

    def peakmem_three_lppg_steps(self, _):
        self.steps(3)

    def peakmem_ten_lppg_steps(self, _):
        self.steps(10)

    def peakmem_default(self, _):
        require(
            lp.nmse(lp.recover(self.problem.samples, 10, workers=1).signal, self.problem.truth) < GOAL,
            "inexact",
        )


class Batch(Timed):
    params, param_names = [sizes(8, 128)], ("slices",)
    number = 1

    def setup(self, slices):
        self.problems = [
            lp.synthetic.make_problem(64, 2, observed=0.4, noise=0.1, rng=seed) for seed in range(slices)
        ]

    def time_short_slices(self, _):
        found = lp.recover_batch([problem.samples for problem in self.problems], axes=1, workers=1).signal
        require(lp.nmse(found, [problem.truth for problem in self.problems]) < 0.2, "the slices are wrong")
