"""Transforms of stacks of small arrays on one padded grid."""

from collections.abc import Callable
from math import prod
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike
from scipy.fft import next_fast_len

from .._runtime.arrays import Array, Shape
from .._runtime.caching import cached_property
from .._runtime.threads import BLOCK_ELEMENTS, over_blocks
from .plans import borrow, stored_shape

T = TypeVar("T")


# FFTW is fastest on products of 2, 3 and 5, and up to three times faster if its vector instructions can
# take this factor out. Short lengths would grow too much for that.
VECTOR = 16
SHORT = 1024


def _fast_length(length: int) -> int:
    factor = VECTOR if length > SHORT else 1
    return factor * next_fast_len(-(-length // factor), real=True)


class Fourier:
    """Unnormalised transforms between arrays of shape `corner` and spectra on a grid of at least `shape`.

    Spectra are flat, one in each row, and those of one `shape` and `dtype` can be multiplied together.
    Real arrays have half a spectrum. `reused` says that enough transforms will follow to repay careful
    planning.
    """

    def __init__(self, corner: Shape, shape: Shape, dtype: DTypeLike = complex, reused: bool = True) -> None:
        self.corner = corner
        self.dtype = np.dtype(dtype)
        self.reused = reused
        self.real = self.dtype.kind == "f"
        self.padded: Shape = tuple(map(_fast_length, shape))
        self.stored = stored_shape(self.padded, self.real)
        self.size = prod(self.stored)
        self.scale = 1 / prod(self.padded)
        self._block = max(1, BLOCK_ELEMENTS // self.size)

    @cached_property
    def multiplicity(self) -> Array:
        """How many bins of the whole spectrum each entry along the last stored axis stands for."""
        bins = np.arange(self.stored[-1])
        length = self.padded[-1]
        if not self.real:
            return np.where(bins < length, 1.0, 0.0)
        is_own_mirror = 2 * bins % length == 0
        return np.select([2 * bins > length, is_own_mirror], [0.0, 1.0], 2.0)

    def unfolded(self, power: Array) -> Array:
        """Return a real number for each stored bin, or rows of them, on the whole `padded` grid."""
        length = self.padded[-1]
        power = power.reshape(power.shape[:-1] + self.stored)
        if not self.real:
            return np.ascontiguousarray(power[..., :length])
        mirrored = power[..., (length - 1) // 2 : 0 : -1]
        for axis in range(-len(self.stored), -1):
            mirrored = np.roll(np.flip(mirrored, axis), 1, axis)
        return np.concatenate([power[..., : length // 2 + 1], mirrored], axis=-1)

    def folded(self, power: Array) -> Array:
        """Undo `unfolded`, with zeros in the spare entries."""
        rows = power.shape[: -len(self.stored)]
        stored = np.zeros(rows + self.stored, power.dtype)
        bins = np.count_nonzero(self.multiplicity)
        stored[..., :bins] = power[..., :bins]
        return stored.reshape(*rows, -1)

    def forward(self, arrays: Array) -> Array:
        """Return the spectra of a stack of arrays, which may be flat."""
        spectra = np.empty((len(arrays), self.size), np.result_type(self.dtype, 1j))
        self.analyse(arrays, lambda block, values: np.copyto(spectra[block], values))
        return spectra

    def analyse(self, arrays: Array, take: Callable[[slice, Array], T]) -> list[T]:
        """Lend the spectra of each block of the stack to `take`, while they are in the cache."""
        width = self.corner[-1]

        def transform(start: int, stop: int) -> T:
            with borrow(self.padded, self.dtype, stop - start) as workspace:
                lines, plans = workspace.plans(self.corner, True, self.reused)
                lines[..., :width] = arrays[start:stop].reshape(-1, *self.corner)
                lines[..., width:] = 0
                if self.corner[:-1] != self.padded[:-1]:
                    workspace.spectra.view(np.uint8).fill(0)
                for plan in plans:
                    plan.execute()
                return take(slice(start, stop), workspace.spectra)

        return over_blocks(transform, len(arrays), self._block) if len(arrays) else []

    def synthesise(self, count: int, fill: Callable[[slice, Array], object]) -> Array:
        """Return the corners of the inverses of `count` spectra, which `fill` writes block by block."""
        arrays = np.empty((count, *self.corner), self.dtype)

        def transform(start: int, stop: int) -> None:
            with borrow(self.padded, self.dtype, stop - start) as workspace:
                lines, plans = workspace.plans(self.corner, False, self.reused)
                fill(slice(start, stop), workspace.spectra)
                for plan in plans:
                    plan.execute()
                arrays[start:stop] = lines[..., : self.corner[-1]]

        if count:
            over_blocks(transform, count, self._block)
        return arrays
