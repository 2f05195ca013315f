"""The modes of one record that are fit to list: those that stand out from the noise near their own frequency.

A plain fit lists all of its modes. Every function here takes a batch of one.
"""

import numpy as np
from scipy import ndimage

from ...._runtime.arrays import NEARLY_EXACT, Array
from ..core.envelopes import heights, tallest_sample
from ..core.fits import Fits, final_fit, refined, rough_fit, with_terms, without_modes
from ..core.minimise import MOST_DECAY
from ..evidence.channels import outnumber_the_spare
from ..evidence.criteria import peak_price
from ..evidence.local_noise import CELLS, cell_widths, local_strengths, widest_reach
from ..evidence.periodogram import residual_periodogram
from ..evidence.whiteness import BLOCKS
from ..search.subspace import filled_modes, restated
from .decays import loads

# Lines in quiet parts of the spectrum are sought in so many rounds, up to this many modes in all.
ROUNDS = 3
MOST_LISTED = 64
# A mode merely cancels others if it is taller than every sample, and they explain all but this share of it.
OWN_SHARE = 0.05
# ESPRIT then restates the fit at this share of its rank, unless that multiplies the misfit by more than this.
# On records of more entries than the last, it would take longer than the recovery.
RESTATED_SHARE = 0.55
MOST_RESTATING_LOSS = 30.0
MOST_RESTATED = 2**16
# A table is refined to the end if its modes squared times its samples are below this: some seconds.
MOST_POLISHED = 1e8
# Under one in 100 walks from zero has a mean of so many times the spread of its blocks.
LEVEL_OVER_SWINGS = 4.0


