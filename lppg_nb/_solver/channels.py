"""A signal as channels on a grid of time, grouped so that those with the same gaps share their work."""

from dataclasses import dataclass
from math import prod

import numpy as np

from .._runtime.arrays import Array, Shape


@dataclass(frozen=True)
class Layout:
    """Which axes of a signal are time. The others are channels."""

    shape: Shape
    time_axes: tuple[int, ...]

    @classmethod
    def of_time(cls, shape: Shape) -> "Layout":
        """Return the layout that takes every axis for time."""
        return cls(shape, tuple(range(len(shape))))

    @property
    def lengths(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.time_axes)

    @property
    def channel_shape(self) -> Shape:
        return tuple(length for axis, length in enumerate(self.shape) if axis not in self.time_axes)

    def along_channels(self, values: Array) -> Array:
        """Return a number for each channel in a shape that broadcasts to a signal."""
        return values.reshape([1 if axis in self.time_axes else n for axis, n in enumerate(self.shape)])

    def rows(self, signal: Array) -> Array:
        """Return a signal with one flat row for each channel."""
        return self.stacked_rows(signal[None])[0]

    def grids(self, signal: Array) -> Array:
        """Return a signal with shape (channels, *lengths)."""
        return self.rows(signal).reshape(-1, *self.lengths)

    def signal(self, rows: Array) -> Array:
        """Undo `rows` or `grids`."""
        return self.stacked_signals(rows[None])[0]

    def stacked_rows(self, signals: Array) -> Array:
        """Return the `rows` of each signal in a stack."""
        return signals.transpose(self._time_last).reshape(len(signals), -1, prod(self.lengths))

    def stacked_signals(self, rows: Array) -> Array:
        """Undo `stacked_rows`."""
        order = self._time_last
        stacked = rows.reshape((len(rows), *self.channel_shape, *self.lengths))
        return np.ascontiguousarray(stacked.transpose(sorted(order, key=order.__getitem__)))

    @property
    def _time_last(self) -> Shape:
        """The order of axes that puts a stack's own first, then the channels, and then time."""
        channels = (axis for axis in range(len(self.shape)) if axis not in self.time_axes)
        return (0, *(1 + axis for axis in (*channels, *self.time_axes)))


@dataclass(frozen=True)
class Group:
    """The `channels` that have samples at the flat `indices`, and the roots of their weights.

    `values` has a row for each, of its samples times `root_weights`.
    """

    channels: Array
    indices: Array
    root_weights: Array
    values: Array


def grouped(samples: Array, sample_weights: Array) -> list[Group]:
    """Group the rows of `samples` that have the same weights, leaving out those with no sample."""
    members: dict[bytes, list[int]] = {}
    for channel, row in enumerate(sample_weights):
        members.setdefault(row.tobytes() if len(sample_weights) > 1 else b"", []).append(channel)
    groups = []
    for channels in members.values():
        if len(indices := np.flatnonzero(sample_weights[channels[0]])):
            root_weights = np.sqrt(sample_weights[channels[0], indices])
            values = root_weights * samples[channels].take(indices, axis=1)
            groups.append(Group(np.array(channels), indices, root_weights, values))
    return groups
