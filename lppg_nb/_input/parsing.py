"""Dates in whatever form they were loaded, as pandas reads them."""

import warnings
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

import numpy as np

_OFFSET = r"(?<=\d)\s?(Z|[+-]\d\d:?\d\d)$"


def is_time(index: Any) -> bool:
    """Say whether a pandas index holds dates, periods or time spans."""
    known = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")
    return index.inferred_type in known or (len(index) > 0 and has_calendar(index[0]))


def has_calendar(stamp: Any) -> bool:
    """Say whether this is a date in a calendar of its own, as cftime's are."""
    return hasattr(stamp, "calendar") and hasattr(stamp, "year")


def plain(given: Any) -> Any:
    """Return astropy's times and time spans as NumPy's, and anything else as it is."""
    if not hasattr(type(given), "jd1"):
        return given
    return (
        given.datetime64
        if hasattr(type(given), "sidereal_time")
        else np.rint(1e9 * given.sec).astype("m8[ns]")
    )


def may_be_times(given: Any) -> bool:
    """Say, without importing pandas, whether an array or one value is anything that `as_times` might read."""
    array = np.asarray(plain(given))
    kinds = (str, date, timedelta, np.datetime64, np.timedelta64)
    # A few rows at the start may have no label.
    first = array.flat[:8] if array.dtype == object else ()
    return array.dtype.kind in "mMU" or any(
        isinstance(each, kinds) or has_calendar(each) or type(each).__name__ == "Period" for each in first
    )


def as_times(given: Any) -> Any:
    """Return a column as a pandas index of times; None if it is none, or can be read in two ways."""
    import pandas

    index = pandas.Index(plain(given))
    if isinstance(index, pandas.MultiIndex) or index.dtype.kind in "biufc":
        return None
    if isinstance(index.dtype, pandas.ArrowDtype | pandas.CategoricalDtype):
        index = pandas.Index(index.to_numpy(object, na_value=None).tolist(), name=index.name)
    if isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex | pandas.PeriodIndex):
        return index
    present = index.dropna()
    if len(present) == 0 or has_calendar(present[0]):
        return index if len(present) else None
    if present.inferred_type == "timedelta":
        return pandas.TimedeltaIndex(index)
    if present.inferred_type not in ("string", "datetime", "date"):
        return None
    with suppress(ValueError, TypeError):
        if present.inferred_type != "string":
            return pandas.DatetimeIndex(index)
    return _parsed(index.map(lambda each: str(each).strip() or None, na_action="ignore").astype(object))


def _parsed(text: Any) -> Any:
    import pandas
    from pandas.tseries.api import guess_datetime_format

    first = text.dropna()[0]
    if first.replace(".", "").isdigit() and first.count(".") < 2:  # Such text may count anything.
        return None
    if first.count(":") == 2 and not first.replace(":", "").replace(".", "").strip("0123456789"):
        with suppress(ValueError):
            return pandas.to_timedelta(text)
    # Offsets change with daylight saving. Stamps that keep one time of day are then days on the local clock.
    local = text.str.replace(_OFFSET, "", regex=True) if ":" in first else text
    with warnings.catch_warnings(action="ignore"):  # pandas warns of the very ambiguity that is tested here.
        guessed = {guess_datetime_format(local.dropna()[0], dayfirst=each) for each in (False, True)} - {None}
    for formats in (
        ["ISO8601"],
        [each for each in guessed if not each.startswith("%Y") or each.find("%d") > each.find("%m")],
    ):
        readings = []
        for each in formats:
            with suppress(ValueError):
                readings.append(pandas.to_datetime(local, format=each))
        if readings and all(each.equals(readings[0]) for each in readings):
            wall = readings[0]
            if local.equals(text) or (wall - wall.normalize()).nunique() == 1:
                return wall
            offsets = pandas.to_datetime(
                "2000-01-01 00:00" + text.str.extract(_OFFSET, expand=False), format="ISO8601", utc=True
            )
            return (
                (wall + (offsets - pandas.Timestamp("2000-01-01", tz="UTC")))
                .tz_localize("UTC")
                .rename(text.name)
            )
    return None
