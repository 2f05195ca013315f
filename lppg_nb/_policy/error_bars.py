"""Error bars on the gaps: the winning model's own, checked against the held samples."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._runtime import arguments
from .._runtime.arrays import Array, energy
from .._solver import driver
from .._solver.method import Method, Report
from .._solver.model import Trial
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .doubts import empty_channels


def deferred(
    problem: Problem, method: Method | None, report: Report, trial: Trial | None = None
) -> Callable[[], Array]:
    """Return a function for the root mean square by which a reading would differ from the estimate."""
    if report.variance is not None:
        return partial(
            _reading_std,
            problem,
            report.variance,
            trial.usual_miss if trial and not report.calibrated else 0.0,
        )
    return partial(_reading_std, problem, partial(_overall, problem, method, report, trial), 0.0)


def _reading_std(problem: Problem, own: Callable[[], Array], usual_miss: float) -> Array:
    variance = own()
    # A model may take noise for signal. It cannot be surer of the usual gap than of the usual held sample.
    if problem.has_gaps:
        variance = variance + max(usual_miss - np.median(variance[~problem.observed]), 0)
    return np.where(empty_channels(problem), np.nan, np.sqrt(variance) / problem.gains)


def _overall(problem: Problem, method: Method | None, report: Report, trial: Trial | None) -> Array:
    """Return one variance for all the gaps, from what the final method misses on held samples."""
    level = min(report.error, 1) ** 2 * problem.energy / problem.sample_weights.sum()
    if method and trial and trial.folds:
        misses = []
        for fold, start in zip(trial.folds, trial.states, strict=True):
            # A trial stops after a few steps, and so misses by more. The user's callback is over by now.
            quiet = replace(fold.problem, monitor=Monitor(np.copy, None), rng=arguments.generator(None))
            end = driver.solve(method, quiet, report.fitted_rank or 1, start, None, None).state
            misses.append(end.signal[fold.held] - fold.values)
        level = energy(np.hstack(misses)) / sum(map(len, misses))
    return np.full(problem.samples.shape, np.fmax(level, report.noise_variance))
