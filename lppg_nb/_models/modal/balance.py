"""Channels that differ in noise, each weighed by its own."""

from collections.abc import Callable

import numpy as np

from ..._runtime.arrays import Array
from ..._solver.problem import Problem
from .fit import Fit
from .pruning import refine
from .sampling import scatter_of
from .scatter import Scatter
from .verdicts import is_cut_short

# Channels are rescaled if their variances differ by this factor, beyond so many standard errors between the
# two extremes. Below it, weighing them would cut the errors by under 6%.
UNEQUAL, STANDARD_ERRORS = 2.0, 7.0
# The search starts from channels of equal size if their variances differ by this factor.
UNEQUAL_SIZES = 1e3
# The first fit leaves a small channel's own modes in its noise, the second removes them, and one is spare.
ROUNDS = 3
# A misfit below this share of a channel's variance is the fit's own error.
NOISELESS = 1e-10


def balanced_fit(problem: Problem, search: Callable[[Problem], Fit]) -> tuple[Problem, Fit]:
    """Return the problem with equal noise in its channels, and what `search` finds in it."""
    scatter = scatter_of(problem)
    if scatter.channels == 1:
        return problem, search(problem)
    sizes = _variances(scatter, [each.parts for each in scatter.sampled], 0)
    fit = search(problem := _rescaled(problem, sizes, UNEQUAL_SIZES))
    for _ in range(ROUNDS):
        spare = min(len(group.places) for group in problem.groups) - fit.rank
        if fit.exact or spare < 2:
            break
        scatter = scatter_of(problem)
        sizes = _variances(scatter, [each.parts for each in scatter.sampled], 0)
        noise = _variances(scatter, fit.residuals, fit.rank)
        # A channel with no noise, such as a constant, would drown the rest. It counts as their cleanest.
        noisy = noise > NOISELESS * sizes
        noise = np.where(noisy, noise, sizes * np.min(noise[noisy] / sizes[noisy], initial=1))
        rescaled = _rescaled(
            problem, noise, UNEQUAL * np.exp(STANDARD_ERRORS * np.sqrt((1 + problem.real) / spare))
        )
        if rescaled is problem or is_cut_short(fit):  # A search that gave up would give up again.
            if np.ndim(rescaled.gains):  # Once channels are known to differ, each gets its exact weight.
                problem = _rescaled(problem, noise, 1.0)
                fit = Fit(scatter_of(problem).with_terms(fit.scatter.terms), fit.exponents)
                fit = fit if is_cut_short(fit) else refine(problem, fit)
            break
        fit = search(problem := rescaled)
    return problem, fit


def _variances(scatter: Scatter, parts: list[Array], unknowns: int) -> Array:
    variances = np.zeros(scatter.channels)
    for each, own in zip(scatter.sampled, parts, strict=True):
        rows = scatter.joined(own)
        variances[each.group.channels] = np.vecdot(rows, rows).real / (rows.shape[1] - unknowns)
    return variances


def _rescaled(problem: Problem, variances: Array, bound: float) -> Problem:
    known = variances[variances > 0]
    if len(known) == 0 or known.max() <= bound * known.min():
        return problem
    gains = problem.layout.along_channels(np.where(variances > 0, variances, known.max()) ** -0.5)
    return problem.scaled(gains / np.abs(problem.samples * gains).max())
