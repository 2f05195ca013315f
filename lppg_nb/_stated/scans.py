"""Where to start one more mode: the point of a grid within its bounds that most cuts the misfit."""

from itertools import product
from math import ceil, log

import numpy as np

from .._fft.fourier import Fourier
from .._fft.uneven import NUMBERS_PER_BIN, summed_power
from .._runtime import memory
from .._runtime.arrays import TINY, Array
from .fits import Fits
from .kernel import DELAY
from .model import Model
from .waves import fill_waves

# Decays whose rates differ by this factor are over 95% alike. A tone's damping matters less than its
# frequency, and one halfway between two that are so far apart still shows 89% of its energy.
RATE_RATIO = 1.8
DAMPING_RATIO = 4.0
# The grid of rates runs from this many e-folds over the record, to this many between the first two times.
SLOWEST = 0.3
FASTEST = 2.0
# Frequencies are tried at this share of the resolution.
CELL_SHARE = 0.25
# Beyond so many entries in a grid's columns, frequencies are scanned by a Fourier transform.
MOST_ENTRIES = 2**18
# A column adds nothing if the fit's own span all but this share of its energy.
REDUNDANT = 1e-10


def best_start(model: Model, fits: Fits, mode: int) -> Array:
    """Return the figures of the fits, with those of one more mode filled in."""
    figures = fits.figures.copy()
    rates = _rates(model, mode)
    low, spacing, count = band(model, *model.stated[mode])
    if count > 1 and count * len(rates) * len(model.timing.times) > MOST_ENTRIES:
        figures[:, mode], figures[:, len(model) + mode] = _highest_peak(model, fits, mode, rates)
        return figures
    frequencies = low + spacing * np.arange(count)
    places = [mode, len(model) + mode, DELAY]
    for records, delays in _delays(model, fits, mode):
        grid = np.array(list(product(frequencies.tolist(), rates.tolist(), delays.tolist())))
        gains = _gains(fits, records, _columns(model, mode, grid))
        best = _at_the_top(grid, gains, len(rates) if len(delays) == 1 else 1)
        for place, values in zip(places[: 2 + (len(delays) > 1)], best.T, strict=False):
            figures[records, place] = values
    return figures


def _at_the_top(grid: Array, gains: Array, run: int) -> Array:
    """Return each record's best point of a grid, with the rate moved to the top of a parabola.

    The rates rise in runs of so many points. Those at the ends of a run stay as they are.
    """
    at = gains.argmax(axis=1)
    best = grid.take(at, axis=0)
    around = at + np.outer((-1, 0, 1), (at + 1) % run > 1)
    before, top, after = gains.ravel()[around + np.arange(0, gains.size, len(grid))]
    shift = (after - before) / (2 * (2 * top - before - after) + TINY)
    before, rate, after = grid[:, 1][around]
    moved = rate + shift * (after - before + shift * (after + before - 2 * rate)) / 2
    best[:, 1] = np.minimum(np.maximum(moved, before), after)
    return best


def band(model: Model, low: float, high: float) -> tuple[float, float, int]:
    """Return the first frequency to try within some bounds, their spacing, and their number."""
    if low == high:
        return low, 0.0, 1
    top = 1 / (2 * model.spacing)
    if low == -np.inf:
        low = 0 if model.real and high > 0 else min(-top, high - top)
    if high == np.inf:
        high = max(top, low + top)
    count = ceil((high - low) * model.timing.times[-1] / CELL_SHARE) + 1
    spacing = (high - low) / count
    return low + spacing / 2, spacing, count


