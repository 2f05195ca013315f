"""A batch as a dask graph: one task for the shared choices, then one for each chunk of slices."""

from math import prod
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap, trim_internal

from .._policy.neighbours import reach
from .arrays import Inputs, Outputs
from .block import solve_block
from .slices import Job, pooled_subset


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

    # Each chunk takes a margin of the slices that it depends on, from the chunks beside it.
    margin = reach(slices) if job.shares else 0
    sides = [
        ensure_minimum_chunksize(min(margin, length), sizes)
        for length, sizes in zip(slices, samples.chunks, strict=False)
    ]
    depth = {axis: margin * (len(sizes) > 1) for axis, sizes in enumerate(sides)}
    wide = [overlap(array.rechunk((*sides, *shape)), depth, "none") for array in given.values()]
    owners = [da.from_array(np.repeat(range(len(each)), each), (each,)) for each in sides]
    wanted = da.ones(wide[0].shape[: len(slices)], dtype=bool, chunks=wide[0].chunks[: len(slices)])
    for axis, owner in enumerate(owners):
        own = overlap(owner, {0: depth[axis]}, "none").map_blocks(_is_own, dtype=bool)
        wanted &= own[(..., *[None] * (len(slices) - 1 - axis))]

    signal = f"({','.join(f'axis{number}' for number in range(len(shape)))})"
    outputs = da.apply_gufunc(
        _solve,
        f"(),{','.join([signal] * len(given))}->{signal},{signal},{signal},{signal},(),(),(),(),()",
        wanted,
        *wide,
        meta=tuple(Outputs.unsolved((0,), (), job.dtype)),
        job=shared,
        names=tuple(given),
    )
    trimmed = (trim_internal(each, depth, "none") for each in outputs)
    return Outputs(*(each.rechunk(inputs.samples.chunks[: each.ndim]) for each in trimmed))


def _is_own(owners: Any, block_id: tuple[int, ...] = (0,)) -> Any:
    return owners == block_id[0]


def _chunk_bytes() -> int:
    return int(dask.utils.parse_bytes(dask.config.get("array.chunk-size")))


def _pool(job: Job, **subset: Any) -> Job:
    return job.pooled_over(Inputs(**subset))


def _solve(wanted: Any, *arrays: Any, job: Job, names: tuple[str, ...]) -> tuple[Any, ...]:
    return tuple(solve_block(job, Inputs(**dict(zip(names, arrays, strict=True))), wanted)[0])
