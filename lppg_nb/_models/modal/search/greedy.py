"""Stepwise selection: add the residual's peaks, refine all the modes, and prune those that are not needed."""

from dataclasses import dataclass, replace

import numpy as np

from ...._runtime.arrays import Array
from ...._runtime.caching import remembered
from ...._solver.problem import MOST_RANK
from ..core.batched import Batched
from ..core.covariance import covariance
from ..core.fits import Fits, refined, rough_fit, without_modes
from ..evidence.criteria import better_of, is_better, peak_price, strengths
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


@dataclass(frozen=True)
class Growth(Batched):
    """The `best` fit so far, and the `latest`, which may have to get worse before it gets better."""

    best: Fits
    latest: Fits


def select(fits: Fits, goal: Goal) -> Fits:
    """Grow and prune each fit, or abandon it if the signal is no sum."""
    ceiling = goal.ceiling(fits)
    limit = ENDLESS_RANK if goal.rank else strong_rank(fits)
    fits = grow(fits, goal, np.minimum(ceiling, limit))
    fits = fits.where(goal.is_hopeless(fits), abandon)
    for record in ((fits.rank >= limit) & (ceiling > limit)).nonzero()[0]:
        fits = fits.where(np.arange(len(fits)) == record, _grown_while_a_sum, goal, limit)
    return fits.where(~fits.abandoned, prune, goal)


def abandon(fits: Fits) -> Fits:
    """Mark the fits as abandoned."""
    return replace(fits, abandoned=np.ones(len(fits), bool))


def strong_rank(fits: Fits) -> int:
    """Return the rank of `STRONG_MODES` oscillations."""
    return 2 * STRONG_MODES if fits.grid.real else STRONG_MODES


def _grown_while_a_sum(fit: Fits, goal: Goal, limit: int) -> Fits:
    ceiling = goal.ceiling(fit)
    while fit.rank[0] >= min(limit, ceiling[0]) and not fit.nearly_exact[0]:
        if limit >= ceiling[0] or not looks_like_a_sum(fit):
            return abandon(fit)
        limit *= 2
        fit = grow(fit, goal, np.minimum(ceiling, limit))
    return fit


def grow(fits: Fits, goal: Goal, ceiling: Array, *, insist: bool = False) -> Fits:
    """Add peaks while there are any, and return the best fit on the way: rough, and maybe above the ceiling.

    With `insist`, it goes on to the ceiling through peaks of any height, and returns the last fit.
    """
    overshoot = OVERSHOOT * fits.grid.rank_per_oscillation + ceiling // 10
    limit = np.minimum(ceiling + overshoot, supported_rank(fits))
    return Growth(fits, fits).repeated(~fits.exact & (fits.rank < limit), _round, goal, limit, insist).best


def _round(growth: Growth, goal: Goal, limit: Array, insist: bool) -> tuple[Growth, Array]:
    before = growth.latest
    new = _new_modes(before, limit - before.rank, insist)
    found = ~np.isnan(new[:, 0, 0])
    if not np.count_nonzero(found):
        return growth, found
    latest = before.where(found, _with_modes, new, insist)
    goal.watch(latest)
    better = found & (not insist and is_better(latest, growth.best, LEAST_NATS))
    going = (better | (latest.rank > before.rank)) & ~latest.exact & (latest.rank < limit)
    return Growth(growth.best.replaced(better | insist, latest), latest), going


def _with_modes(fits: Fits, new: Array, insist: bool) -> Fits:
    fits = rough_fit(fits.samples, fits.joined_with(new), fits.trend_terms)
    fits = with_best_aliases(fits, newest_only=True)
    if insist:
        return fits
    dropped = _weaker_half(fits, _entry_price(fits))
    return fits.where(np.asarray(dropped.any(axis=1)), without_modes, dropped)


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
    ceiling = goal.ceiling(fits)
    clean = fits.nearly_exact & (fits.mode_count > 1) & fits.grid.regular
    redundant = (clean & (fits.rank > ceiling)) | fits.passes(clean, nearly_collinear)
    fits = refined(fits.where(redundant, _condensed, ceiling))
    goal.watch(fits)
    return fits.repeated(fits.mode_count > 0, _pruned_once, goal)


def _condensed(fits: Fits, ceiling: Array) -> Fits:
    """Restate clean modes by ESPRIT. Peaks fit two close ones with four, which refinement is slow to undo."""
    noise = np.fmax(fits.noise_variance, fits.samples.rounding / fits.samples.sampling.count)
    ranks = np.minimum(fits.rank, ceiling) - fits.trend_terms
    return better_of(fits, restated(fits, fits.sum_with(fits.amplitudes), ranks, noise))


def _pruned_once(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    # Wald's approximation names the suspects, and a refit decides.
    refitted = strengths(fits, covariance(fits).refitted_costs if fits.width > 1 else fits.removal_costs)
    too_many = fits.rank > goal.ceiling(fits)
    pruned = fits.where(too_many | (refitted.min(axis=1) < 1), _without_weakest, refitted, too_many)
    if pruned is not fits:
        goal.watch(pruned)
    return pruned, (pruned.mode_count < fits.mode_count) & (pruned.mode_count > 0)


def _without_weakest(fits: Fits, refitted: Array, too_many: Array) -> Fits:
    weak = _weaker_half(fits, None)
    plainly = np.asarray(weak.any(axis=1))
    weakest = np.arange(fits.width) == refitted.argmin(axis=1, keepdims=True)
    trials = refined(without_modes(fits, np.where(plainly[:, None], weak, weakest)))
    return fits.replaced(too_many | plainly | is_better(trials, fits), trials)


def _weaker_half(fits: Fits, price: Array | None) -> Array:
    """Return the weaker half of the modes whose evidence is below a price, by default their own.

    Two modes that stand in for each other both look weak, so they must not go at once.
    """
    ratios = strengths(fits, fits.removal_costs, price)
    weak = ratios < 1
    if not np.count_nonzero(weak):
        return weak
    return ratios.argsort(axis=1).argsort(axis=1) < (weak.sum(axis=1, keepdims=True) + 1) // 2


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