def listed(fit: Fits, plain: bool) -> Fits:
    """Return a fit without the modes and terms that are parts of coloured noise, and with quiet lines."""
    if fit.nearly_exact[0]:
        return fit if fit.exact[0] else _without_rounding(fit)
    if plain:
        fit = _with_lone_spike(fit, peak_price(fit.samples)[0] * fit.noise_variance[0])
        return _with_level(fit) if fit.wanders[0] else fit
    if outnumber_the_spare(fit)[0]:
        return fit
    fit = _without_cancelling_modes(fit)
    # What an imperfect line shape leaves lies in the first samples too, so a smaller gain proves nothing.
    fit = _with_lone_spike(fit, fit.misfit[0])
    fit = _eliminated(fit)
    for _ in range(ROUNDS):
        count = fit.width
        new = _quiet_lines(fit, min(MOST_LISTED - count, fit.residual_dof[0] // CELLS))
        if new.size:
            fit = rough_fit(fit.samples, fit.joined_with(new), fit.trend_terms)
            fit = _eliminated(fit, np.arange(fit.width) < count)
        if fit.width <= count:
            break
    return _with_level(fit)


def _with_level(fit: Fits) -> Fits:
    """Add an offset if the noise carries a level that is far beyond its own slow swings.

    Under a long memory any level is likely, so no test of the offset would keep it.
    """
    if fit.trend_terms[0] or fit.residual_dof[0] < BLOCKS * fit.grid.channels:
        return fit
    pairs = zip(fit.misses[0], fit.samples.sampling.root_weights[0] > 0, strict=True)
    channels = (misses[seen] for misses, seen in pairs if seen.sum() >= BLOCKS)
    means = (np.array([each.mean() for each in np.array_split(misses, BLOCKS)]) for misses in channels)
    has_level = any(abs(each.mean()) > LEVEL_OVER_SWINGS * each.std() for each in means)
    return with_terms(fit, 1) if has_level else fit


def _without_rounding(fit: Fits) -> Fits:
    """Drop faint modes that last no more samples than they have unknowns: they fit the rounding of those."""
    brief = (loads(fit) >= 1) & (fit.energies <= NEARLY_EXACT**2 * fit.samples.variation)
    return refined(without_modes(fit, brief)) if brief.any() else fit


def _without_cancelling_modes(fit: Fits) -> Fits:
    """Restate a fit with fewer modes if some cancel each other, as those of a line's shape tend to."""
    grid = fit.grid
    if grid.size * grid.channels > MOST_RESTATED or not grid.regular or not _cancelling(fit).any():
        return fit
    trial = refined(restated(fit, filled_modes(fit), np.maximum((RESTATED_SHARE * fit.rank).astype(int), 1)))
    return trial if trial.misfit[0] < MOST_RESTATING_LOSS * fit.misfit[0] else fit


def _with_lone_spike(fit: Fits, allowance: float) -> Fits:
    """Restate modes that die within one sample as one spike at frequency 0, within an `allowance` of misfit.

    They fit a first sample that is out of line, as when NMR software has halved it. That has no frequency,
    and any that it was given would hide it from a user who selects the modes in a band.
    """
    brief = spikes(fit)[0]
    spike = fit.samples.sampling.rate_bounds[:, :1]
    if not brief.any() or (spike > -MOST_DECAY).any():
        return fit
    exponents = np.concatenate([fit.exponents[:, ~brief], spike], axis=1)
    trial = final_fit(fit.samples, exponents, fit.trend_terms)
    return trial if trial.misfit[0] < fit.misfit[0] + allowance else fit


def spikes(fits: Fits) -> Array:
    """Return where a mode dies within one sample."""
    return fits.exponents.real.max(axis=2) < -1


def _eliminated(fit: Fits, known: Array | bool = False) -> Fits:
    """Drop modes, the weakest first. Each leaves its power to the noise by which those near it are judged.

    Far modes keep their verdict: gaps would spread that power to them, but only once it is no longer fitted.
    The `known` modes have passed already.
    """
    passed = np.full(fit.width, known)
    polished = False
    while True:
        strengths = local_strengths(fit)
        passed |= strengths > 1
        dropped = np.argsort(np.where(passed, np.inf, strengths))[: (np.count_nonzero(~passed) + 1) // 2]
        if len(dropped):
            passed = np.delete(passed & ~_near(fit, fit.exponents[0, dropped].imag), dropped)
            fit = rough_fit(fit.samples, np.delete(fit.exponents, dropped, axis=1), fit.trend_terms)
        elif polished or fit.width**2 * fit.samples.sampling.count[0] > MOST_POLISHED:
            return fit
        else:
            fit = refined(fit)
            polished = True


def _near(fit: Fits, frequencies: Array) -> Array:
    """Say of each mode whether one of these frequencies bears on the noise around it."""
    if fit.grid.real:
        frequencies = np.vstack([frequencies, -frequencies])
    reach = CELLS ** (1 / fit.grid.ndim) * cell_widths(fit.samples.sampling)
    apart = np.abs(fit.grid.wrapped(fit.exponents[0, :, None].imag - frequencies))
    return np.asarray((apart <= reach).all(axis=2).any(axis=1))


def _cancelling(fit: Fits) -> Array:
    return (heights(fit) > tallest_sample(fit)) & (fit.removal_costs[0] < OWN_SHARE * fit.energies[0])


def _quiet_lines(fit: Fits, most: int) -> Array:
    """Return the exponents, shape (1, k, d), of the highest peaks above the power around them."""
    if fit.exact[0] or most < 1:
        return fit.exponents[:, :0]
    found = residual_periodogram(fit)
    channels = fit.grid.channels
    # The median is slow, and the mean holds the peak itself. The mean of the logarithms is neither.
    logs = np.log(found.power[0] + np.finfo(float).tiny)
    level = np.exp(
        ndimage.uniform_filter(logs, 2 * widest_reach(fit) + 1, mode="wrap") + np.euler_gamma / channels
    )
    frequencies, reductions, _ = found.peaks(0.0, int(most), peak_price(fit.samples)[0] * level / channels)
    return 1j * frequencies[:, reductions[0] > 0]
