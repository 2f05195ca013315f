"""Growing a modal fit from periodogram peaks."""

import numpy as np

from ..._runtime.arrays import Array
from ..._solver.problem import Problem
from .fit import Fit
from .peaks import best_peaks
from .pruning import prune, refine, without_weak
from .rivals import best_rivals, reconsidered, shifts
from .statistics import ordered_gains, score, shifted_costs

# A round adds one peak that is not significant for this many spare samples; more would be mostly aliases.
SAMPLES_PER_NEW_MODE = 50
# Shares of the evidence that a mode needs: a peak with the first is tried, and stays for now with the second.
PROMISING, WORTH_KEEPING = 0.55, 0.85
# A peak that adds less than this share of the first one's gain, once earlier ones are fitted, is their alias.
ALIAS_SHARE = 0.05
# Rounds in a row that may fail to improve the score.
PATIENCE = 2
# Modes beyond a ceiling that the search may hold for a while, to get out of a local minimum.
OVERSHOOT = 2
# Fits of more modes come from signals that are no exact sums, where a better minimum is not worth its time.
MOST_SHAKEN, MOST_SHAKES = 20, 3
# With more samples than this, a wrong mode is too plain to last.
MOST_SHAKEN_SAMPLES = 2**12


def pursue(problem: Problem, fit: Fit, ceiling: int, *, insist: bool = False) -> Fit:
    """Grow a fit until nothing significant is left, and return it with at most `ceiling` in rank.

    With `insist`, it grows to the ceiling through peaks that are not yet significant. That is how a
    signal is found whose many modes hide each other in few samples.
    """
    return prune(problem, grow(problem, fit, ceiling, insist=insist), ceiling)


def grow(problem: Problem, fit: Fit, ceiling: int, *, insist: bool = False) -> Fit:
    """Do the first half of `pursue`: the fit is rough, and may be a little above the ceiling."""
    most = (problem.count - 1) // problem.unknowns_per_mode
    limit = min(ceiling + OVERSHOOT * (1 + problem.real) + ceiling // 10, most)
    best, stalls = fit, 0
    while not fit.exact and stalls < PATIENCE and fit.rank < limit:
        exponents, strength = best_peaks(fit)
        significant = int(np.count_nonzero(strength > 1))
        # Refining a peak's damping, and removing its neighbours' aliases, can raise it above the threshold.
        hopeful = int(np.count_nonzero(strength > (0 if insist else PROMISING)))
        new = exponents[: max(significant, min(hopeful, max(1, fit.freedom // SAMPLES_PER_NEW_MODE)))]
        new = new[np.cumsum(fit.scatter.orders(new)) <= limit - fit.rank]
        if len(new) == 0:
            break
        if len(shifts(fit.scatter)):
            new = best_rivals(fit, new)
        grown = _extended(problem, fit, new)
        if len(grown) <= MOST_SHAKEN // 2:  # Before further modes are fitted to what a wrong alias leaves.
            grown = with_best_rivals(problem, grown)
        bar = 1.0 if significant >= len(new) else 0.0 if insist else WORTH_KEEPING
        before, fit = fit, without_weak(grown, bar)
        if score(fit) < score(best) - 1:
            best, stalls = fit, 0
        elif not (insist and fit.rank > before.rank):
            stalls += 1 if significant or fit.rank > before.rank else PATIENCE
    return fit if insist else best


def with_best_rivals(problem: Problem, fit: Fit) -> Fit:
    """Move each mode to its best alias, if the fit is better for it."""
    if (moved := reconsidered(fit)) is None:
        return fit
    return min(fit, refine(problem, Fit(fit.scatter, moved), rough=True), key=score)


def _extended(problem: Problem, fit: Fit, new: Array) -> Fit:
    """Add peaks and refine; without those that look like aliases of stronger ones, if that is better."""
    grown = Fit(fit.scatter, np.vstack([fit.exponents, new]))
    gains = ordered_gains(grown)[len(fit) :]
    own = gains >= ALIAS_SHARE * gains[0]
    starts = [grown] if own.all() else [grown, Fit(fit.scatter, np.vstack([fit.exponents, new[own]]))]
    return min((refine(problem, start, rough=True) for start in starts), key=score)


def shake(problem: Problem, fit: Fit, ceiling: int) -> Fit:
    """Look for a better fit nearby, by spoiling this one in two ways and growing it again.

    A fast-decaying mode that was added early can stand in for parts of several true ones, and stay.
    """
    if not 1 < len(fit) <= MOST_SHAKEN or problem.count > MOST_SHAKEN_SAMPLES:
        return fit
    failures = 0
    for spoil in MOST_SHAKES * (_with_one_decay, _without_least_sure):
        trial = pursue(problem, refine(problem, spoil(fit), rough=True), ceiling)
        fit, failures = (trial, 0) if score(trial) < score(fit) - 1 else (fit, failures + 1)
        if failures == 2 or fit.exact or len(fit) < 2:
            break
    return fit


def _with_one_decay(fit: Fit) -> Fit:
    return without_weak(
        Fit(fit.scatter, np.median(fit.exponents.real, axis=0) + 1j * fit.exponents.imag), 1.0
    )


def _without_least_sure(fit: Fit) -> Fit:
    order = np.argsort(shifted_costs(fit))
    return Fit(fit.scatter, fit.exponents[order[max(1, len(fit) // 4) :]])
