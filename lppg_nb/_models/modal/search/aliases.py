"""Aliases: where samples cluster or repeat, other frequencies fit a mode almost as well.

They lie at the mode's frequency plus each tall peak of the *spectral window*, the periodogram of the weights.
Among those that fit exactly as well the prior has chosen already. Among the rest, the likeliest after the
samples wins: the one with the least negative log-likelihood plus the prior's penalty.
"""

from dataclasses import replace

import numpy as np

from ...._runtime.arrays import Array
from ..core.fits import Fits, final_fit, linear_fit, rough_fit
from ..core.grid import Grid, UnevenGrid
from ..core.samples import SampleSet, real_rows
from ..evidence.criteria import SIGNIFICANCE, alias_penalties, evidence, keep_better, peak_price, slow_modes
from ..evidence.peaks import peaks_of
from ..evidence.periodogram import periodogram
from ..evidence.verdict import CLEAR_EVIDENCE

# A peak of the spectral window marks an alias if it has this share of the central one. Those of random
# patterns stay below it from about 20 samples on.
ALIAS_SHARE = 0.45
# The highest so many are tried from each frequency, and the search moves on from the best so many times.
MOST_ALIASES = 6
MOST_MOVES = 12
# The samples have overruled the prior, or a band has left out the signal, if this share of the energy says
# so.
TELLING_SHARE = 0.1
# A mode lies at an edge of the band within this share of half a cell: some standard errors of a strong one.
EDGE = 0.25
# While a fit has up to this many modes, each round reconsiders all of them. Later it does the newest alone.
MOST_RECONSIDERED = 10


def with_aliases(samples: SampleSet) -> SampleSet:
    """Return the samples with the `aliases` of their sampling filled in."""
    grid = samples.grid
    at = samples.sampling
    if grid.regular and not samples.has_gaps.any():
        return samples
    rows = real_rows(at.root_weights if grid.real else at.root_weights + 0j)
    bands = bands_of_differences(grid) if isinstance(grid, UnevenGrid) else [None]
    most = MOST_ALIASES * grid.rows_per_channel // 2
    differences = replace(grid.prior, band=None)
    windows = (periodogram(samples, rows, band=band, prior=differences) for band in bands)
    peaks = [window.peaks(ALIAS_SHARE, most + 1) for window in windows]
    offsets = np.concatenate([each[0] for each in peaks], axis=1)
    reductions = np.concatenate([each[1] for each in peaks], axis=1)

    central = np.vecdot(at.root_weights, at.root_weights).sum(axis=1, keepdims=True)
    tall = (reductions * grid.rows_per_channel / 2 > ALIAS_SHARE * central) & (
        _cells_apart(grid, offsets) > 1 / 2
    )
    if not tall.any():
        return samples
    order = np.argsort(-reductions * tall, axis=1, kind="stable")[:, : min(most, tall.sum(axis=1).max())]
    offsets = np.take_along_axis(np.where(tall[:, :, None], offsets, np.nan), order[:, :, None], axis=1)
    if grid.real:
        offsets = np.stack([offsets, -offsets], axis=2).reshape(len(samples), -1, grid.ndim)
    return replace(samples, sampling=replace(at, aliases=offsets))


def bands_of_differences(grid: UnevenGrid) -> list[Array]:
    """Return bands that hold the differences between the frequencies sought.

    A real mode lies at its mirror image too, so the sums count as well.
    """
    low, high = grid.band.T
    if grid.real and grid.ndim == 1:
        if 2 * low[0] > high[0] - low[0]:
            return [grid.band - low, 2 * grid.band]
        return [np.column_stack([[0], 2 * np.maximum(high, -low)])]
    widest = 2 * np.maximum(high, -low) if grid.real else high - low
    return [np.column_stack([-widest, widest])]


def has_aliases(fits: Fits) -> Array:
    """Say of each record whether its sampling has aliases."""
    return np.isfinite(fits.samples.sampling.aliases[:, :, 0]).sum(axis=1) > 0


