"""What a batch returns."""

from dataclasses import dataclass, field
from typing import Any

from .._runtime.arrays import Shape
from .._runtime.pickling import Stored, public
from .._solver.state import Status


@public
@dataclass(frozen=True, repr=False, eq=False)
class BatchResult(Stored):
    """The outcome of `recover_batch`: NumPy arrays, or lazy dask arrays if the samples were one.

    The arrays with an entry for each slice have the shape of the samples without the signal's axes.

    Attributes
    ----------
    signal : array
        Shaped like the samples. A slice that is empty, or failed without an estimate, is NaN.
    outliers : array of bool
        Shaped like the samples.
    rank : array of int
    beta : array of float
        NaN where a slice used none.
    noise_std : array of float
    status : array of int
        Values of `Status`.
    """

    signal: Any
    outliers: Any
    rank: Any
    beta: Any
    noise_std: Any
    status: Any
    _window: Any = field(kw_only=True)

    @property
    def converged(self) -> Any:
        """For each slice, whether its status is `Status.CONVERGED`."""
        return self.status == int(Status.CONVERGED)

    @property
    def window(self) -> Shape | None:
        """The window of all slices."""
        return self._window

    def __repr__(self) -> str:
        return f"BatchResult(shape={self.signal.shape}, slices={self.status.shape})"
