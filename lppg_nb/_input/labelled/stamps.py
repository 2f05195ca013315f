"""Dates and time spans that are already typed as such. NumPy's own need no pandas."""

from datetime import date, datetime, timedelta
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..._runtime.arrays import Array

# A few rows at the start may have no label, so this many are looked at for the type of a column.
LEADING_ROWS = 8


def has_calendar(stamp: Any) -> bool:
    """Say whether this is a date in a calendar of its own, as cftime's are."""
    return hasattr(stamp, "calendar") and hasattr(stamp, "year")


def plain(given: Any) -> Any:
    """Return astropy's times as NumPy's, and other libraries' zoned ones as pandas'; others as they are."""
    if hasattr(type(given), "jd1"):
        if hasattr(type(given), "sidereal_time"):
            return given.datetime64
        return np.rint(1e9 * given.sec).astype("m8[ns]")
    # NumPy's conversion of these gives universal time, and drops the zone.
    if hasattr(given, "coords") and getattr(given.dtype, "tz", None) and given.ndim == 1:  # xarray
        return given.to_index()
    polars_zone = getattr(getattr(given, "dtype", None), "time_zone", None)
    arrow_zone = getattr(given.type, "tz", None) if hasattr(type(given), "type") else None
    if (zone := polars_zone or arrow_zone) and find_spec("pandas"):
        import pandas

        return pandas.DatetimeIndex(np.asarray(given), tz="UTC").tz_convert(zone)
    return given


def may_be_times(given: Any) -> bool:
    """Say, without importing pandas, whether an array or one value is of a type that can hold times."""
    given = plain(given)
    if getattr(getattr(given, "dtype", None), "kind", None) in ("m", "M"):
        return True
    array = np.asarray(given)
    kinds = (str, date, timedelta, np.datetime64, np.timedelta64)
    first = array.flat[:LEADING_ROWS] if array.dtype == object else ()
    return array.dtype.kind in "mMU" or any(
        isinstance(each, kinds) or has_calendar(each) or type(each).__name__ == "Period" for each in first
    )


def numpy_stamps(dates: Any) -> Array | None:
    """Return dates or time spans that have no zone as NumPy's; None if reading them takes pandas."""
    if getattr(getattr(dates, "dtype", None), "tz", None) is not None:
        return None
    array = np.asarray(dates)
    if array.dtype.kind in "mM":
        return array
    if not array.size:
        return None
    first = array.flat[0]
    if type(first) in (date, datetime, timedelta) and getattr(first, "tzinfo", None) is None:
        return array.astype("m8[us]" if isinstance(first, timedelta) else "M8[us]")
    return None


def as_stamps(dates: Any, zone: Any = None, local: bool = False) -> tuple[Array, Any]:
    """Return typed times as NumPy's, in UTC or `local` time, and their zone. The default zone is `zone`."""
    if zone is None and isinstance(dates, np.ndarray):
        return dates, None
    import pandas

    index = pandas.Index(dates)
    if isinstance(index, pandas.PeriodIndex):
        index = index.to_timestamp()
    own = getattr(index, "tz", None)
    if own is not None or (zone is not None and index.dtype.kind == "M"):
        index = index.tz_localize(zone) if own is None else index.tz_convert(zone or own)
        index = index.tz_localize(None) if local else index.tz_convert(None)
    return index.to_numpy(), own