def power(model: Model, rows: Array, low: float, spacing: float, count: int) -> Array:
    """Return the periodogram of rows, shape (records, channels, m), summed over the channels."""
    times = model.timing.times
    if count * len(times) <= MOST_ENTRIES and not model.timing.step:
        waves = np.exp(-2j * np.pi * np.outer(times, low + spacing * np.arange(count)))
        return (np.abs(rows @ waves) ** 2).sum(axis=1)
    memory.require(
        NUMBERS_PER_BIN * count, f"A scan of {count} frequencies", "Bound each tone more narrowly."
    )
    if not model.timing.step:
        centred = rows * np.exp(-2j * np.pi * (low + count // 2 * spacing) * times)
        return np.array([summed_power(2 * np.pi * spacing * times[None], each, (count,)) for each in centred])
    length = max(len(times), ceil(min(1 / (spacing * model.timing.step), len(times) / CELL_SHARE)))
    fourier = Fourier((len(times),), (length,), reused=False)
    bins = np.rint((low + spacing * np.arange(count)) * model.timing.step * fourier.padded[0]).astype(int)
    spectra = fourier.forward(rows.reshape(-1, len(times))).take(bins % fourier.padded[0], axis=1)
    return (spectra.real**2 + spectra.imag**2).reshape(*rows.shape[:2], count).sum(axis=1)


def as_complex(model: Model, rows: Array) -> Array:
    """Return real rows as the samples that they stand for."""
    length = len(model.timing.times)
    return rows if model.real else rows[..., :length] + 1j * rows[..., length:]


def _rates(model: Model, mode: int) -> Array:
    """Return the rates to try: a growth, and decays from slow to fast; for a tone, no decay too."""
    figure = len(model) + mode
    times = model.timing.times
    if not model.is_free(figure) or not times[-1]:
        return np.clip([0.0], model.form.lows[figure], model.form.highs[figure])
    is_tone = model.is_free(mode)
    span = float(times[-1])
    ratio = DAMPING_RATIO if is_tone else RATE_RATIO
    first_gap = model.spacing if is_tone else times[times.searchsorted(0, "right")]
    count = ceil(log(FASTEST / SLOWEST * span / first_gap, ratio))
    e_folds = [0.0 if is_tone else -FASTEST, *(SLOWEST * ratio**power for power in range(count))]
    low, high = float(model.form.lows[figure]), float(model.form.highs[figure])
    return np.array(sorted({min(max(each / span, low), high) for each in e_folds}))


def _delays(model: Model, fits: Fits, mode: int) -> list[tuple[Array | slice, Array]]:
    """Return groups of records, each with the delays to try. Only the first excited mode scans them."""
    step = model.timing.step
    known = fits.figures[:, DELAY]
    if not (model.form.excited[mode] and model.is_free(DELAY)):
        return [(slice(None), known[:1])]
    if fits.form.slots[DELAY] >= 0:
        bins = np.rint(known / step)
        return [(bins == each, np.array([each * step])) for each in np.unique(bins)]
    # Shifts by half the response's width look much alike. An open delay is sought over half the record.
    width = step / np.square(model.timing.response).sum()
    low, high = np.clip(np.array([-1, 1]) * model.timing.times[-1] / 2, *model.stated[DELAY])
    return [(slice(None), np.linspace(low, high, 2 + ceil((high - low) / (width / 2))))]


def _columns(model: Model, mode: int, grid: Array) -> Array:
    """Return the mode's real columns at each frequency, rate and delay; shape (width, points, rows)."""
    length = len(model.timing.times)
    form = model.form
    waves = np.empty((len(grid), length), complex)
    exponents = 2j * np.pi * grid[:, 0] - grid[:, 1]
    room = np.empty((3, length), complex)
    fill_waves(
        model.timing, form.envelopes[mode], form.excited[mode], exponents, grid[:, 2].copy(), room, waves
    )
    parts = waves[None] if form.widths[mode] == 1 else np.array([waves, 1j * waves])
    return parts.real.copy() if model.real else np.concatenate([parts.real, parts.imag], axis=2)


def _gains(fits: Fits, records: Array | slice, columns: Array) -> Array:
    """Return by how much each point's columns would cut each misfit, with the amplitudes so far refitted."""
    root_weights = fits.records.only(records).root_weights
    weighted = fits.found.vectors[records, :, : fits.linear + 1] * root_weights[:, :, None]
    stacked = weighted.transpose(2, 0, 1, 3).reshape(-1, weighted.shape[3])
    products = [(stacked @ each.T).reshape(fits.linear + 1, *weighted.shape[:2], -1) for each in columns]

    def left(first: int, second: int) -> Array:
        """Return the products of two columns, less their parts that the fit spans."""
        whole = root_weights**2 @ (columns[first] * columns[second]).T
        spanned = sum(products[first][row] * products[second][row] for row in range(fits.linear))
        return whole * (1 + REDUNDANT * (first == second)) + TINY * (first == second) - spanned

    norms = left(0, 0)
    pulls = products[0][-1]
    gains = pulls**2 / norms
    if len(columns) == 2:
        slopes = left(0, 1) / norms
        gains += (products[1][-1] - slopes * pulls) ** 2 / np.maximum(
            left(1, 1) - slopes**2 * norms, REDUNDANT * norms
        )
    return gains.sum(axis=1)


def _highest_peak(model: Model, fits: Fits, mode: int, rates: Array) -> tuple[Array, Array]:
    """Return the frequency and the rate at which the residual's periodogram is highest."""
    times = model.timing.times
    low, spacing, count = band(model, *model.stated[mode])
    root_weights = fits.records.root_weights[..., : len(times)]
    residual = as_complex(model, fits.found.vectors[:, :, fits.linear])
    heights, places = [], []
    for rate in rates:
        taper = root_weights * model.form.envelopes[mode].conj() * np.exp(-rate * times)
        taper /= np.maximum(np.linalg.norm(taper, axis=2, keepdims=True), TINY**0.5)
        found = power(model, residual * taper, low, spacing, count)
        heights.append(found.max(axis=1))
        places.append(found.argmax(axis=1))
    best = np.argmax(heights, axis=0)
    return low + spacing * np.choose(best, places), rates[best]
