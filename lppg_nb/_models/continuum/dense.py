"""The posterior through the samples' covariance matrix: exact, and fastest for few samples."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ..._fft.fourier import Fourier
from ..._linalg.inverse import inverted
from ..._runtime.arrays import Array
from . import kernels
from .layers import Energies, Layer, Spectrum
from .posterior import Posterior, Solution, power_of


class Lags:
    """One layer's covariance between some samples, which depends on their lags alone but for the envelope."""

    def __init__(self, layer: Layer, indices: Array, root_weights: Array) -> None:
        padded = layer.fourier.padded
        self.fourier = Fourier(padded, padded, layer.fourier.dtype, reused=False)
        self.inside, points, envelope = layer.at(indices)
        self.envelope = envelope * root_weights[self.inside]
        lags = np.ravel_multi_index(tuple(points[:, :, None] - points[:, None]), padded, mode="wrap")
        self.lags = lags.astype(np.uint32)

    def add_covariance(self, powers: Array, matrices: Array) -> None:
        """Add to each matrix the covariance under its row of `powers`."""
        correlations = self.fourier.synthesise(len(powers), lambda block, out: np.copyto(out, powers[block]))
        kernels.add_by_lag(
            correlations.reshape(len(powers), -1), self.lags, self.inside, self.envelope, matrices
        )

    def quadratic_forms(self, matrices: Array) -> Array:
        """Return ``phi^H M phi`` for each matrix and each exponential phi of the layer."""
        sums = np.zeros((len(matrices), prod(self.fourier.padded)), matrices.dtype)
        kernels.sum_by_lag(matrices, self.lags, self.inside, self.envelope, sums)
        return np.maximum(self.fourier.forward(sums).real, 0)


def inverse_covariances(lags: Sequence[Lags], powers: Sequence[Array], noise: Array, size: int) -> Array:
    """Return ``inv(noise * I + sum of the layers' covariances)`` for each row of their `powers`."""
    matrices = noise[:, None, None] * np.eye(size)
    matrices = matrices.astype(lags[0].fourier.dtype)
    for each, power in zip(lags, powers, strict=True):
        each.add_covariance(power, matrices)
    return np.array([inverted(matrix) for matrix in matrices])


class DensePosterior(Posterior):
    """One inverse serves all the channels."""

    def __init__(
        self, layers: list[Layer], indices: Array, root_weights: Array, values: Array, basis: Array
    ) -> None:
        super().__init__(layers, indices, root_weights, values, basis)
        self._lags = [Lags(layer, indices, self.root_weights) for layer in layers]

    def solve(self, spectrum: Spectrum, start: Solution | None, rng: np.random.Generator | None) -> Solution:
        powers = [power[None] for power in spectrum.powers]
        inverse = inverse_covariances(self._lags, powers, np.array([spectrum.noise]), len(self.indices))[0]
        if len(self.basis):  # The limit of an infinite variance along the basis.
            pulled = inverse @ self.basis.T
            inverse -= pulled @ inverted(self.basis.conj() @ pulled) @ pulled.conj().T
        duals = self.values @ inverse.T
        signals = self.on_grid(duals)
        pulls = [layer.analyse(signals) for layer in self.layers]
        coefficients = [power * pull for power, pull in zip(spectrum.powers, pulls, strict=True)]
        if rng is None:
            return Solution(coefficients)
        found = [power * power_of(pull) for power, pull in zip(spectrum.powers, pulls, strict=True)]
        expected = [
            len(duals) * power * lags.quadratic_forms(inverse[None])[0]
            for lags, power in zip(self._lags, spectrum.powers, strict=True)
        ]
        return Solution(
            coefficients,
            Energies(found, spectrum.noise * float(power_of(duals).sum())),
            Energies(expected, spectrum.noise * len(duals) * float(inverse.trace().real)),
        )
