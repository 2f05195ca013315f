"""The observed samples of a batch of records, whitened for the noise that they are taken to have."""

from dataclasses import dataclass, replace

import numpy as np

from ...._runtime.arrays import EXACT, TINY, Array
from ...._runtime.caching import cached_property, remembered
from .batched import Batched
from .design import Basis, Record
from .grid import Grid
from .noise import Noise, Whitening
from .sampling import Sampling

# What an offset leaves counts as at least this share of the energy, so that its rounding errors are exact.
LEAST_BESIDE_OFFSET = 1e-10
# Samples are of order one, so this much energy is none, and dividing by it does not overflow.
LEAST_ENERGY = 1e-200


@dataclass(frozen=True)
class SampleSet(Batched):
    """The `values`, shape (records, channels, m), of a batch at its `sampling`, under its `noise`.

    `whitened` has them after the gains and the `whitening`, in one real row for each part of each channel.
    `energy` is its sum of squares, and `variation` what the channels' means leave of that.
    """

    grid: Grid
    sampling: Sampling
    noise: Noise
    whitening: Whitening
    values: Array
    whitened: Array
    energy: Array
    variation: Array

    @classmethod
    def of(
        cls, grid: Grid, sampling: Sampling, noise: Noise, values: Array, whitening: Whitening | None = None
    ) -> "SampleSet":
        """Whiten the values."""
        if whitening is None:
            whitening = Whitening.of(sampling, noise)
        root_weights = whitening.root_weights
        weighted = values * (root_weights * noise.gains[:, :, None])
        whitened = whitening.innovations(real_rows(weighted))
        energy = np.vecdot(whitened, whitened).sum(axis=1)
        means = np.vecdot(root_weights, weighted) / np.maximum(np.vecdot(root_weights, root_weights), TINY)
        centred = weighted - means[:, :, None] * root_weights
        variation = np.maximum(np.vecdot(centred, centred).real.sum(axis=1), LEAST_BESIDE_OFFSET * energy)
        return cls(grid, sampling, noise, whitening, values, whitened, energy, variation)

    def with_values(self, values: Array) -> "SampleSet":
        """Return other values at the same times. What counts as rounding error stays the same."""
        other = SampleSet.of(self.grid, self.sampling, self.noise, values, self.whitening)
        return replace(other, variation=self.variation)

    def with_noise(self, noise: Noise) -> "SampleSet":
        """Return the same values under other noise."""
        return SampleSet.of(self.grid, self.sampling, noise, self.values)

    def with_root_weights(self, root_weights: Array) -> "SampleSet":
        """Return the same values with other weights."""
        return SampleSet.of(
            self.grid, replace(self.sampling, root_weights=root_weights), self.noise, self.values
        )

    @cached_property
    def rounding(self) -> Array:
        """The misfit below which a fit is exact."""
        return np.maximum(EXACT**2 * self.variation, LEAST_ENERGY)

    @cached_property
    def grain(self) -> Array:
        """The deviation that the noise's grain gives each whitened sample; shaped as `values`."""
        root = np.sqrt(self.noise.grain * (self.noise.power > 0))[:, None] * self.noise.gains
        return root[:, :, None] * self.whitening.root_weights

    @cached_property
    def has_gaps(self) -> Array:
        return self.sampling.count < self.grid.size * self.grid.channels

    @property
    def basis(self) -> Basis:
        """The grid, for kernels."""
        return _basis(self.grid)

    @cached_property
    def record(self) -> Record:
        """The samples, for kernels."""
        at = self.sampling
        whitening = self.whitening
        return Record(
            length=at.length,
            times=at.times,
            digits=at.digits,
            root_weights=whitening.root_weights,
            recursion=whitening.recursion,
            group_ends=whitening.group_ends,
            whitened=self.whitened,
            rate_bounds=at.rate_bounds,
        )

    def joined(self, rows: Array) -> Array:
        """Undo `real_rows`."""
        return rows if self.grid.real else rows[:, ::2] + 1j * rows[:, 1::2]


@remembered
def _basis(grid: Grid) -> Basis:
    return Basis(
        grid.lengths, grid.digit_axes, grid.digit_units, grid.digit_edges, grid.rows_per_channel, grid.regular
    )


def real_rows(channels: Array) -> Array:
    """Return an array of shape (records, channels, m) with two real rows for each complex channel."""
    if np.isrealobj(channels):
        return np.ascontiguousarray(channels)
    rows = np.empty((len(channels), 2 * channels.shape[1], channels.shape[2]))
    rows[:, ::2] = channels.real
    rows[:, 1::2] = channels.imag
    return rows
