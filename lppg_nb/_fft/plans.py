"""FFTW plans and their buffers: the only module that touches pyFFTW.

A workspace is lent to one thread at a time from a bounded store. Operators therefore hold no plans, and
can be pickled and shared between threads.
"""

import os
import threading
from math import prod

import numpy as np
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


def stored_shape(padded: Shape, real: bool) -> Shape:
    """Return the shape in which a spectrum on the grid `padded` lies in memory; a real signal's is halved."""
    last = padded[-1] // 2 + 1 if real else padded[-1]
    return (*padded[:-1], last + SPARE_ENTRIES if last % ALIASED_LENGTH == 0 else last)


class Workspace:
    """Buffers for `count` transforms between arrays of one type and their flat `spectra`.

    Use it as ``with borrow(...) as workspace``.
    """

    def __init__(self, padded: Shape, dtype: np.dtype, count: int) -> None:
        self.key = (padded, dtype, count)
        self._stored = stored_shape(padded, dtype.kind == "f")
        self.spectra: Array = pyfftw.zeros_aligned((count, prod(self._stored)), np.result_type(dtype, 1j))
        self._lines: Array = pyfftw.zeros_aligned(count * prod(padded), dtype)
        self._plans: dict[tuple[Shape, bool], tuple[Array, list[pyfftw.FFTW]]] = {}

    def plans(self, corner: Shape, forward: bool, reused: bool) -> tuple[Array, list[pyfftw.FFTW]]:
        """Return the lines, along the last axis, that cross `corner`, and the passes to execute in turn.

        Forward, only `corner` of the input is non-zero; backward, only `corner` of the output is wanted.
        Each pass covers one axis, skips the lines that this leaves out, and does not normalise.
        Planning may overwrite the buffers, so call this before filling them.
        """
        if (corner, forward) not in self._plans:
            with _planning:
                self._plans[corner, forward] = self._plan(corner, forward, reused)
        return self._plans[corner, forward]

    def _plan(self, corner: Shape, forward: bool, reused: bool) -> tuple[Array, list[pyfftw.FFTW]]:
        padded, dtype, count = self.key
        effort = "FFTW_MEASURE" if reused and prod(padded) >= MEASURE_FROM else "FFTW_ESTIMATE"
        shape = (count, *corner[:-1], padded[-1])
        lines = self._lines[: prod(shape)].reshape(shape)
        bins = padded[-1] // 2 + 1 if dtype.kind == "f" else padded[-1]
        spectra = self.spectra.reshape(count, *self._stored)[..., :bins]
        passes = []
        for axis in range(len(padded)):
            part = spectra[(slice(None), *map(slice, corner[:axis]))]
            ends = (lines if axis == len(padded) - 1 else part, part)
            passes.append(
                pyfftw.FFTW(
                    *(ends if forward else ends[::-1]),
                    axes=(axis + 1,),
                    direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
                    flags=(effort, "FFTW_DESTROY_INPUT"),
                    planning_timelimit=MEASURE_SECONDS / len(padded),
                )
            )
        self.spectra.fill(0)  # The spare entries end up in spectra.
        return lines, passes[::-1] if forward else passes

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_: object) -> None:
        _idle.setdefault(self.key, []).append(self)


_idle: dict[tuple[Shape, np.dtype, int], list[Workspace]] = {}


def borrow(padded: Shape, dtype: np.dtype, count: int) -> Workspace:
    """Take a workspace from the store, or make one and drop the oldest that no longer fit."""
    try:
        return _idle[padded, dtype, count].pop()
    except (KeyError, IndexError):
        with _planning:
            _evict()
        return Workspace(padded, dtype, count)


def _evict() -> None:
    room = MOST_BYTES
    for age, (key, workspaces) in enumerate(reversed(_idle.copy().items())):
        room -= sum(2 * workspace.spectra.nbytes for workspace in workspaces)
        if room < 0 or age >= MOST_WORKSPACES:
            del _idle[key]
