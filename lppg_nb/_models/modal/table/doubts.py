"""Reasons to doubt one record's table of modes, from where its signal and its misfit lie."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.special import fdtri, ndtri

from ...._runtime.arrays import Array, energy
from ..core.fits import Fits
from ..core.minimise import MOST_DECAY
from ..evidence.channels import has_shared_residual, outnumber_the_spare
from ..evidence.criteria import SIGNIFICANCE
from ..evidence.local_noise import CELLS, nearest_bins, widest_reach
from ..evidence.periodogram import periodogram
from ..evidence.whiteness import BLOCKS, has_peak

# This share of the energy is worth a warning: as an alias, it would put an error of 0.14 into the gaps.
HARMFUL_SHARE = 0.01
# A signal starts late if at least this many samples pass before it reaches half its height, and the first
# half of them have under this share of the power that follows.
LEAST_DELAY = 6
QUIET = 0.01
# The misfit is no steady noise if its mean is this many times that of its median block of time.
UNSTEADY = 4.0

EMPTY_TABLE = (
    "No mode stands out from the noise near its own frequency, so the table is empty. Observe more samples, "
    "or pass a rank, with 2 for each real sinusoid, to list the strongest peaks."
)


def table_doubts(fit: Fits, plain: bool, chosen: bool, steps: Array | None) -> Iterator[str]:
    """Yield the doubts. Only a `chosen` rank must leave nothing but noise.

    Samples at uneven times bring their typical `steps`.
    """
    if fit.nearly_exact[0]:
        return
    if (at_bound(fit)[0].any(axis=1) & (fit.energies[0] > HARMFUL_SHARE * fit.samples.energy[0])).any():
        yield (
            "A strong mode's damping rests on a bound, since it would rise steeply where there is no sample. "
            "It was not fitted, so its standard error is NaN. Cut the record to its first and last sample."
        )
    if has_shared_residual(fit)[0] or (not plain and outnumber_the_spare(fit)[0]):
        yield (
            "The channels have a pattern in common that the modes leave, so there may be more modes than so "
            "few times can resolve. Observe more times or sensors."
        )
    # Wander can absorb a step, which is no noise.
    if not plain or fit.wanders[0]:
        yield from _doubts_of_shape(fit, chosen, steps)
    if fit.rank[0] == 0 and steps is None:
        yield EMPTY_TABLE


def at_bound(fits: Fits) -> Array:
    """Return where a rate, shape (records, modes, d), rests on a bound, except in a lone spike."""
    rates = fits.exponents.real
    bounds = fits.samples.sampling.rate_bounds
    resting = (rates <= bounds[:, :1]) | (rates >= bounds[:, 1:])
    return resting & (rates > -MOST_DECAY) & (not fits.grid.undamped)


def _doubts_of_shape(fit: Fits, chosen: bool, steps: Array | None) -> Iterator[str]:
    """Yield the ways in which the record is no sum of free decays."""
    grid = fit.grid

    def place(time: float, axis: int = 0) -> str:
        where = f"at sample {time:.0f}" if steps is None else f"{time * steps[axis]:.6g} after the first time"
        return f"{where} of time axis {axis}" if grid.ndim > 1 else where

    for axis in range(grid.ndim):
        if (onset := _late_start(fit, axis)) is not None:
            yield (
                f"The signal starts late, {place(onset, axis)}, which no sum of exponentials does, so the "
                "dampings and amplitudes are wrong. Cut the record there."
            )
    misses = fit.misses * fit.samples.whitening.root_weights * fit.samples.noise.gains[:, :, None]
    left = energy(misses) / fit.samples.variation[0]
    harmful = left > HARMFUL_SHARE
    if (
        harmful
        and grid.ndim == 1
        and (fit.wanders[0] or has_peak(fit, SIGNIFICANCE)[0])
        and (jump := _step(fit)) is not None
    ):
        yield (
            f"The record has a step in level {place(jump)}, which no sum of exponentials has. It can hide "
            "slow modes or pass for them. Subtract the step, or cut the record there."
        )
    if grid.undamped and _decays(fit):
        yield "The record decays, so steady modes cannot describe it. Leave out undamped=True."
    if harmful and grid.ndim == 1 and _resonates(fit):
        yield (
            "The modes leave a steady resonance, such as noise drives in a structure. Its lines are not free "
            "decays, so they are missing or have wrong dampings. Recover the autocorrelation instead. "
            "If you passed a rank, it may just be too low: a real sinusoid counts 2."
        )
    if chosen and harmful and _bursts(fit):
        yield (
            f"The modes leave {left**0.5:.0%} of the signal, far more than steady noise explains. "
            "Pass a rank for more, robust=True for outliers, or cut the record."
        )


def _late_start(fit: Fits, axis: int) -> float | None:
    times, power = _power_in_time(fit, _without_trend(fit), axis)
    onset = int(np.argmax(power >= power.max() / 4))
    lead = power[: onset // 2]
    after = power[onset : onset + onset // 2]
    return times[onset] if onset >= LEAST_DELAY and lead.mean() < QUIET * after.mean() else None


def _step(fit: Fits) -> float | None:
    """Return the time of a step in the residual.

    A line and a step are fitted around each sample. In coloured noise the step's t-statistic has a wider
    spread, which the rest of the record shows.
    """
    at = fit.samples.sampling
    first = 0
    for last in np.unique(fit.samples.whitening.group_ends[0]):
        seen = at.root_weights[0, first] > 0
        rows = fit.misses[0, first:last][:, seen] * fit.samples.noise.gains[0, first:last, None]
        rows = rows if fit.grid.real else np.vstack([rows.real, rows.imag])
        times = at.times[0, 0, seen]
        first = last
        if (reach := min(CELLS, len(times) // BLOCKS)) < BLOCKS:
            continue
        ramp = np.arange(2 * reach) - reach + 0.5
        shapes, sizes = np.linalg.qr(np.transpose([np.ones(2 * reach), ramp, ramp > 0]))
        along = np.square([ndimage.correlate1d(rows, each) for each in shapes.T])
        left = 2 * reach * ndimage.uniform_filter1d(rows**2, 2 * reach) - along.sum(axis=0)
        ratios = (along[2] / np.maximum(left, np.finfo(float).eps * fit.misfit[0]))[:, reach:-reach]
        spans = times[2 * reach :] - times[: -2 * reach]
        typical = np.median(ratios, axis=1, keepdims=True) / ndtri(3 / 4) ** 2
        ratios *= spans <= 2 * np.median(spans)  # Across a long gap the level may change unseen.
        # A step below the residual's own size does no harm.
        line = np.linalg.qr(np.vander(times, 2))[0]  # Wander may carry the record's level and slope.
        size = np.mean((rows - rows @ line @ line.T) ** 2, axis=1, keepdims=True)
        ratios *= along[2, :, reach:-reach] > sizes[2, 2] ** 2 * size
        # The statistic is independent every quarter of the reach, and its spread rests on so many values.
        bar = fdtri(1, 4 * len(times) / reach, 1 - np.exp(-SIGNIFICANCE) / ratios.size)
        if (excess := ratios - bar * typical).max() > 0:
            return times[reach + int(excess.max(axis=0).argmax())]
    return None


def _resonates(fit: Fits) -> bool:
    """Say whether the residual's spectrum has a hump away from zero, in both halves of the record."""
    side = 2 * int(widest_reach(fit)[0]) + 1
    zero = int(nearest_bins(fit, np.zeros((1, 1)))[0, 0])
    humps = []
    times = fit.samples.sampling.times[0, 0]
    whitening = fit.samples.whitening
    for seen in (times <= np.median(times), times >= np.median(times)):
        weighted = replace(whitening, root_weights=whitening.root_weights * seen)
        half = periodogram(replace(fit.samples, whitening=weighted), fit.residual * seen)
        level = ndimage.uniform_filter1d(half.power[0], side, mode="wrap" if fit.grid.regular else "reflect")
        level = np.roll(level, -zero)
        valleys = np.maximum(np.minimum.accumulate(level), np.minimum.accumulate(level[::-1])[::-1])
        # Each half has half the cells, and so two levels have this ratio by chance. Both must pass.
        bar = fdtri(CELLS, CELLS, 1 - np.exp(-SIGNIFICANCE) * side / len(level))
        humps.append(np.where(level > bar * valleys, level - valleys, 0))
    steady = np.minimum(*humps).mean() * fit.samples.sampling.count[0] / fit.grid.channels
    return bool(steady > HARMFUL_SHARE * fit.samples.variation[0])


