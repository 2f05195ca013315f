"""A batch as a dask graph: one task for the shared choices, then one for each chunk of slices."""

from math import prod
from typing import Any

import dask
import dask.array as da

from .slices import Inputs, Job, Outputs, pooled_subset


def build(job: Job, inputs: Inputs) -> Outputs:
    """Return lazy outputs. Nothing is computed."""
    shape = job.options.operator.signal_shape
    slices = inputs.samples.shape[: -len(shape)]
    # A signal must never be solved in pieces. Where its axes are joined, the others shrink to suit.
    split = any(len(chunks) > 1 for chunks in inputs.samples.chunks[len(slices) :])
    across = (
        ("auto",) * len(slices)
        if split and inputs.samples.nbytes > _chunk_bytes()
        else inputs.samples.chunks[: len(slices)]
    )
    samples = inputs.samples.rechunk((*across, *shape))
    given = {
        name: array.rechunk(samples.chunks) for name, array in inputs._asdict().items() if array is not None
    }

    indices = list(zip(*(axis.tolist() for axis in pooled_subset(slices, prod(shape))), strict=True))
    subset = {name: da.stack([array[index] for index in indices]) for name, array in given.items()}
    shared = dask.delayed(_pool)(job, **subset)

    signal = f"({','.join(f'axis{number}' for number in range(len(shape)))})"
    outputs = da.apply_gufunc(
        _solve,
        f"{','.join([signal] * len(given))}->{signal},{signal},(),(),(),()",
        *given.values(),
        meta=tuple(Outputs.unsolved((0,), (), job.dtype)),
        job=shared,
        names=tuple(given),
    )
    return Outputs(*outputs)


def _chunk_bytes() -> int:
    return int(dask.utils.parse_bytes(dask.config.get("array.chunk-size")))


def _pool(job: Job, **subset: Any) -> Job:
    return job.pooled_over(Inputs(**subset))


def _solve(*arrays: Any, job: Job, names: tuple[str, ...]) -> tuple[Any, ...]:
    return tuple(job.solve(Inputs(**dict(zip(names, arrays, strict=True))))[0])
