"""Refining a modal fit, and dropping the modes that it does not need."""

import numpy as np

from ..._runtime.arrays import EXACT, Array
from ..._solver import driver
from ..._solver.problem import Problem
from .esprit import esprit
from .fit import Fit
from .scatter import Scatter
from .statistics import evidence, is_tangled, score, shifted_costs, strengths
from .steps import MOST_STEPS, ModalFit, ModalState

# Between rounds a fit is refined only while a step cuts the misfit by this share, for so many steps.
ROUGH_GAIN, MOST_ROUGH_STEPS = 0.2, 12


def refine(problem: Problem, fit: Fit, *, rough: bool = False) -> Fit:
    """Return the fit after Levenberg-Marquardt steps."""
    if len(fit) == 0:
        return fit
    method, steps = (ModalFit(ROUGH_GAIN), MOST_ROUGH_STEPS) if rough else (ModalFit(), MOST_STEPS)
    state = driver.run(method, problem, ModalState(fit), None, steps).state
    assert isinstance(state, ModalState)
    return state.fit


def restated(problem: Problem, scatter: Scatter, signal: Array, rank: int, least_power: float = 0.0) -> Fit:
    """Return the roughly refined fit of the modes that ESPRIT finds in a complete signal."""
    return refine(problem, Fit(scatter, esprit(scatter, signal, rank, problem.rng, least_power)), rough=True)


def prune(problem: Problem, fit: Fit, ceiling: int) -> Fit:
    """Polish a fit, and drop the weakest mode while it is above the ceiling or not significant."""
    fit = _condensed(problem, fit, ceiling)
    fit = fit if fit.exact else refine(problem, fit)
    while len(fit):
        if (strong := without_weak(fit, 1.0)) is not fit:
            fit = refine(problem, strong)
            continue
        costs = shifted_costs(fit)
        if fit.rank <= ceiling and evidence(fit, costs.min()) > fit.scatter.threshold:
            break
        trial = refine(problem, fit.without(int(costs.argmin())), rough=True)
        if fit.rank <= ceiling and evidence(fit, trial.misfit - fit.misfit) > fit.scatter.threshold:
            break
        fit = trial
    return fit


def _condensed(problem: Problem, fit: Fit, ceiling: int) -> Fit:
    """Return a tangled fit of clean samples as ESPRIT restates it, if that is better.

    Peaks tend to fit two close modes with three or four, which would take many steps to untangle.
    """
    most = min(fit.rank, ceiling) - fit.scatter.terms
    if not (
        most > 0 and fit.scatter.regular and fit.nearly_exact and (fit.rank > ceiling or is_tangled(fit))
    ):
        return fit
    noise = max(fit.noise_variance, EXACT**2 * fit.scatter.energy / problem.count)
    return min(fit, restated(problem, fit.scatter, fit.sum, most, noise), key=score)


def without_weak(fit: Fit, bar: float) -> Fit:
    """Drop modes with less than `bar` times the evidence needed, or return the same fit if there are none.

    Two modes that stand in for each other both look weak, so no more than the weaker half go at once.
    """
    strength = strengths(fit)
    weak = int(np.count_nonzero(strength < bar))
    if weak == 0:
        return fit
    return Fit(fit.scatter, fit.exponents[np.sort(np.argsort(strength)[(weak + 1) // 2 :])])
