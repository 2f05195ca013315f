"""Running a batch on this machine, a few slices at a time."""

import pickle
from collections.abc import Iterator
from math import prod
from time import perf_counter

import numpy as np

from .._runtime.arrays import Array
from .._runtime.threads import available_cores
from .._solver.monitor import progress_bar
from .slices import Inputs, Job, Outputs, pooled_subset

# Slices go to workers in groups of about this duration, and of at most this many entries.
GROUP_SECONDS, MOST_GROUP_ENTRIES = 0.2, 2**20
# This long is spent on the first slices alone, to learn what one costs.
TRIAL_SECONDS = 0.1
# Slices of fewer entries spend their time in Python, where threads only queue for the interpreter.
THREADS_FROM_ENTRIES = 2**13
# Processes take a second or two to start, which this much work repays.
PROCESSES_FROM_SECONDS = 4.0

Group = tuple[tuple[Array, ...], Outputs, str | None]


def run(job: Job, inputs: Inputs, outputs: Outputs) -> tuple[Job, str | None]:
    """Fill `outputs`. Return the job with its shared choices, and the reason for one unasked status."""
    slices, reason = outputs.status.shape, None
    with progress_bar(job.options.progress, "slice", prod(slices)) as bar:
        job = job.pooled_over(inputs.at(pooled_subset(slices, prod(job.options.operator.signal_shape))))
        for index, solved, why in _groups(job, inputs):
            for whole, part in zip(outputs, solved, strict=True):
                whole[index] = part
            reason = reason or why
            if bar is not None:
                bar.update(len(solved.status))
    return job, reason


def _groups(job: Job, inputs: Inputs) -> Iterator[Group]:
    shape = job.options.operator.signal_shape
    slices = inputs.samples.shape[: -len(shape)]
    total, done, began = prod(slices), 0, perf_counter()

    def task(start: int, stop: int) -> tuple[Job, tuple[Array, ...], Inputs]:
        index = np.unravel_index(np.arange(start, min(stop, total)), slices)
        return job, index, inputs.at(index)

    while done < total and (done == 0 or perf_counter() - began < TRIAL_SECONDS):
        yield _solve(*task(done, done + 1))
        done += 1
    each = (perf_counter() - began) / done
    size = max(1, min(int(GROUP_SECONDS / each), MOST_GROUP_ENTRIES // prod(shape)))
    tasks = (task(start, start + size) for start in range(done, total, size))
    if (kind := _worker_kind(job, each * (total - done))) is None:
        yield from (_solve(*arguments) for arguments in tasks)
        return
    from joblib import Parallel, delayed

    workers = job.options.workers or available_cores()
    parallel = Parallel(workers, prefer=kind, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    yield from parallel(delayed(_solve)(*arguments) for arguments in tasks)


def _solve(job: Job, index: tuple[Array, ...], inputs: Inputs) -> Group:
    return index, *job.solve(inputs)


def _worker_kind(job: Job, seconds: float) -> str | None:
    """Return "threads", "processes", or None where neither would save time."""
    if (job.options.workers or available_cores()) == 1:
        return None
    if prod(job.options.operator.signal_shape) >= THREADS_FROM_ENTRIES:
        return "threads"
    if (
        seconds < PROCESSES_FROM_SECONDS or job.options.callback is not None
    ):  # A callback belongs in this process.
        return None
    try:
        pickle.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return "processes"
