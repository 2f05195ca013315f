"""Stepwise selection: add the residual's peaks, refine all the modes, and prune those that are not needed."""

import numpy as np

from ...._runtime.arrays import Array
from ...._runtime.caching import remembered
from ...._solver.problem import MOST_RANK
from ..core.covariance import covariance
from ..core.fits import Fits, refined, rough_fit
from ..evidence.criteria import keep_better, peak_price, score, strengths
from ..evidence.local_noise import mean_around
from ..evidence.peaks import best_peaks
from ..evidence.periodogram import residual_periodogram
from ..evidence.verdict import nearly_collinear, overlapping
from .aliases import has_aliases, with_best_aliases
from .goal import Goal, supported_rank
from .subspace import restated

# A peak is tried if noise gives one as high with a probability under exp(-this). Refining it, and the modes
# beside it, adds the nats that it may lack. Where modes can hide each other, the second figure applies.
ENTRY = 3.0
CROWDED_ENTRY = 1.0
# Equal modes hide each other once they outnumber the degrees of freedom over the price of a peak. That is
# worth looking for if it takes fewer than this many.
MOST_HIDDEN = 8
# Refinement stops within a fraction of a nat of its minimum, which must not pass for a gain.
LEAST_NATS = 1.0
# Modes beyond the ceiling that a search may hold for a while, to get out of a local minimum.
OVERSHOOT = 2
# Without a rank, stop at this many modes unless the record looks like a sum. The rest is weak, and time grows
# as their square.
STRONG_MODES = 32
# Time grows as the cube of the rank. Beyond this one, even a rank that was asked for must look like a sum.
ENDLESS_RANK = 2 * MOST_RANK
# "Most" modes are this share.
MOSTLY = 0.85
# Overlapping modes converge slowly. Their number doubles while its square times the samples is below this.
MOST_WORK = 2e7


