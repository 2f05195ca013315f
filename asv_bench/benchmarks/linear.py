"""`recover_linear`: a dense measurement with and without the rank, and a matrix-free one."""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import lppg_nb as lp

from .common import Timed, complex_normal, draw, require, sizes, skip_unless


def setup(*_):
    skip_unless(hasattr(lp, "recover_linear"))


class DenseMeasurement(Timed):
    params, param_names = (sizes(127, 1023), [4, None]), ("n", "rank")

    def setup(self, n, rank):
        rng = np.random.default_rng(0)
        truth = draw(n, 4).truth
        self.matrix = complex_normal(rng, (n // 2, n))
        clean = self.matrix @ truth
        self.samples = clean + 0.05 * clean.std() * complex_normal(rng, clean.shape)
        require(lp.nmse(self.time_default(n, rank).signal, truth) < 0.05, "the noise was not removed")

    def time_default(self, _, rank):
        return lp.recover_linear(self.samples, self.matrix, rank, workers=1)


class MatrixFreeMeasurement(Timed):
    """A quarter of the spectrum of the signal times random signs."""

    params, param_names = [sizes(2**12, 2**14, 2**16)], ("n",)

    def setup(self, n):
        rng = np.random.default_rng(0)
        signs, kept = rng.choice([-1.0, 1.0], n), rng.choice(n, n // 4, replace=False)

        def forward(signal):
            return fft.fft(signs * signal, norm="ortho")[kept]

        def backward(values):
            spectrum = np.zeros(n, complex)
            spectrum[kept] = values
            return signs * fft.ifft(spectrum, norm="ortho")

        truth = draw(n, 10).truth
        self.measurement = LinearOperator((len(kept), n), forward, backward, dtype=complex)
        self.samples = forward(truth)
        require(lp.nmse(self.time_lppg(n).signal, truth) < 1e-4, "LPPG missed")

    def time_lppg(self, _):
        method = lp.LPPG(beta=1e-6, anderson=5)
        return lp.recover_linear(self.samples, self.measurement, 10, method=method, workers=1)
