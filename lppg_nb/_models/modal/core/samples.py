"""The observed samples of a batch of records, with the noise that they are taken to have."""

from dataclasses import dataclass, replace
from math import log
from typing import ClassVar

import numpy as np

from ...._runtime.arrays import EXACT, Array
from .batched import Batched, remembered
from .design import Basis, Record
from .grid import Grid
from .minimise import MOST_DECAY

# A mode may grow by this many e-folds over the record. Sums of its squares then stay short of overflow.
MOST_GROWTH = 250.0
# Before the first sample and after the last, where nothing checks it, a mode may rise by this factor.
MOST_UNSEEN_RISE = 100.0
# What an offset leaves counts as at least this share of the energy, so that its rounding errors are exact.
LEAST_BESIDE_OFFSET = 1e-10
# Samples are of order one, so this much energy is none, and dividing by it does not overflow.
LEAST_ENERGY = 1e-200


@dataclass(frozen=True)
class Noise(Batched):
    """The noise of each record, up to one variance.

    `gains`, shape (records, channels), are the factors that give all channels the same noise. `redundancy`
    says how many channels amount to one, because they share their noise.
    """

    gains: Array
    redundancy: Array

    def __len__(self) -> int:
        return len(self.gains)

    @classmethod
    def white(cls, records: int, channels: int) -> "Noise":
        """Return noise that is independent, and equal in all channels."""
        return cls(np.ones((records, channels)), np.ones(records))


@dataclass(frozen=True)
class Sampling(Batched):
    """Where each record was observed, and with what weight.

    A record has a sample of some channel at `length` flat `indices` of the grid, and `count` samples in all.
    Axes of samples are padded to the longest record, with zero weight. `root_weights` has shape (records,
    channels, m), and the channels from c up to `group_ends[c]` have the same ones. `rate_bounds` has the least
    and the greatest real part of an exponent. `spans` is the length of an evenly filled record whose times
    spread as these do. `aliases` has the differences of frequency that the times can hardly tell from zero.
    """

    length: Array
    count: Array
    indices: Array
    times: Array
    digits: Array
    root_weights: Array
    group_ends: Array
    rate_bounds: Array
    centres: Array
    spans: Array
    aliases: Array

    padding: ClassVar = {"aliases": np.nan}

    def __len__(self) -> int:
        return len(self.length)

    @classmethod
    def of(cls, grid: Grid, weights: Array) -> "Sampling":
        """Return the sampling of `weights`, shape (records, channels, size), with no aliases yet."""
        observed = weights > 0
        anywhere = observed.any(axis=1)
        length = anywhere.sum(axis=1)
        indices = np.argsort(~anywhere, axis=1, kind="stable")[:, : length.max()].copy()
        times, digits = grid.locate(indices)
        roots = np.sqrt(gathered(weights, indices))

        inside = (np.arange(indices.shape[1]) < length[:, None])[:, None]
        centres = times.sum(axis=2, where=inside) / length[:, None]
        variances = ((times - centres[:, :, None]) ** 2).sum(axis=2, where=inside) / length[:, None]
        earliest = times.min(axis=2, where=inside, initial=np.inf)
        latest = times.max(axis=2, where=inside, initial=0)
        return cls(
            length=length,
            count=observed.sum(axis=(1, 2)),
            indices=indices,
            times=times,
            digits=digits,
            root_weights=roots,
            group_ends=group_ends(roots),
            rate_bounds=_rate_bounds(grid, earliest, latest),
            centres=centres,
            spans=np.maximum(np.sqrt(12 * variances), 1),
            aliases=np.empty((len(length), 0, grid.ndim)),
        )


def gathered(rows: Array, indices: Array) -> Array:
    """Return rows of shape (records, channels, size) at each record's flat indices."""
    if len(rows) == 1:
        return rows.take(indices[0], axis=2)
    return np.take_along_axis(rows, indices[:, None], axis=2)


