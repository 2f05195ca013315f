"""Observed samples as points in time, and exponentials evaluated there or on the whole grid."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import isqrt, log, prod
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import orth
from scipy.special import gammainccinv

from ..._runtime.arrays import Array, Shape, energy
from ..._runtime.threads import over_blocks, row_products
from ..._solver.channels import Group, Layout
from . import kernels

T = TypeVar("T")

# Longer axes are written in two digits, which keeps the tables in the first-level cache.
ONE_DIGIT_LENGTH = 256
# Samples in one block of the design: wide enough for BLAS, small enough for the cache.
BLOCK_SAMPLES = 1024
# Bounds on the real part of an exponent. Decay by e**20 in one sample is a lone spike to nine digits, and
# growth by e**30 over the record keeps amplitudes within range.
MOST_DECAY, MOST_GROWTH = 20.0, 30.0
# Before the first sample and after the last, where nothing checks it, a mode may rise by this factor.
MOST_UNSEEN_RISE = 100.0
# A mode is significant if noise alone would produce one as strong with probability exp(-this).
SIGNIFICANCE = 5.0
# Each further axis gives a false mode another exponent to tune to the noise.
PER_FURTHER_AXIS = 1.0
# What a trend leaves counts as at least this share of the energy, so that its rounding errors pass for exact.
LEAST_LEFT = 1e-10
# A mode that the trend spans keeps this share of its energy, so that the Gram matrix stays positive.
KEPT_OF_TREND = 1e-13


@dataclass(frozen=True)
class Sampled:
    """A group of channels, with its `times` on each axis and their `digits` as indices into the tables.

    `parts` has a real row for each channel, or two for a complex one. `basis` has orthonormal rows that
    span the trend at the samples, and `parts` is what they leave.
    """

    group: Group
    times: Array
    digits: Array
    parts: Array
    basis: Array


class Scatter:
    """The observed samples, in groups of channels, each scaled by the root of its trust.

    Exponents have shape (k, d) for d time axes, and amplitudes (channels, k). If the signal is `real`,
    it is the real part of the sum, so one mode stands for a conjugate pair. A polynomial of so many
    `terms` is projected out of the samples and the modes alike.
    """

    terms, regular = 0, True
    _plain: "Scatter | None" = None

    def __init__(self, layout: Layout, groups: list[Group], real: bool, undamped: bool) -> None:
        self.layout, self.real, self.undamped = layout, real, undamped
        self.lengths, self.size = self._extent()
        self.views: dict[Any, Any] = {}  # What depends on the times alone, shared with every copy.
        self.channels = prod(layout.channel_shape)
        self.count = sum(group.values.size for group in groups)
        self.energy = sum(energy(group.values) for group in groups)
        self._lay_out_digits()
        self.sampled = [self.sampled_at(group) for group in groups]

        before = np.min([each.times.min(axis=1) for each in self.sampled], axis=0)
        last = np.max([each.times.max(axis=1) for each in self.sampled], axis=0)
        rise, lengths = log(MOST_UNSEEN_RISE), np.array(self.lengths)
        self.least_rate = -rise / np.maximum(before, rise / MOST_DECAY)
        self.most_rate = np.minimum(MOST_GROWTH / lengths, rise / np.maximum(lengths - 1 - last, 1))
        if undamped:
            self.least_rate = self.most_rate = np.zeros(len(lengths))

    def _extent(self) -> tuple[Shape, int]:
        """Return the length of each time axis, and the number of distinct frequencies."""
        return self.layout.lengths, prod(self.layout.lengths)

    def _points(self, places: Array) -> tuple[Array, Array]:
        """Return the times of some flat places, shape (d, m), and their digits."""
        points = np.array(np.unravel_index(places, self.lengths))
        return points.astype(float), points[self._axes] // self._units[:, None] % self._sizes[:, None]

    def wrapped(self, frequencies: Array) -> Array:
        """Return each frequency's alias nearest zero, in radians."""
        return frequencies - 2 * np.pi * np.floor(frequencies / (2 * np.pi) + 0.5)

    def is_sought(self, frequencies: Array) -> Array:
        """Say of each row of frequencies whether a mode may be proposed there."""
        return np.ones(len(frequencies), bool)

    def _lay_out_digits(self) -> None:
        digits = []
        for axis, length in enumerate(self.lengths):
            base = length if length <= ONE_DIGIT_LENGTH else isqrt(length) + 1
            digits += [(axis, base, -(-length // base))] * (base < length) + [(axis, 1, base)]
        self._axes, self._units, self._sizes = np.array(digits).T
        self._edges = np.cumsum([0, *self._sizes])

    def sampled_at(self, group: Group) -> Sampled:
        """Return a group of channels on this grid with its times written in digits."""
        (times, digits), values = self._points(group.places), group.values
        parts = values if self.real else np.stack([values.real, values.imag], axis=1)
        parts = parts.reshape(-1, values.shape[1])
        return Sampled(group, times, (digits + self._edges[:-1, None]).astype(np.uint32), parts, parts[:0])

    @property
    def plain(self) -> "Scatter":
        """The samples with no trend taken out."""
        return self._plain or self

    @property
    def grid_times(self) -> Array:
        """The time on the first axis of each entry of a channel."""
        return np.arange(self.size) // (self.size // self.lengths[0])

    def polynomials(self, times: Array, terms: int) -> Array:
        """Return rows of Legendre polynomials over the first time axis."""
        return np.polynomial.legendre.legvander(2 * times / self.lengths[0] - 1, terms - 1).T

    def with_terms(self, terms: int) -> "Scatter":
        """Return the same samples under a trend of this many terms."""
        if terms == 0:
            return self.plain
        other = copy(self.plain)
        other.terms, other.sampled, other._plain = terms, [], self.plain
        for each in self.plain.sampled:
            basis = orth((self.polynomials(each.times[0], terms) * each.group.roots).T).T
            # The second pass removes what rounding left of a large offset.
            other.sampled.append(replace(each, parts=_less(_less(each.parts, basis), basis), basis=basis))
        other.energy = max(sum(energy(each.parts) for each in other.sampled), LEAST_LEFT * self.plain.energy)
        return other

    def holding(self, parts: list[Array]) -> "Scatter":
        """Return other samples at the same times."""
        other = copy(self)
        other.sampled = [replace(each, parts=own) for each, own in zip(self.sampled, parts, strict=True)]
        return other

    @cached_property
    def threshold(self) -> float:
        """The evidence that a mode needs, in nats: for one channel, ``log n + SIGNIFICANCE`` in 1-D."""
        return self.reached_by(self.channels)

    def reached_by(self, channels: float) -> float:
        """Return the evidence that the noise of so many independent channels seldom gives any frequency."""
        surprise = SIGNIFICANCE + PER_FURTHER_AXIS * (len(self.lengths) - 1)
        return float(gammainccinv(channels, np.exp(-surprise) / self.size))

    @cached_property
    def spans(self) -> Array:
        """For each axis, the length of an evenly filled record whose times spread as the samples' do."""
        return np.maximum(np.hstack([each.times for each in self.sampled]).std(axis=1) * 12**0.5, 1)

    def bounded(self, exponents: Array) -> Array:
        """Return the exponents with their real parts inside the bounds."""
        return np.minimum(np.maximum(exponents.real, self.least_rate), self.most_rate) + 1j * exponents.imag

    def orders(self, exponents: Array) -> Array:
        """Return each mode's share of the rank: 2 for a sinusoid of a real signal, otherwise 1."""
        if not self.real:
            return np.ones(len(exponents), int)
        return 1 + (self.wrapped(2 * exponents.imag) != 0).any(axis=1)

    def tables(self, exponents: Array) -> Array:
        steps = np.exp(exponents.take(self._axes, axis=1) * self._units)
        if self.real:  # Rounding must not give an offset or a Nyquist mode an imaginary part.
            steps.imag[self.orders(exponents) == 1] = 0
        tables = np.empty((len(exponents), self._edges[-1]), complex)
        kernels.fill_tables(steps, self._edges, tables)
        return tables

    def design(
        self, tables: Array, sampled: Sampled, slopes: bool, start: int, stop: int
    ) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of the samples from `start` to `stop`, and their design; see `kernels.fill_design`."""
        times = sampled.times if slopes else sampled.times[:0]
        for at in range(start, stop, BLOCK_SAMPLES):
            rows = np.empty((2 * len(tables) * (1 + len(times)), min(BLOCK_SAMPLES, stop - at)))
            kernels.fill_design(tables, sampled.digits, times, sampled.group.roots, at, rows)
            yield slice(at, at + rows.shape[1]), rows

    def gram(self, tables: Array, sampled: Sampled, parts: Array, slopes: bool) -> tuple[Array, Array]:
        """Return the real Gram matrix of a group's design, and its products with each channel of `parts`.

        Unknowns alternate between real and imaginary parts, so the products are complex.
        """
        count, parts = len(parts), np.vstack([parts, sampled.basis]) if len(sampled.basis) else parts

        def share(start: int, stop: int) -> tuple[Array, Array]:
            gram: Any = 0
            products: Any = 0
            for block, rows in self.design(tables, sampled, slopes, start, stop):
                gram += row_products(rows, rows)
                products += row_products(parts[:, block], rows)
            return gram, products

        (gram, products), *others = _over_samples(share, sampled)
        for other in others:
            gram, products = gram + other[0], products + other[1]
        if len(sampled.basis):
            gram -= (1 - KEPT_OF_TREND) * products[count:].T @ products[count:]
        products = products[:count].view(complex)
        if self.real:
            return gram, products
        kernels.add_imaginary_parts(gram)
        return gram, products[::2] + 1j * products[1::2]

    def residual(self, tables: Array, sampled: Sampled, amplitudes: Array) -> Array:
        """Return what the modes leave of a group's `parts`."""
        if not self.real:  # The imaginary part of a number is the real part of -1j times it.
            amplitudes = (amplitudes[:, None] * [[1], [-1j]]).reshape(2 * len(amplitudes), -1)
        residual = np.empty_like(sampled.parts)

        def share(start: int, stop: int) -> None:
            for block, rows in self.design(tables, sampled, False, start, stop):
                np.subtract(sampled.parts[:, block], amplitudes.view(float) @ rows, out=residual[:, block])

        _over_samples(share, sampled)
        return _less(residual, sampled.basis) if len(sampled.basis) else residual

    def joined(self, parts: Array) -> Array:
        """Return one row for each channel, complex if the signal is."""
        return parts if self.real else parts[::2] + 1j * parts[1::2]

    def on_grid(self, tables: Array, amplitudes: Array) -> Array:
        """Return the sum of the modes everywhere, in the shape of the samples."""
        *slow, fastest = (tables[:, start:stop] for start, stop in pairwise(self._edges))
        head = amplitudes
        for table in slow:
            head = (head[:, None] * table.T).reshape(len(head) * table.shape[1], len(tables))
        # Two digits can count a little past the end of their axis.
        covered = [int(self._sizes[self._axes == axis].prod()) for axis in range(len(self.lengths))]
        whole = (head @ fastest).reshape(self.channels, *covered)[(slice(None), *map(slice, self.lengths))]
        return self.layout.signal(whole.real if self.real else whole)


def _less(rows: Array, basis: Array) -> Array:
    return rows - (rows @ basis.T) @ basis


def _over_samples(task: Callable[[int, int], T], sampled: Sampled) -> list[T]:
    count = sampled.parts.shape[1]
    # Few, long shares bound the memory that their partial sums take.
    return over_blocks(task, count, max(4 * BLOCK_SAMPLES, -(-count // 8)))
