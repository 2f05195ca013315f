"""Circular convolution and correlation of stacks of small arrays on one padded grid."""

from functools import reduce
from math import prod

import numpy as np
from scipy.fft import next_fast_len

from .._runtime.arrays import Array, Shape
from .._runtime.threads import BLOCK_ELEMENTS, over_blocks
from . import kernels
from .plans import borrow, stored_shape


def corner_offsets(corner: Shape, shape: Shape) -> Array:
    """Return the flat C-order offsets, within an array of `shape`, of its leading `corner`."""
    steps = [np.arange(length) * prod(shape[axis + 1 :]) for axis, length in enumerate(corner)]
    return reduce(np.add.outer, steps, np.zeros(1, np.int64)).ravel()


class Fourier:
    """Transforms between arrays of shape `corner` and their spectra on a grid of at least `shape`.

    Arrays and spectra are flat, one in each row. Spectra of one `shape` can be multiplied together.
    `reused` says that enough transforms will follow to repay careful planning.
    """

    def __init__(self, corner: Shape, shape: Shape, reused: bool = True) -> None:
        self.corner, self.reused = corner, reused
        # FFTW is fastest on products of 2, 3 and 5, which SciPy calls the real fast lengths.
        self.padded: Shape = tuple(next_fast_len(length, real=True) for length in shape)
        self.stored = stored_shape(self.padded)
        self.scale = 1 / prod(self.padded)
        self._size = prod(self.stored)
        self._starts = corner_offsets(corner[:-1], self.stored)
        self._block = max(1, BLOCK_ELEMENTS // self._size)

    def forward(self, vectors: Array) -> Array:
        """Return the spectra of the rows of `vectors`."""
        spectra = np.empty((len(vectors), self._size), complex)

        def transform(start: int, stop: int) -> None:
            with borrow(self.padded, stop - start) as workspace:
                plans = workspace.plans(self.corner, True, self.reused)
                kernels.pad(vectors[start:stop], self._starts, workspace.source)
                for plan in plans:
                    plan.execute()
                spectra[start:stop] = workspace.target

        if len(vectors):
            over_blocks(transform, len(vectors), self._block)
        return spectra

    def inverse(self, spectrum: Array, spectra: Array | None = None) -> Array:
        """Return the corner of the inverse of `spectrum`, times each conjugated row of `spectra` if given."""
        vectors = np.empty((1 if spectra is None else len(spectra), prod(self.corner)), complex)

        def transform(start: int, stop: int) -> None:
            with borrow(self.padded, stop - start) as workspace:
                plans = workspace.plans(self.corner, False, self.reused)
                if spectra is None:
                    workspace.source[0] = spectrum
                else:
                    kernels.times_conjugate(spectrum, spectra[start:stop], workspace.source)
                for plan in plans:
                    plan.execute()
                kernels.crop(
                    workspace.target.view(float), self._starts, self.scale, vectors[start:stop].view(float)
                )

        if len(vectors):
            over_blocks(transform, len(vectors), self._block)
        return vectors
