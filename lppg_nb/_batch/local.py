"""Running a batch on this machine, a block of slices at a time."""

import pickle
from collections.abc import Iterator
from itertools import islice, product
from math import prod
from time import perf_counter
from typing import Any

import numpy as np

from .._input.arrays import weighed
from .._policy.neighbours import reach
from .._policy.pooling import SHORT_RECORD
from .._runtime.arrays import Array, Shape
from .._runtime.threads import available_cores
from .._solver.monitor import progress_bar
from .arrays import Inputs, Outputs
from .block import solve_block
from .slices import Job, pooled_subset

# Slices go to workers in blocks of about this duration, and of at most this many entries.
BLOCK_SECONDS = 0.2
MOST_BLOCK_ENTRIES = 2**18
# This long is spent on some slices alone, to learn what one costs.
TRIAL_SECONDS = 0.1
# Slices of fewer entries spend their time in Python, where threads only queue for the interpreter.
THREADS_FROM_ENTRIES = 2**13
# Processes take a second or two to start, which this much work repays.
PROCESSES_FROM_SECONDS = 4.0
# A slice that needs the default's contest takes at least about this long.
CONTEST_SECONDS = 0.05
# Each worker is handed this many blocks at a time. Not every back end of joblib can stream its results.
BLOCKS_IN_A_WAVE = 8

# Where some slices go in the outputs, the inputs around them, and which of those they are.
Task = tuple[Any, Inputs, Array]
Solved = tuple[Any, Outputs, str | None]


def run(job: Job, inputs: Inputs) -> tuple[Outputs, str | None]:
    """Return the outputs, and the reason for one status that was not asked for."""
    shape = job.options.operator.signal_shape
    reason = None
    slices = inputs.samples.shape[: -len(shape)]
    outputs = Outputs.unsolved(slices, shape, job.dtype)
    with progress_bar(job.options.progress, "slice", prod(slices)) as bar:
        job = job.pooled_over(inputs.at(pooled_subset(slices, prod(shape))))
        for index, solved, why in (_in_tiles if job.together or job.batches_modes else _in_runs)(
            job, inputs, slices
        ):
            for whole, part in zip(outputs, solved, strict=True):
                whole[index] = part
            reason = reason or why
            if bar is not None:
                bar.update(len(solved.status))
    return outputs, reason


def _in_runs(job: Job, inputs: Inputs, slices: Shape) -> Iterator[Solved]:
    """Solve slices that depend on no other, in runs of their flat order."""
    total = prod(slices)
    done = 0
    began = perf_counter()

    def task(start: int, stop: int) -> Task:
        index = np.unravel_index(np.arange(start, min(stop, total)), slices)
        return index, inputs.at(index), np.ones(len(index[0]), bool)

    while done < total and (done == 0 or perf_counter() - began < TRIAL_SECONDS):
        yield _solve(job, *task(done, done + 1))
        done += 1
    each = (perf_counter() - began) / done
    size = max(
        1, min(int(BLOCK_SECONDS / each), MOST_BLOCK_ENTRIES // prod(job.options.operator.signal_shape))
    )
    tasks = (task(start, start + size) for start in range(done, total, size))
    yield from _shared_out(job, tasks, _worker_kind(job, each * (total - done)))


def _in_tiles(job: Job, inputs: Inputs, slices: Shape) -> Iterator[Solved]:
    """Solve tiles of adjacent slices, each with a margin of those that it depends on."""
    margin = reach(slices) if job.shares else 0
    workers = job.options.workers or available_cores()
    size = prod(job.options.operator.signal_shape)
    most = min(MOST_BLOCK_ENTRIES / size, prod(slices) / workers)
    tile = list(slices)
    while prod(tile) > most + 1 and max(tile) > max(1, 4 * margin):
        tile[int(np.argmax(tile))] = -(-max(tile) // 2)

    def task(corner: Shape) -> Task:
        core = [np.arange(at, min(at + side, n)) for at, side, n in zip(corner, tile, slices, strict=True)]
        around = tuple(slice(max(0, each[0] - margin), each[-1] + 1 + margin) for each in core)
        block = inputs.at(around)
        wanted = np.zeros(block.samples.shape[: len(slices)], bool)
        wanted[np.ix_(*(each - part.start for each, part in zip(core, around, strict=True)))] = True
        return (
            tuple(each + part.start for each, part in zip(wanted.nonzero(), around, strict=True)),
            block,
            wanted,
        )

    corners = product(*(range(0, n, side) for n, side in zip(slices, tile, strict=True)))
    # Modal fits and stacks spend their time outside Python, where threads can share it.
    counts = np.count_nonzero(
        weighed(*inputs.at(pooled_subset(slices, size))[:3])[1].reshape(-1, size), axis=1
    )
    compiled = job.batches_modes or np.median(counts) < SHORT_RECORD
    kind = "threads" if compiled else _worker_kind(job, CONTEST_SECONDS * prod(slices))
    yield from _shared_out(job, map(task, corners), None if tuple(tile) == slices else kind)


def _shared_out(job: Job, tasks: Iterator[Task], kind: str | None) -> Iterator[Solved]:
    workers = job.options.workers or available_cores()
    if kind is None or workers == 1:
        yield from (_solve(job, *task) for task in tasks)
        return
    from joblib import Parallel, delayed

    # Threads must stay threads under a user's joblib configuration, or a callback would run elsewhere.
    place = {"require": "sharedmem"} if kind == "threads" else {"max_nbytes": None}
    with Parallel(workers, batch_size=1, prefer=kind, **place) as parallel:
        while wave := list(islice(tasks, BLOCKS_IN_A_WAVE * workers)):
            yield from parallel(delayed(_solve)(job, *task) for task in wave)


def _solve(job: Job, index: Any, inputs: Inputs, wanted: Array) -> Solved:
    outputs, reason = solve_block(job, inputs, wanted)
    return index, Outputs(*(each[wanted] for each in outputs)), reason


def _worker_kind(job: Job, seconds: float) -> str | None:
    """Return "threads", "processes", or None where neither would save time."""
    if prod(job.options.operator.signal_shape) >= THREADS_FROM_ENTRIES:
        return "threads"
    # A callback belongs in this process.
    if seconds < PROCESSES_FROM_SECONDS or job.options.callback is not None:
        return None
    try:
        pickle.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return "processes"
