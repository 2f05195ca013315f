"""By how much one more exponential would cut the misfit, at each frequency."""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil, prod

import numpy as np
from scipy.fft import next_fast_len

from ...._fft.fourier import Fourier
from ...._fft.uneven import summed_power
from ...._runtime.arrays import TINY, Array, Shape
from ...._runtime.caching import remembered
from ...._runtime.jit import kernel
from ...._runtime.threads import BLOCK_ELEMENTS
from ...._solver.prior import Prior
from ..core.fits import Fits
from ..core.grid import UnevenGrid
from ..core.samples import SampleSet, real_rows

# A damped periodogram leaves out the samples after this many decay times, which hold 0.2% of the energy.
DECAY_TIMES = 3.0
# Bins on each side of a band, so that peaks and the noise around them can be judged at its edges.
MARGIN = 8
# Whitening keeps a share of a tone's energy that is smooth in the frequency's logarithm. It is measured at so
# many frequencies, on up to so many samples.
PROBES = 24
PROBE_SAMPLES = 2048
# A peak within this share of a bin from its centre lies on it.
ON_BIN = 1e-6
# Up to this many entries, a transform costs less than planning it, or than the call that asks for it.
SHORT_RECORD = 2048


@dataclass(frozen=True)
class Bins:
    """The frequencies of a periodogram: about two to a resolution cell, and `period` to a turn.

    On each axis they count from the bin `first`. `multiplicity` says what a peak at each flat bin proposes:
    nothing (0), one exponential (1), or a real sinusoid (2), whose mirror image then has 0.
    """

    shape: Array
    first: Array
    period: Array
    multiplicity: Array

    @property
    def spacing(self) -> Array:
        """In radians."""
        return 2 * np.pi / self.period


