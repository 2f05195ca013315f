"""The regular grid that the labels of one axis lie on."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import Array
from .clock import DAY, MONTH_DAYS, MONTH_SECONDS, SECOND, Clock
from .stamps import as_stamps, has_calendar

# Labels may miss their grid by 1% of a step. The fitted grid is a little off too.
JITTER = 0.0125
# A grid with less than this share observed is taken for none.
LEAST_OBSERVED = 0.01
# The step is sought down to this fraction of the smallest distance, since no two rows need be adjacent.
MOST_DIVISOR = 20
# Daily stamps that avoid the weekends of this many days are business days.
BUSINESS_DAYS = 19


class Grid(NamedTuple):
    """The `places` of the rows among all the `labels`, which are `step` apart; and any clock for dates."""

    places: Array
    labels: Any
    step: float
    clock: Clock | None = None

    @property
    def is_as_given(self) -> bool:
        """Whether the rows are the whole grid, in order."""
        return np.array_equal(self.places, np.arange(len(self.labels)))

    def first_rows(self) -> Array:
        """Return the first row at each point of the grid, or -1 where there is none."""
        present, rows = np.unique(self.places, return_index=True)
        first = np.full(len(self.labels), -1)
        first[present[present >= 0]] = rows[present >= 0]
        return first

    def repeated_row(self) -> int | None:
        """Return the first row that shares its point with an earlier one."""
        is_first = self.first_rows()[self.places] == np.arange(len(self.places))
        rows = np.flatnonzero(~is_first & (self.places >= 0))
        return int(rows[0]) if len(rows) else None

    def latest_rows(self) -> Array:
        """Return the first row at each point of the grid, or else that of the last point which has one."""
        first = self.first_rows()
        return first[np.maximum.accumulate(np.where(first >= 0, np.arange(len(first)), 0))]


def grid_of_numbers(index: Any) -> Grid | None:
    """Return the grid of a pandas index of numbers, which falls if they do."""
    kind = index.dtype.kind
    rounding = float(np.spacing(np.abs(index.to_numpy()).max())) if kind == "f" else 0.0
    values = index.to_numpy({"f": float, "u": np.uint64, "i": np.int64}[kind])
    elapsed = values.max() - values if index.is_monotonic_decreasing else values - values.min()
    if (found := _on_a_line(elapsed.astype(float), rounding)) is None:
        return None
    if kind == "f" and np.median(np.diff(np.unique(found[0]))) > 2:
        # Twelfths written to two decimals lie on a grid of hundredths, which is only their rounding.
        found = _on_a_line(elapsed, found[1] + rounding) or found
    places, step = found
    order = np.argsort(places)
    labels = np.interp(np.arange(places.max() + 1), places[order], values[order])
    return Grid(places, labels if kind == "f" else np.rint(labels), step)


def grid_of_dates(index: Any) -> Grid | None:
    """Return the grid of a pandas index of dates, periods or time spans."""
    import pandas

    for clock, unit in _clocks(index):
        counts = clock.steps_to(index)
        if (found := _on_a_line(np.rint(counts) if clock.rule.startswith("month") else counts)) is None:
            continue
        places, step = found
        clock = clock._replace(step=step)
        labels = clock.date_range(places.max() + 1)
        if isinstance(index, pandas.PeriodIndex):
            labels = labels.to_period(index.freq)
        return Grid(places, labels, step * unit, clock)
    return None


def stray_row(values: Array) -> int:
    """Return a row that keeps these values off a grid: one between its points, or else one far away."""
    distinct, rows = np.unique(values, return_index=True)
    if len(distinct) < 3 or not np.isfinite(distinct).all():
        return int(np.argmax(np.abs(values)))
    distances = np.diff(distinct)
    steps = distances / np.median(distances)
    between = np.abs(steps - np.rint(steps)) > 2 * JITTER
    gap = int(np.argmax(between if between.any() else steps))
    # A bad first distance is the first value's fault, unless the second distance is bad too.
    return int(rows[0 if gap == 0 and not between[1] else gap + 1])


def _clocks(index: Any) -> list[tuple[Clock, float]]:
    """Return the ways in which dates might count, the likeliest first, and the seconds in their units."""
    import pandas

    universal, zone = as_stamps(index)
    plain = [(Clock("seconds", universal.min(), zone=zone), 1.0)]
    if has_calendar(start := universal.min()):
        dates = np.unique(universal)
        fields = np.array([(each.year, each.month, each.day, each.daysinmonth) for each in dates])
        if (rule := _month_rule(np.diff(dates).astype("m8[us]"), *fields.T)) is None:
            return plain
        leap_cycle = start.replace(year=start.year + 4, day=1) - start.replace(day=1)
        return [(Clock(rule, start), leap_cycle.total_seconds() / 48), *plain]
    local = np.unique(as_stamps(index, zone, local=True)[0])
    if len(local) < 2 or local.dtype.kind == "m" or np.median(np.diff(local)) < DAY - 2 * 3600 * SECOND:
        return plain
    start = local[0]
    wall = (Clock("wall", start, zone=zone), 1.0)
    stamps = pandas.DatetimeIndex(local)
    fields = np.array([stamps.year, stamps.month, stamps.day, stamps.days_in_month])
    if rule := _month_rule(np.diff(local), *fields):
        return [(Clock(rule, start, zone=zone), MONTH_SECONDS), wall, *plain]
    if _are_business_days(local.astype("M8[D]")):
        return [(Clock("business", start, zone=zone), float(DAY / SECOND)), wall, *plain]
    return [wall, *plain]


def _month_rule(distances: Array, year: Array, month: Array, day: Array, days_in_month: Array) -> str | None:
    """Return the rule by which rising dates count in months; None if they do not."""
    if len(distances) == 0 or (np.diff(12 * year + month) == 0).any():
        return None
    to_end = days_in_month - day
    if not to_end.any():
        return "month ends"
    if np.ptp(day) == 0:
        return "months"
    # Even steps of 30 or 365 days drift through the months only slowly.
    is_even = not (distances % distances.min()).any()
    if is_even or min(np.ptp(to_end), np.ptp(day)) > MONTH_DAYS:
        return None
    return "months, roughly"


def _are_business_days(days: Array) -> bool:
    is_long = np.ptp(days) >= (BUSINESS_DAYS - 1) * DAY
    return bool(is_long and np.is_busday(days).all() and (np.diff(days) == DAY).any())


def _on_a_line(elapsed: Array, rounding: float = 0.0) -> tuple[Array, float] | None:
    """Return the whole number of steps from 0 to each value, and the step; None if there is none."""
    distinct, index = np.unique(elapsed, return_inverse=True)
    distances = np.diff(distinct)
    if len(distances) == 0 or not np.isfinite(distances).all():
        return None
    # A repeated row may differ from its twin by jitter alone.
    smallest = distances[distances > 2 * JITTER * np.quantile(distances, 0.75)].min()
    starts = (np.median(distances), smallest, *(smallest / np.arange(2, MOST_DIVISOR + 1)), distances.min())
    for step in starts:
        if distinct[-1] * LEAST_OBSERVED > step * len(distinct):
            continue
        for reach in (
            2 * MOST_DIVISOR,
            np.inf,
        ):  # Short distances first, which a rough step still counts right.
            if (counts := np.rint(distances / step))[near := counts <= reach].any():
                step = distances[near].sum() / counts[near].sum()
        places = np.cumsum(np.r_[0, np.rint(distances / step)])
        if places[-1] == 0:
            continue
        misses = distinct - places * (step := distinct[-1] / places[-1])
        if np.abs(misses).max() > np.finfo(np.float32).eps * step:
            step += np.polyfit(places, misses, 1)[0]
        if np.ptp(distinct - places * step) <= 2 * JITTER * step + min(rounding, step / 3):
            return places.astype(int)[index], float(step)
    return None
