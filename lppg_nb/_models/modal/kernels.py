"""Jitted loops of the modal fit.

An exponential is never computed sample by sample. Each time is written in digits, one or two for each
axis, and its value is the product of one entry of a short table for each digit.
"""

import numpy as np

from ..._runtime.arrays import Array
from ..._runtime.jit import kernel


@kernel
def fill_tables(steps: Array, edges: Array, tables: Array) -> None:
    """Fill each mode's row with the powers of its step for each digit, between that digit's edges."""
    for mode in range(steps.shape[0]):
        for digit in range(steps.shape[1]):
            power = 1.0 + 0.0j
            for i in range(edges[digit], edges[digit + 1]):
                tables[mode, i] = power
                power *= steps[mode, digit]


@kernel
def fill_design(tables: Array, digits: Array, times: Array, roots: Array, first: int, rows: Array) -> None:
    """Fill `rows` with a block of the design, from sample `first` on.

    The functions are each mode and then, for each row of `times`, each mode times the time. Each takes two
    rows, the real and imaginary parts of its conjugate.
    """
    count, width = tables.shape[0], rows.shape[1]
    root, values = roots[first:], np.empty(width, np.complex128)
    for mode in range(count):
        table, real, imag = tables[mode], rows[2 * mode], rows[2 * mode + 1]
        index = digits[0, first:]
        for i in range(width):
            values[i] = table[index[i]]
        for digit in range(1, digits.shape[0]):
            index = digits[digit, first:]
            for i in range(width):
                values[i] *= table[index[i]]
        for i in range(width):
            real[i], imag[i] = root[i] * values[i].real, -root[i] * values[i].imag
        for axis in range(times.shape[0]):
            row, time = 2 * (count * (axis + 1) + mode), times[axis, first:]
            real_slope, imag_slope = rows[row], rows[row + 1]
            for i in range(width):
                real_slope[i], imag_slope[i] = time[i] * real[i], time[i] * imag[i]


@kernel
def add_imaginary_parts(gram: Array) -> None:
    """Turn the Gram matrix of a fit to real parts into that of a fit to both parts."""
    for i in range(0, gram.shape[0], 2):
        upper, lower = gram[i], gram[i + 1]
        for j in range(0, gram.shape[0], 2):
            same, crossed = upper[j] + lower[j + 1], upper[j + 1] - lower[j]
            upper[j], upper[j + 1], lower[j], lower[j + 1] = same, crossed, -crossed, same


@kernel
def add_weighted(gram: Array, crossed: Array, paired: Array, normal: Array) -> None:
    """Add to `normal` the Gram matrix of functions that each channel multiplies by its own amplitudes.

    `gram` is that of the bare functions. Over the channels, `crossed` sums ``conj(a[k]) * a[l]`` and `paired`
    sums ``conj(a[k] * a[l])``. A 2 x 2 block acts as ``z -> h z + g conj(z)``, and these scale h and g.
    """
    count = crossed.shape[0]
    for i in range(gram.shape[0] // 2):
        upper, lower = gram[2 * i], gram[2 * i + 1]
        for j in range(gram.shape[0] // 2):
            a, b, c, d = upper[2 * j], upper[2 * j + 1], lower[2 * j], lower[2 * j + 1]
            h = 0.5 * complex(a + d, c - b) * crossed[i % count, j % count]
            g = 0.5 * complex(a - d, c + b) * paired[i % count, j % count]
            normal[2 * i, 2 * j] += h.real + g.real
            normal[2 * i, 2 * j + 1] += g.imag - h.imag
            normal[2 * i + 1, 2 * j] += g.imag + h.imag
            normal[2 * i + 1, 2 * j + 1] += h.real - g.real


@kernel
def add_power(spectra: Array, power: Array) -> None:
    """Add the squared magnitudes of each spectrum to `power`."""
    for k in range(spectra.shape[0]):
        spectrum = spectra[k]
        for i in range(power.size):
            power[i] += spectrum[i].real ** 2 + spectrum[i].imag ** 2


@kernel
def locate_peaks(power: Array, lengths: Array, strides: Array, candidates: Array, places: Array) -> None:
    """Fill `places` with each candidate's interpolated bin on each axis; NaN if a neighbour is higher."""
    for row in range(candidates.size):
        flat = candidates[row]
        rest = flat
        for axis in range(lengths.size):
            at, length, stride = rest // strides[axis], lengths[axis], strides[axis]
            rest -= at * stride
            below = np.sqrt(power[flat + ((at + length - 1) % length - at) * stride])
            above = np.sqrt(power[flat + ((at + 1) % length - at) * stride])
            top = np.sqrt(power[flat])
            is_peak = top > below and top >= above
            places[row, axis] = (
                at + (above - below) / (4 * top - 2 * above - 2 * below) if is_peak else np.nan
            )
