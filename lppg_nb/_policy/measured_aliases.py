"""Frequencies that a user's measurement cannot tell apart, as when it keeps every second entry."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .._models.modal import HARMFUL_SHARE, SIGNIFICANCE
from .._runtime.arrays import Array, energy
from .._solver.channels import Layout
from .._solver.problem import Problem

# Each line costs a few products with the measurement. One that has aliases has them at most frequencies.
MOST_LINES = 4
# Spectra have two bins to a resolution cell. A peak is the highest bin within two cells, as no side lobe is.
OVERSAMPLING = 2
PEAK_REACH = 2 * OVERSAMPLING
# A tone between bins keeps at least two thirds of its energy on each axis. With less, a rival is not refined.
KEPT_BETWEEN_BINS = 2 / 3
# Refined to this share of a bin, a tone misses its energy by less than the second share.
BIN_TOLERANCE = 0.01
ENERGY_TOLERANCE = 1e-3


def ambiguous_pair(problem: Problem, signal: Array, noise_variance: float) -> Array | None:
    """Return a strong line's frequency and a rival that fits the samples as well, in cycles; shape (2, d).

    The rival is the highest other peak of the line, measured and taken back. A likelihood-ratio test then
    compares the two on what the rest of the estimate leaves.
    """
    roots = np.sqrt(problem.sample_weights)
    fitted = roots * problem.measurement.apply(signal.real if problem.real else signal)
    residual = roots * problem.samples - fitted
    margin = SIGNIFICANCE * noise_variance * (2 if problem.real else 1)
    spectrum = _spectrum(problem, signal)
    for own in _peaks(problem, spectrum)[:MOST_LINES]:
        tones = _Tones(problem, spectrum[(..., *own)], roots)
        line = tones.projection(own, fitted)
        peaks = _peaks(problem, _spectrum(problem, problem.measurement.adjoint(roots * line)))
        rival = next((each for each in peaks if tones.are_apart(each, own)), None)
        least = energy(line) * KEPT_BETWEEN_BINS ** len(own)
        if rival is None or energy(tones.projection(rival, line)) < least:
            continue
        own = tones.refined(own, fitted)
        target = residual + tones.projection(own, fitted)
        rival = tones.refined(rival, target)
        own_gain, rival_gain = (energy(tones.projection(each, target)) for each in (own, rival))
        if rival_gain > (1 - ENERGY_TOLERANCE) * own_gain - margin:
            cycles = (np.array([own, rival]) / tones.bins + 0.5) % 1 - 0.5
            return np.where(problem.real & (cycles[:, :1] < 0), -cycles, cycles)
    return None


@dataclass(frozen=True)
class _Tones:
    """Steady tones with one amplitude for each channel, as measured and weighted. Frequencies are in bins."""

    problem: Problem
    amplitudes: Array
    roots: Array

    @property
    def bins(self) -> Array:
        return OVERSAMPLING * np.array(_layout(self.problem).lengths)

    def projection(self, frequency: Array, target: Array) -> Array:
        """Return the multiple of a tone that is nearest the target."""
        layout = _layout(self.problem)
        phases = np.tensordot(2 * np.pi * frequency / self.bins, np.indices(layout.lengths), 1)
        tone = layout.signal(np.multiply.outer(self.amplitudes, np.exp(1j * phases)))
        parts = (tone.real.copy(), tone.imag.copy()) if self.problem.real else (tone,)
        columns = np.transpose([self.roots * self.problem.measurement.apply(part) for part in parts])
        return columns @ np.linalg.lstsq(columns, target)[0]

    def refined(self, frequency: Array, target: Array) -> Array:
        """Return the nearby frequency whose tone takes most of the target."""
        from scipy import optimize  # Slow to import, and few calls get here.

        simplex = frequency + np.eye(len(frequency) + 1, len(frequency), -1) / 2
        options = {"initial_simplex": simplex, "xatol": BIN_TOLERANCE, "fatol": np.inf}
        return optimize.minimize(
            lambda at: -energy(self.projection(at, target)), frequency, method="Nelder-Mead", options=options
        ).x

    def are_apart(self, first: Array, second: Array) -> bool:
        """Say whether two frequencies are different peaks. A real tone is also its own mirror image."""
        differences = np.array([first - second, first + second][: 1 + self.problem.real]) % self.bins
        return bool((np.minimum(differences, self.bins - differences).max(axis=1) > PEAK_REACH).all())


def _layout(problem: Problem) -> Layout:
    """Return the axes of the signal. The problem's own layout is that of the samples."""
    return Layout(problem.operator.signal_shape, tuple(problem.operator.time_axes()))


def _spectrum(problem: Problem, signal: Array) -> Array:
    """Return each channel's, with the channels first."""
    layout = _layout(problem)
    return fft.fftn(layout.grids(signal), [OVERSAMPLING * each for each in layout.lengths])


def _peaks(problem: Problem, spectrum: Array) -> Array:
    """Return the bins of the peaks that matter, highest first; one of each mirrored pair of a real signal."""
    power = np.square(np.abs(spectrum)).sum(axis=0)
    is_peak = power == ndimage.maximum_filter(power, 2 * PEAK_REACH + 1, mode="wrap")
    is_peak &= power > HARMFUL_SHARE * power.max()
    if problem.real:
        is_peak[len(power) // 2 + 1 :] = False
    return np.argwhere(is_peak)[np.argsort(-power[is_peak])]
