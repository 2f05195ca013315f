"""Threads: long arrays are cut into blocks, which a small pool shares out.

BLAS is held to one thread meanwhile, except Apple's Accelerate, which threadpoolctl cannot control. Its own
threads would spin against ours, and they lose time on the thin matrices used here. The blocks do not depend
on the number of workers.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from math import ceil
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from . import cgroups
from .arrays import Array

T = TypeVar("T")

# Complex numbers in a block: with its temporaries it stays in a 1 MiB second-level cache.
BLOCK_ELEMENTS = 2**14
# Matrix products run well below their peak on narrower blocks.
MIN_BLOCK_COLUMNS = 512
# Below this many signal entries, handing blocks to a thread costs more than it saves.
THREADS_PAY_FROM = 2**15

_workers: ContextVar[int] = ContextVar("workers", default=1)


def available_cores() -> int:
    """Return the number of cores that this process may run on, under its affinity and any CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, ceil(min(cores, cgroups.cpu_quota())))


def workers_in_use() -> int:
    """Return the number of threads that the present call may use."""
    return _workers.get()


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # threadpoolctl 3.8 would ignore every other thread from now on, the one that must restore the count too.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


class _BlasLimit:
    """OpenBLAS has one limit for the process, which the last caller out restores.

    Other libraries may have one for each thread, so whoever set it restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers: dict[object, list[tuple[Any, int]]] = {}
        self._shared: list[tuple[Any, int]] = []

    def enter(self, caller: object) -> None:
        with self._lock:
            own = self._callers[caller] = []
            for library in _blas_libraries():
                if (count := library.num_threads or 1) > 1:
                    shared = library.internal_api == "openblas" and library.threading_layer != "openmp"
                    (self._shared if shared else own).append((library, count))
                    _set_threads(library, 1)

    def leave(self, caller: object) -> None:
        with self._lock:
            found = self._callers.pop(caller, [])
            if not self._callers:
                found = found + self._shared
                self._shared = []
            for library, count in reversed(found):
                _set_threads(library, count)

    def after_fork(self) -> None:
        self._lock = threading.Lock()
        self._callers.clear()
        self.leave(None)


_blas_limit = _BlasLimit()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="lppg_nb")


if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=_blas_limit.after_fork)


@contextmanager
def using_workers(workers: int | None, size: int) -> Iterator[None]:
    """Run the body with this many threads; None chooses for a signal of `size` entries."""
    if workers is None:
        workers = available_cores() if size >= THREADS_PAY_FROM else 1
    caller = object()
    token = _workers.set(workers)
    try:
        _blas_limit.enter(caller)
        # NumPy's own defaults, whatever the caller has set: a decay underflows as a matter of course.
        with np.errstate(all="warn", under="ignore"):
            yield
    finally:
        _blas_limit.leave(caller)
        _workers.reset(token)


def over_blocks(task: Callable[[int, int], T], length: int, block: int) -> list[T]:
    """Return ``task(start, stop)`` for consecutive blocks of ``range(length)``, in order."""
    if length <= block:
        return [task(0, length)]
    starts = range(0, length, block)
    workers = min(_workers.get(), len(starts))

    def share(worker: int) -> list[T]:
        mine = starts[worker * len(starts) // workers : (worker + 1) * len(starts) // workers]
        return [task(start, min(start + block, length)) for start in mine]

    others = []
    with suppress(RuntimeError):  # Once the main thread has ended, no pool takes work.
        for worker in range(1, workers):
            others.append(_pool().submit(copy_context().run, share, worker))
    first = share(0)
    rest = [share(worker) for worker in range(1 + len(others), workers)]
    return [result for part in (first, *(future.result() for future in others), *rest) for result in part]


def over_columns(task: Callable[[int, int], T], rows: int, columns: int) -> list[T]:
    """Run a task over cache-sized blocks of the columns of a wide array."""
    return over_blocks(task, columns, max(MIN_BLOCK_COLUMNS, BLOCK_ELEMENTS // max(rows, 1)))


def row_products(first: Array, second: Array) -> Array:
    """Return ``first @ second.T`` for wide blocks, in a way that lets other threads run meanwhile."""
    # matmul holds the GIL when its result is small. dot never does, but copies a strided block.
    return np.dot(first, second.T) if _workers.get() > 1 else first @ second.T
