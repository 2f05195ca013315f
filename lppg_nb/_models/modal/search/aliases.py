"""Aliases: where samples cluster or repeat, other frequencies fit a mode almost as well.

They lie at the mode's frequency plus each tall peak of the *spectral window*, the periodogram of the weights.
Among those that fit exactly as well the prior has chosen already. Among the rest, the likeliest after the
samples wins: the one with the least negative log-likelihood plus the prior's penalty. The modes choose
together, since several wrong aliases can fit the few samples that tell them apart better than one right one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._runtime.arrays import Array
from ..core.fits import Fits, final_fit, linear_fit, rough_fit
from ..core.grid import Grid, UnevenGrid
from ..core.samples import SampleSet, real_rows
from ..evidence.criteria import SIGNIFICANCE, alias_penalties, better_of, evidence, peak_price, slow_modes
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
# So many combinations of aliases are kept as each mode joins: all those of four modes on every fourth point.
BEAM = 256


class Combinations(NamedTuple):
    """Choices of an alias for each mode, the likeliest first, with the misfit that each would leave.

    `exponents` has shape (records, combinations, modes, d). `moved` says which modes left their own alias.
    """

    exponents: Array
    moved: Array
    misfits: Array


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
    aliases = fits.samples.sampling.aliases
    return np.isfinite(aliases[:, 0, 0]) if aliases.size else np.zeros(len(aliases), bool)


def with_best_aliases(fits: Fits, *, newest_only: bool = False) -> Fits:
    """Move the modes to the aliases that fit best, for as long as the whole fit is better for it."""
    if fits.grid.prior.exact is not None:
        fits = _at_allowed_aliases(fits)
    movable = has_aliases(fits) & (fits.mode_count > 0)
    return fits.repeated(movable, _moved_once, newest_only, rounds=MOST_MOVES)


def _at_allowed_aliases(fits: Fits) -> Fits:
    """Bring back the modes that refinement has carried past the edge of a sub-grid's own band."""
    grid = fits.grid
    exponents = fits.filled_exponents
    lowest = grid.prior.allowed_alias(exponents.imag, EDGE * grid.half_cell)
    strayed = fits.present & _differ(grid, 1j * lowest, exponents) & grid.allows(lowest)
    if not strayed.any():
        return fits
    moved = np.where(strayed[:, :, None], exponents.real + 1j * lowest, fits.exponents)
    return linear_fit(fits.samples, moved, fits.trend_terms)


def _moved_once(fits: Fits, newest_only: bool) -> tuple[Fits, Array]:
    count = fits.mode_count[:, None]
    recent = (count <= MOST_RECONSIDERED) | (np.arange(fits.width) == count - 1)
    found = _combinations(fits, fits.present & (recent | (not newest_only)), with_prior=True)
    moved = fits.where(np.asarray(found.moved[:, 0].any(axis=1)), _better_at, found.exponents[:, 0])
    return moved, moved.misfit != fits.misfit


def _better_at(fits: Fits, exponents: Array) -> Fits:
    return better_of(fits, rough_fit(fits.samples, exponents, fits.trend_terms))


def overrules_the_prior(fits: Fits) -> Array:
    """Say where a telling share of the energy is in modes at aliases that are not the lowest."""
    higher = fits.grid.prior.penalty(fits.filled_exponents.imag, fits.grid.half_cell) > 0
    return fits.energies.sum(axis=1, where=higher) > TELLING_SHARE * fits.samples.variation


def outside_the_band(fits: Fits) -> Array:
    """Return the frequency of a strong mode or residual peak outside the band, or NaN; shape (records, d)."""
    grid = fits.grid
    if grid.prior.band is None:
        return np.full((len(fits), grid.ndim), np.nan)
    telling = TELLING_SHARE * fits.samples.variation
    everywhere = periodogram(fits.samples, fits.residual, prior=replace(grid.prior, band=None))
    peak = peaks_of(fits, everywhere, np.zeros((len(fits), 1, grid.ndim)), 1)
    frequency = peak.exponents[:, 0].imag
    reduction = -fits.misfit * np.expm1(-peak.evidence[:, 0] / np.maximum(fits.half_dof, 1))
    is_sure = peak.evidence[:, 0] > CLEAR_EVIDENCE * peak_price(fits.samples)
    is_outside = ~grid.allows(grid.prior.likeliest_alias(frequency))
    found = np.where((is_sure & is_outside & (reduction > telling))[:, None], frequency, np.nan)

    own = fits.filled_exponents.imag
    strayed = (fits.energies > telling[:, None]) & ~slow_modes(fits) & ~grid.allows(own)
    found[strayed.nonzero()[0]] = own[strayed]
    return found


def ambiguities(fits: Fits, least_share: float) -> Array:
    """Return the frequencies of a mode with this share of the energy, and of an alias that fits as well.

    The shape is (records, 2, d), with NaN for a record that has no such mode.
    """
    prior = fits.grid.prior
    pairs = np.full((len(fits), 2, fits.grid.ndim), np.nan)
    if not (fits.samples.sampling.aliases.size or prior.exact):
        return pairs
    strong = fits.present & (fits.energies >= least_share * fits.samples.variation[:, None])
    frequencies = fits.filled_exponents.imag
    others = prior.alias_at_other_edge(frequencies, EDGE * fits.grid.half_cell)
    at_edge = strong & np.isfinite(others[:, :, 0])
    pairs[at_edge.nonzero()[0]] = np.stack([frequencies[at_edge], others[at_edge]], axis=1)
    # A plain decay is far simpler than any oscillation that passes through the same samples.
    strong &= frequencies.any(axis=2) | (not fits.grid.real)
    pairs = fits.measured(has_aliases(fits) & strong.any(axis=1), _with_rivals, pairs, strong, pairs)
    return prior.in_own_turn(pairs)


