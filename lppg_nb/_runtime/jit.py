"""The one way in which loops are compiled."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# These fastmath flags let sums vectorise and leave NaN and infinity meaningful.
# Kernels release the GIL and are threaded from outside: numba's own threads abort after a fork.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc"}, "error_model": "numpy"}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}


def kernel(function: Function) -> Function:
    """Compile a loop on first use, caching it on disk where a folder is writable."""
    try:
        # The cache ignores options, so a bounds-checked run must neither read nor write it.
        compiled = numba.njit(cache=not numba.config.BOUNDSCHECK, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)

    @wraps(function)
    def guarded(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except OSError:  # The cache failed, as on a full disk, before the loop began.
            compiled = numba.njit(**_OPTIONS)(function)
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