def with_best_aliases(fits: Fits, *, newest_only: bool = False) -> Fits:
    """Move each mode to the alias that fits best, if the whole fit is better for it."""
    fits = _all_at_lowest(_at_allowed_aliases(fits))
    if fits.samples.sampling.aliases.size == 0:
        return fits
    wanted = fits.present & has_aliases(fits)[:, None]
    if newest_only:
        count = fits.mode_count[:, None]
        wanted &= (count <= MOST_RECONSIDERED) | (np.arange(fits.width) == count - 1)
    exponents = fits.exponents.copy()
    moved = np.zeros(len(fits), bool)
    for mode in np.flatnonzero(wanted.any(axis=0)).tolist():
        records = wanted[:, mode].nonzero()[0]
        best, _ = _best_two(fits[records], mode)
        differs = _differ(fits.grid, best.exponents[:, 0], exponents[records, mode])
        exponents[records[differs], mode] = best.exponents[differs, 0]
        moved[records[differs]] = True
    if not moved.any():
        return fits
    trials = rough_fit(fits.samples[moved], exponents[moved], fits.trend_terms[moved])
    return keep_better(fits, moved.nonzero()[0], trials)[0]


def _at_allowed_aliases(fits: Fits) -> Fits:
    """Bring back the modes that refinement has carried past the edge of a sub-grid's own band."""
    grid = fits.grid
    exponents = fits.filled_exponents
    if grid.prior.exact is None:
        return fits
    lowest = grid.prior.allowed_alias(exponents.imag, EDGE * grid.half_cell)
    strayed = fits.present & _differ(grid, 1j * lowest, exponents) & grid.allows(lowest)
    if not strayed.any():
        return fits
    moved = np.where(strayed[:, :, None], exponents.real + 1j * lowest, fits.exponents)
    return linear_fit(fits.samples, moved, fits.trend_terms)


def _all_at_lowest(fits: Fits) -> Fits:
    """Try all the modes at their lowest aliases at once: several wrong ones can fit a stray sample."""
    grid = fits.grid
    if grid.prior.near is None:
        return fits
    higher = fits.present & (grid.prior.penalty(fits.filled_exponents.imag, grid.half_cell) > 0)
    if len(records := np.flatnonzero(higher.any(axis=1))) == 0:
        return fits
    some = fits[records]
    lowest = some.exponents.real + 1j * grid.prior.likeliest_alias(some.filled_exponents.imag)
    return keep_better(fits, records, rough_fit(some.samples, lowest, some.trend_terms))[0]


def overrules_the_prior(fit: Fits) -> bool:
    """Say whether one record has a telling share of its modes' energy at aliases that are not the lowest."""
    higher = fit.grid.prior.penalty(fit.filled_exponents.imag, fit.grid.half_cell) > 0
    return bool(fit.energies.sum(where=higher) > TELLING_SHARE * fit.samples.variation[0])


def outside_the_band(fit: Fits) -> Array | None:
    """Return, in cycles a step, the frequency of a strong mode or residual peak outside the band."""
    grid = fit.grid
    if grid.prior.band is None:
        return None
    frequencies = fit.filled_exponents[0].imag
    strong = (fit.energies[0] > TELLING_SHARE * fit.samples.variation[0]) & ~slow_modes(fit)[0]
    if len(strayed := frequencies[strong & ~grid.allows(frequencies)]):
        return grid.wrapped(strayed[0]) / (2 * np.pi)
    if fit.nearly_exact[0]:
        return None
    everywhere = periodogram(fit.samples, fit.residual, prior=replace(grid.prior, band=None))
    peak = peaks_of(fit, everywhere, np.zeros((1, 1, grid.ndim)), 1)
    frequency = peak.exponents[0, 0].imag
    evidence_for_it = peak.evidence[0, 0]
    reduction = -fit.misfit[0] * np.expm1(-evidence_for_it / max(fit.half_dof[0], 1))
    is_strong = reduction > TELLING_SHARE * fit.samples.variation[0]
    is_sure = evidence_for_it > CLEAR_EVIDENCE * peak_price(fit.samples)[0]
    if is_strong and is_sure and not grid.allows(grid.prior.likeliest_alias(frequency)):
        return grid.wrapped(frequency) / (2 * np.pi)
    return None