def _with_rivals(fits: Fits, strong: Array, pairs: Array) -> Array:
    found = _combinations(fits, strong, with_prior=False)
    as_good = evidence(fits, found.misfits - fits.misfit[:, None]) < SIGNIFICANCE
    # Of those that name one record, the last is written last, so the likeliest goes there.
    record, combination, mode = (each[::-1] for each in (found.moved & as_good[:, :, None]).nonzero())
    pairs[record, 0] = fits.exponents[record, mode].imag
    pairs[record, 1] = found.exponents[record, combination, mode].imag
    return pairs


def _combinations(fits: Fits, movable: Array, with_prior: bool) -> Combinations:
    """Return the likeliest combinations of aliases of the `movable` modes, by a beam search.

    A move changes the residual by a vector of its own, and the misfit of several follows from the products
    of those vectors.
    """
    records = np.arange(len(fits))[:, None]
    modes = np.flatnonzero(movable.any(axis=0))
    moves = [_moves(fits, mode, movable[:, mode]) for mode in modes.tolist()]
    exponents, changes, penalties = (np.concatenate(each, axis=1) for each in zip(*moves, strict=True))
    if not with_prior:
        penalties = np.where(np.isinf(penalties), np.inf, 0)
    products = changes @ changes.transpose(0, 2, 1)
    pulls = np.vecdot(changes, fits.residual.reshape(len(fits), 1, -1))
    alone = 2 * pulls + products.diagonal(axis1=1, axis2=2)

    chosen = np.empty((len(fits), 1, 0), int)
    misfits = fits.misfit[:, None]
    paid = np.zeros(misfits.shape)
    half_dof = np.maximum(fits.half_dof, 1 / 2)[:, None]
    for options in np.arange(exponents.shape[1]).reshape(len(modes), -1):
        crossed = products[:, :, options][records[:, :, None], chosen].sum(axis=2)
        misfits = (misfits[:, :, None] + alone[:, None, options] + 2 * crossed).reshape(len(fits), -1)
        paid = (paid[:, :, None] + penalties[:, None, options]).reshape(len(fits), -1)
        costs = half_dof * np.log(np.maximum(misfits, fits.samples.rounding[:, None])) + paid
        kept = costs.argsort(axis=1, kind="stable")[:, : min(BEAM, np.isfinite(costs).sum(axis=1).max())]
        earlier, option = np.divmod(kept, len(options))
        chosen = np.concatenate([chosen[records, earlier], options[option][:, :, None]], axis=2)
        misfits = misfits[records, kept]
        paid = paid[records, kept]

    found = np.repeat(fits.exponents[:, None], chosen.shape[1], axis=1)
    found[:, :, modes] = exponents[records[:, :, None], chosen]
    moved = np.zeros(found.shape[:3], bool)
    moved[:, :, modes] = chosen % len(options) > 0
    return Combinations(found, moved, np.where(np.isinf(paid), np.inf, misfits))


def _moves(fits: Fits, mode: int, movable: Array) -> tuple[Array, Array, Array]:
    """Fit one mode at each of its aliases to what the others leave. The first move is to stay.

    Return the exponents, the change in the flat residual, and the prior's penalty, which is infinite for a
    move that is not open. Each has an axis of moves after that of the records.
    """
    grid = fits.grid
    own = fits.filled_exponents[:, mode]
    aliases = own.imag + fits.samples.sampling.aliases.transpose(1, 0, 2)
    if grid.prior.near is not None:
        aliases = np.concatenate([aliases, grid.prior.likeliest_alias(own.imag)[None]])
    aliases = grid.prior.allowed_alias(aliases)
    is_open = movable & np.isfinite(aliases[:, :, 0]) & grid.allows(aliases)
    samples = fits.samples.with_values(fits.misses + fits.part(np.arange(fits.width)[None] == mode))

    exponents = np.repeat(fits.exponents[:, None, mode], 1 + len(aliases), axis=1)
    changes = np.zeros((*exponents.shape[:2], fits.residual[0].size))
    penalties = np.full(exponents.shape[:2], np.inf)
    penalties[:, 0] = alias_penalties(fits)[:, mode]
    for move in np.flatnonzero(is_open.any(axis=1)):
        records = is_open[move]
        starts = own.real[records] + 1j * aliases[move, records]
        trials = final_fit(samples[records], starts[:, None], np.zeros(len(starts), int))
        # Refinement may lead back to the same mode, or to one that another move has reached.
        is_new = _differ(grid, trials.exponents, exponents[records, : 1 + move]).all(axis=1)
        exponents[records, 1 + move] = trials.exponents[:, 0]
        changes[records, 1 + move] = (trials.residual - fits.residual[records]).reshape(len(starts), -1)
        penalties[records, 1 + move] = np.where(is_new, alias_penalties(trials)[:, 0], np.inf)
    return exponents, changes, penalties


def _cells_apart(grid: Grid, differences: Array) -> Array:
    return (np.abs(grid.wrapped(differences)) / (2 * np.pi) * grid.lengths).max(axis=-1)


def _differ(grid: Grid, first: Array, second: Array) -> Array:
    """Say whether two modes lie over half a resolution cell apart, mirror images included."""
    apart = _cells_apart(grid, first.imag - second.imag)
    if grid.real:
        apart = np.minimum(apart, _cells_apart(grid, first.imag + second.imag))
    return apart > 1 / 2
