"""Least squares for a sum of exponentials, with the amplitudes projected out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack

from ..._runtime.arrays import EXACT, NEARLY_EXACT, Array, energy, relative
from . import kernels
from .scatter import MOST_DECAY, Sampled, Scatter

T = TypeVar("T")

# Tried in turn on the diagonal of a Gram matrix, relative to it, since coinciding modes make it singular.
RIDGES = (1e-15, 1e-13, 1e-10, 1e-6, 1e-2, 1e2)
# One step moves an exponent by at most this many radians over the record, plus this share of its own
# width. Otherwise one weak mode, which is nearly free to move, would spoil the step of all the others.
REACH, REACH_OF_WIDTH = 3.0, 0.7


@dataclass(frozen=True)
class Linearisation:
    """The normal equations of the exponents, in real unknowns ordered by axis, mode and part.

    `scales` is the diagonal of `normal` before the amplitudes were projected out. `couplings` holds each
    group's block between the modes and their slopes at unit amplitude, times the inverse of its factor.
    """

    normal: Array
    gradient: Array
    scales: Array
    couplings: list[Array]


class Fit:
    """Given exponents, the best amplitudes and what they leave of the samples.

    `factors` holds the Cholesky factor of the modes' Gram matrix on each group of channels, and `residuals`
    what is left of its parts. `diagnostics` records what has been worked out about the fit; see `diagnostic`.
    """

    def __init__(self, scatter: Scatter, exponents: Array) -> None:
        self.scatter, self.exponents = scatter, scatter.bounded(exponents)
        self.tables = scatter.tables(self.exponents)
        self.diagnostics: dict[Callable[..., Any], Any] = {}
        self.amplitudes = np.zeros((scatter.channels, len(exponents)), complex)
        self.factors, self.residuals = [], [sampled.parts for sampled in scatter.sampled]
        for index, sampled in enumerate(scatter.sampled if len(exponents) else ()):
            gram, products = scatter.gram(self.tables, sampled, sampled.parts, slopes=False)
            self.factors.append(cholesky(gram, _paired(gram.diagonal())))
            amplitudes = lapack.dpotrs(self.factors[-1], products.view(float).T, lower=True)[0].T.view(
                complex
            )
            self.amplitudes[sampled.group.channels] = amplitudes
            self.residuals[index] = scatter.residual(self.tables, sampled, amplitudes)
        self.misfit = sum(map(energy, self.residuals))

    @classmethod
    def empty(cls, scatter: Scatter) -> "Fit":
        return cls(scatter, np.empty((0, len(scatter.lengths)), complex))

    def __len__(self) -> int:
        return len(self.exponents)

    @cached_property
    def rank(self) -> int:
        return int(self.scatter.orders(self.exponents).sum()) + self.scatter.terms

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
        exponents = (self.rank - scatter.terms) * len(scatter.lengths) // (1 + scatter.undamped)
        return scatter.count - exponents - self.rank * scatter.channels

    @property
    def noise_variance(self) -> float:
        return self.misfit / self.freedom if self.freedom > 0 else np.nan

    @cached_property
    def sum(self) -> Array:
        """The modes alone, everywhere."""
        return self.scatter.on_grid(self.tables, self.amplitudes)

    @cached_property
    def trend(self) -> Array:
        """The coefficients of the Legendre polynomials, shape (channels, terms)."""
        scatter = self.scatter
        trend = np.zeros((scatter.channels, scatter.terms), float if scatter.real else complex)
        for each in scatter.plain.sampled if scatter.terms else ():
            channels, design = each.group.channels, scatter.polynomials(each.times[0], scatter.terms)
            left = scatter.residual(self.tables, each, self.amplitudes[channels]) if len(self) else each.parts
            trend[channels] = scatter.joined(left @ np.linalg.pinv(design * each.group.roots))
        return trend

    @cached_property
    def signal(self) -> Array:
        scatter = self.scatter
        if scatter.terms == 0:
            return self.sum
        return self.sum + scatter.layout.signal(
            self.trend @ scatter.polynomials(scatter.grid_times, scatter.terms)
        )

    @cached_property
    def linearisation(self) -> Linearisation:
        size, axes = 2 * len(self), len(self.scatter.lengths)
        normal, gradient, scales = np.zeros((size * axes,) * 2), np.zeros(size * axes), np.zeros(size * axes)
        couplings = []
        for (sampled, factor, amplitudes), residual in zip(self.by_group(), self.residuals, strict=True):
            gram, products = self.scatter.gram(self.tables, sampled, residual, slopes=True)
            coupling = lapack.dtrtrs(factor, gram[size:, :size].T, lower=True)[0]
            turned = amplitudes.conj()
            crossed = turned.T @ amplitudes
            kernels.add_weighted(
                gram[size:, size:] - coupling.T @ coupling, crossed, turned.T @ turned, normal
            )
            slopes = products[:, len(self) :].reshape(-1, axes, len(self))
            gradient += (turned[:, None] * slopes).sum(axis=0).ravel().view(float)
            scales += (gram.diagonal()[size:].reshape(axes, -1, 2) * crossed.diagonal().real[:, None]).ravel()
            couplings.append(coupling)
        return Linearisation(normal, gradient, _paired(scales), couplings)

    def without(self, modes: Array | int) -> "Fit":
        """Return the fit with these modes dropped, and the other exponents as they are."""
        return Fit(self.scatter, np.delete(self.exponents, modes, axis=0))

    def alone(self, modes: Array) -> "Fit":
        """Return the fit of some modes, and the trend, to what the other modes leave of the samples."""
        plain, others = self.scatter.plain, np.delete(np.arange(len(self)), modes)
        if len(others):
            tables, amplitudes = self.tables[others], self.amplitudes.take(others, axis=1)
            plain = plain.holding(
                [plain.residual(tables, each, amplitudes[each.group.channels]) for each in plain.sampled]
            )
        return Fit(plain.with_terms(self.scatter.terms), self.exponents[modes])

    def by_group(self) -> Iterator[tuple[Sampled, Array, Array]]:
        """Yield each group of channels with its factor and amplitudes; none if there are no modes."""
        for sampled, factor in zip(self.scatter.sampled, self.factors, strict=False):
            yield sampled, factor, self.amplitudes[sampled.group.channels]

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
        if self.scatter.real:  # An offset or a Nyquist mode has no frequency to move.
            step.imag[:, self.scatter.orders(self.exponents) == 1] = 0
        step[rates <= -MOST_DECAY] = 0  # Nor has a lone spike.
        reach = REACH / np.array(self.scatter.lengths)[:, None] + REACH_OF_WIDTH * np.abs(rates)
        return Fit(self.scatter, self.exponents + (step * (reach / np.maximum(np.abs(step), reach))).T)


def diagnostic(function: Callable[[Fit], T]) -> Callable[[Fit], T]:
    """Make a function of a fit work its value out only once."""

    @wraps(function)
    def recorded(fit: Fit) -> T:
        if function not in fit.diagnostics:
            fit.diagnostics[function] = function(fit)
        return fit.diagnostics[function]

    return recorded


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
