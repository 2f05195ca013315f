"""The default on structures that are no sums of exponentials."""

import numpy as np
import pytest
from reference import draw

import lppg_nb as lp
from lppg_nb._linalg.dimension import dimension
from lppg_nb._linalg.factored import Factored


class Indexed(lp.HankelOperator):
    """The matrix of a signal's entries, with zeros where the index is -1."""

    def __init__(self, index):
        self.index = index
        super().__init__((int(index.max()) + 1,), index.shape)

    def apply(self, signal):
        return np.append(signal, 0)[self.index]

    def adjoint(self, matrix):
        signal = np.zeros(self.signal_shape[0] + 1, matrix.dtype)
        np.add.at(signal, self.index, matrix)
        return signal[:-1]

    def weights(self):
        return np.bincount(self.index[self.index >= 0]).astype(float)


class Loraks(lp.HankelOperator):
    """Haldar's S matrix of k-space on one axis. It is real, and linear over the reals alone."""

    def __init__(self, half, radius):
        lags, centres = np.arange(-radius, radius + 1), np.arange(radius - half, half - radius + 1)[:, None]
        self.plus, self.minus = half + centres - lags, half - centres - lags
        super().__init__((2 * half + 1,), (2 * len(centres), 2 * len(lags)))

    def apply(self, signal):
        less, more = signal[self.plus] - signal[self.minus], signal[self.plus] + signal[self.minus]
        return np.block([[less.real, -less.imag], [more.imag, more.real]]) + 0j

    def adjoint(self, matrix):
        (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(matrix.real, 2))
        signal = np.zeros(self.signal_shape, complex)
        np.add.at(signal, self.plus, a - 1j * b + 1j * c + d)
        np.add.at(signal, self.minus, -a + 1j * b + 1j * c + d)
        return signal

    def weights(self):
        return 4.0 * np.bincount(self.plus.ravel())


def sylvester(rng):
    """Each structure comes with a signal, its rank, its unknowns, and the share to observe."""
    degree, common = rng.integers(7, 12), rng.integers(3, 6)
    factor = np.poly(np.exp(2j * np.pi * (np.arange(common) + 0.5 * rng.random(common)) / common))
    signal = np.concatenate([np.convolve(factor, draw(rng, degree - common + 1)) for _ in range(2)])
    lag = np.arange(2 * degree) - np.arange(degree)[:, None]
    index = np.vstack([np.where((lag >= 0) & (lag <= degree), lag + start, -1) for start in (0, degree + 1)])
    return Indexed(index), signal, 2 * degree - common, len(signal) - common, 1.0


def plain(rng):
    (rows, columns), rank = rng.integers(25, 35, 2), rng.integers(2, 5)
    matrix = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    index = np.arange(matrix.size).reshape(matrix.shape)
    return Indexed(index), matrix.ravel(), rank, rank * (rows + columns - rank), 0.6


def loraks(rng):
    places = np.arange(3) * 2 + rng.uniform(0, 1, 3)
    signal = np.exp(1j * np.outer(np.arange(-40, 41), places)) @ draw(rng, 3)
    return Loraks(40, 8), signal, 3, 4.5, 0.6


@pytest.mark.parametrize("structure", [sylvester, plain, loraks])
def test_the_count_of_unknowns(structure, rng):
    operator, signal, rank, unknowns, _ = structure(rng)
    left, values, right = np.linalg.svd(operator.apply(signal + 0j))
    assert values[rank] < 1e-10 * values[rank - 1]
    matrix = Factored.of_triplets(left.T[:rank], values[:rank], right[:rank])
    assert dimension(operator, matrix, np.isrealobj(signal)) == pytest.approx(
        unknowns, abs=1.5 * unknowns**0.5
    )


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("ranked", [True, False])
@pytest.mark.parametrize("structure", [sylvester, plain, loraks])
def test_the_default_is_right_and_knows_the_noise(structure, ranked, rng):
    right, noises = [], []
    for _ in range(8):
        operator, truth, rank, _, share = structure(rng)
        noise = 1e-3 * truth.std() * draw(rng, len(truth))
        noise = noise.real if np.isrealobj(truth) else noise
        seen = rng.random(len(truth)) < share
        result = lp.recover(truth + noise, rank if ranked else None, operator=operator, mask=seen)
        assert lp.nmse(result.signal, truth) < 0.02 or not result.converged
        right.append(result.converged and result.rank == rank)
        noises.append(result.noise_std / noise.std())
    assert sum(right) >= 7
    assert 0.7 < np.median(noises) < 1.4


def test_noise_on_a_plain_matrix_is_doubted(rng):
    operator, truth, *_ = plain(rng)
    with pytest.warns(lp.ConvergenceWarning):
        lp.recover(rng.standard_normal(len(truth)), operator=operator, mask=rng.random(len(truth)) < 0.6)
