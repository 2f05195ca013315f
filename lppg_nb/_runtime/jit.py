"""The one way in which loops are compiled."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# These fastmath flags let sums vectorise and leave NaN and infinity meaningful.
# Kernels release the GIL and are threaded from outside: numba's own threads abort after a fork.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc"}, "error_model": "numpy"}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends. Only the main thread ever receives it."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append((number, frame)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])


def _dispatcher(function: Callable[..., Any], cache: bool) -> Any:
    """Return numba's lazy compiler of the function, made safe against Ctrl-C.

    LLVM calls back into Python, where a KeyboardInterrupt is swallowed and leaves the code half built.
    """
    dispatcher: Any = numba.njit(cache=cache, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher.compile = _interrupts_deferred()(dispatcher.compile)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a loop on first use, caching it on disk where a folder is writable."""
    try:
        # The cache ignores options, so a bounds-checked run must neither read nor write it.
        compiled = _dispatcher(function, cache=not numba.config.BOUNDSCHECK)
    except RuntimeError:
        return cast(Function, _dispatcher(function, cache=False))

    @wraps(function)
    def guarded(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except OSError:  # The cache failed, as on a full disk, before the loop began.
            compiled = _dispatcher(function, cache=False)
            return compiled(*arguments)

    return cast(Function, guarded)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of each of them.

    A kernel's cache watches only its own file, so delete `__pycache__` after editing a subroutine.
    """
    return cast(Function, numba.njit(**_INTERNAL, **_OPTIONS)(function))


def leaf(function: Function) -> Function:
    """Compile a subroutine that neither makes nor returns an array, and so need not count references."""
    return cast(Function, numba.njit(_nrt=False, **_INTERNAL, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a subroutine as part of its one caller. Each level of calls optimises all below it again."""
    return cast(Function, numba.njit(inline="always", **_INTERNAL, **_OPTIONS)(function))
