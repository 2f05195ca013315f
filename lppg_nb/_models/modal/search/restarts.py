"""Other starts for a fit that has failed the verdict.

Each restart yields fits to search on from, and leaves as they are those that it does not suit.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...._runtime.arrays import Array
from ...._solver.problem import are_lopsided
from ..core.covariance import covariance, usual_weight
from ..core.fits import Fits, empty_fit, rough_fit, without_modes
from ..evidence.channels import stuck_channels
from .goal import Goal, unknowns_per_rank
from .greedy import ENDLESS_RANK, grow, select
from .subspace import restated

# With more modes or samples than these, a fit that fails comes from a signal that is no sum. A wrong mode
# would be too plain to last, and a better minimum is not worth its time.
MOST_MODES = 20
MOST_SAMPLES = 2**12
# Modes can hide each other with fewer samples than this for each unknown.
CROWDED = 6.0
# Without a rank, they are sought up to this many samples for each unknown, if that rank is at most the
# second.
BLIND_SAMPLES = 1.4
MOST_BLIND_RANK = 48


def capped_weights(fits: Fits, goal: Goal) -> Iterator[Fits]:
    """Search with the weights capped at their median: a few heavy samples blur the periodogram."""
    sampling = fits.samples.sampling
    weights = sampling.root_weights.reshape(len(fits), -1) ** 2
    yield fits.where(are_lopsided(weights, sampling.count), _found_under_capped_weights, goal)


def _found_under_capped_weights(fits: Fits, goal: Goal) -> Fits:
    usual = np.sqrt(usual_weight(fits))[:, None, None]
    capped = fits.samples.with_root_weights(np.minimum(fits.samples.sampling.root_weights / usual, 1))
    found = select(empty_fit(capped), replace(goal, watch=lambda _: None))
    return rough_fit(fits.samples, found.exponents, found.trend_terms)


def weakest_dropped(fits: Fits, goal: Goal) -> Iterator[Fits]:
    """Drop the quarter of the modes that the others could best replace, since one may be an alias."""
    is_small = (fits.mode_count <= MOST_MODES) & (fits.samples.sampling.count <= MOST_SAMPLES)
    yield fits.where(is_small & (fits.mode_count > 1), _without_weakest_quarter)


def _without_weakest_quarter(fits: Fits) -> Fits:
    costs = np.where(fits.present, covariance(fits).refitted_costs, np.inf)
    places = costs.argsort(axis=1).argsort(axis=1)
    return without_modes(fits, places < np.maximum(fits.mode_count // 4, 1)[:, None])


def all_peaks(fits: Fits, goal: Goal) -> Iterator[Fits]:
    """Add peaks of any height: modes that hide each other show only when they are fitted together."""
    ranks = _hidden_ranks(fits, goal)
    yield fits.where(ranks > 0, partial(grow, insist=True), goal, ranks)


def low_rank_completion(fits: Fits, goal: Goal) -> Iterator[Fits]:
    """Take the modes of a low-rank estimate, which needs no peak to stand out."""
    ranks = _hidden_ranks(fits, goal)
    if goal.completions is not None and ranks[0] > 0:
        for signal in goal.completions(fits, int(ranks[0])):
            start = restated(empty_fit(fits.samples), signal, ranks)
            yield grow(start, goal, ranks, insist=True)


RESTARTS = (capped_weights, weakest_dropped, all_peaks, low_rank_completion)


def _hidden_ranks(fits: Fits, goal: Goal) -> Array:
    """Return the rank up to which hidden modes are sought, or 0 if the samples are too many to hide any."""
    ceiling = goal.ceiling(fits)
    room = fits.samples.sampling.count / unknowns_per_rank(fits)
    if goal.rank:
        return np.where((room < CROWDED * goal.rank) & (ceiling <= ENDLESS_RANK), ceiling, 0)
    ranks = np.minimum(ceiling, (room / BLIND_SAMPLES).astype(int))
    # The samples of a stuck channel would pass for spare ones, while the modes ran through all the others.
    return np.where((ranks <= MOST_BLIND_RANK) & ~stuck_channels(fits.samples).any(axis=1), ranks, 0)
