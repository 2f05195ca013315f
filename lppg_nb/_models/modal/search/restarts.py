"""Other starts for a fit that has failed the verdict.

Each restart yields, for the records that it suits, their indices and a fit to search on from.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...._runtime.arrays import Array
from ...._solver.problem import are_lopsided
from ..core.covariance import covariance, usual_weight
from ..core.fits import Fits, empty_fit, rough_fit
from ..evidence.channels import stuck_channels
from .goal import Goal, unknowns_per_rank
from .greedy import ENDLESS_RANK, grow, select
from .subspace import restated

Starts: TypeAlias = Iterator[tuple[Array, Fits]]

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


def capped_weights(fits: Fits, goal: Goal) -> Starts:
    """Search with the weights capped at their median: a few heavy samples blur the periodogram."""
    sampling = fits.samples.sampling
    weights = sampling.root_weights.reshape(len(fits), -1) ** 2
    if len(records := are_lopsided(weights, sampling.count).nonzero()[0]):
        some = fits[records]
        usual = np.sqrt(usual_weight(some))[:, None, None]
        capped = some.samples.with_root_weights(np.minimum(some.samples.sampling.root_weights / usual, 1))
        found, _ = select(empty_fit(capped), replace(goal, watch=lambda _: None))
        yield records, rough_fit(some.samples, found.exponents, found.trend_terms)


def weakest_dropped(fits: Fits, goal: Goal) -> Starts:
    """Drop the quarter of the modes that the others could best replace, since one may be an alias."""
    if len(records := (_is_small(fits) & (fits.mode_count > 1)).nonzero()[0]):
        some = fits[records]
        costs = np.where(some.present, covariance(some).refitted_costs, np.inf)
        kept = costs.argsort(axis=1).argsort(axis=1) >= np.maximum(some.mode_count // 4, 1)[:, None]
        yield records, rough_fit(some.samples, some.only(kept), some.trend_terms)


def all_peaks(fits: Fits, goal: Goal) -> Starts:
    """Add peaks of any height: modes that hide each other show only when they are fitted together."""
    ranks = _hidden_ranks(fits, goal)
    if len(records := (ranks > 0).nonzero()[0]):
        yield records, grow(fits[records], goal, ranks[records], insist=True)


def low_rank_completion(fits: Fits, goal: Goal) -> Starts:
    """Take the modes of a low-rank estimate, which needs no peak to stand out."""
    ranks = _hidden_ranks(fits, goal)
    if goal.completions is not None and ranks[0] > 0:
        for signal in goal.completions(fits, int(ranks[0])):
            start = restated(empty_fit(fits.samples), signal, ranks)
            yield np.arange(1), grow(start, goal, ranks, insist=True)


RESTARTS: tuple[Callable[[Fits, Goal], Starts], ...] = (
    capped_weights,
    weakest_dropped,
    all_peaks,
    low_rank_completion,
)


def _is_small(fits: Fits) -> Array:
    return (fits.mode_count <= MOST_MODES) & (fits.samples.sampling.count <= MOST_SAMPLES)


def _hidden_ranks(fits: Fits, goal: Goal) -> Array:
    """Return the rank up to which hidden modes are sought, or 0 if the samples are too many to hide any."""
    ceiling = goal.ceiling(fits)
    room = fits.samples.sampling.count / unknowns_per_rank(fits)
    if goal.rank:
        return np.where((room < CROWDED * goal.rank) & (ceiling <= ENDLESS_RANK), ceiling, 0)
    ranks = np.minimum(ceiling, (room / BLIND_SAMPLES).astype(int))
    # The samples of a stuck channel would pass for spare ones, while the modes ran through all the others.
    return np.where((ranks <= MOST_BLIND_RANK) & ~stuck_channels(fits.samples).any(axis=1), ranks, 0)
