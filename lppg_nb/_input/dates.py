"""Counting dates in steps. NumPy's own dates and time spans need no pandas."""

from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .carried import in_units, unit_of
from .parsing import as_times, has_calendar, may_be_times, plain

SECOND, DAY = np.timedelta64(1, "s"), np.timedelta64(1, "D")
# The Gregorian mean.
MONTH_SECONDS = 365.2425 / 12 * 86400
# Monthly stamps may wander by this many days, as first or last business days do.
MONTH_DAYS = 4


class Clock(NamedTuple):
    """Counts from `start` in units of `step`, by one `rule`.

    The rules are "seconds"; "wall", seconds on the local clock; "business", weekdays; and "months",
    "month ends" or "months, roughly". `start` has no zone: it is in UTC under the first rule, and local
    under the others. It may be a date in a calendar of its own. Under the rule "units", times are numbers
    and `start` names their unit.
    """

    rule: str
    start: Any
    step: float = 1.0
    zone: Any = None

    def steps_to(self, dates: Any) -> Array:
        """Return the number of steps to each date."""
        stamps, zone = as_stamps(dates, self.zone, self.rule != "seconds")
        kind = np.asarray(self.start).dtype.kind
        if stamps.dtype.kind != kind or (zone is not None and self.zone is None):
            raise TypeError(
                "times differ in kind from the samples' own. Pass dates for dates and time spans for time "
                "spans, with a time zone only if those had one."
            )
        if kind == "O":
            months = self.rule.startswith("month")
            counts = [
                12 * (each.year - self.start.year) + each.month - self.start.month
                if months
                else (each - self.start).total_seconds()
                for each in stamps.flat
            ]
            return np.reshape(counts, stamps.shape) / self.step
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
        if has_calendar(first) and self.rule == "seconds":
            return np.array([first + timedelta(seconds=each) for each in units.tolist()])
        if has_calendar(first):
            dates = (divmod(12 * first.year + first.month - 1 + round(each), 12) for each in units.tolist())
            return np.array([first.replace(year=y, month=m + 1, day=min(first.day, 28)) for y, m in dates])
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


def as_stamps(dates: Any, zone: Any = None, local: bool = False) -> tuple[Array, Any]:
    """Return dates as NumPy's, in UTC or `local` time, and their zone. Without one they are in `zone`."""
    array = np.asarray(dates := plain(dates))
    if zone is None and getattr(getattr(dates, "dtype", None), "tz", None) is None:
        if array.dtype.kind in "mM":
            return array, None
        first = array.flat[0]
        if type(first) in (date, datetime, timedelta) and getattr(first, "tzinfo", None) is None:
            return array.astype("m8[us]" if isinstance(first, timedelta) else "M8[us]"), None
    import pandas

    if (index := as_times(dates if array.ndim == 1 else array.ravel())) is None:
        raise ValueError(
            f"times has entries such as {array.flat[0]!r}, which are no dates, or whose day and month "
            "could be swapped. Convert them first, with pandas.to_datetime and its format."
        )
    index = index.to_timestamp() if isinstance(index, pandas.PeriodIndex) else index
    if (own := getattr(index, "tz", None)) is not None or (zone is not None and index.dtype.kind == "M"):
        index = index.tz_localize(zone) if own is None else index.tz_convert(zone or own)
        index = index.tz_localize(None) if local else index.tz_convert(None)
    return index.to_numpy().reshape(array.shape), own


def counted(times: Any, clock: Clock | None) -> Any:
    """Return times as the numbers that a clock gives them, if they are dates or have units."""
    if unit_of(times) is not None:
        return in_units("times", times, clock.start if clock and clock.rule == "units" else None)
    return clock.steps_to(times) if clock and clock.rule != "units" and may_be_times(times) else times


def clock_of(times: Any) -> Clock | None:
    """Return a clock that counts in the times' own units, or seconds from the earliest of some dates."""
    if (unit := unit_of(times)) is not None:
        return Clock("units", str(unit))
    if not may_be_times(times):
        return None
    stamps, zone = as_stamps(times)
    return Clock("seconds", stamps.min(), zone=zone)


def seconds_of(span: Any) -> Any:
    """Return a time span in seconds, and anything else as it is."""
    if isinstance(span, np.timedelta64):
        return float(span / SECOND)
    return span.total_seconds() if isinstance(span, timedelta) else span
