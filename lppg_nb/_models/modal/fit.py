"""Least squares for a sum of exponentials, with the amplitudes projected out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._runtime.arrays import EXACT, NEARLY_EXACT, Array, energy, relative
from .scatter import Scatter

# Tried in turn on the diagonal of a Gram matrix, relative to it, since coinciding modes make it singular.
RIDGES = (1e-15, 1e-13, 1e-10, 1e-6, 1e-2, 1e2)
# One step moves an exponent by at most this many radians over the record, plus this share of its own
# width. Otherwise one weak mode, which is nearly free to move, would spoil the step of all the others.
REACH, REACH_OF_WIDTH = 3.0, 0.7


@dataclass(frozen=True)
class Linearisation:
    """The normal equations of the exponents, in real unknowns ordered by axis, mode and part.

    `scales` is the diagonal of `normal` before the amplitudes were projected out. `couplings` holds each
    channel's block between amplitudes and exponents, times the inverse of its factor in `Fit.factors`.
    """

    normal: Array
    gradient: Array
    scales: Array
    couplings: list[Array]


class Fit:
    """Given exponents, the best amplitudes and what they leave of the samples.

    `factors` holds the Cholesky factor of the modes' Gram matrix on each channel.
    """

    def __init__(self, scatter: Scatter, exponents: Array) -> None:
        self.scatter, self.exponents = scatter, scatter.bounded(exponents)
        self.tables = scatter.tables(self.exponents)
        self.amplitudes = np.zeros((scatter.channels, len(exponents)), complex)
        self.factors = []
        for channel in range(scatter.channels if len(exponents) else 0):
            gram = scatter.gram(self.tables, channel, scatter.values)
            self.factors.append(cholesky(gram[:-2, :-2], _paired(gram.diagonal()[:-2])))
            self.amplitudes[channel] = lapack.dpotrs(self.factors[-1], gram[-2, :-2], lower=True)[0].view(
                complex
            )
        self.residual = scatter.residual(self.tables, self.amplitudes)
        self.misfit = energy(self.residual)

    @classmethod
    def empty(cls, scatter: Scatter) -> "Fit":
        return cls(scatter, np.empty((0, len(scatter.lengths)), complex))

    def __len__(self) -> int:
        return len(self.exponents)

    @cached_property
    def rank(self) -> int:
        return int(self.scatter.orders(self.exponents).sum())

    @property
    def exact(self) -> bool:
        return relative(self.misfit, self.scatter.energy) < EXACT

    @property
    def nearly_exact(self) -> bool:
        return relative(self.misfit, self.scatter.energy) < NEARLY_EXACT

    @property
    def freedom(self) -> int:
        """Samples less unknowns: complex numbers for a complex signal, real ones for a real signal."""
        scatter = self.scatter
        return len(scatter.values) - self.rank * (len(scatter.lengths) + scatter.channels)

    @property
    def noise_variance(self) -> float:
        return self.misfit / self.freedom if self.freedom > 0 else np.nan

    @cached_property
    def signal(self) -> Array:
        return self.scatter.on_grid(self.tables, self.amplitudes)

    @cached_property
    def linearisation(self) -> Linearisation:
        size = 2 * len(self)
        unknowns = 2 * self.exponents.size
        reduced, scales, couplings = np.zeros((unknowns + 2, unknowns + 2)), np.zeros(unknowns), []
        for channel, (factor, amplitudes) in enumerate(zip(self.factors, self.amplitudes, strict=True)):
            gram = self.scatter.gram(self.tables, channel, self.residual, amplitudes)
            coupling = lapack.dtrtrs(factor, gram[size:, :size].T, lower=True)[0]
            reduced += gram[size:, size:] - coupling.T @ coupling
            scales += gram.diagonal()[size:-2]
            couplings.append(coupling[:, :-2])
        return Linearisation(reduced[:-2, :-2], reduced[-2, :-2], _paired(scales), couplings)

    def stepped(self, damping: float) -> "Fit":
        """Return the fit after a Levenberg-Marquardt step on the exponents, better or not."""
        system, rates = self.linearisation, self.exponents.real.T
        push = system.gradient[::2].reshape(rates.shape)
        low, high = self.scatter.least_rate[:, None], self.scatter.most_rate[:, None]
        extra = damping * _paired(np.abs(system.normal.diagonal()))
        # A rate that is pushed against its bound stays out of the step.
        extra[::2] += system.scales[::2] / RIDGES[0] * np.where(push > 0, rates >= high, rates <= low).ravel()
        factor = cholesky(system.normal, system.scales, extra)
        step = lapack.dpotrs(factor, system.gradient, lower=True)[0].view(complex).reshape(rates.shape)
        reach = REACH / np.array(self.scatter.lengths)[:, None] + REACH_OF_WIDTH * np.abs(rates)
        return Fit(self.scatter, self.exponents + (step * (reach / np.maximum(np.abs(step), reach))).T)


def cholesky(matrix: Array, scales: Array, extra: Array | float = 0.0) -> Array:
    """Return the lower factor after adding `extra`, and the least share of `scales` that lets it exist."""
    for ridge in RIDGES:
        shifted = matrix.copy()
        shifted.ravel()[:: len(matrix) + 1] += extra + ridge * scales
        factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("The Gram matrix of the modes is not finite.")


def _paired(diagonal: Array) -> Array:
    """Give both parts of each complex unknown their summed, positive scale: one part may have none."""
    return np.repeat(diagonal[::2] + diagonal[1::2] + 1e-200, 2)
