"""The samples and times of `fit_modes`, read and laid out as records."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .._input.arrays import as_numbers, first_entry, weighed
from .._input.labelled.labels import Labels
from .._input.placing import indexed, matched
from .._input.size import require_room
from .._input.times import read_times
from .._runtime.arrays import Array, Shape
from .fits import Records

# Complex numbers held for each sample, by the result's copy of them and by the fitted values.
NUMBERS_PER_SAMPLE = 2


@dataclass(frozen=True)
class Samples:
    """`values`, shape (records, channels, m), in order of time and with NaN in the gaps, and their `weights`.

    In the user's array the `axes` hold the records, the channels and then time. The `times` are the user's,
    and rise in that `order`. The `clock` counts any dates or units in them.
    """

    values: Array
    weights: Array | None
    times: Array
    order: Array
    axes: Shape
    record_shape: Shape
    channel_shape: Shape
    clock: Any

    @classmethod
    def read(
        cls, samples: Any, times: Any, axis: Any, channel_axis: Any, mask: Any, sample_weight: Any
    ) -> "Samples":
        require_room("samples", samples, "Fit a part of the records at a time.", NUMBERS_PER_SAMPLE)
        samples, mask, sample_weight = indexed(samples, mask, sample_weight)
        values = as_numbers("samples", samples)
        if values.ndim == 0 or values.size == 0:
            raise ValueError(f"samples has shape {values.shape}, so nothing is observed. Pass an array.")
        labels = Labels.of(samples, values.shape)
        along = labels.axes("axis", axis)
        channels = () if channel_axis is None else labels.axes("channel_axis", channel_axis)
        if len(along) != 1 or along[0] in channels:
            raise ValueError(f"axis is {axis!r}. Name one axis for time, which is not in channel_axis.")
        numbers, clock = read_times(times)
        if numbers.shape != (length := values.shape[along[0]],):
            raise ValueError(
                f"times has shape {numbers.shape}, but axis {axis!r} of samples has length {length}. "
                "Pass one time for each sample, and as axis= the axis that they run along."
            )

        def aligned(name: str, given: Any) -> Any:
            given = matched(labels, name, given)
            if given is None or np.shape(given) != (length,):
                return given
            return as_numbers(name, given).reshape(-1, *[1] * (values.ndim - 1 - along[0]))

        weights = None
        if mask is not None or sample_weight is not None:
            weights = weighed(values, aligned("mask", mask), aligned("sample_weight", sample_weight))[1]
            values = np.where(weights > 0, values, np.nan)
        others = tuple(each for each in range(values.ndim) if each not in (*along, *channels))
        axes = (*others, *channels, *along)
        order = numbers.argsort(kind="stable")
        record_shape, channel_shape = (
            tuple(values.shape[each] for each in part) for part in (others, channels)
        )

        def laid_out(array: Array) -> Array:
            return array.transpose(axes).take(order, axis=-1).reshape(prod(record_shape), -1, length)

        weights = None if weights is None or sample_weight is None else laid_out(weights)
        return cls(
            laid_out(values),
            weights,
            numbers,
            order,
            axes,
            record_shape,
            channel_shape,
            clock and tuple(clock),
        )

    def require_counts(self) -> None:
        """Refuse samples that cannot be Poisson counts."""
        if np.iscomplexobj(self.values) or self.weights is not None:
            raise ValueError(
                'noise="counts" takes real samples and no sample_weight, since a count has the variance of '
                "its mean. Use mask to leave samples out."
            )
        if (negative := self.values < 0).any():
            first = first_entry(self.as_given(self.values), self.as_given(negative))
            raise ValueError(
                f'samples has negative entries, first {first}, and noise="counts". Pass the raw counts, and '
                "state their background as an Offset."
            )

    def records(self, block: slice, rescaled: bool) -> tuple[Records, Array, Array]:
        """Return some records, with the factors that were taken out of their values and of their weights.

        A record with an infinite sample counts as one with none.
        """
        values = self.values[block]
        observed = np.isfinite(values)
        count, channels, length = values.shape
        root_weights = np.ones((1, 1, length))
        counts = np.full((count, channels), length)
        weight_scales = np.ones(count)
        if self.weights is not None or not observed.all():
            observed &= ~np.isinf(values).any(axis=(1, 2), keepdims=True)
            values = np.where(observed, values, 0)
            counts = observed.sum(axis=2)
            weights = observed * (1.0 if self.weights is None else self.weights[block])
            weight_scales = np.where(counts.any(axis=1), weights.max(axis=(1, 2)), 1)
            root_weights = np.sqrt(weights / weight_scales[:, None, None])
        if np.iscomplexobj(values):
            values = np.concatenate([values.real, values.imag], axis=2)
            root_weights = np.tile(root_weights, 2)
            counts = 2 * counts
        scales = np.ones(count)
        if rescaled:  # Squares of very large or small samples would leave the range.
            flat = np.abs(values.reshape(count, -1))
            scales = np.ldexp(1.0, np.frexp(flat @ np.full(flat.shape[1], 1 / flat.shape[1]))[1] - 1)
        return Records(values / scales[:, None, None], root_weights, counts), scales, weight_scales

    def as_given(self, values: Array) -> Array:
        """Return an array like `values` with the axes and the order of the user's samples."""
        if (self.order[1:] < self.order[:-1]).any():
            values = values.take(self.order.argsort(), axis=-1)
        places = [self.axes.index(axis) for axis in range(len(self.axes))]
        return values.reshape(*self.record_shape, *self.channel_shape, -1).transpose(places)
