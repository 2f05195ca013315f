"""The modes that are fit to list: those that stand out from the noise near their own frequency."""

import numpy as np
from scipy import ndimage

from ..._runtime.arrays import Array
from ..._solver.problem import Problem
from .esprit import esprit
from .fit import Fit
from .noise import CELLS, cells_around, local_levels, residual_periodogram
from .pruning import refine
from .scatter import SIGNIFICANCE
from .statistics import energies, heights, removal_costs
from .trend import MOST_TERMS, SLOW, SLOW_IN_RED_NOISE, detrended, with_fewer_terms

# Lines in quiet parts of the spectrum are sought in so many rounds, up to this many modes in all.
ROUNDS, MOST_LISTED = 3, 64
# Modes are crowded if they use up this share of the cells around, and last if they decay by fewer e-folds.
CROWDED, LASTING = 0.4, 8.0
# A mode merely cancels others if it is taller than every sample, and they explain all but this share of it.
OWN_SHARE = 0.05
# ESPRIT then restates the fit at this share of its rank, unless that multiplies the misfit by more than this.
# On records of more entries than the last, it would take longer than the recovery.
RESTATED_SHARE, MOST_LOSS, MOST_RESTATED = 0.55, 30.0, 2**16
# A table is refined to the end if its modes squared times its samples are below this: some seconds.
MOST_POLISHED = 1e8


