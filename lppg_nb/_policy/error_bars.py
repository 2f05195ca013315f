"""Error bars on the gaps: the winning model's own variances, calibrated on the held samples.

A model takes what it has learnt for known, and its noise for Gaussian. So its variances are multiplied until
they cover the held samples as they claim to, and then raised until the median gap is no surer than the median
held sample. A model with no variances of its own gets the mean square of its misses.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._runtime import arguments
from .._runtime.arrays import COVERAGE, Array, energy, squared_reach
from .._solver import driver
from .._solver.method import Method, Report
from .._solver.model import Trial
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .answers import empty_channels


def deferred(
    problem: Problem, method: Method | None, report: Report, trial: Trial | None = None
) -> Callable[[], Array]:
    """Return a function for the root mean square by which a reading would differ from the estimate."""
    if report.variance is None:
        return partial(_reading_std, problem, partial(_overall, problem, method, report, trial))
    if trial is None or not trial.folds:
        return partial(_reading_std, problem, report.variance)
    # The function keeps only these of the trial, whose states may be large.
    pairs = zip(trial.folds, trial.states, strict=True)
    misses = np.hstack([np.abs(state.signal[fold.held] - fold.values) ** 2 for fold, state in pairs])
    return partial(_reading_std, problem, partial(_calibrated, problem, report, misses, trial.held_variances))


def _reading_std(problem: Problem, variance: Callable[[], Array]) -> Array:
    return np.where(empty_channels(problem), np.nan, np.sqrt(variance()) / problem.gains)


def _calibrated(
    problem: Problem, report: Report, misses: Array, held_variances: Callable[[], Sequence[Array]] | None
) -> Array:
    """Return the model's variances, widened and then raised to agree with the squared `misses`."""
    assert report.variance is not None
    variance = report.variance()
    if held_variances is not None:
        variance = variance * _widening(misses, np.hstack(held_variances()), problem.real)
    if problem.has_gaps and not report.held_gaps_are_wider:
        usual = np.median(misses) / squared_reach(problem.real, 1 / 2)
        variance = variance + max(usual - np.median(variance[~problem.observed]), 0)
    return variance


def _widening(misses: Array, variances: Array, real: bool) -> float:
    """Return the `COVERAGE` quantile of ``misses / variances`` over a normal variable's, and at least 1."""
    ratios = np.append(0, misses[variances > 0] / variances[variances > 0])
    return max(1.0, float(np.quantile(ratios, COVERAGE)) / squared_reach(real))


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
