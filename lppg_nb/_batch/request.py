"""The arguments of `recover_batch`, read and checked before any work."""

from copy import deepcopy
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .._input import hints
from .._input.arrays import as_numbers, broadcast
from .._input.carried import bare, is_dask, unit_of
from .._input.labelled.labels import Labels, library_of
from .._input.options import Options
from .._input.placing import indexed, matched, on_grid, start_on_grid
from .._input.size import require_known_shape, require_room_for_slice, shape_of
from .._operators.registry import window_of
from .._output.batch_result import BatchRecord, BatchResult
from .._runtime import arguments, memory
from .._runtime.arrays import Shape
from .arrays import Inputs, Outputs
from .slices import LONG_SLICE, Job, pooled_subset

# Bytes of the result for each sample besides its two estimates: a flag and a weight in single precision.
FLAG_AND_WEIGHT_BYTES = 5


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
        _require_room_for_result(given)
        given, *others = indexed(given, *(options[name] for name in Inputs._fields[1:]))
        options |= zip(Inputs._fields[1:], others, strict=True)
        samples = _as_array("samples", given)
        labels = Labels.of(given, samples.shape)
        axes = _checked_axes(axes, labels)
        if not is_dask(samples):  # A lazy batch may be solved on other machines.
            require_room_for_slice(tuple(samples.shape[axis] for axis in axes))
        named = options.pop("channel_axis")
        channels = () if named is None else labels.axes("channel_axis", named)
        if not set(channels) <= set(axes):
            raise ValueError(
                f"channel_axis is {named}, which axes lacks. List the channels of a signal in both."
            )
        last = tuple(range(-len(axes), 0))
        labels = labels.read(samples, axes, options["window"], options["operator"], channels)
        mask, sample_weight, x0 = (
            _aligned(name, matched(labels, name, options.pop(name)), samples) for name in Inputs._fields[1:]
        )
        arrays = (*on_grid(labels, samples, mask, sample_weight), start_on_grid(labels, x0))
        inputs = Inputs(
            *(None if array is None else np.moveaxis(array, axes, last)[None] for array in arrays)
        )
        shape = inputs.samples.shape[-len(axes) :]
        given_rng = arguments.generator(options.pop("rng"))
        rng = deepcopy(given_rng)
        given_rng.random()  # As with `recover`, a second call with the same generator draws afresh.
        checked = Options.checked(
            shape,
            rank,
            **options,
            real=samples.dtype.kind != "c",
            channels=tuple(map(axes.index, channels)),
            regridded=labels.reshapes,
        )
        neighbours = None if neighbours is None else arguments.flag("neighbours", neighbours)
        dtype = complex if samples.dtype.kind == "c" else float
        together = _can_be_together(checked, inputs, neighbours)
        job = Job(checked, dtype, rng, together, neighbours, _can_batch_modes(checked, inputs, together))
        hints.warn_of_a_falling_index(labels, tuple(axes[axis] for axis in checked.operator.time_axes()))
        if not is_dask(samples):
            if 0 in axes:
                hints.warn_of_row_numbers(given, samples)
            if mask is None and sample_weight is None:
                _warn_of_unmarked_gaps(inputs.samples, last)
        return cls(job, inputs, labels, axes)

    def result(self, outputs: Outputs) -> BatchResult:
        """Return the outputs with the axes and rows of the input."""
        options = self.job.options
        labels = self.labels
        last = tuple(range(-len(self.axes), 0))
        signal, outliers, filled, sample_weights = (
            np.moveaxis(array[0], last, self.axes) for array in outputs[:4]
        )
        time_axes = tuple(options.operator.time_axes())
        return BatchResult(
            labels.as_given(signal),
            labels.as_given(outliers),
            *(array[0] for array in outputs[4:-1]),
            _window=window_of(options.operator),
            _record=BatchRecord(
                signal,
                filled,
                sample_weights,
                outputs.packed_fit[0, ...],
                self.axes,
                time_axes,
                options.chooses_modes,
                options.undamped,
                options.band,
                labels,
            ),
        )


def _require_room_for_result(given: Any) -> None:
    """Refuse samples whose result would not fit, unless they are lazy."""
    shape = shape_of("samples", given)
    is_lazy_xarray = library_of(given) == "xarray" and given.chunks is not None
    if is_lazy_xarray or is_dask(given) or (unit_of(given) is not None and is_dask(bare("samples", given))):
        return
    is_complex = getattr(getattr(given, "dtype", None), "kind", None) == "c"
    number_bytes = np.dtype(complex if is_complex else float).itemsize
    # The result has `signal` and `filled`. Anything but a NumPy array is converted first.
    copies = 2 if isinstance(given, np.ndarray) else 3
    numbers = prod(shape) * (copies * number_bytes + FLAG_AND_WEIGHT_BYTES) / memory.COMPLEX_BYTES
    memory.require(numbers, f"The result for samples of shape {shape}", "Pass a dask array, or a part of it.")


def _warn_of_unmarked_gaps(samples: Any, last: Shape) -> None:
    """Look at a few slices, and at those with the lowest and the highest sample, where a fill would be."""
    slices = samples.shape[: -len(last)]
    some = as_numbers("samples", samples[pooled_subset(slices, prod(samples.shape[-len(last) :]))])
    real = np.ma.getdata(samples).real
    lowest = np.argmin(np.nan_to_num(np.fmin.reduce(real, axis=last), nan=np.inf))
    highest = np.argmax(np.nan_to_num(np.fmax.reduce(real, axis=last), nan=-np.inf))
    extremes = (as_numbers("samples", samples[np.unravel_index(each, slices)]) for each in (lowest, highest))
    hints.warn_of_unmarked_gaps(some[some.any(axis=last)], *extremes)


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


def _can_batch_modes(options: Options, inputs: Inputs, together: bool) -> bool:
    """Say whether the modal fits of many slices may be sought at once. That gains nothing on long ones."""
    own_search = inputs.x0 is not None or options.callback is not None or (options.robust and not together)
    own_ending = options.tol is not None or options.max_iter is not None
    is_modal = (
        options.method is None and options.model in (None, "modes") and bool(options.operator.time_axes())
    )
    return is_modal and not own_search and not own_ending and prod(options.operator.signal_shape) < LONG_SLICE


def _as_array(name: str, given: Any) -> Any:
    """Return an array of numbers. One that is so already stays as it is, to be converted slice by slice."""
    given = bare(name, given)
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
