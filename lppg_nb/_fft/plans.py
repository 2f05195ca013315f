"""FFTW plans and their buffers: the only module that touches pyFFTW.

A workspace is lent to one thread at a time from a bounded store. Operators therefore hold no plans, and
can be pickled and shared between threads.
"""

import os
import threading
from math import prod

import pyfftw

from .._runtime.arrays import Array, Shape

# From this many points a measured plan is faster than an estimated one by enough to repay measuring.
# Below it, plans and hence rounding errors are the same in every process.
MEASURE_FROM = 2**17
MEASURE_SECONDS = 0.4
# Lines whose length is a multiple of this fall on the same cache sets; a few spare entries stagger them.
ALIASED_LENGTH = 64
SPARE_ENTRIES = 4
# Bounds of the store, so that a long-running program with changing shapes does not grow.
MOST_WORKSPACES = 96
MOST_BYTES = 2**26

# FFTW may neither make nor destroy plans in two threads at once, and a fork must not split either.
_planning = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_planning.acquire, after_in_parent=_planning.release, after_in_child=_planning.release
    )


def stored_shape(padded: Shape) -> Shape:
    """Return the shape in which a transform of shape `padded` lies in memory."""
    return (*padded[:-1], padded[-1] + SPARE_ENTRIES * (padded[-1] % ALIASED_LENGTH == 0))


class Workspace:
    """Buffers for `count` transforms, which `execute` takes from `source` to `target`.

    Use it as ``with borrow(...) as workspace``.
    """

    def __init__(self, padded: Shape, count: int) -> None:
        self.key = (padded, count)
        self.source: Array = pyfftw.zeros_aligned((count, prod(stored_shape(padded))), complex)
        self.target: Array = pyfftw.zeros_aligned(self.source.shape, complex)
        self._plans: dict[tuple[Shape, bool], list[pyfftw.FFTW]] = {}

    def plans(self, corner: Shape, forward: bool, reused: bool) -> list[pyfftw.FFTW]:
        """Return the passes of an unnormalised transform, in the order to execute them.

        Forward, only `corner` of the input is non-zero; backward, only `corner` of the output is wanted.
        Each pass covers one axis and skips the lines that this leaves out. Planning may overwrite the
        buffers, so call this before filling them.
        """
        if (corner, forward) not in self._plans:
            with _planning:
                self._plans[corner, forward] = self._plan(corner, forward, reused)
        return self._plans[corner, forward]

    def _plan(self, corner: Shape, forward: bool, reused: bool) -> list[pyfftw.FFTW]:
        padded, count = self.key
        effort = "FFTW_MEASURE" if reused and prod(padded) >= MEASURE_FROM else "FFTW_ESTIMATE"
        source, target = (
            buffer.reshape(count, *stored_shape(padded))[..., : padded[-1]]
            for buffer in (self.source, self.target)
        )
        passes = []
        for axis in range(len(padded)):
            lines = (source if forward else target)[(slice(None), *map(slice, corner[:axis]))]
            passes.append(
                pyfftw.FFTW(
                    *((source, target) if axis == 0 else (lines, lines)),
                    axes=(axis + 1,),
                    direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
                    flags=(effort, "FFTW_DESTROY_INPUT"),
                    planning_timelimit=MEASURE_SECONDS / len(padded),
                )
            )
        self.target.fill(0)  # The spare entries end up in spectra.
        return passes[::-1] if forward else passes

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_: object) -> None:
        _idle.setdefault(self.key, []).append(self)


_idle: dict[tuple[Shape, int], list[Workspace]] = {}


def borrow(padded: Shape, count: int) -> Workspace:
    """Take a workspace from the store, or make one and drop the oldest that no longer fit."""
    try:
        return _idle[padded, count].pop()
    except (KeyError, IndexError):
        with _planning:
            _evict()
        return Workspace(padded, count)


def _evict() -> None:
    room = MOST_BYTES
    for age, (key, workspaces) in enumerate(reversed(_idle.copy().items())):
        room -= sum(2 * workspace.source.nbytes for workspace in workspaces)
        if room < 0 or age >= MOST_WORKSPACES:
            del _idle[key]
