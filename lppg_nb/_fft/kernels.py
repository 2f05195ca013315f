"""Jitted loops that move data in and out of the transforms' buffers.

Arrays of any dimension arrive flat. `starts` then holds the offset of each line along the last axis,
so one compiled loop serves every dimension. Inner loops run over slices, which lets them vectorise.
"""

import numpy as np

from .._runtime.arrays import Array
from .._runtime.jit import kernel


@kernel
def pad(vectors: Array, starts: Array, work: Array) -> None:
    """Lay each vector out in the corner of its zeroed row of `work`."""
    width = vectors.shape[1] // starts.size
    for k in range(vectors.shape[0]):
        row = work[k]
        for i in range(row.size):
            row[i] = 0
        for line in range(starts.size):
            source, target = vectors[k, line * width :], row[starts[line] :]
            for i in range(width):
                target[i] = source[i]


@kernel
def crop(work: Array, starts: Array, scale: float, vectors: Array) -> None:
    """Undo `pad` and scale. All arrays are real views, two numbers to an entry."""
    width = vectors.shape[1] // starts.size
    for k in range(vectors.shape[0]):
        for line in range(starts.size):
            source, target = work[k, 2 * starts[line] :], vectors[k, line * width :]
            for i in range(width):
                target[i] = scale * source[i]


@kernel
def times_conjugate(spectrum: Array, spectra: Array, out: Array) -> None:
    """Fill ``out[k] = spectrum * conj(spectra[k])``."""
    for k in range(out.shape[0]):
        other, target = spectra[k], out[k]
        for i in range(target.size):
            target[i] = spectrum[i] * np.conj(other[i])
