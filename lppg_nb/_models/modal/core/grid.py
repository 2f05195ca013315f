"""The times of a record, observed or not, and sums of exponentials at all of them.

An exponential is never computed sample by sample. Each time is written in digits, and its value is the
product of one entry of a short table for each digit.
"""

from math import ceil, isqrt, prod

import numpy as np

from ...._runtime.arrays import Array, Shape
from ...._solver.channels import Layout
from ...._solver.prior import Prior

# Longer axes are written in two digits, which keeps the tables in the first-level cache.
ONE_DIGIT_LENGTH = 256
# An uneven time is a whole number of ticks in so many digits: to 4e-15 of the record, as fine as a float.
BASE = 256
DIGITS = 6


class Grid:
    """A regular grid of times, which all the records of a batch share.

    Exponents are in radians and e-folds for each step. If the signal is `real`, it is the real part of the
    sum, so one mode stands for a conjugate pair. Digit j counts `digit_units[j]` steps on the axis
    `digit_axes[j]`, and its table lies between `digit_edges[j]` and the next edge.
    """

    regular = True

    def __init__(self, layout: Layout, real: bool, undamped: bool, prior: Prior) -> None:
        self.layout = layout
        self.real = real
        self.prior = prior
        self.undamped = undamped
        self.rows_per_channel = 1 if real else 2
        self.rank_per_oscillation = 2 if real else 1
        self.channels = prod(layout.channel_shape)
        self.size = prod(layout.lengths)
        self.shape = self._shape()
        self.lengths = np.array(self.shape, float)
        self.ndim = len(self.shape)
        self.half_cell = np.pi / self.lengths
        self.digit_axes, self.digit_units, self._digit_sizes = self._digits()
        self.digit_edges = np.cumsum([0, *self._digit_sizes])

    def _shape(self) -> Shape:
        return self.layout.lengths

    def _digits(self) -> tuple[Array, Array, Array]:
        digits = []
        for axis, length in enumerate(self.shape):
            if length <= ONE_DIGIT_LENGTH:
                digits.append((axis, 1, length))
            else:
                base = isqrt(length) + 1
                digits += [(axis, base, ceil(length / base)), (axis, 1, base)]
        axes, units, sizes = np.array(digits).T.copy()
        return axes, units.astype(float), sizes

    @property
    def frequencies(self) -> int:
        """The number of independent frequencies at which a mode is sought."""
        return ceil(self.size * self.prior.share)

    def times(self, axis: int) -> Array:
        """Return the time on one axis of each flat entry."""
        steps = np.arange(self.shape[axis], dtype=float).repeat(prod(self.shape[axis + 1 :]))
        return np.tile(steps, prod(self.shape[:axis])) if axis else steps

    def locate(self, indices: Array) -> tuple[Array, Array]:
        """Return the times and the entries of the tables for flat indices, each of shape (records, -1, m)."""
        points = np.stack(np.unravel_index(indices, self.shape), axis=1)
        digits = points
        if len(self.digit_axes) > self.ndim:
            units = self.digit_units.astype(int)[:, None]
            digits = points[:, self.digit_axes] // units % self._digit_sizes[:, None]
        return points.astype(float), self._entries(digits)

    def _entries(self, digits: Array) -> Array:
        return np.ascontiguousarray(digits + self.digit_edges[:-1, None], np.uint32)

    def wrapped(self, frequencies: Array) -> Array:
        """Return each frequency's alias nearest zero."""
        return frequencies - 2 * np.pi * np.floor(frequencies / (2 * np.pi) + 0.5)

    def allows(self, frequencies: Array) -> Array:
        """Say of each frequency, shape (..., d), whether a mode may be proposed there."""
        return self.prior.allows(frequencies, self.half_cell)

    def tables(self, exponents: Array) -> list[Array]:
        """Return, for each digit, the modes at each of its values; shape (records, modes, values)."""
        poles = np.exp(exponents[:, :, self.digit_axes] * self.digit_units)
        tables = []
        for digit, size in enumerate(self._digit_sizes.tolist()):
            factors = poles[:, :, digit, None].repeat(size, axis=2)
            factors[:, :, 0] = 1
            tables.append(np.multiply.accumulate(factors, axis=2))
        return tables

    def sum_of_modes(self, tables: list[Array], amplitudes: Array) -> Array:
        """Return the sums, shape (records, rows, size), of modes with `amplitudes` (records, rows, modes)."""
        records, rows, modes = amplitudes.shape
        *slower, fastest = tables
        head = amplitudes
        for table in slower:
            head = head[:, :, None] * table.transpose(0, 2, 1)[:, None]
            head = head.reshape(records, head.shape[1] * head.shape[2], modes)
        sums = head @ fastest
        if len(self.digit_axes) > self.ndim:  # Two digits can count a little past the end of their axis.
            covered = [self._digit_sizes[self.digit_axes == axis].prod() for axis in range(self.ndim)]
            sums = sums.reshape(records, rows, *covered)[tuple(map(slice, (records, rows, *self.shape)))]
        sums = sums.reshape(records, rows, self.size)
        return sums.real if self.real else sums


class UnevenGrid(Grid):
    """Any `times`, shape (d, m), in typical steps. Modes are sought in the `band`, and do not wrap around."""

    regular = False

    def __init__(self, layout: Layout, real: bool, undamped: bool, prior: Prior, times: Array) -> None:
        self._times = times
        self.band = np.array(prior.band)
        super().__init__(layout, real, undamped, prior)

    def _shape(self) -> Shape:
        return tuple(ceil(span) + 1 for span in self._times.max(axis=1))

    def _digits(self) -> tuple[Array, Array, Array]:
        axes = np.repeat(np.arange(self.ndim), DIGITS)
        shares = float(BASE) ** np.tile(np.arange(-DIGITS, 0), self.ndim)
        return axes, self.lengths[axes] * shares, np.full(len(axes), BASE)

    @property
    def frequencies(self) -> int:
        cells = np.maximum(np.ptp(self.band, axis=1) * self.lengths / (2 * np.pi), 1).prod()
        return ceil(2 * cells if self.real else cells)

    def times(self, axis: int) -> Array:
        return self._times[axis]

    def locate(self, indices: Array) -> tuple[Array, Array]:
        times = np.ascontiguousarray(self._times[:, indices].transpose(1, 0, 2))
        ticks = np.rint(times / (self.lengths[:, None] / BASE**DIGITS)).astype(np.int64)
        powers = BASE ** np.tile(np.arange(DIGITS, dtype=np.int64), self.ndim)
        return times, self._entries(ticks[:, self.digit_axes] // powers[:, None] % BASE)

    def wrapped(self, frequencies: Array) -> Array:
        return frequencies

    def tables(self, exponents: Array) -> list[Array]:
        """Return the exponents themselves: no two times share a value."""
        return [exponents]

    def sum_of_modes(self, tables: list[Array], amplitudes: Array) -> Array:
        sums = np.zeros((*amplitudes.shape[:2], self.size), complex)
        for mode in np.flatnonzero(amplitudes.any(axis=(0, 1))):
            sums += amplitudes[:, :, mode, None] * np.exp(tables[0][:, None, mode] @ self._times)
        return sums.real if self.real else sums
