"""By how much one more exponential would cut the misfit, at each frequency."""

from dataclasses import dataclass
from functools import lru_cache, partial
from math import prod

import numpy as np
from scipy.fft import next_fast_len

from ..._fft.fourier import Fourier
from ..._runtime.arrays import Array, Shape, energy
from . import kernels
from .scatter import Scatter

# A damped periodogram leaves out the samples after this many decay times, which hold 0.2% of the energy.
DECAY_TIMES = 3.0


@dataclass(frozen=True)
class Periodogram:
    """`power` has about two bins to a resolution cell, `spacing` radians apart from `first` on each axis."""

    power: Array
    first: Array
    spacing: Array
    real: bool

    def bins(self, frequencies: Array) -> Array:
        """Return the bin nearest each row of frequencies."""
        return np.rint((frequencies - self.first) / self.spacing).astype(int) % self.power.shape

    def peaks(self, among: Array) -> tuple[Array, Array]:
        """Return the frequencies and gains of the local maxima `among` some bins, highest first."""
        bins, power, candidates = np.array(self.power.shape), self.power.ravel(), np.flatnonzero(among)
        strides = np.array([prod(bins[axis + 1 :]) for axis in range(len(bins))])
        places = np.empty((len(candidates), len(bins)))
        kernels.locate_peaks(power, bins, strides, candidates, places)
        found = ~np.isnan(places).any(axis=1)
        places, gains = places[found], power[candidates[found]]
        if self.real:  # Of two mirrored peaks keep one; a peak that is its own mirror does not oscillate.
            nearest = np.rint(places).astype(int) % bins
            own, mirrored = nearest @ strides, (-nearest % bins) @ strides
            places = np.where((own == mirrored)[:, None], nearest, places)[own <= mirrored]
            gains = (gains * (1 + (own < mirrored)))[own <= mirrored]
        order = np.argsort(-gains)
        return np.pi * (2 * places[order] / bins), gains[order]


def periodogram(scatter: Scatter, parts: list[Array], rates: Array, half: int = 0) -> Periodogram:
    """Return that of each group's `parts` at these rates; `half` is -1 or 1 for the early or late samples."""
    fourier = _transform(tuple(map(_visible_length, scatter.lengths, rates)), scatter.real)
    power = np.zeros(fourier.size)
    for sampled, own in zip(scatter.sampled, parts, strict=True):
        times, taper, residual = sampled.times, sampled.group.roots, scatter.joined(own)
        places = sampled.group.places
        if half:
            taper = taper * (half * ((age := (1 / np.array(scatter.lengths)) @ times) - np.median(age)) >= 0)
        if fourier.corner != scatter.lengths:
            inside = (times < np.array(fourier.corner)[:, None]).all(axis=0)
            times, taper, residual = times[:, inside], taper[inside], residual[:, inside]
            places = np.ravel_multi_index(tuple(times.astype(int)), fourier.corner)
        if rates.any():
            taper = taper * np.exp(rates @ times)
        if (norm := energy(taper)) > 0:
            grid = np.zeros((len(residual), prod(fourier.corner)), residual.dtype)
            grid[:, places] = taper * residual
            for part in fourier.analyse(grid, partial(_power, 1 / norm)):
                power += part
    power = fourier.unfolded(power)
    return Periodogram(power, np.zeros(power.ndim), 2 * np.pi / np.array(power.shape), scatter.real)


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


def _power(scale: float, _: slice, spectra: Array) -> Array:
    power = np.zeros(spectra.shape[1])
    kernels.add_power(spectra, scale, power)
    return power
