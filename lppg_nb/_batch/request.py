"""The arguments of `recover_batch`, read and checked before any work."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .._input.carried import bare, is_dask, require_known_shape, warn_of_unmarked_gaps
from .._input.labels import Labels
from .._input.observations import as_numbers, broadcast
from .._input.options import Options
from .._input.tables import indexed
from .._operators.registry import window_of
from .._output.batch_result import BatchRecord, BatchResult
from .._runtime import arguments, memory
from .._runtime.arrays import Shape
from .arrays import Inputs, Outputs
from .slices import Job, pooled_subset


@dataclass(frozen=True)
class BatchRequest:
    """The `inputs` have the signal's `axes` last. A first axis of length 1 makes one signal a batch too."""

    job: Job
    inputs: Inputs
    labels: Labels
    axes: Shape

    @classmethod
    def read(
        cls, given: Any, rank: Any, axes: Any, neighbours: Any, options: dict[str, Any]
    ) -> "BatchRequest":
        given, *others = indexed(given, *(options[name] for name in Inputs._fields[1:]))
        options |= zip(Inputs._fields[1:], others, strict=True)
        samples = _as_array("samples", given)
        labels = Labels.of(given, samples.shape)
        axes = _checked_axes(axes, labels)
        named = options.pop("channel_axis")
        channels = () if named is None else labels.axes("channel_axis", named)
        if not set(channels) <= set(axes):
            raise ValueError(
                f"channel_axis is {named}, which axes lacks. List the channels of a signal in both."
            )
        last, labels = (
            tuple(range(-len(axes), 0)),
            labels.read(samples, axes, options["window"], options["operator"], channels),
        )
        extras = [
            _aligned(name, labels.matched(name, options.pop(name)), samples) for name in Inputs._fields[1:]
        ]
        arrays = (*labels.on_grid(samples, *extras[:2]), labels.start_on_grid(extras[2]))
        inputs = Inputs(
            *(None if array is None else np.moveaxis(array, axes, last)[None] for array in arrays)
        )
        slices, shape = inputs.samples.shape[: -len(axes)], inputs.samples.shape[-len(axes) :]
        seed = int(arguments.generator(options.pop("rng")).integers(2**62))
        checked = Options.checked(
            shape, rank, **options, channels=tuple(map(axes.index, channels)), regridded=labels.reshapes
        )
        neighbours = None if neighbours is None else arguments.flag("neighbours", neighbours)
        dtype = complex if samples.dtype.kind == "c" else float
        job = Job(checked, dtype, seed, _can_be_together(checked, inputs, neighbours), neighbours)
        if not is_dask(samples):
            memory.require(
                samples.size, f"The result for samples of shape {samples.shape}", "Pass a dask array."
            )
            if inputs.mask is None and inputs.sample_weight is None:
                some = as_numbers("samples", inputs.samples[pooled_subset(slices, prod(shape))])
                warn_of_unmarked_gaps(some[some.any(axis=last)])
        return cls(job, inputs, labels, axes)

    def result(self, outputs: Outputs) -> BatchResult:
        """Return the outputs with the axes and rows of the input."""
        options, labels, last = self.job.options, self.labels, tuple(range(-len(self.axes), 0))
        signal, outliers, filled, trust = (np.moveaxis(array[0], last, self.axes) for array in outputs[:4])
        time_axes = tuple(options.operator.time_axes())
        return BatchResult(
            labels.as_given(signal),
            labels.as_given(outliers),
            *(array[0] for array in outputs[4:]),
            _window=window_of(options.operator),
            _record=BatchRecord(
                signal, filled, trust, self.axes, time_axes, options.chooses_modes, options.undamped, labels
            ),
        )


def _can_be_together(options: Options, inputs: Inputs, neighbours: bool | None) -> bool:
    obstacles = {
        "a method other than auto or continuum": options.method is not None
        or options.model not in (None, "continuum"),
        "channel axes, or an operator without time axes": (
            len(options.operator.time_axes()) < len(options.operator.signal_shape)
        ),
        "x0": inputs.x0 is not None,
        "tol or max_iter": options.tol is not None or options.max_iter is not None,
        "a callback": options.callback is not None,
    }
    found = [name for name, present in obstacles.items() if present]
    if neighbours and found:
        raise ValueError(
            f"neighbours=True cannot go with {found[0]}: slices are then solved alone. Drop one."
        )
    return not found and (options.rank is None or bool(neighbours))


def _as_array(name: str, given: Any) -> Any:
    """Return an array of numbers. One that is so already stays as it is, to be converted slice by slice."""
    given = bare(given)
    if is_dask(given) and given.dtype.kind not in "biufc":
        raise TypeError(f"{name} has entries of type {given.dtype}. Pass real or complex numbers.")
    if is_dask(given):
        meta = np.empty((0,) * given.ndim, complex if given.dtype.kind == "c" else float)
        return given.map_blocks(_filled_block, meta=meta)
    if type(given) is not np.matrix and isinstance(given, np.ndarray) and given.dtype.kind in "biufc":
        return given
    return as_numbers(name, given)


def _filled_block(block: Any) -> Any:
    return np.ma.filled(block.astype(complex if block.dtype.kind == "c" else float), np.nan)


def _aligned(name: str, given: Any, samples: Any) -> Any:
    if given is None:
        return None
    array = _as_array(name, given)
    if np.ma.isMaskedArray(array) or (is_dask(array) and not is_dask(samples)):
        array = as_numbers(name, array)  # Broadcasting would lose what is masked.
    if is_dask(samples):
        import dask.array as da

        array = da.asarray(array)
    return broadcast(name, array, samples.shape)


def _checked_axes(axes: Any, labels: Labels) -> Shape:
    if 0 in (shape := labels.shape):
        raise ValueError(f"samples has shape {shape}, so nothing is observed. Pass at least one slice.")
    require_known_shape("samples", shape)
    if not (found := labels.axes("axes", axes)):
        raise ValueError("axes is empty. Name each axis of one signal.")
    return found
