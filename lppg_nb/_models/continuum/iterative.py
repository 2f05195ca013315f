"""The posterior by conjugate gradients on the coefficients, in single precision: for many samples."""

from math import prod

import numpy as np

from ..._runtime.arrays import Array
from . import kernels
from .layers import Energies, Layer, Spectrum
from .posterior import Posterior, Solution, power_of

# CG steps while the spectrum is still being learnt, where their error cancels against the twin's, and after.
LEARNING_STEPS = 10
FINAL_STEPS = 30


class IterativePosterior(Posterior):
    """The expected energies are those of a twin: a draw from the model that takes the same steps."""

    def solve(self, spectrum: Spectrum, start: Solution | None, rng: np.random.Generator | None) -> Solution:
        count = len(self.values)
        targets = self.values if rng is None else np.vstack([self.values, self.drawn(spectrum, rng, 1)[1]])
        coefficients = [np.zeros((len(targets), layer.fourier.size), np.complex64) for layer in self.layers]
        for own, earlier in zip(coefficients, start.coefficients if start else (), strict=False):
            own[:count] = earlier
        misfit = self._descend(
            spectrum, targets, coefficients, FINAL_STEPS if rng is None else LEARNING_STEPS
        )
        if rng is None:
            return Solution(coefficients)

        def energies(rows: slice, copies: int) -> Energies:
            pairs = zip(coefficients, spectrum.powers, strict=True)
            layers = [copies * power_of(own[rows] / np.sqrt(power)) for own, power in pairs]
            return Energies(layers, copies * float(power_of(misfit[rows]).sum()) / spectrum.noise)

        found = energies(np.s_[:count], 1)
        expected = energies(np.s_[count:], count)
        return Solution([own[:count].copy() for own in coefficients], found, expected)

    def _hidden(self, values: Array) -> Array:
        """Return the rows less what the basis explains."""
        if len(self.basis):
            for row, along in zip(values, self.along_basis(values), strict=True):
                row -= along @ self.basis
        return values

    def _descend(self, spectrum: Spectrum, targets: Array, coefficients: list[Array], steps: int) -> Array:
        """Minimise ``|targets - x|^2 + noise * sum |c|^2 / power`` in place, and return the misfit."""
        parts = [
            _Part(layer, own, spectrum.noise / power, seen)
            for layer, own, power, seen in zip(
                self.layers, coefficients, spectrum.powers, self.seen, strict=True
            )
        ]
        misfit = self._hidden(targets - self.sampled(self.synthesised(coefficients)))
        lengths = np.zeros(len(targets), np.float32)
        sizes = np.full(len(targets), np.inf)
        for step in range(steps + 1):
            signals = self.on_grid(misfit)
            before = sizes
            sizes = np.zeros(len(targets))
            if step == steps:
                break
            for part in parts:
                part.advance(signals, lengths, sizes)
            growths = _ratio(sizes, before)
            curvatures = np.zeros(len(targets))
            signals.fill(0)
            for part in parts:
                part.turn(growths, curvatures, signals)
            image = self._hidden(self.sampled(signals))
            lengths = _ratio(sizes, curvatures + np.vecdot(image, image).real)
            misfit -= lengths[:, None] * image
        for part in parts:
            part.own += lengths[:, None] * part.ways
        return misfit


class _Part:
    """One layer's share of the vectors of CG, as real views."""

    def __init__(self, layer: Layer, coefficients: Array, ridge: Array, seen: float) -> None:
        self.layer = layer
        self.own = coefficients.view(np.float32)
        self.ways = np.zeros_like(self.own)
        self.slopes = np.empty_like(self.own)
        # The curvature along a pattern of coefficients that is a signal of its own, and not just one of them.
        curvature = seen * prod(layer.fourier.padded) / float(np.sum(layer.envelope**2))
        self.shrinks, self.scalings, self.counts, self.ridges = (
            np.repeat(each.astype(np.float32), 2)
            for each in (ridge, (layer.counts > 0) / (ridge + curvature), layer.counts, ridge * layer.counts)
        )

    def advance(self, signals: Array, lengths: Array, sizes: Array) -> None:
        def take(rows: slice, spectra: Array) -> None:
            kernels.advance(
                spectra.view(np.float32), lengths[rows], self.ways[rows], self.shrinks, self.scalings,
                self.counts, self.own[rows], self.slopes[rows], sizes[rows],
            )  # fmt: skip

        self.layer.fourier.analyse(signals[self.layer.part] * self.layer.envelope, take)

    def turn(self, growths: Array, curvatures: Array, signals: Array) -> None:
        def fill(rows: slice, out: Array) -> None:
            out = out.view(np.float32)
            kernels.turn(
                self.slopes[rows], growths[rows], self.ridges, self.ways[rows], out, curvatures[rows]
            )

        part = self.layer.fourier.synthesise(len(signals), fill)
        part *= self.layer.envelope
        signals[self.layer.part] += part


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0).astype(np.float32)
