"""Whether the samples are a sum of exponentials, and whether they settle on a given fit.

A fit is *plain* if it is the samples' sum of exponentials and leaves white noise. It is *determined* if the
samples pin it down in the gaps as well. One that is both is *settled*: no other model can do better.
"""

from math import exp

import numpy as np
from scipy.special import gammainccinv

from ..._runtime.arrays import EXACT, energy, relative
from ..._solver.problem import Problem
from .fit import Fit, diagnostic
from .noise import CELLS, local_strengths, mean_around, noise_at_modes, noise_at_zero, residual_periodogram
from .peaks import best_peaks
from .scatter import SIGNIFICANCE
from .sharing import copies, overstatement
from .statistics import (
    cancels,
    energies,
    evidence,
    is_tangled,
    predicted_error,
    removal_costs,
    shifted_costs,
    strengths,
)

# A mode is beyond doubt if it has this many times the evidence that it needs.
CLEAR_EVIDENCE = 2.0
# The error of a frequency grows with distance. Gaps scattered over the record lie at most this many times
# further from the samples' centre than the samples do.
ORDINARY_REACH = 1.6
# This many modes take the dynamic range out of a measured signal, and more would cost as their square.
STRONG_MODES = 32
# "Most" modes are this share.
MOSTLY = 0.85
# Overlapping modes converge slowly. Their number doubles while its square times the samples is below this.
MOST_WORK = 2e7


def is_settled(problem: Problem, fit: Fit) -> bool:
    """Say whether the fit is at rounding error in the gaps too, or else plain and determined."""
    if fit.nearly_exact and is_tangled(fit):
        return fit.exact and not cancels(fit) and predicted_error(fit) <= EXACT
    return fit.exact or (is_plain(fit) and is_determined(problem, fit))


@diagnostic
def is_plain(fit: Fit) -> bool:
    """Say whether the samples are plainly this sum of exponentials plus white noise."""
    return is_clear(fit) and is_white(fit) and all_stand_out(fit) and _is_flat(fit)


def is_clear(fit: Fit) -> bool:
    """Say whether the modes end well above the noise.

    Those of a measured signal tail off in many that barely pass, and about as many more just fail. Another
    model may gain half the evidence of each, and little else, unless such modes are much of the residual.
    """
    if not stand_apart(fit) or _residual_may_be_modes(fit):
        # Each must then be beyond doubt even if the others shift to replace it.
        return bool(evidence(fit, shifted_costs(fit).min()) > CLEAR_EVIDENCE * fit.scatter.threshold)
    doubtful = np.count_nonzero(strengths(fit) <= CLEAR_EVIDENCE)
    return fit.rank > 0 and bool((doubtful - 1) * fit.scatter.threshold / 2 <= SIGNIFICANCE + _own_error(fit))


def _residual_may_be_modes(fit: Fit) -> bool:
    """Say whether as many modes again, each just short of significance, would be half of the residual."""
    spare = fit.freedom / (1 + fit.scatter.real)
    return bool(len(fit) * fit.scatter.threshold > spare / 2)


def _own_error(fit: Fit) -> float:
    """Return the log-likelihood that the unknowns cost. No smaller gain is worth another model."""
    return (fit.scatter.count - fit.freedom) / (1 + fit.scatter.real)


def is_white(fit: Fit) -> bool:
    """Say whether the residual's periodogram has no significant peak."""
    return fit.exact or not (best_peaks(fit)[1][:1] > 1).any()


def all_stand_out(fit: Fit) -> bool:
    """Say whether no mode, and no trend, is a mere part of coloured noise."""
    if fit.nearly_exact:
        return True
    wanders = fit.scatter.terms > 1 and noise_at_zero(fit).ratios[0] > 1
    return bool((local_strengths(fit)[np.isfinite(noise_at_modes(fit).cells)] > 1).all()) and not wanders


def _is_flat(fit: Fit) -> bool:
    """Say whether neighbouring samples of the residual are uncorrelated, by a portmanteau test."""
    if fit.nearly_exact or not fit.scatter.regular:
        return True
    scatter, axes = fit.scatter, len(fit.scatter.lengths)
    lags = [(axis, lag) for axis in range(axes) for lag in range(1, 1 + max(1, CELLS // 4 // axes))]
    products, pairs = np.zeros(len(lags), complex), np.zeros(len(lags))
    for sampled, parts in zip(scatter.sampled, fit.residuals, strict=True):
        rows = scatter.joined(parts)
        grid, seen = np.zeros((scatter.size, len(rows)), rows.dtype), np.zeros(scatter.size, bool)
        grid[sampled.group.places], seen[sampled.group.places] = rows.T, True
        for index, (axis, lag) in enumerate(lags):
            shift = lag * scatter.size // int(np.prod(scatter.lengths[: axis + 1]))
            products[index] += np.vdot(grid[:-shift], grid[shift:])
            pairs[index] += len(rows) * np.count_nonzero(seen[:-shift] & seen[shift:])
    halves, level = 1 + scatter.real, fit.misfit / scatter.count
    found = np.sum(np.abs(products / level) ** 2 / np.maximum(pairs, 1)) / halves
    by_chance = gammainccinv((int(np.count_nonzero(pairs)) or 1) / halves, exp(-SIGNIFICANCE))
    return bool(found <= copies(fit) * by_chance)


def stand_apart(fit: Fit) -> bool:
    """Say whether most modes have half their energy to themselves, unlike those of a line's shape."""
    return bool(np.count_nonzero(removal_costs(fit) > energies(fit) / 2) >= MOSTLY * len(fit))


def is_determined(problem: Problem, fit: Fit) -> bool:
    """Say whether the fit's predicted error is below the noise, times what any forecast would add."""
    if fit.rank == 0 or fit.freedom <= 0:
        return False
    times, lengths = np.hstack([each.times for each in fit.scatter.sampled]), np.array(fit.scatter.lengths)
    over_grid = np.hypot(lengths / np.sqrt(12), times.mean(axis=1) - lengths / 2)
    reach = max(1.0, (over_grid / np.maximum(times.std(axis=1), 1)).max() / ORDINARY_REACH)
    noise = fit.noise_variance * problem.count / np.median(problem.trust[problem.observed])
    return predicted_error(fit) <= reach * relative(noise, energy(problem.samples))


def looks_like_a_sum(fit: Fit) -> bool:
    """Say whether the modes rise from a flat residual, and stand apart or are about to exhaust it.

    Imperfect line shapes, chirps and coloured noise draw modes that sit on humps, and tail off slowly.
    """
    levels = mean_around(residual_periodogram(fit), fit.exponents.imag) / fit.scatter.channels
    gains = removal_costs(fit)
    above = gains > overstatement(fit) * fit.scatter.threshold * levels * (1 + fit.scatter.real)
    flat = above.mean() >= MOSTLY and np.median(levels) < fit.noise_variance
    affordable = fit.scatter.count * len(fit) ** 2 < MOST_WORK
    ending = np.quantile(gains, 1 / 4) * len(fit) > fit.misfit
    # The tallest lines would show an imperfect shape first.
    shapely = np.median(levels[gains >= np.quantile(gains, 3 / 4)]) < fit.noise_variance and stand_apart(fit)
    return bool(flat and (fit.rank < 2 * STRONG_MODES or (affordable and ending) or shapely))


def is_cut_short(fit: Fit) -> bool:
    """Say whether the search gave up on a sum, with peaks left over."""
    return fit.rank >= STRONG_MODES * (1 + fit.scatter.real) and not is_white(fit)