def ambiguities(fits: Fits, least_share: float) -> Array:
    """Return the frequencies of a mode with this share of the energy, and of an alias that fits as well.

    The shape is (records, 2, d), with NaN for a record that has no such mode.
    """
    pairs = np.full((len(fits), 2, fits.grid.ndim), np.nan)
    if not (fits.samples.sampling.aliases.size or fits.grid.prior.exact):
        return pairs
    strong = fits.energies >= least_share * fits.samples.variation[:, None]
    frequencies = fits.filled_exponents.imag
    others = fits.grid.prior.alias_at_other_edge(frequencies, EDGE * fits.grid.half_cell)
    at_edge: Array = fits.present & strong & np.isfinite(others[:, :, 0])
    pairs[np.nonzero(at_edge)[0]] = np.stack([frequencies[at_edge], others[at_edge]], axis=1)
    wanted = fits.present & strong & has_aliases(fits)[:, None]
    for mode in range(fits.width):
        if len(records := (wanted[:, mode] & np.isnan(pairs[:, 0, 0])).nonzero()[0]) == 0:
            continue
        some = fits[records]
        for alias in reversed(_best_two(some, mode)):
            as_good = evidence(some, (alias.misfit - some.misfit)[:, None])[:, 0] < SIGNIFICANCE
            found = as_good & _differ(fits.grid, alias.exponents[:, 0], some.exponents[:, mode])
            pairs[records[found], 0] = some.exponents[found, mode].imag
            pairs[records[found], 1] = alias.exponents[found, 0].imag
    return pairs


def _best_two(fits: Fits, mode: int) -> tuple[Fits, Fits]:
    """Climb from alias to alias with one mode, fitted to what the others leave.

    Return the best fit, and the next best or else the best again.
    """
    own = fits.part(np.tile(np.arange(fits.width) == mode, (len(fits), 1)))
    samples = fits.samples.with_values(fits.misses + own)
    best = second = _single_mode(samples, fits.exponents[:, mode])
    records = np.arange(len(fits))
    for _ in range(MOST_MOVES):
        start = best[records]
        neighbour = _best_neighbour(start)
        better = _cost(neighbour) < _cost(start)
        second = second.updated(records, neighbour.updated(better, start[better]))
        if not better.any():
            break
        records = records[better]
        best = best.updated(records, neighbour[better])
    return best, second


def _best_neighbour(fits: Fits) -> Fits:
    """Return the best fit at an alias of each record's one mode, or the same fit if it has none."""
    grid = fits.grid
    own = fits.exponents[:, 0]
    aliases = own.imag + fits.samples.sampling.aliases.transpose(1, 0, 2)
    if grid.prior.near is not None:
        aliases = np.concatenate([aliases, grid.prior.likeliest_alias(own.imag)[None]])
    aliases = grid.prior.allowed_alias(aliases)
    allowed = np.isfinite(aliases[:, :, 0]) & grid.allows(aliases)
    best = fits
    least = np.full(len(fits), np.inf)
    for starts, usable in zip(own.real + 1j * aliases, allowed, strict=True):
        records = usable.nonzero()[0]
        if len(records) == 0:
            continue
        trials = _single_mode(fits.samples[records], starts[records])
        is_other = _differ(fits.grid, trials.exponents[:, 0], fits.exponents[records, 0])
        costs = _cost(trials)
        better = is_other & (costs < least[records])
        best = best.updated(records[better], trials[better])
        least[records[better]] = costs[better]
    return best


def _cost(fits: Fits) -> Array:
    """Return the negative log-likelihood of each record's one mode, plus the prior's penalty."""
    grid = fits.grid
    half_dof = np.maximum(fits.residual_dof, 1) * grid.rows_per_channel / 2
    cost = half_dof * np.log(fits.floored_misfit)
    return cost + alias_penalties(fits)[:, 0] if grid.prior.has_subgrid else cost


def _single_mode(samples: SampleSet, exponents: Array) -> Fits:
    return final_fit(samples, exponents[:, None], np.zeros(len(samples), int))


def _cells_apart(grid: Grid, differences: Array) -> Array:
    return (np.abs(grid.wrapped(differences)) / (2 * np.pi) * grid.lengths).max(axis=-1)


def _differ(grid: Grid, first: Array, second: Array) -> Array:
    """Say whether two modes lie over half a resolution cell apart, mirror images included."""
    apart = _cells_apart(grid, first.imag - second.imag)
    if grid.real:
        apart = np.minimum(apart, _cells_apart(grid, first.imag + second.imag))
    return apart > 1 / 2
