"""Users' arrays in, clean ones out. All validation and scaling of data happens here, once."""

from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._operators.base import HankelOperator
from .._runtime.arrays import Array, Shape, kernel_ready
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .carried import bare, is_dask, require_room

# A start this many times larger than the samples would overflow, and can only be a mistake of units.
LARGEST_START = 1e30


class NothingObservedError(ValueError):
    """A signal has no samples. In a batch that is a status rather than an error."""


class InfiniteSamplesError(ValueError):
    """A signal has infinite samples. In a batch that is a status rather than an error."""


@dataclass(frozen=True)
class Observations:
    """Samples divided by ``2**exponent`` and zero in the gaps, and the trust in each, at most 1."""

    samples: Array
    trust: Array
    real: bool
    exponent: int

    @classmethod
    def of(cls, values: Array, trust: Array) -> "Observations":
        """Scale what `screen` returned. A power of two changes no digit."""
        if not trust.any():
            raise NothingObservedError(
                "samples has no observed entry: all are NaN, masked or of zero weight. "
                "Note that mask is True where a sample is observed."
            )
        samples = np.ascontiguousarray(np.where(trust > 0, values, 0))
        exponent = int(np.frexp(np.abs(samples.view(float)).max())[1]) - 1
        scaled = np.ascontiguousarray(trust / trust.max())
        return cls(_times_power_of_two(samples, -exponent), scaled, np.isrealobj(values), exponent)

    @property
    def scale(self) -> float:
        return 2.0**self.exponent

    def problem(
        self, operator: HankelOperator, rng: np.random.Generator, monitor: Monitor, undamped: bool = False
    ) -> Problem:
        samples = self.samples if operator.takes_real else self.samples.astype(complex, copy=False)
        return Problem(operator, samples, self.trust, self.real, rng, monitor, undamped)

    def restore(self, signal: Array) -> Array:
        """Return a solver's signal as a new array in the user's units and kind."""
        return _times_power_of_two(signal.real if self.real else signal, self.exponent)

    def start(self, x0: ArrayLike) -> Array:
        """Return the user's starting signal in the solver's units."""
        signal = broadcast("x0", as_numbers("x0", x0), self.samples.shape)
        if not np.isfinite(signal).all():
            raise ValueError("x0 has NaN or infinite entries. Pass a complete signal.")
        if np.abs(signal).max() / LARGEST_START > self.scale:
            raise ValueError("x0 is vastly larger than the samples. Pass it in the same units.")
        return _times_power_of_two(kernel_ready(signal), -self.exponent)


def as_numbers(name: str, given: Any) -> Array:
    """Return any array-like as float64 or complex128, with NaN for what it marks as missing."""
    require_room(name, given, "Pass a part of it, or pass a dask array to recover_batch.")
    given = bare(given)
    given = given.compute() if is_dask(given) else given  # NumPy's own conversion would drop a mask.
    try:
        nested = isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given))
        array = np.ma.stack(given) if nested else given if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array ({error}). Pad short rows with NaN.") from None
    hidden, array = np.ma.getmask(array), np.asarray(array)
    if array.dtype == object:
        entries = np.where(hidden, np.nan, array).flat
        array = np.array([_as_number(name, entry) for entry in entries]).reshape(array.shape)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} has entries of type {array.dtype}. Pass real or complex numbers.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return array if hidden is np.ma.nomask else np.where(hidden, np.nan, array)


def screen(samples: Any, mask: Any, sample_weight: Any) -> tuple[Array, Array]:
    """Return what `weighed` does, unless an observed sample is infinite."""
    values, trust = weighed(samples, mask, sample_weight)
    if (infinite := np.isinf(values) & (trust > 0)).any():
        first = tuple(np.argwhere(infinite)[0].tolist())
        raise InfiniteSamplesError(
            f"samples has infinite entries, first at {first}. Set them to NaN, or mask them out."
        )
    return values, trust


def weighed(samples: Any, mask: Any, sample_weight: Any) -> tuple[Array, Array]:
    """Return the samples as numbers, and each one's weight, which is zero in every kind of gap."""
    values = as_numbers("samples", samples)
    if values.ndim == 0 or values.size == 0:
        raise ValueError(
            f"samples has shape {values.shape}, so nothing is observed. Pass a signal as an array. "
            "If it is a table from a file, check the separator and which column is the index."
        )
    observed = ~np.isnan(values)
    if mask is not None:
        observed &= _as_mask(mask, values.shape)
    trust = observed.astype(float)
    if sample_weight is not None:
        weights = broadcast("sample_weight", as_numbers("sample_weight", sample_weight), values.shape)
        if np.iscomplexobj(weights) or not ((weights >= 0) & np.isfinite(weights))[observed].all():
            raise ValueError(
                "sample_weight has negative, complex, NaN or infinite entries. "
                "Pass each sample's inverse noise variance, or 0 to leave it out."
            )
        trust = np.where(observed, weights, 0.0)
    return values, trust


def _as_number(name: str, entry: Any) -> float | complex:
    # pandas.NA is recognised by name so that pandas need not be imported.
    if entry is None or entry is np.ma.masked or type(entry).__name__ == "NAType":
        return np.nan
    if not isinstance(entry, Number | np.bool_):
        raise TypeError(
            f"{name} has the entry {entry!r}. Pass numbers, with None or NaN for a gap. "
            "From a file, check the header, the index column, the decimal mark and na_values."
        )
    number: Any = entry
    return complex(number) if np.iscomplexobj(number) else float(number)


def _as_mask(mask: Any, shape: Shape) -> Array:
    flags = as_numbers("mask", mask)
    if not ((flags == 0) | (flags == 1) | np.isnan(flags)).all():
        raise ValueError(
            "mask has entries other than 0, 1, True and False. "
            "For a list of indices use from_samples; for weights use sample_weight."
        )
    return broadcast("mask", flags == 1, shape, " For a list of indices use from_samples.")


def broadcast(name: str, array: Array, shape: Shape, hint: str = "") -> Array:
    """Return a view of the array in the shape of the samples."""
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to the samples' {shape}. "
            f"Pass one entry for each sample.{hint}"
        ) from None


def _times_power_of_two(array: Array, exponent: int) -> Array:
    parts = np.ascontiguousarray(array).view(float)
    if exponent == np.finfo(float).maxexp - 1:  # Rounding alone could overflow here.
        parts = parts.clip(-(most := np.nextafter(2, 0)), most)
    with np.errstate(under="ignore"):
        return np.ldexp(parts, exponent).view(array.dtype)
