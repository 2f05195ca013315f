"""A structure of one's own: the circulant matrix, whose rank counts the tones on the FFT's grid."""

import numpy as np
from scipy.fft import fft, ifft

import lppg_nb as lp


class Circulant(lp.HankelOperator):
    """The matrix ``M[i, j] = signal[(i + j) % n]``."""

    def __init__(self, shape, window=None):
        """Take signals of one axis. A circulant has no window."""
        (n,) = shape
        super().__init__(signal_shape=shape, matrix_shape=(n, n))

    def index(self):
        n = self.signal_shape[0]
        return np.add.outer(np.arange(n), np.arange(n)) % n

    def apply(self, signal):  # From a signal to its matrix.
        return signal[self.index()]

    def adjoint(self, matrix):  # Add each entry back to where it came from.
        signal = np.zeros(self.signal_shape, matrix.dtype)
        np.add.at(signal, self.index(), matrix)
        return signal

    def weights(self):  # How often each entry appears.
        return np.full(self.signal_shape, float(self.signal_shape[0]))


class FastCirculant(Circulant):
    """The same matrix, which is never formed."""

    def matmat(self, signal, right):
        return ifft(signal.cached(fft) * right.cached(fft).conj())

    rmatmat = matmat  # The matrix is symmetric.

    def adjoint_outer(self, left, right):
        return ifft((left.cached(fft) * right.cached(fft)).sum(axis=0))
