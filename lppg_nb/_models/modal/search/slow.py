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
from ..core.samples import SampleSet
from ..evidence.criteria import better_of, peak_price, price_of_unknowns, slow_centres, slow_modes, slowness
from ..evidence.peaks import trial_rates

# Mixtures go up to this rank. More real decays than this cannot be told apart in double precision.
MOST_SLOW_RANK = 6
# A further decay is also tried at these multiples of an earlier rate: faster, and mirrored as in a cosh.
NEXT_RATES = (3.0, -1.0)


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
    """Return the fits with the best mixture for their slow modes and trend, or for all of their modes."""
    is_slow = slow_modes(fits).any(axis=1) | (fits.trend_terms > 0)
    for centre in slow_centres(fits) if np.count_nonzero(is_slow) else ():
        slow = _slowest(fits, centre)
        concerned = slow.any(axis=1) | ((fits.trend_terms > 0) & (centre == 0))
        fits = fits.where(concerned, _remixed, slow, ceiling, centre)
    # A periodogram shows a mode only if that alone explains enough, and among few samples a half is not.
    few = fits.half_dof * np.log(2) < peak_price(fits.samples)
    return fits.where(few, _remixed, fits.present, ceiling, 0.0)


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
    """Replace the `slow` modes by the best mixture about a `centre` frequency, if that is better."""
    others = fits.present & ~slow
    samples = fits.samples.with_values(fits.samples.values - fits.part(others))
    own = linear_fit(samples, fits.only(slow), fits.trend_terms)
    best = _best_mixture(own, own.rank + np.maximum(ceiling - fits.rank, 0), centre)
    exponents = np.concatenate([fits.only(others), best.exponents], axis=1)
    return fits.where(best.misfit != own.misfit, _better_at, exponents, best.trend_terms)


def _better_at(fits: Fits, exponents: Array, trend_terms: Array) -> Fits:
    return better_of(fits, final_fit(fits.samples, exponents, trend_terms))


def _best_mixture(own: Fits, most_rank: Array, centre: float) -> Fits:
    samples = own.samples
    half_count = samples.sampling.count * own.grid.rows_per_channel / 2
    least_misfit = _least_misfit(own, centre)
    best = own
    known: dict[Mixture, Array] = {}
    hopeful = np.ones(len(own), bool)
    for mixture in _mixtures(own, centre):
        rank = mixture.rank(own.grid)
        price = price_of_unknowns(samples, rank, mixture.trend_terms)
        # If two more modes have not paid, three will not.
        hopeful &= price <= price_of_unknowns(samples, best.rank + 2, best.trend_terms)
        ratio = best.floored_misfit / least_misfit
        most_gain = np.where((ratio < 1) & (best.misfit != own.misfit), np.inf, half_count * np.log(ratio))
        hopeful &= price <= price_of_unknowns(samples, best.rank, best.trend_terms) + most_gain
        if not hopeful.any():
            break
        # About Nyquist's frequency the trend is not in question.
        tried = hopeful & (rank <= most_rank) & ((centre == 0) | (own.trend_terms == mixture.trend_terms))
        trials = own.where(tried, _of_mixture, known.get(mixture.without_last_mode()), mixture, centre)
        known[mixture] = trials.exponents
        best = better_of(best, trials)
    return best


def _least_misfit(own: Fits, centre: float) -> Array:
    """Return about the least misfit of any mixture, from the modes, a cubic and all the trial decays."""
    grid = own.grid
    if grid.ndim > 1 or centre:
        return own.samples.rounding
    rates = np.concatenate([trial_rates(grid)[1:], -trial_rates(grid)[1:]])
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
    term = price_of_unknowns(own.samples, 1, 1)[0]
    mode = price_of_unknowns(own.samples, 1, 0)[0]
    return sorted(
        mixtures, key=lambda each: each.trend_terms * term + (each.rank(grid) - each.trend_terms) * mode
    )


def _of_mixture(own: Fits, earlier: Array, mixture: Mixture, centre: float) -> Fits:
    """Fit a mixture by adding its last mode to the `earlier` ones, from the most promising start.

    The starts are the record's `own` slow modes of that kind, and the trial rates where those may not do.
    """
    if not (mixture.oscillations or mixture.decays):
        return empty_fit(own.samples, mixture.trend_terms)
    earlier = earlier[:, : mixture.oscillations + mixture.decays - 1]
    grid = own.grid
    at = own.samples.sampling
    has_phase = own.orders == grid.rank_per_oscillation
    of_kind = own.present & ~has_phase if mixture.decays else has_phase
    frequency = np.full(at.spans.shape, centre) if mixture.decays else centre - np.pi / at.spans
    further = [rates + 1j * frequency for rates in trial_rates(grid)]
    for rates in earlier[:, mixture.oscillations :].real.swapaxes(0, 1):
        further += [factor * rates + 1j * frequency for factor in NEXT_RATES]
    is_simpler = mixture.rank(grid) <= own.rank
    has_enough = of_kind.sum(axis=1) >= (mixture.decays or mixture.oscillations)
    starts = [*own.only(of_kind).transpose(1, 0, 2)]
    starts += [np.where((is_simpler & has_enough)[:, None], np.nan, start) for start in further]

    trend_terms = np.full(len(own), mixture.trend_terms)
    candidates = np.stack([np.concatenate([earlier, start[:, None]], axis=1) for start in starts], axis=1)
    unfitted = np.full(len(own), np.inf)
    misfits = [
        own.samples.measured(~np.isnan(each[:, -1, 0]), _misfit_at, unfitted, each, trend_terms)
        for each in candidates.swapaxes(0, 1)
    ]
    return final_fit(own.samples, candidates[np.arange(len(own)), np.argmin(misfits, axis=0)], trend_terms)


def _misfit_at(samples: SampleSet, exponents: Array, trend_terms: Array) -> Array:
    return linear_fit(samples, exponents, trend_terms).misfit
