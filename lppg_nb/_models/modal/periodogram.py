"""By how much one more exponential would cut the misfit, at each frequency."""

from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np
from scipy.fft import next_fast_len

from ..._fft.fourier import Fourier
from ..._fft.uneven import summed_power
from ..._runtime.arrays import Array, Shape, energy
from . import kernels
from .sampling import UnevenScatter
from .scatter import Sampled, Scatter

# A damped periodogram leaves out the samples after this many decay times, which hold 0.2% of the energy.
DECAY_TIMES = 3.0
# Bins on each side of a band, so that peaks and the noise around them can be judged at its edges.
MARGIN = 8


@dataclass(frozen=True)
class Periodogram:
    """`power` has about two bins to a resolution cell, `spacing` radians apart from `first` on each axis."""

    scatter: Scatter
    power: Array
    first: Array
    spacing: Array

    def bins(self, frequencies: Array) -> Array:
        """Return the bin nearest each row of frequencies."""
        bins, shape = (
            np.rint((frequencies - self.first) / self.spacing).astype(int),
            np.array(self.power.shape),
        )
        return bins % shape if self.scatter.regular else bins.clip(0, shape - 1)

    def from_zero(self, frequencies: Array) -> Array:
        """Return how many bins each frequency lies from zero."""
        return np.abs(self.scatter.wrapped(frequencies)) / self.spacing

    def peaks(self, among: Array) -> tuple[Array, Array]:
        """Return the frequencies and gains of the local maxima `among` some bins, highest first."""
        bins, power, candidates = np.array(self.power.shape), self.power.ravel(), np.flatnonzero(among)
        strides = np.array([prod(bins[axis + 1 :]) for axis in range(len(bins))])
        places = np.empty((len(candidates), len(bins)))
        kernels.locate_peaks(power, bins, strides, candidates, places)
        found = ~np.isnan(places).any(axis=1)
        places, gains = places[found] + np.rint(self.first / self.spacing), power[candidates[found]]
        if (
            self.scatter.real
        ):  # Of two mirrored peaks keep one; one that is its own mirror does not oscillate.
            nearest = np.rint(places).astype(int)
            if self.scatter.regular:
                side = np.sign((-nearest % bins - nearest % bins) @ strides)
            else:
                side = np.sign(nearest @ strides)
                side[(side < 0) & (self.bins(-nearest * self.spacing) % (bins - 1) == 0).any(axis=1)] = 1
            places = np.where((side == 0)[:, None], nearest, places)[side >= 0]
            gains = (gains * (1 + side))[side >= 0]
        order = np.argsort(-gains)
        # Dividing first makes the Nyquist frequency exactly pi.
        return np.pi * (2 * places[order] / np.rint(2 * np.pi / self.spacing)), gains[order]

    def sought(self) -> Array:
        """Return the power, zero wherever no mode may be proposed."""
        if self.scatter.regular:
            return self.power
        return np.pad(self.power[(slice(MARGIN, -MARGIN),) * self.power.ndim], MARGIN)


def periodogram(
    scatter: Scatter, parts: list[Array], rates: Array, half: int = 0, band: Array | None = None
) -> Periodogram:
    """Return that of each group's `parts` at these rates; `half` is -1 or 1 for the early or late samples.

    At uneven times it covers this `band`, or else the frequencies that are sought.
    """
    tapered = []
    for sampled, own in zip(scatter.sampled, parts, strict=True):
        times, taper = sampled.times, sampled.group.roots
        if half:
            taper = taper * (half * ((age := (1 / np.array(scatter.lengths)) @ times) - np.median(age)) >= 0)
        if rates.any():
            taper = taper * np.exp(rates @ times)
        if (norm := energy(taper)) > 0:
            tapered.append((sampled, scatter.joined(own) * (taper / norm**0.5)))
    if isinstance(scatter, UnevenScatter):
        return _at_any_times(scatter, tapered, scatter.band if band is None else band)
    return _on_a_grid(scatter, tapered, rates)


def _on_a_grid(scatter: Scatter, tapered: list[tuple[Sampled, Array]], rates: Array) -> Periodogram:
    fourier = _transform(tuple(map(_visible_length, scatter.lengths, rates)), scatter.real)
    power = np.zeros(fourier.size)
    for sampled, rows in tapered:
        places = sampled.group.places
        if fourier.corner != scatter.lengths:
            inside = (sampled.times < np.array(fourier.corner)[:, None]).all(axis=0)
            places = np.ravel_multi_index(tuple(sampled.times[:, inside].astype(int)), fourier.corner)
            rows = rows[:, inside]
        grid = np.zeros((len(rows), prod(fourier.corner)), rows.dtype)
        grid[:, places] = rows
        for part in fourier.analyse(grid, _power):
            power += part
    power = fourier.unfolded(power)
    return Periodogram(scatter, power, np.zeros(power.ndim), 2 * np.pi / np.array(power.shape))


def uneven_bins(scatter: UnevenScatter, band: Array) -> tuple[Array, Array]:
    """Return the index of the first bin on each axis, counted from frequency zero, and the number of bins."""
    first, last = (np.rint(edge * scatter.lengths / np.pi) for edge in band.T)
    return first - MARGIN, last - first + 1 + 2 * MARGIN


def _at_any_times(scatter: UnevenScatter, tapered: list[tuple[Sampled, Array]], band: Array) -> Periodogram:
    (first, counts), spacing = uneven_bins(scatter, band), np.pi / np.array(scatter.lengths)
    power = np.zeros(bins := tuple(map(int, counts)))
    for sampled, rows in tapered:
        phases = spacing[:, None] * sampled.times
        power += summed_power(phases, rows * np.exp(-1j * (first + counts // 2) @ phases), bins)
    return Periodogram(scatter, power, first * spacing, spacing)


def _visible_length(length: int, rate: float) -> int:
    """Halve the length while the rest has decayed away; halving keeps the number of FFT plans small."""
    while length * -rate >= 2 * DECAY_TIMES and length > 4:
        length = (length + 1) // 2
    return length


@lru_cache(maxsize=32)
def _transform(lengths: Shape, real: bool) -> Fourier:
    # Two bins to each resolution cell, and an even number, so that the Nyquist frequency is one of them.
    grid = tuple(2 * next_fast_len(length, real=True) for length in lengths)
    return Fourier(lengths, grid, float if real else complex, reused=False)


def _power(_: slice, spectra: Array) -> Array:
    power = np.zeros(spectra.shape[1])
    kernels.add_power(spectra, power)
    return power
