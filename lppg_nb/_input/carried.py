"""What an array carries beside its numbers: masks, fill values and units. Each is found by its protocol."""

from typing import Any

import numpy as np

from .._runtime.notices import warn

# In these arguments 0 and 1 are ordinary values, even if an attribute calls one of them the fill value.
_NOT_SAMPLES = ("mask", "sample_weight", "x0", "times", "indices")


def is_dask(array: Any) -> bool:
    """Say whether this is a dask array, without importing dask."""
    return type(array).__module__.startswith("dask.array")


def bare(name: str, given: Any) -> Any:
    """Return the array within any labels and units, masked wherever they mark a gap. Dask stays lazy."""
    attributes = getattr(given, "attrs", None) or {}
    fills = [
        fill
        for key in ("_FillValue", "missing_value")
        if key in attributes
        for fill in np.ravel(attributes[key])
        if name not in _NOT_SAMPLES or fill not in (0, 1)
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
        return bare(name, given)
    try:
        return bare(name, given.to(unit))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} is in {unit_of(given)}, which does not convert to {unit}. Correct it."
        ) from None
