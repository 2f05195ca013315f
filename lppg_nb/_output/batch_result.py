"""What a batch returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._input.labelled.labels import Labels
from .._runtime.arrays import Shape
from .._runtime.pickling import Stored, Values, public
from .._solver.channels import Layout
from .._solver.prior import Band
from .._solver.state import Status
from . import labelled
from .batch_modes import BatchTables
from .description import steps_of
from .record import require_time_axes


class BatchRecord(NamedTuple):
    """What a batch keeps to answer later questions.

    The arrays are on the whole grid. `packed_fits` has, for each slice, None or a row that describes its
    modal fit. `time_axes` count among the signal's `axes`.
    """

    signal: Any
    filled: Any
    sample_weights: Any
    packed_fits: Any
    axes: tuple[int, ...]
    time_axes: tuple[int, ...]
    chooses_modes: bool
    undamped: bool
    band: Band | None
    labels: Labels


@public
@dataclass(frozen=True, repr=False, eq=False)
class BatchResult(Stored):
    """The outcome of `recover_batch`, like `Result` with a `rank`, `status` and so on for each slice.

    It holds NumPy arrays, or lazy dask arrays if the samples were one. It has no `filled_std`, `message`,
    `model` or `dt`: call `recover` on a slice for those.

    The arrays with an entry for each slice have the shape of the samples without the signal's axes.

    Attributes
    ----------
    signal : array
        Shaped like the samples. A slice that is empty, or failed without an estimate, is NaN.
    outliers : array of bool
        Shaped like the samples.
    rank : array of int
        As in `Result`; 0 for a slice that got a continuum.
    beta : array of float
        NaN where a slice used none.
    noise_std : array of float
        The estimated noise of a sample of full weight.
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
    _record: BatchRecord | None = field(kw_only=True)

    @property
    def converged(self) -> Any:
        """For each slice, whether its status is `Status.CONVERGED`."""
        return self.status == int(Status.CONVERGED)

    @property
    def window(self) -> Shape | None:
        """The window of all slices."""
        return self._window

    @property
    def filled(self) -> Any:
        """The samples where they were observed and are no outliers, and `signal` elsewhere."""
        return self._kept.labels.as_given(self._kept.filled)

    def modes(self, dt: Any = 1.0) -> Any:
        """Fit the modes of every slice, as `Result.modes` does.

        Parameters
        ----------
        dt : float or sequence of float, default 1.0
            The spacing of the samples: one number, or one for each time axis.

        Returns
        -------
        array of object
            A `Modes` for each slice, empty for one without an estimate. Lazy for a lazy batch.
        """
        record = self._kept
        require_time_axes(record.time_axes, "of this batch")
        last = range(-len(record.axes), 0)
        grids = [
            np.moveaxis(each, record.axes, last)
            for each in (record.signal, record.filled, record.sample_weights)
        ]
        arrays = (*grids, self.rank, self.beta, record.packed_fits)
        layout = Layout(grids[0].shape[-len(last) :], record.time_axes)
        clocks = record.labels.clocks(tuple(record.axes[axis] for axis in record.time_axes))
        tables = BatchTables(
            layout, steps_of(dt, layout), clocks, record.chooses_modes, record.undamped, record.band
        )
        if isinstance(self.signal, np.ndarray):
            return tables.of_block(*arrays)
        from dask.array import apply_gufunc

        core = f"({','.join(f'axis{number}' for number in record.axes)})"
        signature = f"{core},{core},{core},(),(),()->()"
        return apply_gufunc(tables.of_block, signature, *arrays, meta=np.empty(0, object), allow_rechunk=True)

    def to_pandas(self) -> Any:
        """Return the estimate on the whole grid, absent rows included, with the input's labels.

        Returns
        -------
        pandas.Series or pandas.DataFrame
        """
        return labelled.to_pandas(self._kept.labels, self._kept.signal)

    def to_xarray(self) -> Any:
        """Return the estimate on the whole grid, with the input's labels, name and attributes.

        Returns
        -------
        xarray.DataArray
            Lazy for a lazy batch.
        """
        return labelled.to_xarray(self._kept.labels, self._kept.signal)

    @property
    def _kept(self) -> BatchRecord:
        if self._record is None:
            raise ValueError("This BatchResult was pickled without its samples. Run recover_batch again.")
        return self._record

    def _values(self) -> Values:
        record = self._record and self._record._asdict() | {"labels": self._record.labels.values()}
        return super()._values() | {"_record": record}

    def _restore(self, values: Values) -> None:
        if record := values["_record"]:
            record = BatchRecord(**record | {"labels": Labels.from_values(record["labels"])})
        super()._restore(values | {"_record": record})

    def __repr__(self) -> str:
        return f"BatchResult(shape={self.signal.shape}, slices={self.status.shape})"
