"""The search from start to finish, for a batch of records."""

import numpy as np

from ...._runtime.arrays import NEARLY_EXACT, Array
from ...._solver.problem import FEW_SAMPLES
from ..core.fits import Fits, empty_fit, linear_fit, refined
from ..core.samples import SampleSet
from ..evidence.channels import channel_noise, first_channel_noise
from ..evidence.criteria import keep_better, peak_price
from ..evidence.verdict import Verdict, verdict
from .aliases import with_best_aliases
from .goal import Goal, unknowns_per_rank
from .greedy import LEAST_GAIN, select
from .restarts import RESTARTS
from .slow import with_simplest_slow_part

# The first fit leaves a small channel's own modes in its noise, the second removes them, and one is spare.
NOISE_ROUNDS = 3


def first_fits(samples: SampleSet, goal: Goal) -> Fits:
    """Return the fits to start from: nothing, or the terms of a trend that would spoil the periodogram."""
    grid = samples.grid
    if grid.channels > 1:
        samples = samples.with_noise(first_channel_noise(empty_fit(samples)))
    fits = empty_fit(samples)
    spare = goal.ceiling(fits) - 1
    # Beside so large an offset, all else would pass for rounding error.
    terms = np.where((spare > 0) & (samples.variation < NEARLY_EXACT * samples.energy), 1, 0)
    if not grid.in_band(np.zeros(grid.ndim)):
        # No peak will propose an offset or a slope, and they would leak into the band.
        terms[spare >= 2 // grid.parts] = 1
        terms[(spare > 2) & (grid.ndim == 1)] = 2
    return empty_fit(samples, terms) if terms.any() else fits


def search(fits: Fits, goal: Goal) -> tuple[Fits, Verdict]:
    """Search on from some fits. Restart those that fail the verdict, and keep whatever lowers the score."""
    fits, abandoned = select_with_noise(fits, goal)
    if not abandoned.all():
        fits = fits.updated(~abandoned, _finished(fits[~abandoned], goal))
    judged = verdict(fits, goal.rank)
    for restart in RESTARTS:
        failed = (~abandoned & _wants_restart(fits, judged, goal)).nonzero()[0]
        if len(failed) == 0:
            break
        for suited, starts in restart(fits[failed], goal):
            records = failed[suited]
            fits, better = keep_better(fits, records, _finished(select(starts, goal)[0], goal), LEAST_GAIN)
            if better.any():
                judged = judged.updated(records[better], verdict(fits[records[better]], goal.rank))
            if not _wants_restart(fits, judged, goal)[records].any():
                break
    return fits, judged


def select_with_noise(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    """Select modes and estimate the noise in turn. Return too where the search was abandoned."""
    fits, abandoned = select(fits, goal)
    records = np.arange(len(fits))
    for _ in range(NOISE_ROUNDS if fits.grid.channels > 1 else 0):
        current = fits[records]
        noise, material = channel_noise(current)
        before = current.samples.noise
        changed = (noise.gains != before.gains).any(axis=1) | (noise.redundancy != before.redundancy)
        if not changed.any():
            break
        records, material, current = records[changed], material[changed], current[changed]
        current = linear_fit(current.samples.with_noise(noise[changed]), current.exponents, current.terms)
        # A search that was abandoned would be abandoned again.
        live = ~abandoned[records]
        if live.any():
            current = current.updated(live, refined(current[live]))
        fits = fits.updated(records, current)
        records = records[material & live]
        if len(records) == 0:
            break
        current, abandoned[records] = select(fits[records], goal)
        fits = fits.updated(records, current)
    return fits, abandoned


def _finished(fits: Fits, goal: Goal) -> Fits:
    """Make the choices that refinement cannot: each mode's alias, and the kinds of the slow terms."""
    moved = with_best_aliases(fits)
    if moved is not fits:
        moved = select(moved, goal)[0]
    simple = with_simplest_slow_part(moved, goal.ceiling(moved))
    if simple is moved:
        return simple
    # Other modes may take up the rank that this has freed, or may no longer be needed.
    changed = (simple.misfit != moved.misfit).nonzero()[0]
    return simple.updated(changed, select(simple[changed], goal)[0])


def _wants_restart(fits: Fits, judged: Verdict, goal: Goal) -> Array:
    """Say where a fit has failed, or has too few samples for the verdict to mean much.

    They are too few for the user's rank, or else for two equal modes to show in the residual.
    """
    count, grid = fits.samples.sampling.count, fits.grid
    if goal.rank is None:
        spare = fits.freedom * grid.parts / 2 - unknowns_per_rank(fits)
        few = spare * np.log(2) < peak_price(fits.samples)
    else:
        few = count < FEW_SAMPLES * unknowns_per_rank(fits) * goal.rank
    has_gaps = count < grid.size * grid.channels
    return (~judged.settled | (few & has_gaps)) & ~fits.exact