def listed(problem: Problem, fit: Fit) -> Fit:
    """Return a fit with a trend for its slow modes, without those of coloured noise, and with quiet lines."""
    if fit.nearly_exact:
        return fit
    fit = _untangled(problem, fit)
    # A crowd of lasting modes may have absorbed the very noise that should judge them. They must come back
    # one by one, as quiet lines.
    crowded = cells_around(fit, residual_periodogram(fit), fit.exponents.imag)[1] > CROWDED
    dropped = crowded & _lasting(fit) & (fit.scatter.orders(fit.exponents) > fit.scatter.real)
    fit = _sifted(problem, fit.without(np.flatnonzero(dropped)))
    for _ in range(ROUNDS):
        count, new = len(fit), _quiet_lines(fit)
        if len(new := new[: max(0, min(MOST_LISTED - count, fit.freedom // CELLS))]):
            fit = refine(problem, Fit(fit.scatter, np.vstack([fit.exponents, new])), rough=True)
            fit = _sifted(problem, fit, count)
        if len(fit) <= count:
            break
    return _without_wander(problem, fit)


def all_stand_out(fit: Fit) -> bool:
    """Say whether no mode, and no trend, is a mere part of coloured noise."""
    if fit.nearly_exact:
        return True
    strengths, coloured = _strengths(fit)
    return bool((strengths[coloured] > 1).all()) and not _last_term_is_noise(fit)


def _lasting(fit: Fit) -> Array:
    return np.asarray(-fit.exponents.real @ fit.scatter.lengths < LASTING)


def _without_wander(problem: Problem, fit: Fit) -> Fit:
    """Return the fit with a trend for its slow modes, if the noise near zero explains the difference."""
    zero = np.zeros((1, len(fit.scatter.lengths)), complex)
    if (_near(fit, zero.imag) & ~_lasting(fit)).any():  # They are then the tail of a decaying line.
        return fit
    turn = SLOW_IN_RED_NOISE if local_levels(fit, zero).ratios[0] > 1 else SLOW
    trial = detrended(problem, fit, fit.rank + MOST_TERMS, turn)
    return _sifted(problem, trial) if trial is not None and _is_noise(trial, fit, zero) else fit


def _untangled(problem: Problem, fit: Fit) -> Fit:
    """Restate a fit with fewer modes if some cancel each other, as those of a line's shape tend to."""
    if problem.samples.size > MOST_RESTATED or not fit.scatter.regular or not _cancelling(fit).any():
        return fit
    filled = np.where(problem.observed, problem.samples, fit.signal) - (fit.signal - fit.sum)
    exponents = esprit(fit.scatter, filled, max(1, int(RESTATED_SHARE * fit.rank)), problem.rng)
    trial = refine(problem, Fit(fit.scatter, exponents))
    return trial if trial.misfit < MOST_LOSS * fit.misfit else fit


def _sifted(problem: Problem, fit: Fit, known: int = 0) -> Fit:
    """Drop modes, the weakest first. Each leaves its power to the noise by which those near it are judged.

    Far modes keep their verdict: gaps would spread that power to them, but only once it is no longer fitted.
    The first `known` modes have passed already.
    """
    polished, passed = False, np.arange(len(fit)) < known
    while True:
        strengths = _strengths(fit)[0]
        passed |= strengths > 1
        dropped = np.argsort(np.where(passed, np.inf, strengths))[: (np.count_nonzero(~passed) + 1) // 2]
        if len(dropped):
            passed = np.delete(passed & ~_near(fit, fit.exponents[dropped].imag), dropped)
            fit = refine(problem, fit.without(dropped), rough=True)
        elif _last_term_is_noise(fit):
            fit, passed = with_fewer_terms(fit), passed & ~_near(fit, np.zeros((1, 1)))
        elif (spared := _spared(problem, fit)) is not None:
            fit, passed = spared, np.zeros(len(spared), bool)
        elif polished:
            return fit
        else:
            fit, polished = refine(problem, fit, rough=len(fit) ** 2 * problem.count > MOST_POLISHED), True


def _near(fit: Fit, frequencies: Array) -> Array:
    """Say of each mode whether one of these frequencies bears on the noise around it."""
    scatter, own = fit.scatter, fit.exponents.imag[:, None]
    reach = 2 * np.pi * CELLS ** (1 / len(scatter.lengths)) / np.array(scatter.lengths)
    apart = np.abs([scatter.wrapped(own - sign * frequencies) for sign in (1, -1 if scatter.real else 1)])
    return np.asarray((apart <= reach).all(axis=3).any(axis=(0, 2)))


def _spared(problem: Problem, fit: Fit) -> Fit | None:
    """Return the fit without one mode that cancels others, if they can shift to make up for it."""
    if not (cancelling := _cancelling(fit)).any():
        return None
    mode = int(np.where(cancelling, removal_costs(fit, exponents_move=True), np.inf).argmin())
    trial = refine(problem, fit.without(mode), rough=True)
    return trial if _is_noise(trial, fit, fit.exponents[[mode]]) else None


def _strengths(fit: Fit) -> tuple[Array, Array]:
    """Return each mode's evidence as a share of that needed, and whether the noise around it is coloured."""
    levels = local_levels(fit, fit.exponents)
    found = levels.evidence(fit, removal_costs(fit, exponents_move=False))
    return found / fit.scatter.threshold, np.isfinite(levels.cells)


def _is_noise(simpler: Fit, fit: Fit, exponent: Array, needed: float | None = None) -> bool:
    """Say whether the noise around an exponent, shape (1, d), explains what a simpler fit leaves."""
    gain = np.array([max(simpler.misfit - fit.misfit, 0)])
    return bool(local_levels(fit, exponent).evidence(fit, gain)[0] <= (needed or fit.scatter.threshold))


def _last_term_is_noise(fit: Fit) -> bool:
    # A term was not picked from many frequencies, as a mode was, and so needs less evidence.
    return fit.scatter.terms > 1 and _is_noise(
        with_fewer_terms(fit), fit, np.zeros((1, 1), complex), SIGNIFICANCE
    )


def _cancelling(fit: Fit) -> Array:
    scatter = fit.scatter
    tallest = max(np.abs(scatter.joined(each.parts) / each.group.roots).max() for each in scatter.sampled)
    return (heights(fit) > tallest) & (removal_costs(fit, exponents_move=False) < OWN_SHARE * energies(fit))


def _quiet_lines(fit: Fit) -> Array:
    """Return the exponents of peaks that stand out from the power around them, highest first."""
    if fit.exact:
        return fit.exponents[:0]
    found, scatter = residual_periodogram(fit), fit.scatter
    side = 2 * round(CELLS ** (1 / found.power.ndim)) + 1
    # The median is slow, and the mean holds the peak itself. The mean of the logarithms is neither.
    logs = ndimage.uniform_filter(np.log(found.power + np.finfo(float).tiny), side, mode="wrap")
    level = np.exp(logs + np.euler_gamma / scatter.channels) / scatter.channels
    return 1j * found.peaks(found.sought() > scatter.threshold * level)[0]
