"""Jitted loops of the multilevel Hankel lift and of its products between spectra. Arrays arrive flat."""

import numpy as np

from .._runtime.arrays import Array
from .._runtime.jit import kernel


@kernel
def gather(signal: Array, rows: Array, columns: Array, matrix: Array) -> None:
    """Fill ``matrix[i, j] = signal[rows[i] + columns[j]]``."""
    for i in range(rows.size):
        for j in range(columns.size):
            matrix[i, j] = signal[rows[i] + columns[j]]


@kernel
def scatter_add(matrix: Array, rows: Array, columns: Array, signal: Array) -> None:
    """Add ``matrix[i, j]`` to ``signal[rows[i] + columns[j]]``."""
    for i in range(rows.size):
        for j in range(columns.size):
            signal[rows[i] + columns[j]] += matrix[i, j]


@kernel
def count_overlaps(shape: Array, window: Array, counts: Array) -> None:
    """Fill the flat `counts` with the number of window positions that cover each entry."""
    counts[0] = 1.0
    filled = 1
    for axis in range(shape.size - 1, -1, -1):
        length = shape[axis]
        most = min(window[axis], length + 1 - window[axis])
        for position in range(1, length):
            cover = min(position + 1, length - position, most)
            for i in range(filled):
                counts[position * filled + i] = cover * counts[i]
        filled *= length


@kernel
def times_conjugate(spectrum: Array, spectra: Array, out: Array) -> None:
    """Fill ``out[k] = spectrum * conj(spectra[k])``."""
    for k in range(out.shape[0]):
        other = spectra[k]
        target = out[k]
        for i in range(target.size):
            target[i] = spectrum[i] * np.conj(other[i])


@kernel
def multiply(spectrum: Array, spectra: Array, start: int, out: Array) -> None:
    """Fill ``out[k] = spectrum * spectra[k]``, from column `start` of both."""
    first = spectrum[start:]
    for k in range(out.shape[0]):
        second = spectra[k, start:]
        target = out[k]
        for i in range(target.size):
            target[i] = first[i] * second[i]


@kernel
def sum_products(first: Array, first_start: int, second: Array, second_start: int, out: Array) -> None:
    """Add the products of corresponding rows to `out`, each array read from its own first column."""
    for k in range(first.shape[0]):
        one = first[k, first_start:]
        other = second[k, second_start:]
        for i in range(out.size):
            out[i] += one[i] * other[i]


@kernel
def gather_scaled(signal: Array, index: Array, scale: Array, conjugate: bool, out: Array) -> None:
    """Fill ``out = scale * signal[index]``, of the conjugate signal if asked; zero where the index is -1."""
    for i in range(out.size):
        value = signal[index[i]]
        out[i] = 0 if index[i] < 0 else scale[i] * (np.conj(value) if conjugate else value)


@kernel
def scatter_scaled(values: Array, index: Array, scale: Array, conjugate: bool, signal: Array) -> None:
    """Add the adjoint of `gather_scaled` to the signal."""
    for i in range(values.size):
        if index[i] >= 0:
            value = np.conj(scale[i]) * values[i]
            signal[index[i]] += np.conj(value) if conjugate else value
