"""The modes that are fit to list: those that stand out from the noise near their own frequency."""

import numpy as np
from scipy import ndimage

from ..._runtime.arrays import Array
from ..._solver.problem import Problem
from .fit import Fit
from .noise import (
    CELLS,
    cell_widths,
    cells_around,
    local_levels,
    local_strengths,
    noise_at_zero,
    residual_periodogram,
    widest_reach,
)
from .pruning import refine, restated
from .scatter import MOST_DECAY
from .sharing import overstatement
from .slow import MOST_TERMS, most_terms, simplest
from .statistics import energies, heights, removal_costs, shifted_costs
from .verdicts import is_plain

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
    """Return a fit without the modes and terms that are parts of coloured noise, and with quiet lines."""
    if fit.nearly_exact:
        return fit
    if is_plain(fit):
        return _with_lone_spike(problem, fit, fit.scatter.threshold * fit.noise_variance)
    # What an imperfect line shape leaves lies in the first samples too, so a smaller gain proves nothing.
    fit = _with_lone_spike(problem, fit := _untangled(problem, fit), fit.misfit)
    # A crowd of lasting modes may have absorbed the very noise that should judge them. They must come back
    # one by one, as quiet lines.
    crowded = cells_around(fit, residual_periodogram(fit), fit.exponents.imag)[1] > CROWDED
    dropped = crowded & _lasting(fit) & (fit.scatter.orders(fit.exponents) > fit.scatter.real)
    fit = _sifted(problem, fit.without(np.flatnonzero(dropped)))
    for _ in range(ROUNDS):
        count, new = len(fit), _quiet_lines(fit)
        if len(new := new[: max(0, min(MOST_LISTED - count, fit.freedom // CELLS))]):
            fit = refine(problem, Fit(fit.scatter, np.vstack([fit.exponents, new])), rough=True)
            fit = _sifted(problem, fit, np.arange(len(fit)) < count)
        if len(fit) <= count:
            break
    if noise_at_zero(fit).ratios[0] > 1 and fit.freedom > CELLS * fit.scatter.channels:
        # Slow modes that were dropped have left their power to the noise. A trend may take it back.
        trended = Fit(fit.scatter.with_terms(most_terms(fit.scatter)), fit.exponents)
        fit = _sifted(problem, refine(problem, trended, rough=True), _far_from_zero(trended))
    for _ in range(MOST_TERMS + 1):
        if (simpler := simplest(problem, fit, fit.rank, noise_at_zero(fit))) is fit:
            break
        fit = _sifted(problem, simpler, _far_from_zero(simpler))
    return fit


def _far_from_zero(fit: Fit) -> Array:
    return ~_near(fit, np.zeros((1, len(fit.scatter.lengths))))


def _lasting(fit: Fit) -> Array:
    return np.asarray(-fit.exponents.real @ fit.scatter.lengths < LASTING)


def _untangled(problem: Problem, fit: Fit) -> Fit:
    """Restate a fit with fewer modes if some cancel each other, as those of a line's shape tend to."""
    if problem.samples.size > MOST_RESTATED or not fit.scatter.regular or not _cancelling(fit).any():
        return fit
    filled = np.where(problem.observed, problem.samples, fit.signal) - (fit.signal - fit.sum)
    trial = refine(problem, restated(problem, fit.scatter, filled, max(1, int(RESTATED_SHARE * fit.rank))))
    return trial if trial.misfit < MOST_LOSS * fit.misfit else fit


def _with_lone_spike(problem: Problem, fit: Fit, allowance: float) -> Fit:
    """Restate modes that die within one sample as one spike at frequency 0, within an `allowance` of misfit.

    They fit a first sample that is out of line, as when NMR software has halved it. That has no frequency,
    and any that it was given would hide it from a user who selects the modes in a band.
    """
    brief, spike = (fit.exponents.real < -1).all(axis=1), fit.scatter.least_rate
    if not brief.any() or (spike > -MOST_DECAY).any():
        return fit
    trial = refine(problem, Fit(fit.scatter, np.vstack([fit.exponents[~brief], spike])))
    return trial if trial.misfit < fit.misfit + allowance else fit


def _sifted(problem: Problem, fit: Fit, known: Array | bool = False) -> Fit:
    """Drop modes, the weakest first. Each leaves its power to the noise by which those near it are judged.

    Far modes keep their verdict: gaps would spread that power to them, but only once it is no longer fitted.
    The `known` modes have passed already.
    """
    polished, passed = False, np.full(len(fit), known)
    while True:
        found = local_strengths(fit)
        passed |= found > 1
        dropped = np.argsort(np.where(passed, np.inf, found))[: (np.count_nonzero(~passed) + 1) // 2]
        if len(dropped):
            passed = np.delete(passed & ~_near(fit, fit.exponents[dropped].imag), dropped)
            fit = refine(problem, fit.without(dropped), rough=True)
        elif (spared := _spared(problem, fit)) is not None:
            fit, passed = spared, np.zeros(len(spared), bool)
        elif polished:
            return fit
        else:
            fit, polished = refine(problem, fit, rough=len(fit) ** 2 * problem.count > MOST_POLISHED), True


def _near(fit: Fit, frequencies: Array) -> Array:
    """Say of each mode whether one of these frequencies bears on the noise around it."""
    scatter, own = fit.scatter, fit.exponents.imag[:, None]
    reach = CELLS ** (1 / len(scatter.lengths)) * cell_widths(scatter)
    apart = np.abs([scatter.wrapped(own - sign * frequencies) for sign in (1, -1 if scatter.real else 1)])
    return np.asarray((apart <= reach).all(axis=3).any(axis=(0, 2)))


def _spared(problem: Problem, fit: Fit) -> Fit | None:
    """Return the fit without one mode that cancels others, if they can shift to make up for it."""
    if not (cancelling := _cancelling(fit)).any():
        return None
    mode = int(np.where(cancelling, shifted_costs(fit), np.inf).argmin())
    trial = refine(problem, fit.without(mode), rough=True)
    return trial if _is_noise(trial, fit, fit.exponents[[mode]]) else None


def _is_noise(simpler: Fit, fit: Fit, exponent: Array) -> bool:
    """Say whether the noise around an exponent, shape (1, d), explains what a simpler fit leaves."""
    gain = np.array([max(simpler.misfit - fit.misfit, 0)])
    return bool(local_levels(fit, exponent).evidence(fit, gain)[0] <= fit.scatter.threshold)


def _cancelling(fit: Fit) -> Array:
    scatter = fit.scatter
    tallest = max(np.abs(scatter.joined(each.parts) / each.group.roots).max() for each in scatter.sampled)
    return (heights(fit) > tallest) & (removal_costs(fit) < OWN_SHARE * energies(fit))


def _quiet_lines(fit: Fit) -> Array:
    """Return the exponents of peaks that stand out from the power around them, highest first."""
    if fit.exact:
        return fit.exponents[:0]
    found, scatter = residual_periodogram(fit), fit.scatter
    side = 2 * widest_reach(found) + 1
    # The median is slow, and the mean holds the peak itself. The mean of the logarithms is neither.
    logs = ndimage.uniform_filter(np.log(found.power + np.finfo(float).tiny), side, mode="wrap")
    level = np.exp(logs + np.euler_gamma / scatter.channels) / scatter.channels
    return 1j * found.peaks(found.sought() > overstatement(fit) * scatter.threshold * level)[0]