def group_ends(root_weights: Array) -> Array:
    """Return for each channel the next one whose weights differ."""
    records, channels, _ = root_weights.shape
    ends = np.full((records, channels), channels)
    if channels > 1:
        differs = (root_weights[:, 1:] != root_weights[:, :-1]).any(axis=2)
        ends[:, :-1] = np.where(differs, np.arange(1, channels), channels)
        ends = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1].copy()
    return ends


def _rate_bounds(grid: Grid, earliest: Array, latest: Array) -> Array:
    bounds = np.zeros((len(earliest), 2, grid.ndim))
    if not grid.undamped:
        rise = log(MOST_UNSEEN_RISE)
        bounds[:, 0] = -np.minimum(rise / np.maximum(earliest, 1e-3), MOST_DECAY)
        unseen = np.maximum(grid.lengths - 1 - latest, 1)
        bounds[:, 1] = np.minimum(MOST_GROWTH / (grid.ndim * grid.lengths), rise / unseen)
    return bounds


@dataclass(frozen=True)
class SampleSet(Batched):
    """The `values`, shape (records, channels, m), of a batch at its `sampling`, under its `noise`.

    `whitened` has them times the root weights and gains, in one real row for each part of each channel.
    `energy` is its sum of squares, and `variation` what the channels' means leave of that.
    """

    grid: Grid
    sampling: Sampling
    noise: Noise
    values: Array
    whitened: Array
    energy: Array
    variation: Array

    def __len__(self) -> int:
        return len(self.energy)

    @classmethod
    def of(cls, grid: Grid, sampling: Sampling, noise: Noise, values: Array) -> "SampleSet":
        """Whiten the values."""
        roots = sampling.root_weights
        weighted = values * (roots * noise.gains[:, :, None])
        energy = np.vecdot(weighted, weighted).real.sum(axis=1)
        means = np.vecdot(roots, weighted) / np.maximum(np.vecdot(roots, roots), np.finfo(float).tiny)
        centred = weighted - means[:, :, None] * roots
        variation = np.maximum(np.vecdot(centred, centred).real.sum(axis=1), LEAST_BESIDE_OFFSET * energy)
        return cls(grid, sampling, noise, values, real_rows(weighted), energy, variation)

    def with_values(self, values: Array) -> "SampleSet":
        """Return other values at the same times. What counts as rounding error stays the same."""
        other = SampleSet.of(self.grid, self.sampling, self.noise, values)
        return replace(other, variation=self.variation)

    def with_noise(self, noise: Noise) -> "SampleSet":
        """Return the same values under other noise."""
        return SampleSet.of(self.grid, self.sampling, noise, self.values)

    def with_root_weights(self, roots: Array) -> "SampleSet":
        """Return the same values with other weights."""
        sampling = replace(self.sampling, root_weights=roots, group_ends=group_ends(roots))
        return SampleSet.of(self.grid, sampling, self.noise, self.values)

    @property
    @remembered
    def rounding(self) -> Array:
        """The misfit below which a fit is exact."""
        return np.maximum(EXACT**2 * self.variation, LEAST_ENERGY)

    @property
    def basis(self) -> Basis:
        """The grid, for kernels."""
        return _basis(self.grid)

    @property
    @remembered
    def record(self) -> Record:
        """The samples, for kernels."""
        at = self.sampling
        return Record(
            at.length, at.times, at.digits, at.root_weights, at.group_ends, self.whitened, at.rate_bounds
        )

    def joined(self, rows: Array) -> Array:
        """Undo `real_rows`."""
        return rows if self.grid.real else rows[:, ::2] + 1j * rows[:, 1::2]


@remembered
def _basis(grid: Grid) -> Basis:
    return Basis(grid.lengths, grid.digit_axes, grid.digit_units, grid.digit_edges, grid.parts, grid.regular)


def real_rows(channels: Array) -> Array:
    """Return an array of shape (records, channels, m) with two real rows for each complex channel."""
    if np.isrealobj(channels):
        return np.ascontiguousarray(channels)
    rows = np.empty((len(channels), 2 * channels.shape[1], channels.shape[2]))
    rows[:, ::2] = channels.real
    rows[:, 1::2] = channels.imag
    return rows
