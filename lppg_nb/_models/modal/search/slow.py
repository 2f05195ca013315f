"""Choosing among offsets, powers of t, real decays and slow sinusoids.

A periodogram cannot tell these apart, and refinement cannot turn one kind into another. So mixtures of them
are fitted to what the other modes leave, the cheapest first, and the score decides.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ...._runtime.arrays import Array
from ..core.fits import Fits, empty_fit, final_fit, linear_fit
from ..core.grid import Grid
from ..core.minimise import MOST_TERMS
from ..evidence.criteria import keep_better, price_of_unknowns, slow_centres, slow_modes, slowness
from ..evidence.peaks import trial_rates

# Mixtures go up to this rank. More real decays than this cannot be told apart in double precision.
MOST_SLOW_RANK = 6


class Mixture(NamedTuple):
    """The numbers of terms of the trend, of oscillations and of real decays."""

    trend_terms: int
    oscillations: int
    decays: int

    def rank(self, grid: Grid) -> int:
        return self.trend_terms + self.oscillations * grid.rank_per_oscillation + self.decays

    def without_last_mode(self) -> "Mixture":
        if self.decays:
            return self._replace(decays=self.decays - 1)
        return self._replace(oscillations=self.oscillations - 1)


def with_simplest_slow_part(fits: Fits, ceiling: Array) -> Fits:
    """Return the fits with the best mixture for their slow modes and trend."""
    if not (fits.trend_terms.any() or slow_modes(fits).any()):
        return fits
    for centre in slow_centres(fits):
        slow = _slowest(fits, centre)
        records = (slow.any(axis=1) | ((fits.trend_terms > 0) & (centre == 0))).nonzero()[0]
        if len(records):
            trials = _remixed(fits[records], slow[records], ceiling[records], centre)
            fits = keep_better(fits, records, trials)[0]
    return fits


def most_terms(grid: Grid) -> int:
    """Return the most terms that a trend may have. On several time axes it is an offset alone."""
    return MOST_TERMS if grid.ndim == 1 else 1


def _slowest(fits: Fits, centre: float) -> Array:
    """Return where the slow modes are, up to `MOST_SLOW_RANK`."""
    distances = slowness(fits, fits.grid.wrapped(fits.exponents.imag - centre))
    order = distances.argsort(axis=1)
    ranks = np.take_along_axis(fits.orders, order, axis=1).cumsum(axis=1)
    return np.isfinite(distances) & np.take_along_axis(ranks <= MOST_SLOW_RANK, order.argsort(axis=1), axis=1)


def _remixed(fits: Fits, slow: Array, ceiling: Array, centre: float) -> Fits:
    """Return the fits with their `slow` modes replaced by the best mixture about a `centre` frequency."""
    slow = slow[:, : fits.width]
    others = fits.present & ~slow
    samples = fits.samples.with_values(fits.samples.values - fits.part(others))
    own = best = linear_fit(samples, fits.only(slow), fits.trend_terms)
    most = np.minimum(own.rank + np.maximum(ceiling - fits.rank, 0), MOST_SLOW_RANK)
    known: dict[Mixture, Array] = {}
    hopeful = np.ones(len(fits), bool)
    changed = np.zeros(len(fits), bool)
    least_misfit = _least_misfit(own, centre)
    for mixture in _mixtures(own, centre):
        rank = mixture.rank(fits.grid)
        price = price_of_unknowns(samples, rank, mixture.trend_terms)
        # If one more mode has not paid, two will not.
        hopeful &= price <= price_of_unknowns(samples, best.rank + 1, best.trend_terms)
        most_gain = (
            samples.sampling.count
            * fits.grid.rows_per_channel
            / 2
            * np.log(best.floored_misfit / least_misfit)
        )
        hopeful &= price <= price_of_unknowns(samples, best.rank, best.trend_terms) + most_gain
        if not hopeful.any():
            break
        # About Nyquist's frequency the trend is not in question.
        records = (
            hopeful & (rank <= most) & ((centre == 0) | (own.trend_terms == mixture.trend_terms))
        ).nonzero()[0]
        if len(records) == 0:
            continue
        if mixture.oscillations or mixture.decays:
            trials = _with_one_more(
                own[records], known[mixture.without_last_mode()][records], mixture, centre
            )
        else:
            trials = empty_fit(samples[records], mixture.trend_terms)
        known[mixture] = np.full((len(fits), trials.width, fits.grid.ndim), np.nan, complex)
        known[mixture][records] = trials.exponents
        best, better = keep_better(best, records, trials)
        changed[records[better]] = True
    if not changed.any():
        return fits
    exponents = np.concatenate([fits.only(others), best.exponents], axis=1)[changed]
    return fits.updated(changed, final_fit(fits.samples[changed], exponents, best.trend_terms[changed]))


def _least_misfit(own: Fits, centre: float) -> Array:
    """Return about the least misfit of any mixture, from the modes, a cubic and all the trial decays."""
    grid = own.grid
    if grid.ndim > 1 or centre:
        return own.samples.rounding
    rates = trial_rates(grid)[1:]
    decays = np.broadcast_to(rates, (len(own), *rates.shape))
    return linear_fit(own.samples, own.joined_with(decays), np.full(len(own), MOST_TERMS)).floored_misfit


def _mixtures(own: Fits, centre: float) -> list[Mixture]:
    """List the mixtures by rising price."""
    grid = own.grid
    most_decays = MOST_SLOW_RANK if grid.real else 0
    if grid.undamped:  # The only real decay is then a constant: an offset, or one whose sign alternates.
        most_decays = min(most_decays, 1 if centre else 0)
    counts = product(range(most_terms(grid) + 1), range(MOST_SLOW_RANK + 1), range(most_decays + 1))
    mixtures = [each for each in map(Mixture._make, counts) if each.rank(grid) <= MOST_SLOW_RANK]
    one = own.samples[np.arange(1)]
    term = price_of_unknowns(one, 1, 1)[0]
    mode = price_of_unknowns(one, 1, 0)[0]
    return sorted(
        mixtures, key=lambda each: each.trend_terms * term + (each.rank(grid) - each.trend_terms) * mode
    )


def _with_one_more(own: Fits, earlier: Array, mixture: Mixture, centre: float) -> Fits:
    """Fit a mixture by adding its last mode to the `earlier` ones, from the most promising start.

    The starts are the record's `own` slow modes of that kind, and the trial rates where those may not do.
    """
    grid = own.grid
    at = own.samples.sampling
    has_phase = own.orders == grid.rank_per_oscillation
    of_kind = own.present & ~has_phase if mixture.decays else has_phase
    frequency = np.full(at.spans.shape, centre) if mixture.decays else centre - np.pi / at.spans
    further = [rates + 1j * frequency for rates in trial_rates(grid)]
    if mixture.decays > 1:  # A second real exponential may grow, as in a cosh.
        further.append(1j * frequency - earlier[:, -1].real)
    is_simpler = mixture.rank(grid) <= own.rank
    has_enough = of_kind.sum(axis=1) >= (mixture.decays or mixture.oscillations)
    starts = [*own.only(of_kind).transpose(1, 0, 2)]
    starts += [np.where((is_simpler & has_enough)[:, None], np.nan, start) for start in further]

    trend_terms = np.full(len(own), mixture.trend_terms)
    chosen = further[-1].copy()
    least = np.full(len(own), np.inf)
    for start in starts:
        if len(records := (~np.isnan(start[:, 0])).nonzero()[0]):
            exponents = np.concatenate([earlier, start[:, None]], axis=1)[records]
            misfit = linear_fit(own.samples[records], exponents, trend_terms[records]).misfit
            better = records[misfit < least[records]]
            chosen[better] = start[better]
            least[records] = np.fmin(least[records], misfit)
    return final_fit(own.samples, np.concatenate([earlier, chosen[:, None]], axis=1), trend_terms)
