"""A circulant lift: its low-rank signals are sums of a few exponentials on the FFT grid."""

import numpy as np
from scipy import fft

import lppg_nb as lp
from lppg_nb.testing import check_operator


class Circulant(lp.HankelOperator):
    """The square matrix ``H[i, j] = signal[(i + j) % n]``."""

    def __init__(self, shape, window=None):
        (self.n,) = shape
        super().__init__(signal_shape=shape, matrix_shape=(self.n, self.n))

    def index(self):
        return np.add.outer(np.arange(self.n), np.arange(self.n)) % self.n

    def apply(self, signal):
        return signal[self.index()]

    def adjoint(self, matrix):
        signal = np.zeros(self.n, complex)
        np.add.at(signal, self.index(), matrix)
        return signal

    def weights(self):
        return np.full(self.n, float(self.n))


class FastCirculant(Circulant):
    """The same, without ever forming the matrix."""

    def matmat(self, signal, right):
        return fft.ifft(signal.cached(fft.fft) * right.cached(fft.fft).conj())

    rmatmat = matmat  # The matrix is symmetric.

    def adjoint_outer(self, left, right):
        return fft.ifft((left.cached(fft.fft) * right.cached(fft.fft)).sum(axis=0))


check_operator(Circulant((16,)))
check_operator(FastCirculant((16,)))
lp.register_operator("circulant", FastCirculant)

# The dense matrix of this signal would take 6 GiB.
time = np.arange(20000)
truth = np.exp(2j * np.pi * 123 * time / time.size) + 2 * np.exp(2j * np.pi * 4567 * time / time.size)
seen = np.random.default_rng(0).random(time.size) < 0.1
result = lp.recover(truth, 2, mask=seen, operator="circulant")
print(f"Error: {lp.nmse(result.signal, truth):.1e}")
