"""Samples in the solver's units, and its signals back in the user's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._operators.base import HankelOperator
from .._runtime.arrays import Array, Shape, kernel_ready
from .._solver.channels import Layout
from .._solver.measurement import ENTRIES, Measurement
from .._solver.monitor import Monitor
from .._solver.prior import Band, Prior
from .._solver.problem import Problem
from .arrays import as_numbers, broadcast, first_entry

# A start this many times larger than the samples would overflow, and can only be a mistake of units.
LARGEST_START = 1e30


class NothingObservedError(ValueError):
    """A signal has no samples. In a batch that is a status rather than an error."""


@dataclass(frozen=True)
class Observations:
    """Samples divided by ``2**exponent`` and zero in the gaps, and the weight of each, at most 1."""

    samples: Array
    sample_weights: Array
    real: bool
    exponent: int

    @classmethod
    def of(cls, values: Array, sample_weights: Array) -> "Observations":
        """Scale what `screen` returned. A power of two changes no digit."""
        if not sample_weights.any():
            raise NothingObservedError(
                "samples has no observed entry: all are NaN, masked or of zero weight. "
                "Note that mask is True where a sample is observed."
            )
        samples = np.ascontiguousarray(np.where(sample_weights > 0, values, 0))
        exponent = int(np.frexp(np.abs(samples.view(float)).max())[1]) - 1
        scaled = np.ascontiguousarray(sample_weights / sample_weights.max())
        return cls(_times_power_of_two(samples, -exponent), scaled, np.isrealobj(values), exponent)

    @property
    def scale(self) -> float:
        return 2.0**self.exponent

    def problem(
        self,
        operator: HankelOperator,
        rng: np.random.Generator,
        monitor: Monitor,
        undamped: bool = False,
        band: Band | None = None,
        measurement: Measurement = ENTRIES,
    ) -> Problem:
        samples = self.samples if operator.takes_real else self.samples.astype(complex, copy=False)
        prior = Prior(self.real, band)
        has_gaps = measurement is ENTRIES and not self.sample_weights.all()
        if has_gaps and (time_axes := tuple(operator.time_axes())):
            prior = Prior.of(Layout(samples.shape, time_axes), self.sample_weights > 0, self.real, band)
        return Problem(
            operator,
            samples,
            self.sample_weights,
            self.real,
            rng,
            monitor,
            undamped,
            prior=prior,
            measurement=measurement,
        )

    def restore(self, signal: Array) -> Array:
        """Return a solver's signal as a new array in the user's units and kind."""
        return _times_power_of_two(signal.real if self.real else signal, self.exponent)

    def start(self, x0: ArrayLike, shape: Shape | None = None, size: float = 1.0) -> Array:
        """Return the user's start in the solver's units. A measured signal has its own shape and size."""
        signal = broadcast("x0", as_numbers("x0", x0), shape or self.samples.shape)
        if (bad := ~np.isfinite(signal)).any():
            raise ValueError(
                f"x0 has NaN or infinite entries, first {first_entry(signal, bad)}. Pass a complete signal."
            )
        if np.abs(signal).max() / LARGEST_START > self.scale * size:
            raise ValueError("x0 is vastly larger than the samples. Pass it in the same units.")
        return _times_power_of_two(kernel_ready(signal), -self.exponent)


def scaled_stack(values: Array, sample_weights: Array) -> tuple[Array, Array, Array]:
    """Return the samples, weights and scale that `Observations` would give each signal in a stack.

    Each must have a sample, and no infinite one.
    """
    samples = np.where(sample_weights > 0, values, 0).reshape(len(values), -1)
    parts = np.ascontiguousarray(samples).view(float)
    exponents = np.frexp(np.abs(parts).max(axis=1, keepdims=True))[1] - 1
    scaled = np.ldexp(parts, -exponents).view(samples.dtype).reshape(values.shape)
    relative = sample_weights / sample_weights.max(axis=tuple(range(1, sample_weights.ndim)), keepdims=True)
    return scaled, relative, np.ldexp(1.0, exponents[:, 0])


def _times_power_of_two(array: Array, exponent: int) -> Array:
    parts = np.ascontiguousarray(array).view(float)
    if exponent == np.finfo(float).maxexp - 1:  # Rounding alone could overflow here.
        parts = parts.clip(-(most := np.nextafter(2, 0)), most)
    with np.errstate(under="ignore"):
        return np.ldexp(parts, exponent).view(array.dtype)
