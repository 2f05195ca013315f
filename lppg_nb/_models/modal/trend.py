"""Polynomial trends, in place of the slow modes that would otherwise mimic them."""

import numpy as np

from ..._runtime.arrays import NEARLY_EXACT
from ..._solver.problem import Problem
from .fit import Fit
from .pruning import refine
from .scatter import Scatter
from .statistics import evidence, score

# Up to a cubic. Higher degrees follow red noise, and swing wildly in a forecast.
MOST_TERMS = 4
# A mode is slow if it turns or decays by less than this many radians over the record.
SLOW = 2 * np.pi
# In red noise it may turn as far as a trend can follow: half a cycle for each of the trend's zeros.
SLOW_IN_RED_NOISE = (MOST_TERMS - 1) * np.pi


def first_scatter(scatter: Scatter) -> Scatter:
    """Take out an offset so large that all else would pass for rounding error beside it."""
    offsets = sum(
        np.square(each.parts @ each.group.roots).sum() / np.square(each.group.roots).sum()
        for each in scatter.sampled
    )
    return scatter.with_terms(int(offsets > (1 - NEARLY_EXACT) * scatter.energy))


def detrended(problem: Problem, fit: Fit, ceiling: int, turn: float = SLOW) -> Fit | None:
    """Return the fit with the best trend in place of its slow modes; None if it has none."""
    cycles = fit.scatter.wrapped(fit.exponents.imag)
    slow = (np.hypot(fit.exponents.real / SLOW, cycles / turn) * fit.scatter.lengths < 1).all(axis=1)
    if not slow.any():
        return None
    most = min(
        MOST_TERMS if len(fit.scatter.lengths) == 1 else 1,
        max(1, ceiling - fit.scatter.orders(fit.exponents[~slow]).sum()),
    )
    trials = [Fit(fit.scatter.with_terms(terms), fit.exponents[~slow]) for terms in range(1, most + 1)]
    return refine(problem, min(trials, key=score), rough=True)


def with_fewer_terms(fit: Fit) -> Fit:
    """Return the fit without the last term of its trend."""
    return Fit(fit.scatter.with_terms(fit.scatter.terms - 1), fit.exponents)


def trimmed(problem: Problem, fit: Fit) -> Fit:
    """Drop the last terms of a trend while they have less evidence than a mode needs."""
    while fit.scatter.terms:
        lower = refine(problem, with_fewer_terms(fit), rough=True)
        if evidence(fit, lower.misfit - fit.misfit) > fit.scatter.threshold:
            break
        fit = lower
    return fit