def _decays(fit: Fits) -> bool:
    early, late = np.array_split(_power_in_time(fit, _without_trend(fit), 0)[1], 2)
    return bool(len(late) and early.mean() > UNSTEADY * late.mean())


def _bursts(fit: Fits) -> bool:
    # Differences keep the slow swings of red noise from passing for a burst.
    residual = fit.residual[0]
    changes = np.diff(residual, prepend=residual[:, :1])
    return all(_is_unsteady(_power_in_time(fit, rows, 0)[1]) for rows in (residual, changes))


def _without_trend(fit: Fits) -> Array:
    """Return the whitened samples less their trend."""
    samples = fit.samples
    if fit.trend_terms[0]:
        samples = samples.with_values(samples.values - fit.at_samples(fit.polynomial(fit.trend)))
    return samples.whitened[0]


def _power_in_time(fit: Fits, rows: Array, axis: int) -> tuple[Array, Array]:
    """Return the distinct times on an axis, and the mean power of whitened rows at them."""
    at = fit.samples.sampling
    length = at.length[0]
    times, index = np.unique(at.times[0, axis, :length], return_inverse=True)
    counts = np.count_nonzero(at.root_weights[0, :, :length], axis=0)
    return times, np.bincount(index, np.square(rows[:, :length]).sum(axis=0)) / np.bincount(index, counts)


def _is_unsteady(power: Array) -> bool:
    if len(power) < BLOCKS**2:
        return False
    return bool(power.mean() > UNSTEADY * np.median([each.mean() for each in np.array_split(power, BLOCKS)]))
