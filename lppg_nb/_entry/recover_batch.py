"""The entry point for many slices."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._batch import local
from .._batch.request import BatchRequest
from .._input.carried import is_dask
from .._output.batch_result import BatchResult
from .._output.result import ConvergenceWarning
from .._runtime.notices import warn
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

    Slices that are plain sums of modes are fitted together in compiled code, so thousands of short ones are
    cheap. Other short slices get a spectrum each, and the rest are solved one by one, as `recover` would.
    No result depends on chunks or workers. A slice that fails or is empty gets its status and spoils no
    other.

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
        Only slices of 8 to 400 samples share, and given a `rank` they do so only if this is True.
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
    request = BatchRequest.read(samples, rank, axes, neighbours, _DEFAULTS | options)
    if is_dask(request.inputs.samples):
        from .._batch import lazy

        return request.result(lazy.build(request.job, request.inputs))
    outputs, reason = local.run(request.job, request.inputs)
    if reason is not None:
        warn(_summary(outputs.status, reason), ConvergenceWarning)
    return request.result(outputs)


def _summary(status: Any, reason: str) -> str:
    counts = {
        kind.name: int(np.count_nonzero(status == kind)) for kind in Status if kind is not Status.CONVERGED
    }
    listed = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
    return (
        f"{sum(counts.values())} of {status.size} slices did not converge ({listed}); "
        f"the result's status says which. For one of them: {reason}"
    )
