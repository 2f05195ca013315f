"""Counting dates in steps. NumPy's own dates and time spans need no pandas."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import Array
from .stamps import as_stamps, has_calendar

SECOND = np.timedelta64(1, "s")
DAY = np.timedelta64(1, "D")
# The Gregorian mean.
MONTH_SECONDS = 365.2425 / 12 * 86400
# Monthly stamps may wander by this many days, as first or last business days do.
MONTH_DAYS = 4


class Clock(NamedTuple):
    """Counts from `start` in units of `step`, by one `rule`.

    The rules are "seconds"; "wall", seconds on the local clock; "business", weekdays; and "months",
    "month ends" or "months, roughly". `start` has no zone: it is in UTC under the first rule, and local
    under the others. It may be a date in a calendar of its own. Under the rule "units", times are numbers
    and `start` names their unit. Local days that came as text have, for a `zone`, the tuple of the offsets
    from UTC that they stated.
    """

    rule: str
    start: Any
    step: float = 1.0
    zone: Any = None

    def steps_to(self, dates: Any) -> Array:
        """Return the number of steps to each of a row of dates, which are typed as such."""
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
            days = stamps.astype("M8[D]")
            first = self.start.astype("M8[D]")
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
        units = counts * self.step
        first = self.start
        if has_calendar(first) and self.rule == "seconds":
            return np.array([first + timedelta(seconds=each) for each in units.tolist()])
        if has_calendar(first):
            return np.array([self._calendar_months_on(round(each)) for each in units.tolist()])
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

    def date_range(self, length: int) -> Any:
        """Return the first dates of the grid as a pandas index, with the zone."""
        import pandas

        dates = pandas.Index(self.dates(np.arange(length)))
        if self.zone is None or isinstance(self.zone, tuple):
            return dates
        if self.rule == "seconds":
            return dates.tz_localize("UTC").tz_convert(self.zone)
        return dates.tz_localize(self.zone, np.ones(length, bool), "shift_forward")

    def _calendar_months_on(self, months: int) -> Any:
        year, month = divmod(12 * self.start.year + self.start.month - 1 + months, 12)
        first = self.start.replace(year=year, month=month + 1, day=1)
        last = first.daysinmonth
        return first.replace(day=last if self.rule == "month ends" else min(self.start.day, last))

    def _months_on(self, months: Array) -> Array:
        import pandas

        start = pandas.Timestamp(self.start)
        (distinct, index) = np.unique(months, return_inverse=True)
        offset = pandas.offsets.MonthEnd(1) if self.rule == "month ends" else pandas.DateOffset(months=1)
        return pandas.DatetimeIndex([start + int(n) * offset for n in distinct]).to_numpy()[index]


def seconds_of(span: Any) -> Any:
    """Return a time span in seconds, and anything else as it is."""
    if isinstance(span, np.timedelta64):
        return float(span / SECOND)
    return span.total_seconds() if isinstance(span, timedelta) else span
