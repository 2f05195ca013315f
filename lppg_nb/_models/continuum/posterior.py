"""What the dense and the matrix-free solver have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import Array, Shape
from .layers import Energies, Layer, Spectrum


@dataclass(frozen=True)
class Solution:
    """The posterior mean of each layer's coefficients, a row for each channel, and any energies."""

    coefficients: list[Array]
    found: Energies | None = None
    expected: Energies | None = None


class Posterior(ABC):
    """The samples of a group of channels: `values`, at the flat `indices`, each already times its root.

    `basis` has orthonormal rows. Whatever they can explain is left to them, and hidden from the continuum.
    """

    def __init__(
        self, layers: list[Layer], indices: Array, root_weights: Array, values: Array, basis: Array
    ) -> None:
        self.layers = layers
        self.indices = indices
        self.basis = basis
        self.dtype: np.dtype = layers[0].fourier.dtype
        self.lengths = layers[0].lengths
        self.root_weights = root_weights.astype(layers[0].precision)
        self.values = values.astype(self.dtype)
        sample_weights = self.on_grid(self.root_weights[None].astype(self.dtype)).real[0]
        self.seen = [float(np.sum(sample_weights[layer.part[1:]] * layer.envelope**2)) for layer in layers]

    @abstractmethod
    def solve(self, spectrum: Spectrum, start: Solution | None, rng: np.random.Generator | None) -> Solution:
        """Return the posterior mean, or step toward it from `start`. Given `rng`, return the energies too."""

    def drawn(self, spectrum: Spectrum, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw signals from the model, and their samples. Coefficients of fixed size scatter less."""
        real = self.dtype.kind == "f"
        coefficients = [
            # A real signal keeps only the part of a self-mirrored coefficient that is symmetric.
            np.sqrt(np.where(real & (layer.counts == 1), 2 * power, power), dtype=layer.precision)
            * _phases(rng, (count, len(power)))
            for layer, power in zip(self.layers, spectrum.powers, strict=True)
        ]
        signals = self.synthesised(coefficients)
        noise = _phases(rng, (count, len(self.indices)))
        return signals, self.sampled(signals) + spectrum.noise**0.5 * (np.sign(noise.real) if real else noise)

    def on_grid(self, values: Array) -> Array:
        """Return a stack of signals with the weighted rows of `values` at the samples, zero elsewhere."""
        signals = np.zeros((len(values), *self.lengths), self.dtype)
        for signal, row in zip(signals.reshape(len(values), -1), self.root_weights * values, strict=True):
            signal[self.indices] = row
        return signals

    def sampled(self, signals: Array) -> Array:
        """Apply the adjoint of `on_grid`."""
        return self.root_weights * signals.reshape(len(signals), -1).take(self.indices, axis=1)

    def synthesised(self, coefficients: list[Array]) -> Array:
        """Return the stack of signals that the coefficients describe."""
        signals = np.zeros((len(coefficients[0]), *self.lengths), self.dtype)
        for layer, each in zip(self.layers, coefficients, strict=True):
            layer.add_to(signals, each)
        return signals

    def along_basis(self, values: Array) -> Array:
        """Return each row's coefficients in the basis."""
        return np.array([self.basis @ row for row in values.conj()]).conj()


def power_of(values: Array) -> Array:
    """Return the squared magnitudes, summed over the rows."""
    return (np.square(values.real) + np.square(values.imag)).sum(axis=0)


def _phases(rng: np.random.Generator, shape: Shape) -> Array:
    """Draw quarter turns, which have the second moments of uniform phases and need no exponential."""
    return (
        np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], np.complex64)[
            rng.integers(4, size=shape, dtype=np.uint8)
        ]
        / 2**0.5
    )
