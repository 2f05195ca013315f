"""Threads: long arrays are cut into blocks, which a small pool shares out.

BLAS is held to one thread meanwhile. Its own threads would spin against ours, and they lose time on
the thin matrices used here. The blocks do not depend on the number of workers.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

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
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasLimit:
    """The limit is process-wide, so the first caller in sets it and the last one out restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers: set[object] = set()
        self._found: list[tuple[Any, int]] = []

    def enter(self, caller: object) -> None:
        with self._lock:
            self._callers.add(caller)
            if not self._found:
                self._found = [(library, library.num_threads) for library in _blas_libraries()]
                for library, _ in self._found:
                    library.set_num_threads(1)

    def leave(self, caller: object) -> None:
        with self._lock:
            self._callers.discard(caller)
            if not self._callers:
                for library, count in self._found:
                    library.set_num_threads(count)
                self._found = []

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
    caller, token = object(), _workers.set(workers)
    try:
        _blas_limit.enter(caller)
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

    others = [_pool().submit(copy_context().run, share, worker) for worker in range(1, workers)]
    return share(0) + [result for future in others for result in future.result()]


def over_columns(task: Callable[[int, int], T], rows: int, columns: int) -> list[T]:
    """Run a task over cache-sized blocks of the columns of a wide array."""
    return over_blocks(task, columns, max(MIN_BLOCK_COLUMNS, BLOCK_ELEMENTS // max(rows, 1)))


def row_products(first: Array, second: Array) -> Array:
    """Return ``first @ second.T`` for wide blocks, in a way that lets other threads run meanwhile."""
    # matmul holds the GIL when its result is small. dot never does, but copies a strided block.
    return np.dot(first, second.T) if _workers.get() > 1 else first @ second.T
