"""The quick check of two commits: ``asv continuous --factor 1.5 --bench Guard A B``."""

import numpy as np

import lppg_nb as lp

from .common import draw, least_seconds, require, step_seconds

SHAPES = {"Hankel1D": (8192,), "BlockHankel2D": (64, 64), "MultilevelHankel": (16, 16, 16)}
RANK = 8
ROUNDS = 7


def over_reference(seconds):
    """Return the least of some times over that of fixed work. They take turns, to meet the same load."""
    rows = np.ones((8, 4096), complex)

    def reference():
        for _ in range(4):
            np.fft.ifft(np.fft.fft(rows) * rows)

    ours, fixed = np.min([(seconds(), least_seconds(reference)) for _ in range(ROUNDS)], axis=0)
    return float(ours / fixed)


class Guard:
    unit = "time over that of fixed FFTs"

    def setup(self, *_):
        np.ones(2**21)  # Once it has freed so large an array, malloc stops asking the system for small ones.

    def track_lppg_step(self, name):
        samples = draw(SHAPES[name], RANK).samples
        operator = getattr(lp, name)(samples.shape)
        return over_reference(lambda: step_seconds(samples, RANK, operator))

    track_lppg_step.params, track_lppg_step.param_names = [list(SHAPES)], ("operator",)

    def track_default_call(self, length):
        problem = draw(length, 3, observed=0.6, damped=True, noise=0.05)
        require(lp.nmse(lp.recover(problem.samples).signal, problem.truth) < 0.05, "the default missed")
        return over_reference(lambda: least_seconds(lambda: lp.recover(problem.samples, workers=1), 3))

    track_default_call.params, track_default_call.param_names = [[128, 2**16]], ("length",)
