"""Finding how many modes the samples hold: add them at periodogram peaks, refit, and prune."""

import numpy as np

from .._methods import driver
from .._methods.modal import ModalFit, ModalState
from .._methods.problem import Problem
from .._modes.esprit import esprit
from .._modes.fit import EXACT, Fit
from .._modes.peaks import find_peaks, trial_rates
from .._modes.statistics import evidence, is_tangled, removal_costs, score
from .._runtime.arrays import Array

# Between rounds the fit is refined only while a step cuts the misfit by this share.
ROUGH_GAIN = 0.2
MOST_ROUGH_STEPS, MOST_POLISH_STEPS = 12, 40
# A round adds one peak that is not significant for this many spare samples; more would be mostly aliases.
SAMPLES_PER_NEW_MODE = 50
# Shares of the evidence that a mode needs: a peak with the first is tried, and stays for now with the second.
PROMISING, WORTH_KEEPING = 0.55, 0.85
# Rounds in a row that may fail to improve the score.
PATIENCE = 2
# Modes beyond a ceiling that the search may hold for a while, to get out of a local minimum.
OVERSHOOT = 2
# Fits of more modes come from signals that are no exact sums, where a better minimum is not worth its time.
MOST_SHAKEN, MOST_SHAKES = 32, 3


def refine(problem: Problem, fit: Fit, *, rough: bool = False) -> Fit:
    """Return the fit after Levenberg-Marquardt steps."""
    if len(fit) == 0:
        return fit
    method, steps = (ModalFit(ROUGH_GAIN), MOST_ROUGH_STEPS) if rough else (ModalFit(), MOST_POLISH_STEPS)
    state = driver.run(method, problem, ModalState(fit), None, steps).state
    assert isinstance(state, ModalState)
    return state.fit


def pursue(problem: Problem, fit: Fit, ceiling: int, *, insist: bool = False) -> Fit:
    """Grow a fit until nothing significant is left, and return it with at most `ceiling` in rank.

    With `insist`, it grows to the ceiling through peaks that are not yet significant. That is how a
    signal is found whose many modes hide each other in few samples.
    """
    most = (problem.count - 1) // problem.unknowns_per_mode
    ceiling = min(ceiling, most)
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
        grown = refine(problem, Fit(fit.scatter, np.vstack([fit.exponents, new])), rough=True)
        bar = 1.0 if significant >= len(new) else 0.0 if insist else WORTH_KEEPING
        before, fit = fit, _without_weak(grown, bar)
        if score(fit) < score(best) - 1:
            best, stalls = fit, 0
        elif not (insist and fit.rank > before.rank):
            stalls += 1 if significant or fit.rank > before.rank else PATIENCE
    return prune(problem, fit if insist else best, ceiling)


def shake(problem: Problem, fit: Fit, ceiling: int) -> Fit:
    """Look for a better fit nearby, by spoiling this one in two ways and growing it again.

    A fast-decaying mode that was added early can stand in for parts of several true ones, and stay.
    """
    if not 1 < len(fit) <= MOST_SHAKEN:
        return fit
    failures = 0
    for spoil in MOST_SHAKES * (_with_one_decay, _without_least_sure):
        trial = pursue(problem, refine(problem, spoil(fit), rough=True), ceiling)
        fit, failures = (trial, 0) if score(trial) < score(fit) - 1 else (fit, failures + 1)
        if failures == 2 or fit.exact or len(fit) < 2:
            break
    return fit


def _with_one_decay(fit: Fit) -> Fit:
    return _without_weak(
        Fit(fit.scatter, np.median(fit.exponents.real, axis=0) + 1j * fit.exponents.imag), 1.0
    )


def _without_least_sure(fit: Fit) -> Fit:
    order = np.argsort(removal_costs(fit, exponents_move=True))
    return Fit(fit.scatter, fit.exponents[order[max(1, len(fit) // 4) :]])


def prune(problem: Problem, fit: Fit, ceiling: int) -> Fit:
    """Polish a fit, and drop the weakest mode while it is above the ceiling or not significant."""
    fit = _condensed(problem, fit, ceiling)
    fit = fit if fit.exact else refine(problem, fit)
    while len(fit):
        if (strong := _without_weak(fit, 1.0)) is not fit:
            fit = refine(problem, strong)
            continue
        costs = removal_costs(fit, exponents_move=True)
        if fit.rank <= ceiling and evidence(fit, costs.min()) > fit.scatter.threshold:
            break
        trial = refine(
            problem, Fit(fit.scatter, np.delete(fit.exponents, costs.argmin(), axis=0)), rough=True
        )
        if fit.rank <= ceiling and evidence(fit, trial.misfit - fit.misfit) > fit.scatter.threshold:
            break
        fit = trial
    return fit


def _condensed(problem: Problem, fit: Fit, ceiling: int) -> Fit:
    """Return a tangled fit of clean samples as ESPRIT restates it, if that is better.

    Peaks tend to fit two close modes with three or four, which would take many steps to untangle.
    """
    if not (fit.nearly_exact and (fit.rank > ceiling or is_tangled(fit))):
        return fit
    noise = max(fit.noise_variance, EXACT**2 * problem.energy / problem.count)
    exponents = esprit(fit.scatter, fit.signal, min(fit.rank, ceiling), problem.rng, noise)
    condensed = refine(problem, Fit(fit.scatter, exponents), rough=True)
    return min(fit, condensed, key=score)


def peak_evidence(fit: Fit, gains: Array) -> Array:
    """Return the evidence for peaks that would cut the misfit by `gains`, against the threshold's 1."""
    return (
        evidence(fit, gains * fit.misfit / np.maximum(fit.misfit - gains, 1e-3 * fit.misfit))
        / fit.scatter.threshold
    )


def best_peaks(fit: Fit) -> tuple[Array, Array]:
    """Return the exponents of the residual's highest peaks, and their evidence against the threshold's 1.

    It looks first at the decay of the modes so far, and at others only if that shows nothing significant.
    """
    bank = trial_rates(fit.scatter)
    usual = np.minimum(np.sort(fit.exponents.real, axis=0)[len(fit) // 2], 0) if len(fit) else bank.pop(0)
    exponents, gains = find_peaks(fit, usual)
    if not (len(fit) and (peak_evidence(fit, gains[:1]) > 1).any()):
        for rates in bank:
            other, other_gains = find_peaks(fit, rates)
            if other_gains[:1].sum() > gains[:1].sum():
                exponents, gains = other, other_gains
            elif (peak_evidence(fit, gains[:1]) > 1).any():
                break
    return exponents, peak_evidence(fit, gains)


def _without_weak(fit: Fit, bar: float) -> Fit:
    """Drop modes with less than `bar` times the evidence needed, or return the same fit if there are none.

    Two modes that stand in for each other both look weak, so no more than the weaker half go at once.
    """
    strength = evidence(fit, removal_costs(fit, exponents_move=False)) / fit.scatter.threshold
    weak = int(np.count_nonzero(strength < bar))
    if weak == 0:
        return fit
    return Fit(fit.scatter, fit.exponents[np.sort(np.argsort(strength)[(weak + 1) // 2 :])])
