"""The search from start to finish, for a batch of records."""

from collections.abc import Callable, Iterator

import numpy as np

from ...._runtime.arrays import NEARLY_EXACT, Array
from ...._solver.problem import FEW_SAMPLES
from ..core.fits import Fits, empty_fit
from ..core.samples import SampleSet
from ..evidence.channels import first_channel_noise
from ..evidence.criteria import is_better, peak_price, score
from ..evidence.level import has_level
from ..evidence.verdict import Verdict, verdict
from .goal import Goal, unknowns_per_rank
from .greedy import LEAST_NATS, select
from .noises import in_steady_noise, may_wander, prefers_wander, with_level_noise, with_wander
from .restarts import RESTARTS
from .stepwise import finished

# A settled fit is searched again if two equal modes could hide in its residual. With under this share
# observed, hidden modes would be most of the error in the gaps, and so many are allowed for.
SPARSE_SHARE = 0.35
HIDDEN_IF_SPARSE = 4


def first_fits(samples: SampleSet, goal: Goal) -> Fits:
    """Return the fits to start from: nothing, or the terms of a trend that would spoil the periodogram."""
    grid = samples.grid
    if grid.channels > 1:
        samples = samples.with_noise(first_channel_noise(empty_fit(samples)))
    fits = empty_fit(samples)
    spare = goal.ceiling(fits) - 1
    # Beside so large an offset, all else would pass for rounding error.
    trend_terms = np.where((spare > 0) & (samples.variation < NEARLY_EXACT * samples.energy), 1, 0)
    if grid.prior.band is not None and not grid.allows(grid.prior.allowed_alias(np.zeros(grid.ndim))):
        # No peak will propose an offset or a slope, and they would leak into the band.
        trend_terms[spare >= grid.rank_per_oscillation] = 1
        trend_terms[(spare > 2) & (grid.ndim == 1)] = 2
    return empty_fit(samples, trend_terms) if trend_terms.any() else fits


def search(fits: Fits, goal: Goal) -> Verdict:
    """Search on from some fits. Try other noise and other starts on those that fail the verdict."""
    levelled = has_level(fits.samples)
    fits = fits.where(levelled, with_level_noise, goal).where(~levelled, in_steady_noise, goal)
    judged = verdict(fits, goal.rank)
    judged = judged.where(may_wander(judged, goal), _better_with_wander, goal)
    return judged.where(_wants_restart(judged, goal), _restarted, goal)


def _better_with_wander(judged: Verdict, goal: Goal) -> Verdict:
    trials = with_wander(judged.fits, goal)
    preferred = ~trials.abandoned & prefers_wander(judged.fits, trials)
    return judged.where(preferred, _taken_with_wander, trials, goal)


def _taken_with_wander(judged: Verdict, trials: Fits, goal: Goal) -> Verdict:
    found = verdict(trials, goal.rank)
    # Wander must not stand in for modes beyond the user's rank.
    return judged.replaced(found.plain | (goal.rank is None), found)


def _restarted(judged: Verdict, goal: Goal) -> Verdict:
    for restart in RESTARTS:
        judged = judged.where(_wants_restart(judged, goal), _from_each_start, restart, goal)
    return judged


def _from_each_start(judged: Verdict, restart: Callable[[Fits, Goal], Iterator[Fits]], goal: Goal) -> Verdict:
    before = judged.fits
    for starts in restart(before, goal):
        trials = starts.where(starts.misfit != before.misfit, select, goal)
        # Most starts lead back to the same fit, which is finished already.
        is_new = np.abs(score(trials) - score(before)) > LEAST_NATS
        trials = trials.where(is_new, finished, goal)
        better = is_better(trials, judged.fits, LEAST_NATS)
        judged = judged.where(better, lambda _, some: verdict(some, goal.rank), trials)
        if not _wants_restart(judged, goal).any():
            break
    return judged


def _wants_restart(judged: Verdict, goal: Goal) -> Array:
    """Say where a fit has failed, or has too few samples for the verdict to mean much.

    They are too few for the user's rank, or else for k equal modes to show in the residual: one of those has
    the evidence ``dof / 2 * log(k / (k - 1))``.
    """
    fits = judged.fits
    count = fits.samples.sampling.count
    grid = fits.grid
    if goal.rank is None:
        spare = fits.half_dof - unknowns_per_rank(fits)
        hidden = np.where(count < SPARSE_SHARE * grid.size * grid.channels, HIDDEN_IF_SPARSE, 2)
        few = spare * np.log(hidden / (hidden - 1)) < peak_price(fits.samples)
    else:
        few = count < FEW_SAMPLES * unknowns_per_rank(fits) * goal.rank
    return (~judged.settled | (few & fits.samples.has_gaps)) & ~fits.exact & ~fits.abandoned
