"""Users' arrays in, clean values and weights out."""

from numbers import Number
from typing import Any

import numpy as np

from .._runtime.arrays import Array, Shape
from .carried import bare, is_dask
from .size import require_room


class InfiniteSamplesError(ValueError):
    """A signal has infinite samples. In a batch that is a status rather than an error."""


def as_numbers(name: str, given: Any) -> Array:
    """Return any array-like as float64 or complex128, with NaN for what it marks as missing."""
    if type(given) is np.ndarray and given.dtype in (float, complex) and given.flags.c_contiguous:
        return given
    require_room(name, given, "Pass a part of it, or pass a dask array to recover_batch.")
    given = bare(name, given)
    given = given.compute() if is_dask(given) else given  # NumPy's own conversion would drop a mask.
    try:
        nested = isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given))
        array = np.ma.stack(given) if nested else given if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array ({error}). Pad short rows with NaN.") from None
    hidden = np.ma.getmask(array)
    array = np.asarray(array)
    if array.dtype.kind in "OU":
        entries = np.where(hidden, None, array.astype(object, copy=False))  # type: ignore[call-overload]
        _require_numbers(name, entries)
        array = np.array([_as_number(entry) for entry in entries.flat]).reshape(array.shape)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} has entries of type {array.dtype}. Pass real or complex numbers.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return array if hidden is np.ma.nomask else np.where(hidden, np.nan, array)


def screen(samples: Any, mask: Any, sample_weight: Any) -> tuple[Array, Array]:
    """Return what `weighed` does, unless an observed sample is infinite."""
    values, sample_weights = weighed(samples, mask, sample_weight)
    if (infinite := np.isinf(values) & (sample_weights > 0)).any():
        first = tuple(np.argwhere(infinite)[0].tolist())
        raise InfiniteSamplesError(
            f"samples has infinite entries, first at {first}. Set them to NaN, or mask them out."
        )
    return values, sample_weights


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
    sample_weights = observed.astype(float)
    if sample_weight is not None:
        weights = broadcast("sample_weight", as_numbers("sample_weight", sample_weight), values.shape)
        bad = observed & ~((weights.real >= 0) & np.isfinite(weights) & np.isreal(weights))
        if np.iscomplexobj(weights) or bad.any():
            raise ValueError(
                "sample_weight has negative, complex, NaN or infinite entries, "
                f"first {first_entry(weights, bad)}. "
                "Pass each sample's inverse noise variance, or 0 to leave it out."
            )
        sample_weights = np.where(observed, weights, 0.0)
    return values, sample_weights


def first_entry(array: Array, faulty: Array) -> str:
    """Return the first faulty entry and its position, for a message."""
    position = tuple(map(int, np.unravel_index(np.argmax(faulty), faulty.shape)))
    return f"{array.item(*position)!r} at {position}"


def _is_gap(entry: Any) -> bool:
    # pandas.NA is recognised by name so that pandas need not be imported.
    return entry is None or entry is np.ma.masked or type(entry).__name__ == "NAType"


def _require_numbers(name: str, entries: Array) -> None:
    bad = np.array([not (isinstance(each, Number | np.bool_) or _is_gap(each)) for each in entries.flat])
    if not bad.any():
        return
    # One stray word makes a whole column of a file text, and that word is the one to quote.
    for position in np.flatnonzero(bad):
        if not _spells_a_number(entries.flat[position]):
            bad[:position] = False
            break
    raise TypeError(
        f"{name} has the entry {first_entry(entries, bad.reshape(entries.shape))}. Pass numbers, with None "
        "or NaN for a gap. From a file, drop any column of notes, and check the header, the index column, "
        "the decimal mark and na_values."
    )


def _spells_a_number(entry: Any) -> bool:
    try:
        complex(entry)
    except (TypeError, ValueError):
        return False
    return True


def _as_number(entry: Any) -> float | complex:
    if _is_gap(entry):
        return np.nan
    number: Any = entry
    return complex(number) if np.iscomplexobj(number) else float(number)


def _as_mask(mask: Any, shape: Shape) -> Array:
    flags = as_numbers("mask", mask)
    if (bad := ~((flags == 0) | (flags == 1) | np.isnan(flags))).any():
        raise ValueError(
            f"mask has entries other than 0, 1, True and False, first {first_entry(flags, bad)}. "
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
            f"Pass one entry for each sample, or axes of length 1 along which it repeats.{hint}"
        ) from None
