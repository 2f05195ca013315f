"""Whether the samples are a sum of exponentials, and whether they settle on a given fit."""

import numpy as np

from ..._runtime.arrays import EXACT, energy, relative
from ..._solver.problem import Problem
from .fit import Fit
from .noise import mean_around, residual_periodogram
from .peaks import best_peaks
from .statistics import cancels, energies, evidence, is_tangled, predicted_error, removal_costs

# A fit is beyond doubt if each mode has this many times the evidence that it needs. Measured signals,
# which are no exact sums, tail off in modes that barely pass.
CLEAR_EVIDENCE = 2.0
# The error of a frequency grows with distance. Gaps scattered over the record lie at most this many times
# further from the samples' centre than the samples do.
ORDINARY_REACH = 1.6
# This many modes take the dynamic range out of a measured signal, and more would cost as their square.
STRONG_MODES = 32
# A mode stands apart if no other can explain this share of its energy. "Most" modes are the other share.
APART, MOSTLY = 0.5, 0.85
# Overlapping modes converge slowly. Their number doubles while its square times the samples is below this.
MOST_WORK = 2e7


def looks_like_a_sum(fit: Fit) -> bool:
    """Say whether the modes rise from a flat residual, and stand apart or are about to exhaust it.

    Imperfect line shapes, chirps and coloured noise draw modes that sit on humps, and tail off slowly.
    """
    levels = mean_around(residual_periodogram(fit), fit.exponents.imag) / fit.scatter.channels
    gains = removal_costs(fit, exponents_move=False)
    above = gains > fit.scatter.threshold * levels * (1 + fit.scatter.real)
    flat = above.mean() >= MOSTLY and np.median(levels) < fit.noise_variance
    affordable = fit.scatter.count * len(fit) ** 2 < MOST_WORK
    ending = np.quantile(gains, 1 / 4) * len(fit) > fit.misfit
    return bool(flat and (fit.rank < 2 * STRONG_MODES or (affordable and ending) or stand_apart(fit)))


def stand_apart(fit: Fit) -> bool:
    """Say whether most modes have energy that no other can explain, unlike those of a line's shape."""
    apart = removal_costs(fit, exponents_move=False) > APART * energies(fit)
    return bool(np.count_nonzero(apart) >= MOSTLY * len(fit))


def is_cut_short(fit: Fit) -> bool:
    """Say whether the search gave up on a sum, with peaks left over."""
    return fit.rank >= STRONG_MODES * (1 + fit.scatter.real) and not is_white(fit)


def is_white(fit: Fit) -> bool:
    """Say whether the residual's periodogram has no significant peak."""
    return fit.exact or not (best_peaks(fit)[1][:1] > 1).any()


def is_determined(problem: Problem, fit: Fit) -> bool:
    """Say whether the fit's predicted error is below the noise, times what any forecast would add."""
    if fit.rank == 0 or fit.freedom <= 0:
        return False
    times, lengths = np.hstack([each.times for each in fit.scatter.sampled]), np.array(fit.scatter.lengths)
    over_grid = np.hypot(lengths / np.sqrt(12), times.mean(axis=1) - lengths / 2)
    reach = max(1.0, (over_grid / np.maximum(times.std(axis=1), 1)).max() / ORDINARY_REACH)
    noise = fit.noise_variance * problem.count / np.median(problem.trust[problem.observed])
    return predicted_error(fit, problem.rng) <= reach * relative(noise, energy(problem.samples))


def is_exact(problem: Problem, fit: Fit) -> bool:
    """Say whether the fit is at rounding error in the gaps as well as at the samples."""
    return fit.exact and not (is_tangled(fit) and (cancels(fit) or predicted_error(fit, problem.rng) > EXACT))


def is_settled(problem: Problem, fit: Fit) -> bool:
    """Say whether the samples are plainly this sum of exponentials plus white noise."""
    if fit.nearly_exact and is_tangled(fit):
        return False
    return is_plain(fit) and is_determined(problem, fit)


def is_plain(fit: Fit) -> bool:
    """Say whether every mode is beyond doubt, and the residual white."""
    return is_clear(fit) and is_white(fit)


def is_clear(fit: Fit) -> bool:
    return fit.rank > 0 and doubtful(fit) == 0


def doubtful(fit: Fit) -> int:
    """Count the modes that are not beyond doubt."""
    found = evidence(fit, removal_costs(fit, exponents_move=True))
    return int(np.count_nonzero(found <= CLEAR_EVIDENCE * fit.scatter.threshold))
