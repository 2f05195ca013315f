"""Counting dates in steps. NumPy's own dates and time spans need no pandas."""

from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Array

SECOND, DAY = np.timedelta64(1, "s"), np.timedelta64(1, "D")
# The Gregorian mean.
MONTH_SECONDS = 365.2425 / 12 * 86400
# Monthly stamps may wander by this many days, as first or last business days do.
MONTH_DAYS = 4


class Clock(NamedTuple):
    """Counts from `start` in units of `step`, by one `rule`.

    The rules are "seconds"; "wall", seconds on the local clock; "business", weekdays; and "months",
    "month ends" or "months, roughly". `start` has no zone: it is in UTC under the first rule, and local
    under the others.
    """

    rule: str
    start: Any
    step: float = 1.0
    zone: Any = None

    def steps_to(self, dates: Any) -> Array:
        """Return the number of steps to each date."""
        stamps, zone = as_stamps(dates, self.zone, self.rule != "seconds")
        if stamps.dtype.kind != self.start.dtype.kind or (zone is not None and self.zone is None):
            raise TypeError(
                "times differ in kind from the samples' own. Pass dates for dates and time spans for time "
                "spans, with a time zone only if those had one."
            )
        if self.rule == "business":
            days, first = stamps.astype("M8[D]"), self.start.astype("M8[D]")
            return (np.busday_count(first, days) + ((stamps - days) - (self.start - first)) / DAY) / self.step
        if self.rule.startswith("month"):
            months = (stamps.astype("M8[M]") - self.start.astype("M8[M]")).astype(int)
            late = stamps - self._months_on(months)
            ignored = (self.rule == "months, roughly") & (np.abs(late) <= MONTH_DAYS * DAY)
            return (months + ~ignored * (late / SECOND) / MONTH_SECONDS) / self.step
        # Whole seconds first: more than 292 years would overflow in nanoseconds.
        whole, first = (each.astype(f"{stamps.dtype.kind}8[s]") for each in (stamps, self.start))
        return ((whole - first) / SECOND + ((stamps - whole) - (self.start - first)) / SECOND) / self.step

    def dates(self, counts: Array) -> Array:
        """Undo `steps_to` for whole steps, without the zone."""
        units, first = counts * self.step, self.start
        if self.rule == "business":
            day = first.astype("M8[D]")
            return np.busday_offset(day, np.rint(units).astype(int)) + (first - day)
        if self.rule.startswith("month"):
            return self._months_on(np.rint(units).astype(int))
        # Rounding the step where it is whole keeps a long grid exact.
        tick = np.ones((), first.dtype.str.replace("M", "m"))
        ticks = self.step * float(SECOND / tick)
        whole = abs(ticks - round(ticks)) <= 4 * np.spacing(ticks)
        return first + tick * (counts * round(ticks) if whole else np.rint(counts * ticks).astype(np.int64))

    def _months_on(self, months: Array) -> Array:
        import pandas

        start, (distinct, index) = pandas.Timestamp(self.start), np.unique(months, return_inverse=True)
        offset = pandas.offsets.MonthEnd(1) if self.rule == "month ends" else pandas.DateOffset(months=1)
        return pandas.DatetimeIndex([start + int(n) * offset for n in distinct]).to_numpy()[index]


def are_dates(given: Any) -> bool:
    """Say whether this is an array of dates, periods or time spans, or one of them."""
    array = np.asarray(given[:1] if getattr(given, "ndim", 0) == 1 and not hasattr(given, "iloc") else given)
    first = array.flat[0] if array.size else None
    return array.dtype.kind in "mM" or isinstance(first, date | timedelta) or type(first).__name__ == "Period"


def as_stamps(dates: Any, zone: Any = None, local: bool = False) -> tuple[Array, Any]:
    """Return dates as NumPy's, in UTC or `local` time, and their zone. Without one they are in `zone`."""
    plain = isinstance(getattr(dates, "dtype", None), np.dtype) and dates.dtype.kind in "mM"
    if plain and zone is None:
        return np.asarray(dates), None
    if zone is None and isinstance(dates, list | tuple | date | timedelta):
        first = np.ravel(np.array(dates, object))[0]
        if getattr(first, "tzinfo", None) is None and type(first).__name__ != "Period":
            return np.array(
                dates, "m8[us]" if isinstance(first, timedelta | np.timedelta64) else "M8[us]"
            ), None
    import pandas

    index = pandas.Index(dates if np.ndim(dates) == 1 else np.ravel(dates))
    index = index.to_timestamp() if isinstance(index, pandas.PeriodIndex) else index
    if isinstance(index, pandas.TimedeltaIndex):
        return index.to_numpy().reshape(np.shape(dates)), None
    index = pandas.DatetimeIndex(index)
    if (own := index.tz) is not None or zone is not None:
        index = index.tz_localize(zone) if own is None else index.tz_convert(zone or own)
        index = index.tz_localize(None) if local else index.tz_convert(None)
    return index.to_numpy().reshape(np.shape(dates)), own


def clock_from_earliest(dates: Any) -> Clock:
    """Return a clock that counts seconds from the earliest of some dates."""
    stamps, zone = as_stamps(dates)
    return Clock("seconds", stamps.min(), zone=zone)


def seconds_of(span: Any) -> Any:
    """Return a time span in seconds, and anything else as it is."""
    if isinstance(span, np.timedelta64):
        return float(span / SECOND)
    return span.total_seconds() if isinstance(span, timedelta) else span
