"""The search from start to finish, for a batch of records."""

import numpy as np

from ...._runtime.arrays import NEARLY_EXACT, Array
from ...._solver.problem import FEW_SAMPLES
from ..core.fits import Fits, empty_fit
from ..core.samples import SampleSet
from ..evidence.channels import first_channel_noise
from ..evidence.criteria import keep_better, peak_price
from ..evidence.level import has_level
from ..evidence.verdict import Verdict, verdict
from .goal import Goal, unknowns_per_rank
from .greedy import LEAST_NATS
from .noises import in_steady_noise, may_wander, prefers_wander, with_level_noise, with_wander
from .restarts import RESTARTS
from .stepwise import stepwise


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
        trend_terms[spare >= 2 // grid.rows_per_channel] = 1
        trend_terms[(spare > 2) & (grid.ndim == 1)] = 2
    return empty_fit(samples, trend_terms) if trend_terms.any() else fits


def search(fits: Fits, goal: Goal) -> tuple[Fits, Verdict]:
    """Search on from some fits. Try other noise and other starts on those that fail the verdict."""
    abandoned = np.zeros(len(fits), bool)
    levelled = has_level(fits.samples)
    for records, first_search in ((levelled, with_level_noise), (~levelled, in_steady_noise)):
        if records.any():
            found, abandoned[records] = first_search(fits[records], goal)
            fits = fits.updated(records, found)
    judged = verdict(fits, goal.rank)

    if len(records := may_wander(fits, judged, abandoned, goal).nonzero()[0]):
        trials, given_up = with_wander(fits[records], goal)
        taken = ~given_up & prefers_wander(fits[records], trials)
        if (
            goal.rank is not None and taken.any()
        ):  # Wander must not stand in for modes beyond the user's rank.
            taken &= verdict(trials, goal.rank).plain
        if taken.any():
            records = records[taken]
            trials = trials[taken]
            fits = fits.updated(records, trials)
            judged = judged.updated(records, verdict(trials, goal.rank))
            abandoned[records] = False

    for restart in RESTARTS:
        failed = (~abandoned & _wants_restart(fits, judged, goal)).nonzero()[0]
        if len(failed) == 0:
            break
        for suited, starts in restart(fits[failed], goal):
            records = failed[suited]
            trials = stepwise(starts, goal)[0]
            fits, better = keep_better(fits, records, trials, LEAST_NATS)
            if better.any():
                judged = judged.updated(records[better], verdict(trials[better], goal.rank))
            if not _wants_restart(fits, judged, goal)[records].any():
                break
    return fits, judged


def _wants_restart(fits: Fits, judged: Verdict, goal: Goal) -> Array:
    """Say where a fit has failed, or has too few samples for the verdict to mean much.

    They are too few for the user's rank, or else for two equal modes to show in the residual.
    """
    count = fits.samples.sampling.count
    grid = fits.grid
    if goal.rank is None:
        spare = fits.residual_dof * grid.rows_per_channel / 2 - unknowns_per_rank(fits)
        few = spare * np.log(2) < peak_price(fits.samples)
    else:
        few = count < FEW_SAMPLES * unknowns_per_rank(fits) * goal.rank
    has_gaps = count < grid.size * grid.channels
    return (~judged.settled | (few & has_gaps)) & ~fits.exact
