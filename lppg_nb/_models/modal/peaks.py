"""Candidates for new modes: peaks in the periodogram of a fit's residual."""

from functools import lru_cache, partial
from math import prod

import numpy as np
from scipy.fft import next_fast_len

from ..._fft.fourier import Fourier
from ..._runtime.arrays import Array, Shape, energy
from . import kernels
from .fit import Fit
from .scatter import Scatter
from .statistics import evidence

# Peaks below this share of the highest may be its side lobes or aliases, and wait for a later round.
PEAK_SHARE = 0.3
# Trial decays are this factor apart; a mode halfway between two shows with 89% of its energy.
DECAY_RATIO = 4.0
# A damped periodogram leaves out the samples after this many decay times, which hold 0.2% of the energy.
DECAY_TIMES = 3.0


def best_peaks(fit: Fit) -> tuple[Array, Array]:
    """Return the exponents of the residual's highest peaks, and their evidence as a share of the threshold.

    It looks first at the decay of the modes so far, and at others only if that shows nothing significant.
    """
    bank = _trial_rates(fit.scatter)
    usual = np.minimum(np.sort(fit.exponents.real, axis=0)[len(fit) // 2], 0) if len(fit) else bank.pop(0)
    exponents, strength = _find_peaks(fit, usual)
    for rates in () if len(fit) and strength.max(initial=0) > 1 else bank:
        other, other_strength = _find_peaks(fit, rates)
        if other_strength.max(initial=0) > strength.max(initial=0):
            exponents, strength = other, other_strength
        elif strength.max(initial=0) > 1:
            break
    return exponents, strength


def _trial_rates(scatter: Scatter) -> list[Array]:
    """Return decay rates, one for each axis, from none to that of a mode which lasts a few samples."""
    lengths = np.array(scatter.lengths)
    count = int(np.log(lengths.max() / 2) / np.log(DECAY_RATIO))
    ladder = [np.maximum(-(DECAY_RATIO**step) / lengths, -0.5) for step in range(1, count + 1)]
    return [np.zeros(len(lengths)), *(np.maximum(rates, scatter.least_rate) for rates in ladder)]


def _find_peaks(fit: Fit, rates: Array) -> tuple[Array, Array]:
    """Return the exponents of the highest peaks at these decay rates, and their strengths."""
    scatter = fit.scatter
    power = periodogram(fit, rates)
    bins, power = np.array(power.shape), power.ravel()
    candidates = np.flatnonzero(power > PEAK_SHARE * power.max())
    strides = np.array([prod(bins[axis + 1 :]) for axis in range(len(bins))])
    places = np.empty((len(candidates), len(bins)))
    kernels.locate_peaks(power, bins, strides, candidates, places)
    found = ~np.isnan(places).any(axis=1)
    places, gains = places[found], power[candidates[found]]
    if scatter.real:  # Of two mirrored peaks keep one; a peak that is its own mirror does not oscillate.
        nearest = np.rint(places).astype(int) % bins
        own, mirrored = nearest @ strides, (-nearest % bins) @ strides
        places = np.where((own == mirrored)[:, None], nearest, places)[own <= mirrored]
        gains = (gains * (1 + (own < mirrored)))[own <= mirrored]
    order = np.argsort(-gains)
    # Evidence compares a gain with the misfit that would remain, so it is restated for the present one.
    remaining = np.maximum(1 - gains / (fit.misfit or 1), np.finfo(float).eps)
    strength = evidence(fit, gains / remaining) / scatter.threshold
    return rates + 1j * np.pi * (2 * places[order] / bins), strength[order]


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


def periodogram(fit: Fit, rates: Array) -> Array:
    """Return by how much one more exponential of these rates would cut the misfit, at each frequency."""
    scatter = fit.scatter
    fourier = _transform(tuple(map(_visible_length, scatter.lengths, rates)), scatter.real)
    power = np.zeros(fourier.size)
    for sampled, parts in zip(scatter.sampled, fit.residuals, strict=True):
        times, taper, residual = sampled.times, sampled.group.roots, scatter.joined(parts)
        places = sampled.group.places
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
    return fourier.unfolded(power)


def _power(scale: float, _: slice, spectra: Array) -> Array:
    power = np.zeros(spectra.shape[1])
    kernels.add_power(spectra, scale, power)
    return power
