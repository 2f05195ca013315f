"""Products of the channels' spectra at each frequency. Complex numbers come as pairs of real ones.

A Hermitian matrix for each frequency is stored as a row for each pair of channels ``first <= second``.
"""

from ..._runtime.arrays import Array
from ..._runtime.jit import kernel


@kernel
def cross_spectra(first: Array, second: Array, spectra: Array, shift: Array, out: Array) -> None:
    """Fill each row of `out` with ``shift * spectra[first] * conj(spectra[second])``."""
    for pair in range(len(first)):
        a = spectra[first[pair]]
        b = spectra[second[pair]]
        row = out[pair]
        for bin_ in range(len(row) // 2):
            i = 2 * bin_
            j = 2 * bin_ + 1
            real = a[i] * b[i] + a[j] * b[j]
            imag = a[j] * b[i] - a[i] * b[j]
            row[i] = shift[i] * real - shift[j] * imag
            row[j] = shift[i] * imag + shift[j] * real


@kernel
def add_products(
    first: Array, second: Array, response: Array, spectra: Array, start: int, stop: int, out: Array
) -> None:
    """Add to `out` the matrix `response` times the vector `spectra`, at the bins from `start` to `stop`."""
    for pair in range(len(first)):
        h = response[pair, 2 * start : 2 * stop]
        x = spectra[second[pair], 2 * start : 2 * stop]
        y = out[first[pair], 2 * start : 2 * stop]
        for bin_ in range(stop - start):
            i = 2 * bin_
            j = 2 * bin_ + 1
            y[i] += h[i] * x[i] - h[j] * x[j]
            y[j] += h[i] * x[j] + h[j] * x[i]
        if first[pair] != second[pair]:
            x = spectra[first[pair], 2 * start : 2 * stop]
            y = out[second[pair], 2 * start : 2 * stop]
            for bin_ in range(stop - start):
                i = 2 * bin_
                j = 2 * bin_ + 1
                y[i] += h[i] * x[i] + h[j] * x[j]
                y[j] += h[i] * x[j] - h[j] * x[i]
