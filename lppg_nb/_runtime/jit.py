"""The one way in which loops are compiled.

With ``NUMBA_DISABLE_JIT=1`` nothing is, and every loop runs as Python.
"""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .jit_cache import KernelCache
from .jit_linking import LinkOnly

Function = TypeVar("Function", bound=Callable[..., Any])

# These fastmath flags let sums vectorise and leave NaN and infinity meaningful.
# Kernels release the GIL and are threaded from outside: numba's own threads abort after a fork.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
}
# Leaving out the wrappers by which Python would call a subroutine saves seconds of compiling.
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}

# Counters start from this. A literal 0 has a type of its own, for which numba would compile callees again.
ZERO: Any = np.int64(0)

if hasattr(os, "register_at_fork"):  # A child would wait for ever on a compilation that it does not run.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def kernel(function: Function, **options: Any) -> Function:
    """Compile a loop on first use, caching it on disk where a folder is writable."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    compiled = _Kernel(function, targetoptions=_OPTIONS | options)
    # Bounds checks are no part of the cache's key, so a checked run must neither read nor write it.
    if not numba.config.BOUNDSCHECK:
        with suppress(RuntimeError):  # No folder is writable.
            compiled._cache = KernelCache(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except SystemError as error:
            # numba runs Python to hand back an array, and wraps what a signal's handler raises there.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    return cast(Function, call)


def leaf_kernel(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array, and so need not count references."""
    return kernel(function, _nrt=False)


def subroutine(function: Function, **options: Any) -> Function:
    """Compile a function that kernels call. It is cached as part of each of them."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(
        Function, _Subroutine(function, targetoptions=_OPTIONS | _INTERNAL | options, pipeline_class=LinkOnly)
    )


def leaf(function: Function) -> Function:
    """Compile a subroutine that neither makes nor returns an array, and so need not count references."""
    return subroutine(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a subroutine as part of its one caller. Each level of calls optimises all below it again."""
    return subroutine(function, inline="always")


class _Subroutine(CPUDispatcher):
    """Kernels call its compiled form, and Python its source."""

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


class _Kernel(CPUDispatcher):
    """Compiles outside the main thread, which waits where Ctrl-C can reach it.

    LLVM calls back into Python, where a KeyboardInterrupt would be swallowed and leave the code half built.
    """

    def compile(self, signature: Any) -> Any:
        passes = _Passes()
        if threading.current_thread() is not threading.main_thread() or global_compiler_lock.is_locked():
            return self._compile(signature, passes)
        outcome: Future = Future()

        def work() -> None:
            try:
                outcome.set_result(self._compile(signature, passes))
            except BaseException as error:
                outcome.set_exception(error)

        try:
            try:
                threading.Thread(target=work, name="lppg_nb compiler").start()
            except RuntimeError:  # No thread can start, as at exit.
                work()
            return outcome.result()
        finally:
            passes.are_wanted = False

    def _compile(self, signature: Any, passes: "_Passes") -> Any:
        with global_compiler_lock, event.install_listener("numba:run_pass", passes):
            return super().compile(signature)


class _Passes(event.Listener):
    """Follows the compiler's passes, between which it is safe to give up. Loading from the cache has none."""

    are_wanted = True

    def on_start(self, _: Any) -> None:
        if not self.are_wanted:
            raise KeyboardInterrupt
        _announce()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _announce() -> None:
    """Tell a person, once, why the call is slow. A log or a pipe is told nothing."""
    stream = sys.stderr
    with suppress(AttributeError, OSError, ValueError):  # The stream is absent, broken or closed.
        if stream.isatty() or type(stream).__module__.startswith("ipykernel"):
            print("lppg_nb is compiling its loops, which later runs will reuse.", file=stream, flush=True)
