"""The entry point for many slices."""

import inspect
import warnings
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from .._batch import local
from .._batch.arrays import Inputs, Outputs
from .._batch.slices import Job, pooled_subset
from .._input.labels import Labels
from .._input.observations import as_numbers, broadcast, is_dask, looks_zero_filled, warn_zero_filled
from .._input.options import Options
from .._operators.registry import window_of
from .._output.batch_result import BatchRecord, BatchResult
from .._output.result import ConvergenceWarning
from .._runtime import arguments, memory
from .._runtime.arrays import Shape
from .._solver.state import Status
from .recover import recover

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(recover).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def recover_batch(
    samples: Any,
    rank: int | None = None,
    *,
    axes: int | str | Sequence[int | str],
    neighbours: bool | None = None,
    **options: Any,
) -> BatchResult:
    """Recover every slice of an array.

    The default solves short slices together, each with its own spectrum. Given a `rank`, a named method,
    `x0`, `tol`, `max_iter` or a `callback`, it solves each as `recover` would. No result depends on chunks or
    workers. A slice that fails or is empty gets its status and spoils no other.

    Parameters
    ----------
    samples : array_like or dask.array.Array
        As for `recover`. A dask array gives lazy results; chunks along `axes` are joined.
    rank : int, optional
        As for `recover`.
    axes : int, str, or tuple of them
        The signal's axes, by number or by xarray's name, in the order that `window` and `operator` take
        them. The others run over slices.
    neighbours : bool, optional
        Whether adjacent slices resemble each other, as the columns of a spectrum do, and may share evidence.
        By default that is decided from the data, for each pair. False keeps each slice to its own samples.
        Slices of over 400 samples never share.
    **options
        The keywords of `recover`. `mask`, `sample_weight` and `x0` broadcast to `samples`. `workers` is
        the number of slices solved at once, by threads or processes; under dask its scheduler decides.
        `progress` counts slices. A `callback` follows each slice, and `StopIteration` stops only that one.

    Returns
    -------
    BatchResult

    Warns
    -----
    ConvergenceWarning
        Once, if any slice ended in a way that was not asked for. A lazy result cannot: read its `status`.

    Examples
    --------
    >>> import numpy as np
    >>> truth = np.exp(1j * np.outer(np.arange(32), [0.4, 1.1, 2.5]))
    >>> seen = np.arange(32) % 5 < 2
    >>> result = recover_batch(truth, axes=0, mask=seen[:, None])
    >>> result.rank.tolist(), np.allclose(result.signal, truth)
    ([1, 1, 1], True)
    """
    if unknown := sorted(options.keys() - _DEFAULTS.keys()):
        raise TypeError(f"recover_batch has no argument {unknown[0]!r}. It takes {', '.join(_DEFAULTS)}.")
    options = _DEFAULTS | options
    given, samples = samples, _as_array("samples", samples)
    labels = Labels.of(given, samples.shape)
    axes, extras = _checked_axes(axes, samples.shape, labels.dims), []
    last, labels = tuple(range(-len(axes), 0)), labels.read(axes, options["window"], options["operator"])
    for name in Inputs._fields[1:]:
        extras.append(_aligned(name, labels.matched(name, options.pop(name)), samples))
    arrays = (*labels.on_grid(samples, *extras[:2]), labels.start_on_grid(extras[2]))
    # A leading axis of length 1 makes a single signal a batch like any other.
    inputs = Inputs(*(None if array is None else np.moveaxis(array, axes, last)[None] for array in arrays))
    slices, shape = inputs.samples.shape[: -len(axes)], inputs.samples.shape[-len(axes) :]
    seed = int(arguments.generator(options.pop("rng")).integers(2**62))
    checked, dtype = (
        Options.checked(shape, rank, **options, regridded=labels.reshapes),
        complex if samples.dtype.kind == "c" else float,
    )
    neighbours = None if neighbours is None else arguments.flag("neighbours", neighbours)
    job = Job(checked, dtype, seed, _can_be_together(checked, inputs, neighbours), neighbours)

    if is_dask(samples):
        from .._batch import lazy

        outputs = lazy.build(job, inputs)
    else:
        memory.require(samples.size, f"The result for samples of shape {samples.shape}", "Pass a dask array.")
        some = as_numbers("samples", inputs.samples[pooled_subset(slices, prod(shape))])
        if (
            inputs.mask is None
            and inputs.sample_weight is None
            and looks_zero_filled(some[some.any(axis=last)])
        ):
            warn_zero_filled()
        outputs = Outputs.unsolved(slices, shape, job.dtype)
        if (reason := local.run(job, inputs, outputs)) is not None:
            warnings.warn(_summary(outputs.status, reason), ConvergenceWarning, stacklevel=2)
    signal, outliers, filled, trust = (np.moveaxis(array[0], last, axes) for array in outputs[:4])
    time_axes = tuple(checked.operator.time_axes())
    return BatchResult(
        labels.as_given(signal),
        labels.as_given(outliers),
        *(array[0] for array in outputs[4:]),
        _window=window_of(checked.operator),
        _record=BatchRecord(
            signal, filled, trust, axes, time_axes, checked.chooses_modes, checked.undamped, labels
        ),
    )


def _can_be_together(options: Options, inputs: Inputs, neighbours: bool | None) -> bool:
    obstacles = {
        "a method other than auto or continuum": options.method is not None or options.model == "modes",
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
    if is_dask(getattr(given, "data", None) if hasattr(given, "dims") else None):  # xarray over dask
        given = given.data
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


def _checked_axes(axes: Any, shape: Shape, dims: tuple[Any, ...]) -> tuple[int, ...]:
    if 0 in shape:
        raise ValueError(f"samples has shape {shape}, so nothing is observed. Pass at least one slice.")
    if np.isnan(shape).any():
        raise ValueError("samples is a dask array of unknown shape. Call its compute_chunk_sizes() first.")
    listed = list(axes) if np.iterable(axes) and not isinstance(axes, str) else [axes]
    if unknown := [axis for axis in listed if isinstance(axis, str) and axis not in dims]:
        known = f"its dimensions {dims}" if any(dims) else "numbers: only an xarray array names its axes"
        raise (ValueError if any(dims) else TypeError)(
            f"axes names {unknown[0]!r}, which samples lacks. Use {known}."
        )
    numbers = (dims.index(axis) if isinstance(axis, str) else axis for axis in listed)
    given = [arguments.integer("axes", axis, -len(shape)) for axis in numbers]
    if not given or max(given) >= len(shape) or len({axis % len(shape) for axis in given}) < len(given):
        raise ValueError(f"axes is {axes}, but samples has {len(shape)} axes. Name each signal axis once.")
    return tuple(axis % len(shape) for axis in given)


def _summary(status: Any, reason: str) -> str:
    counts = {
        kind.name: int(np.count_nonzero(status == kind)) for kind in Status if kind is not Status.CONVERGED
    }
    listed = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
    return (
        f"{sum(counts.values())} of {status.size} slices did not converge ({listed}); "
        f"the result's status says which. For one of them: {reason}"
    )
