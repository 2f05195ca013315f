"""What an array carries beside its numbers: masks, fill values and units. Each is found by its protocol."""

from math import prod
from typing import Any

import numpy as np

from .._runtime import memory
from .._runtime.arrays import Array, Shape
from .._runtime.notices import warn

# So many exact zeros, in number and in share, among samples that are not whole numbers look like filled gaps.
SUSPECT_ZEROS, SUSPECT_ZERO_SHARE = 5, 0.05
# So does a repeated value that lies this many times their range from all the others.
FAR = 2.0
# The columns of a table up to this wide are looked at one by one, since they may have different units.
MOST_COLUMNS = 64


def is_dask(array: Any) -> bool:
    """Say whether this is a dask array, without importing dask."""
    return type(array).__module__.startswith("dask.array")


def require_known_shape(name: str, shape: Shape) -> None:
    """Refuse a dask array whose chunks have no sizes yet."""
    if np.isnan(np.array(shape, float)).any():
        raise ValueError(f"{name} is a dask array of unknown shape. Call its compute_chunk_sizes() first.")


def require_room(name: str, given: Any, remedy: str) -> None:
    """Refuse an array that would not fit in memory, before anything loads it."""
    if isinstance(shape := getattr(given, "shape", None), tuple):
        require_known_shape(name, shape)
        memory.require(prod(shape), f"{name}, of shape {shape},", remedy)


def bare(given: Any) -> Any:
    """Return the array within any labels and units, masked wherever they mark a gap. Dask stays lazy."""
    attributes = getattr(given, "attrs", None) or {}
    fills = [
        fill
        for key in ("_FillValue", "missing_value")
        if key in attributes
        for fill in np.ravel(attributes[key])
    ]
    if hasattr(given, "dims") and hasattr(given, "coords"):  # xarray
        given = given.data
    if unit_of(given) is not None:
        given = given.magnitude if hasattr(type(given), "magnitude") else given.value
    if hasattr(type(given), "unmasked"):  # astropy
        given = np.ma.array(np.asarray(given.unmasked), mask=given.mask)
    for fill in (each for each in fills if isinstance(each, np.number)):
        given = given if is_dask(given) or isinstance(given, np.ndarray) else np.asarray(given)
        # A fill value of double precision stands for its rounding in an array of single precision.
        fill = given.dtype.type(fill) if given.dtype.kind == "f" else fill
        masked = np.ma.masked_equal
        given = given.map_blocks(masked, fill, dtype=given.dtype) if is_dask(given) else masked(given, fill)
    return given


def unit_of(given: Any) -> Any:
    """Return the unit of an astropy or pint quantity, or None."""
    kind = type(given)
    if hasattr(kind, "magnitude") and hasattr(kind, "units"):
        return given.units
    return given.unit if issubclass(kind, np.ndarray) and hasattr(kind, "to_value") else None


def in_units(name: str, given: Any, unit: str | None) -> Any:
    """Return a quantity, or a sequence of them, as numbers in the times' `unit`; plain ones as they are."""
    if isinstance(given, list | tuple):
        return [in_units(name, each, unit) for each in given]
    if unit_of(given) is None:
        return given
    if unit is None:
        warn(f"The units of {name} were not read, since the samples' times have none. Pass plain numbers.")
        return bare(given)
    try:
        return bare(given.to(unit))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} is in {unit_of(given)}, which does not convert to {unit}. Correct it."
        ) from None


def warn_of_unmarked_gaps(values: Array, silenced_by: str = "mask=True") -> None:
    """Warn if gaps seem to be marked by a fill value, or by zeros."""
    columns = list(values.T) if values.ndim == 2 and values.shape[1] <= MOST_COLUMNS < len(values) else []
    fill = next((found for each in (values, *columns) if (found := _fill_value(each)) is not None), None)
    if fill is None and not _looks_zero_filled(values):
        return
    what = f"the value {fill:g} several times, far from all the others" if fill else "many exact zeros"
    by_mask = f", or pass mask=(samples != {fill or 0!r})" * silenced_by.startswith("mask")
    warn(
        f"samples has {what}. If they mark gaps, set them to NaN{by_mask}. "
        f"If they were measured, {silenced_by} silences this warning."
    )


def _fill_value(values: Array) -> float | None:
    values = values.real[np.isfinite(values)] / 4  # So that differences cannot overflow.
    for extreme in (values.min(), values.max()) if values.size else ():
        others = values[values != extreme]
        if 2 < len(others) < len(values) - 1 and 0 < np.ptp(others) < np.abs(others - extreme).min() / FAR:
            return 4 * float(extreme)
    return None


def _looks_zero_filled(values: Array) -> bool:
    zeros = int(np.count_nonzero(values == 0))
    if zeros < max(SUSPECT_ZEROS, SUSPECT_ZERO_SHARE * values.size):
        return False
    others = values[np.isfinite(values) & (values != 0)]
    return bool(np.count_nonzero(others != np.round(others)) > others.size / 2)
