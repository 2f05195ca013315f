"""The arrays that go into a batch and come out of it, with the signal's axes last."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Shape
from .._solver.state import Status


class Inputs(NamedTuple):
    """NumPy or dask arrays of one shape, with the signal's axes last. Only `samples` must be given."""

    samples: Any
    mask: Any = None
    sample_weight: Any = None
    x0: Any = None

    def at(self, index: Any) -> "Inputs":
        return Inputs(*(None if array is None else array[index] for array in self))


class Outputs(NamedTuple):
    """What `BatchResult` reports. `trust` is what the recovery gave each sample, and zero in a gap."""

    signal: Any
    outliers: Any
    filled: Any
    trust: Any
    rank: Any
    beta: Any
    noise_std: Any
    status: Any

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
        )
