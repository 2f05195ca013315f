"""Observed samples as points in time, and exponentials evaluated there or on the whole grid."""

from functools import cached_property
from itertools import pairwise
from math import isqrt, log, prod

import numpy as np
from scipy.special import gammainccinv

from ..._runtime.arrays import Array, energy
from ..._runtime.threads import over_blocks, row_products
from ..._solver.problem import Problem
from . import kernels

# Longer axes are written in two digits, which keeps the tables in the first-level cache.
ONE_DIGIT_LENGTH = 256
# Samples in one block of the design: wide enough for BLAS, small enough for the cache.
BLOCK_SAMPLES = 1024
# Bounds on the real part of an exponent. Decay by e**4 in one sample is already a lone spike, and growth
# by e**30 over the record keeps amplitudes within range.
MOST_DECAY, MOST_GROWTH = 4.0, 30.0
# Before the first sample and after the last, where nothing checks it, a mode may rise by this factor.
MOST_UNSEEN_RISE = 100.0
# A mode is significant if noise alone would produce one as strong with probability exp(-this).
SIGNIFICANCE = 5.0
# Each further axis gives a false mode another exponent to tune to the noise.
PER_FURTHER_AXIS = 1.0


class Scatter:
    """The observed samples, channel by channel, each scaled by the root of its trust.

    Exponents have shape (k, d) for d time axes, and amplitudes (channels, k). If the signal is `real`,
    it is the real part of the sum, so one mode stands for a conjugate pair.
    """

    def __init__(self, samples: Array, trust: Array, time_axes: tuple[int, ...], real: bool) -> None:
        self.real, self.time_axes = real, time_axes
        channel_axes = tuple(axis for axis in range(samples.ndim) if axis not in time_axes)
        self._order = channel_axes + time_axes
        self.lengths = tuple(samples.shape[axis] for axis in time_axes)
        self.channel_shape = tuple(samples.shape[axis] for axis in channel_axes)
        self.size, self.channels = prod(self.lengths), prod(self.channel_shape)

        ordered = trust.transpose(self._order).ravel()
        flat = np.flatnonzero(ordered)
        self.roots = np.sqrt(ordered[flat])
        self.values = self.roots * samples.transpose(self._order).ravel()[flat].astype(complex)
        self.energy = energy(self.values)
        self.spans = list(pairwise(np.searchsorted(flat, self.size * np.arange(self.channels + 1)).tolist()))
        self.points = np.array(np.unravel_index(flat % self.size, self.lengths))
        self.times = self.points.astype(float)
        self._write_digits()

        before, after = self.points.min(axis=1), np.subtract(self.lengths, 1) - self.points.max(axis=1)
        rise = log(MOST_UNSEEN_RISE)
        self.least_rate = -np.minimum(MOST_DECAY, rise / np.maximum(before, 1))
        self.most_rate = np.minimum(MOST_GROWTH / np.array(self.lengths), rise / np.maximum(after, 1))

    def _write_digits(self) -> None:
        axes, units, digits = [], [], []
        sizes: list[int] = []
        self._covered = [1] * len(self.lengths)  # Two digits can count a little past the end of their axis.
        for axis, (length, time) in enumerate(zip(self.lengths, self.points, strict=True)):
            base = length if length <= ONE_DIGIT_LENGTH else isqrt(length) + 1
            places = [(base, -(-length // base), time // base)] if base < length else []
            for unit, size, digit in [*places, (1, base, time % base)]:
                digits.append(digit + sum(sizes))
                axes.append(axis)
                units.append(unit)
                sizes.append(size)
                self._covered[axis] *= size
        self._digit_axes, self._digit_units = np.array(axes), np.array(units, float)
        self._edges, self._digits = np.cumsum([0, *sizes]), np.array(digits, np.uint32)

    @cached_property
    def threshold(self) -> float:
        """The evidence that a mode needs, in nats: for one channel, ``log n + SIGNIFICANCE`` in 1-D."""
        surprise = SIGNIFICANCE + PER_FURTHER_AXIS * (len(self.lengths) - 1)
        return float(gammainccinv(self.channels, np.exp(-surprise) / self.size))

    def bounded(self, exponents: Array) -> Array:
        """Return the exponents with their real parts inside the bounds."""
        return np.minimum(np.maximum(exponents.real, self.least_rate), self.most_rate) + 1j * exponents.imag

    def orders(self, exponents: Array) -> Array:
        """Return each mode's share of the rank: 2 for a sinusoid of a real signal, otherwise 1."""
        if not self.real:
            return np.ones(len(exponents), int)
        return 1 + (exponents.imag % np.pi != 0).any(axis=1)

    def tables(self, exponents: Array) -> Array:
        steps = np.exp(exponents.take(self._digit_axes, axis=1) * self._digit_units)
        if self.real:  # Rounding must not give an offset or a Nyquist mode an imaginary part.
            steps.imag[self.orders(exponents) == 1] = 0
        tables = np.empty((len(exponents), self._edges[-1]), complex)
        kernels.fill_tables(steps, self._edges, tables)
        return tables

    def gram(self, tables: Array, channel: int, target: Array, slopes: Array | None = None) -> Array:
        """Return the real Gram matrix of one channel's design; see `kernels.fill_design`.

        Unknowns alternate between real and imaginary parts, and column -2 is the right-hand side.
        """
        height = 2 * len(tables) * (1 if slopes is None else 1 + len(self.lengths)) + 2
        factors = np.empty(0, complex) if slopes is None else slopes
        first, last = self.spans[channel]

        def blocks(start: int, stop: int) -> Array:
            gram = np.zeros((height, height))
            for at in range(first + start, first + stop, BLOCK_SAMPLES):
                rows = np.empty((height, min(BLOCK_SAMPLES, first + stop - at)))
                kernels.fill_design(tables, self._digits, self.times, self.roots, factors, target, at, rows)
                gram += row_products(rows, rows)
            return gram

        # Few, long shares bound the memory that the partial sums take.
        gram, *others = over_blocks(blocks, last - first, max(4 * BLOCK_SAMPLES, -(-(last - first) // 8)))
        gram = sum(others, gram)
        if not self.real:
            kernels.add_imaginary_parts(gram)
        return gram

    def residual(self, tables: Array, amplitudes: Array) -> Array:
        residual = self.values.copy()
        for (first, last), row in zip(self.spans, amplitudes, strict=True):
            kernels.subtract_modes(tables, self._digits, self.roots, row, first, residual[first:last])
        if self.real:
            residual.imag = 0
        return residual

    def on_grid(self, tables: Array, amplitudes: Array) -> Array:
        """Return the sum of the modes everywhere, in the shape of the samples."""
        *slow, fastest = (tables[:, start:stop] for start, stop in pairwise(self._edges))
        head = amplitudes
        for table in slow:
            head = (head[:, None] * table.T).reshape(len(head) * table.shape[1], len(tables))
        whole = (head @ fastest).reshape(self.channels, *self._covered)
        signal = whole[(slice(None), *map(slice, self.lengths))].reshape(self.channel_shape + self.lengths)
        signal = np.ascontiguousarray(signal.transpose(np.argsort(self._order)))
        if self.real:
            signal.imag = 0
        return signal


def scatter_of(problem: Problem) -> Scatter:
    """Return the samples of a problem whose operator has time axes."""
    return problem.cached(_scatter)


def _scatter(problem: Problem) -> Scatter:
    return Scatter(problem.samples, problem.trust, tuple(problem.operator.time_axes()), problem.real)
