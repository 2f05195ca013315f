"""The arrays that go into a batch and come out of it, with the signal's axes last."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._input.scaling import scaled_stack
from .._models.modal import Fit
from .._runtime.arrays import Array, Shape
from .._solver.state import Status


class Inputs(NamedTuple):
    """NumPy or dask arrays of one shape, with the signal's axes last. Only `samples` must be given."""

    samples: Any
    mask: Any = None
    sample_weight: Any = None
    x0: Any = None

    def at(self, index: Any) -> "Inputs":
        return Inputs(*(None if array is None else array[index] for array in self))


class Block(NamedTuple):
    """A flat stack of slices: their `values`, the same as `samples` over `scales`, and their weights.

    A slice is `usable` if its samples are finite and not all zero. The others have no weights and a scale of
    0.
    """

    values: Array
    samples: Array
    sample_weights: Array
    scales: Array
    usable: Array

    @classmethod
    def of(cls, values: Array, sample_weights: Array) -> "Block":
        observed = np.where(sample_weights > 0, values, 0).reshape(len(values), -1)
        usable = np.asarray(np.isfinite(observed).all(axis=1) & observed.any(axis=1))
        if usable.all():
            return cls(values, *scaled_stack(values, sample_weights), usable)
        block = cls(values, np.zeros_like(values), np.zeros(values.shape), np.zeros(len(values)), usable)
        if usable.any():
            block.samples[usable], block.sample_weights[usable], block.scales[usable] = scaled_stack(
                values[usable], sample_weights[usable]
            )
        return block


class ModalFits:
    """The modal fits of some of so many slices. Each of the `parts` has the rows and fits of one prior.

    The arrays have an entry for every slice. One that was not searched has rank -1, and passes for `white`.
    """

    def __init__(self, count: int, parts: list[tuple[Array, Fit]]) -> None:
        self.parts = parts
        self.rank = np.full(count, -1)
        self.white = np.ones(count, bool)
        self.settled, self.final, self.nearly_exact = np.zeros((3, count), bool)
        for rows, fit in parts:
            self.rank[rows] = fit.fits.rank
            self.white[rows] = fit.has_steady_noise
            self.settled[rows] = fit.verdict.settled
            self.final[rows] = fit.final
            self.nearly_exact[rows] = fit.fits.nearly_exact

    def among(self, chosen: Array) -> Iterator[tuple[Array, Fit]]:
        """Yield the parts, cut down to the slices of a mask."""
        for rows, fit in self.parts:
            if chosen[rows].any():
                yield rows[chosen[rows]], fit[chosen[rows]]


class Outputs(NamedTuple):
    """What `BatchResult` reports. `sample_weights` is what the recovery gave each sample, and zero in a gap.

    `packed_fit` describes a slice's modal fit, if that is its table as it stands, and is otherwise None.
    """

    signal: Any
    outliers: Any
    filled: Any
    sample_weights: Any
    rank: Any
    beta: Any
    noise_std: Any
    status: Any
    packed_fit: Any

    @classmethod
    def unsolved(cls, slices: Shape, shape: Shape, dtype: type) -> "Outputs":
        return cls(
            np.full(slices + shape, np.nan, dtype),
            np.zeros(slices + shape, bool),
            np.full(slices + shape, np.nan, dtype),
            np.zeros(slices + shape, np.float32),
            np.zeros(slices, int),
            np.full(slices, np.nan),
            np.full(slices, np.nan),
            np.full(slices, Status.NO_DATA, np.int8),
            np.full(slices, None),
        )
