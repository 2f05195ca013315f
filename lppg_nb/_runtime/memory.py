"""Refusing, before it starts, work that would not fit in memory."""

import psutil

from . import cgroups
from .threads import workers_in_use

COMPLEX_BYTES = 16
# Smaller requests are not worth the system calls.
UNCHECKED_BYTES = 2**25
# Address space that each thread maps for its stack, its heap, and the buffers of BLAS and FFTW.
THREAD_BYTES = 160 * 2**20


class TooLargeError(MemoryError, ValueError):
    """The arguments describe a problem that does not fit in memory."""


def available_bytes() -> int:
    """Return what this process can still allocate, under the machine's, container's and its own limits."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available, cgroups.memory_limit() - used.rss]
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                room.append(limit - taken - THREAD_BYTES * workers_in_use())
    return int(max(0, min(room)))


def fits(numbers: float) -> bool:
    """Say whether this many complex numbers can be allocated."""
    return numbers * COMPLEX_BYTES < UNCHECKED_BYTES or numbers * COMPLEX_BYTES <= available_bytes()


def require(numbers: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` unless this many complex numbers can be allocated."""
    if not fits(numbers):
        raise TooLargeError(
            f"{what} needs about {numbers * COMPLEX_BYTES / 2**30:.3g} GiB of memory, "
            f"and {available_bytes() / 2**30:.3g} GiB is available. {remedy}"
        )