@dataclass(frozen=True)
class Periodogram:
    """`power` has shape (records * trials, *bins): each record at so many `trials` of the rate of decay.

    It is summed over the channels. White noise gives each channel's its variance.
    """

    power: Array
    trials: int
    bins: Bins

    def peaks(self, least_share: float, most: int, floor: Array | None = None) -> tuple[Array, Array, Array]:
        """Return each record's highest local maxima, in the trial that has the highest of all.

        They are given by their frequencies and gains, highest first and with NaN and 0 for none, and by that
        trial. Each has this share of the first one's power, and is above a `floor` for a lone periodogram.
        """
        bins = self.bins
        power = self.power.reshape(len(self.power) // self.trials, self.trials, -1)
        multiplicity = bins.multiplicity
        if floor is not None:
            multiplicity = multiplicity * (self.power[0] > floor).ravel()
        return _highest_peaks(power, multiplicity, bins.shape, bins.first, bins.period, least_share, most)


@remembered
def residual_periodogram(fits: Fits) -> Periodogram:
    """Return the undamped periodogram of what the fits leave."""
    return periodogram(fits.samples, fits.residual)


def periodogram(
    samples: SampleSet,
    rows: Array,
    rates: Array | None = None,
    seen: Shape | None = None,
    band: Array | None = None,
    prior: Prior | None = None,
) -> Periodogram:
    """Return ``|f' r|**2 / |f|**2`` for whitened `rows` r, and the exponentials f at each frequency.

    They are steady, or have each of a record's `rates`, shape (records, trials, d). On a regular grid only
    the corner `seen` counts. At uneven times it covers the `band`, by default the grid's. Peaks are proposed
    only where the `prior` allows, by default the grid's too.
    """
    grid = samples.grid
    if rates is None:
        rates = np.zeros((len(samples), 1, grid.ndim))
    rows = samples.whitening.adjoint(rows)
    if isinstance(grid, UnevenGrid):
        found = _at_any_times(samples, rows, rates, uneven_bins(grid, grid.band if band is None else band))
    else:
        found = _on_a_grid(samples, rows, rates, seen, prior or grid.prior)
    for record in samples.noise.wander.nonzero()[0].tolist():
        frequencies = grid.wrapped((found.bins.first + np.arange(found.bins.shape[0])) * found.bins.spacing)
        for trial, rate in enumerate(rates[record], record * found.trials):
            found.power[trial] /= np.interp(np.hypot(frequencies, rate), *_responses(samples)[record])
    return found


@remembered
def _responses(samples: SampleSet) -> list[tuple[Array, Array]]:
    """Return some frequencies, and the share of a tone's energy at each that survives whitening."""
    whitening = samples.whitening
    times = samples.sampling.times[:, :, :PROBE_SAMPLES]
    frequencies = np.geomspace(1 / samples.grid.lengths[0], np.pi, PROBES)
    fullest = (np.arange(len(samples))[:, None], whitening.root_weights.sum(axis=2).argmax(axis=1)[:, None])
    root_weights = np.ascontiguousarray(whitening.root_weights[..., :PROBE_SAMPLES][fullest])
    recursion = np.ascontiguousarray(whitening.recursion[..., :PROBE_SAMPLES][fullest])
    tones = real_rows(root_weights * np.exp(1j * frequencies[:, None] * times))
    left = replace(whitening, root_weights=root_weights, recursion=recursion).innovations(tones)
    energies = np.vecdot(left, left).reshape(len(samples), PROBES, 2).sum(axis=2)
    shares = np.maximum(energies, TINY) / np.maximum(np.vecdot(root_weights, root_weights), TINY)
    return [(frequencies, each) for each in shares]


def _on_a_grid(
    samples: SampleSet, rows: Array, rates: Array, seen: Shape | None, prior: Prior
) -> Periodogram:
    grid = samples.grid
    at = samples.sampling
    fourier, bins = _transform(_rounded_up(seen or grid.shape), grid.real, prior)
    arrays = len(samples) * rates.shape[1] * grid.channels
    gridded = np.zeros((_planned(arrays, fourier), prod(fourier.corner), grid.rows_per_channel))
    _put_on_grid(
        at.length, at.times, samples.whitening.root_weights, rows, rates, np.array(fourier.corner), gridded
    )
    power = np.empty((len(gridded), fourier.size))
    fourier.analyse(gridded.view(fourier.dtype), lambda block, spectra: _fill_power(spectra, power[block]))
    power = power[:arrays]
    if grid.channels > 1:
        power = power.reshape(-1, grid.channels, fourier.size).sum(axis=1)
    return Periodogram(fourier.unfolded(power), rates.shape[1], bins)


def _rounded_up(shape: Shape) -> Shape:
    """Round a short length up to 4, 5 or 6 times a power of two, so that records share plans."""
    if len(shape) > 1 or not 8 < shape[0] <= SHORT_RECORD:
        return shape
    unit = 1 << (shape[0] - 1).bit_length() - 3
    multiple = ceil(shape[0] / unit)
    return (unit * (8 if multiple == 7 else multiple),)


def visible_shape(shape: Shape, rates: Array) -> Shape:
    """Halve each length while the rest has decayed away. Halving keeps the number of FFT plans small."""
    lengths = []
    for length, rate in zip(shape, rates, strict=True):
        while length * -rate >= 2 * DECAY_TIMES and length > 4:
            length = (length + 1) // 2
        lengths.append(length)
    return tuple(lengths)


def _planned(count: int, fourier: Fourier) -> int:
    """Round up the last block of transforms to a power of two, since each size needs its own plan."""
    block = max(1, BLOCK_ELEMENTS // fourier.size)
    rest = count % block
    return count - rest + min(1 << (rest - 1).bit_length(), block) if rest else count


@lru_cache(maxsize=32)
def _transform(shape: Shape, real: bool, prior: Prior) -> tuple[Fourier, Bins]:
    # Two bins to each resolution cell, and an even number, so that Nyquist's frequency is one of them.
    padded = tuple(2 * next_fast_len(length, real=True) for length in shape)
    fourier = Fourier(shape, padded, float if real else complex, reused=False)
    flat = np.arange(prod(fourier.padded)).reshape(fourier.padded)
    multiplicity = np.ones(flat.shape, np.int8)
    if real:
        mirror = np.roll(np.flip(flat), 1, tuple(range(flat.ndim)))
        multiplicity += np.sign(mirror - flat).astype(np.int8)
    counts = np.array(flat.shape)
    if not prior.is_flat:
        spacing = 2 * np.pi / counts
        multiplicity *= prior.allows(np.moveaxis(np.indices(flat.shape), 0, -1) * spacing, spacing)
    return fourier, Bins(counts, np.zeros(len(counts)), counts.astype(float), multiplicity.ravel())


def uneven_extent(grid: UnevenGrid, band: Array) -> tuple[Array, Array]:
    """Return the first bin on each axis, counted from frequency zero, and the number of bins."""
    first, last = (np.rint(edge * grid.lengths / np.pi) for edge in band.T)
    return first - MARGIN, last - first + 1 + 2 * MARGIN


def uneven_bins(grid: UnevenGrid, band: Array) -> Bins:
    """Return bins that cover a band, with a margin in which nothing is proposed."""
    first, counts = uneven_extent(grid, band)
    counts = counts.astype(int)
    inner = np.ones(counts - 2 * MARGIN, np.int8)
    if grid.real:
        numbers = np.ix_(*(at + MARGIN + np.arange(n) for at, n in zip(first, inner.shape, strict=True)))
        side = np.zeros(inner.shape, np.int8)
        has_mirror = np.ones(inner.shape, bool)
        for number in numbers:
            side = np.where(side == 0, np.sign(number).astype(np.int8), side)
            has_mirror &= (number.min() <= -number) & (-number <= number.max())
        inner = np.where(has_mirror, 1 + side, 2).astype(np.int8)
    return Bins(counts, first, 2 * grid.lengths, np.pad(inner, MARGIN).ravel())


def _at_any_times(samples: SampleSet, rows: Array, rates: Array, bins: Bins) -> Periodogram:
    at = samples.sampling
    powers = []
    for record, channels in enumerate(samples.joined(rows)):
        phases = bins.spacing[:, None] * at.times[record]
        centred = channels * np.exp(-1j * (bins.first + bins.shape // 2) @ phases)
        for trial in rates[record]:
            tapers = samples.whitening.root_weights[record] * np.exp(trial @ at.times[record])
            tapers /= np.maximum(np.linalg.norm(tapers, axis=1, keepdims=True), np.finfo(float).tiny)
            powers.append(summed_power(phases, centred * tapers, tuple(bins.shape.tolist())))
    return Periodogram(np.array(powers), rates.shape[1], bins)


@kernel
def _put_on_grid(
    lengths: Array, times: Array, root_weights: Array, rows: Array, rates: Array, corner: Array, out: Array
) -> None:
    """Put each channel's samples on the grid, times each trial's weighted envelope of unit norm."""
    trials = rates.shape[1]
    channels = root_weights.shape[1]
    rows_per_channel = out.shape[2]
    envelope = np.empty(times.shape[2])
    entries = np.empty(times.shape[2], np.int64)
    for index in range(len(lengths) * trials):
        record, trial = divmod(index, trials)
        for i in range(lengths[record]):
            entry = 0
            decay = 0.0
            inside = True
            for axis in range(len(corner)):
                time = times[record, axis, i]
                entry = entry * corner[axis] + int(time)
                decay += rates[record, trial, axis] * time
                inside &= time < corner[axis]
            entries[i] = entry if inside else -1
            envelope[i] = 0.0 if not inside else 1.0 if decay == 0 else np.exp(decay)
        for channel in range(channels):
            weights = root_weights[record, channel]
            norm = 0.0
            for i in range(lengths[record]):
                norm += (weights[i] * envelope[i]) ** 2
            scale = 1 / np.sqrt(norm) if norm > 0 else 0.0
            for part in range(rows_per_channel):
                row = rows[record, rows_per_channel * channel + part]
                target = out[index * channels + channel]
                for i in range(lengths[record]):
                    if entries[i] >= 0:
                        target[entries[i], part] = scale * weights[i] * envelope[i] * row[i]


@kernel
def _fill_power(spectra: Array, power: Array) -> None:
    for row in range(len(spectra)):
        for i in range(spectra.shape[1]):
            power[row, i] = spectra[row, i].real ** 2 + spectra[row, i].imag ** 2


@kernel
def _highest_peaks(
    powers: Array,
    multiplicity: Array,
    shape: Array,
    first: Array,
    period: Array,
    least_share: float,
    most: int,
) -> tuple[Array, Array, Array]:
    """Locate each peak by a parabola through the magnitudes of three bins on each axis."""
    records, trials, size = powers.shape
    frequencies = np.empty((records, most, len(shape)))
    reductions = np.zeros((records, most))
    chosen = np.empty(records, np.int64)
    place = np.empty(len(shape))
    for record in range(records):
        highest = -1.0
        chosen[record] = 0
        for trial in range(trials):
            for flat in range(size):
                if powers[record, trial, flat] > highest and multiplicity[flat]:
                    highest = powers[record, trial, flat]
                    chosen[record] = trial
        for slot in range(most):
            for axis in range(len(shape)):
                frequencies[record, slot, axis] = np.nan

        power = powers[record, chosen[record]]
        for flat in range(size):
            if power[flat] <= least_share * highest or multiplicity[flat] == 0:
                continue
            top = np.sqrt(power[flat])
            reduction = multiplicity[flat] * power[flat]
            stride = size
            is_peak = True
            for axis in range(len(shape)):
                stride //= shape[axis]
                at = flat // stride % shape[axis]
                below = np.sqrt(power[flat + ((at - 1) % shape[axis] - at) * stride])
                above = np.sqrt(power[flat + ((at + 1) % shape[axis] - at) * stride])
                is_peak &= top > below and top >= above
                offset = (above - below) / (4 * top - 2 * above - 2 * below)
                reduction *= (1 + offset * (above - below) / (4 * top)) ** 2
                # Rounding must not move a peak that is its own mirror image off its bin.
                place[axis] = (first[axis] + at + (offset if abs(offset) > ON_BIN else 0.0)) / period[axis]

            slot = most
            while is_peak and slot > 0 and reductions[record, slot - 1] < reduction:
                slot -= 1
            for later in range(most - 1, slot - 1, -1):
                reductions[record, later] = reductions[record, later - 1] if later > slot else reduction
                for axis in range(len(shape)):
                    lower = frequencies[record, later - 1, axis]
                    frequencies[record, later, axis] = lower if later > slot else 2 * np.pi * place[axis]
    return frequencies, reductions, chosen