def select(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    """Grow and prune each fit. Return too where it was abandoned, since the signal is no sum."""
    ceiling = goal.ceiling(fits)
    limit = ENDLESS_RANK if goal.rank else strong_rank(fits)
    fits = grow(fits, goal, np.minimum(ceiling, limit))
    abandoned = goal.is_hopeless(fits)
    for record in ((fits.rank >= limit) & (ceiling > limit)).nonzero()[0][:, None]:
        fit, abandoned[record] = _grown_while_a_sum(fits[record], goal, limit)
        fits = fits.updated(record, fit)
    if not abandoned.all():
        fits = fits.updated(~abandoned, prune(fits[~abandoned], goal))
    return fits, abandoned


def strong_rank(fits: Fits) -> int:
    """Return the rank of `STRONG_MODES` oscillations."""
    return 2 * STRONG_MODES if fits.grid.real else STRONG_MODES


def _grown_while_a_sum(fit: Fits, goal: Goal, limit: int) -> tuple[Fits, bool]:
    ceiling = goal.ceiling(fit)
    while fit.rank[0] >= min(limit, ceiling[0]) and not fit.nearly_exact[0]:
        if limit >= ceiling[0] or not looks_like_a_sum(fit):
            return fit, True
        limit *= 2
        fit = grow(fit, goal, np.minimum(ceiling, limit))
    return fit, False


def grow(fits: Fits, goal: Goal, ceiling: Array, *, insist: bool = False) -> Fits:
    """Add peaks while there are any, and return the best fit on the way: rough, and maybe above the ceiling.

    With `insist`, it goes on to the ceiling through peaks of any height, and returns the last fit.
    """
    overshoot = OVERSHOOT * fits.grid.rank_per_oscillation + ceiling // 10
    limit = np.minimum(ceiling + overshoot, supported_rank(fits))
    records = (~fits.exact & (fits.rank < limit)).nonzero()[0]
    current = fits[records]
    while len(records):
        new = _new_modes(current, limit[records] - current.rank, insist)
        found = ~np.isnan(new[:, 0, 0])
        if not found.any():
            break
        records = records[found]
        before = current[found]
        current = rough_fit(before.samples, before.joined_with(new[found]), before.trend_terms)
        current = with_best_aliases(current, newest_only=True)
        if not insist:
            current = _without_modes(current, _weaker_half(current, _entry_price(current)))
        goal.watch(current)
        if insist:
            fits = fits.updated(records, current)
            better = np.zeros(len(records), bool)
        else:
            fits, better = keep_better(fits, records, current, LEAST_NATS)
        going = (better | (current.rank > before.rank)) & ~current.exact & (current.rank < limit[records])
        records = records[going]
        current = current[going] if going.any() else current
    return fits


@remembered
def _entry_price(fits: Fits) -> Array:
    crowded = fits.half_dof < MOST_HIDDEN * peak_price(fits.samples) * fits.grid.channels
    return np.where(crowded, peak_price(fits.samples, CROWDED_ENTRY), peak_price(fits.samples, ENTRY))


def _new_modes(fits: Fits, room: Array, insist: bool) -> Array:
    """Return the significant peaks, or else the highest if it is worth trying; NaN for those left out."""
    peaks = best_peaks(fits, min(int(room.max()), 2 * STRONG_MODES))
    taken = peaks.evidence > peak_price(fits.samples)[:, None]
    # Where the samples have aliases, a second peak may be the first one again.
    taken &= ~has_aliases(fits)[:, None]
    taken[:, 0] = peaks.evidence[:, 0] > (0 if insist else _entry_price(fits))
    orders = np.ones(taken.shape, int)
    if fits.grid.real:
        orders += (fits.grid.wrapped(2 * peaks.exponents.imag) != 0).any(axis=2)
    taken &= orders.cumsum(axis=1) <= room[:, None]
    return np.where(taken[:, :, None], peaks.exponents, np.nan)


def prune(fits: Fits, goal: Goal) -> Fits:
    """Refine each fit, and drop its weakest modes while that lowers the score or it is above the ceiling."""
    fits = refined(_condensed(fits, goal))
    goal.watch(fits)
    records = np.arange(len(fits))
    current = fits
    while current.width:
        # Wald's approximation names the suspects, and a refit decides.
        costs = covariance(current).refitted_costs if current.width > 1 else current.removal_costs
        refitted = strengths(current, costs)
        too_many = current.rank > goal.ceiling(current)
        suspect = (too_many & (current.mode_count > 0)) | (refitted.min(axis=1) < 1)
        if not suspect.any():
            break
        dropped = _weaker_half(current, None)
        sure = too_many | dropped.any(axis=1)
        # Where no mode is plainly weak, the weakest alone is tried.
        dropped[np.arange(len(current)), refitted.argmin(axis=1)] |= ~dropped.any(axis=1)
        before = current[suspect]
        trials = refined(_without_modes(before, dropped[suspect]))
        kept = sure[suspect] | (score(trials) < score(before))
        if not kept.any():
            break
        records = records[suspect][kept]
        current = trials[kept]
        fits = fits.updated(records, current)
        goal.watch(current)
    return fits


def _weaker_half(fits: Fits, price: Array | None) -> Array:
    """Return the weaker half of the modes whose evidence is below a price, by default their own.

    Two modes that stand in for each other both look weak, so they must not go at once.
    """
    ratios = strengths(fits, fits.removal_costs, price)
    weak = ratios < 1
    if not weak.any():
        return weak
    return ratios.argsort(axis=1).argsort(axis=1) < (weak.sum(axis=1, keepdims=True) + 1) // 2


def _without_modes(fits: Fits, dropped: Array) -> Fits:
    changed = dropped.sum(axis=1) > 0
    if not changed.any():
        return fits
    some = fits[changed]
    return fits.updated(changed, rough_fit(some.samples, some.only(~dropped[changed]), some.trend_terms))


def _condensed(fits: Fits, goal: Goal) -> Fits:
    """Restate by ESPRIT a fit of clean samples that has redundant modes.

    Peaks tend to fit two close modes with three or four, which would take many steps to undo.
    """
    clean = (fits.nearly_exact & (fits.mode_count > 1)).nonzero()[0]
    if len(clean) == 0 or not fits.grid.regular:
        return fits
    ceiling = goal.ceiling(fits)
    redundant = clean[(fits.rank > ceiling)[clean] | nearly_collinear(fits[clean])]
    if len(redundant) == 0:
        return fits
    some = fits[redundant]
    modes = some.sum_with(some.amplitudes)
    noise = np.fmax(some.noise_variance, some.samples.rounding / some.samples.sampling.count)
    trials = restated(some, modes, np.minimum(some.rank, ceiling[redundant]) - some.trend_terms, noise)
    return keep_better(fits, redundant, trials)[0]


def looks_like_a_sum(fit: Fits) -> bool:
    """Say whether one record's modes rise from a flat residual, and stand apart or are about to exhaust it.

    Imperfect line shapes, chirps and coloured noise draw modes that sit on humps, and tail off slowly.
    """
    grid = fit.grid
    count = fit.mode_count[0]
    noise = fit.noise_variance[0]
    reductions = fit.removal_costs[0, :count]
    levels = mean_around(fit, residual_periodogram(fit), fit.exponents[0, :count].imag) / grid.channels
    above = reductions > peak_price(fit.samples)[0] * levels * 2 / grid.rows_per_channel
    flat = above.mean() >= MOSTLY and np.median(levels) < noise
    affordable = fit.samples.sampling.count[0] * count**2 < MOST_WORK
    ending = np.quantile(reductions, 1 / 4) * count > fit.misfit[0]
    # The tallest lines would show an imperfect shape first.
    shapely = np.median(levels[reductions >= np.quantile(reductions, 3 / 4)]) < noise and stand_apart(fit)[0]
    return bool(flat and (fit.rank[0] < 2 * STRONG_MODES or (affordable and ending) or shapely))


def stand_apart(fits: Fits) -> Array:
    """Say whether most modes have half their energy to themselves, unlike those of a line's shape."""
    return overlapping(fits).sum(axis=1) <= (1 - MOSTLY) * fits.mode_count
