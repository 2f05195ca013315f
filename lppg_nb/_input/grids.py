"""The regular grid that the labels of one axis lie on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .dates import DAY, MONTH_DAYS, MONTH_SECONDS, SECOND, Clock, as_stamps
from .parsing import has_calendar, is_time

# Labels may miss their grid by 1% of a step. The fitted grid is a little off too.
JITTER = 0.0125
# A grid with less than this share observed is taken for none.
LEAST_OBSERVED = 0.01
# The step is sought down to this fraction of the smallest distance, since no two rows need be adjacent.
MOST_DIVISOR = 20
# Daily stamps that avoid the weekends of this many days are business days.
BUSINESS_DAYS = 19

_OFF_GRID = (
    "lie on no regular grid, or on one that is almost empty, so its rows are read by position. "
    "For uneven times use find_modes."
)
_NO_TIMES = (
    "are neither numbers nor dates that can be read in one way only, so this index is read by position. "
    "For times, convert it with pandas.to_datetime and a format, or with pandas.to_numeric. "
    "For channels, pass channel_axis."
)
_UNLABELLED = (
    "are missing on rows that have values, so the index is read by position. "
    "Label or drop those rows, or use find_modes on the others."
)
_AMBIGUOUS = (
    "are integers that are not consecutive, as filtering a table leaves them, so its rows are read by "
    "position. For times, make the index float; to keep this reading, use reset_index(drop=True)."
)


class Grid(NamedTuple):
    """The `places` of the rows among all the `labels`, which are `step` apart; and any clock for dates."""

    places: Array
    labels: Any
    step: float
    clock: Clock | None = None


def read_grid(index: Any, integers_count: bool, empty: Callable[[], Array]) -> Grid | str | None:
    """Return the grid of a pandas index; or why it is read by position; or None if that needs no word.

    `empty` says which rows have no value. Such a row needs no label, and has the place -1.
    """
    kind = getattr(index.dtype, "kind", "O")
    if len(index) < 2:
        return None
    if not (is_time(index) or kind in "iuf"):
        return _NO_TIMES
    if index.hasnans:
        labelled = ~np.asarray(index.isna())
        if not (labelled | empty()).all():
            return _UNLABELLED
        if not isinstance(grid := read_grid(index[labelled], integers_count, empty), Grid):
            return grid
        places = np.full(len(index), -1)
        places[labelled] = grid.places
        return grid._replace(places=places)
    if is_time(index):
        return _of_dates(index) or _OFF_GRID
    rounding = float(np.spacing(np.abs(index.to_numpy()).max())) if kind == "f" else 0.0
    values = index.to_numpy(float if kind == "f" else np.uint64 if kind == "u" else np.int64)
    if kind != "f" and not integers_count:
        return None if np.ptp(values) == len(index) - 1 and _is_in_order(index) else _AMBIGUOUS
    elapsed = values.max() - values if index.is_monotonic_decreasing else values - values.min()
    if (found := _on_a_line(elapsed.astype(float), rounding)) is None:
        return _OFF_GRID
    if kind == "f" and np.median(np.diff(np.unique(found[0]))) > 2:
        # Twelfths written to two decimals lie on a grid of hundredths, which is only their rounding.
        found = _on_a_line(elapsed, found[1] + rounding) or found
    places, step = found
    order = np.argsort(places)
    labels = np.interp(np.arange(places.max() + 1), places[order], values[order])
    return Grid(places, _with_own(index, places, labels if kind == "f" else np.rint(labels)), step)


def _is_in_order(index: Any) -> bool:
    return bool(index.is_unique and (index.is_monotonic_increasing or index.is_monotonic_decreasing))


def _of_dates(index: Any) -> Grid | None:
    import pandas

    for clock, unit in _clocks(index):
        counts = clock.steps_to(index)
        if (found := _on_a_line(np.rint(counts) if clock.rule.startswith("month") else counts)) is None:
            continue
        places, clock = found[0], clock._replace(step=found[1])
        labels = pandas.Index(clock.dates(np.arange(places.max() + 1)))
        if clock.zone is not None and clock.rule == "seconds":
            labels = labels.tz_localize("UTC").tz_convert(clock.zone)
        elif clock.zone is not None:
            labels = labels.tz_localize(clock.zone, np.ones(len(labels), bool), "shift_forward")
        if isinstance(index, pandas.PeriodIndex):
            labels = labels.to_period(index.freq)
        return Grid(places, _with_own(index, places, labels), clock.step * unit, clock)
    return None


def _clocks(index: Any) -> list[tuple[Clock, float]]:
    """Return the ways in which dates might count, the likeliest first, and the seconds in their units."""
    universal, zone = as_stamps(index)
    plain = [(Clock("seconds", universal.min(), zone=zone), 1.0)]
    if has_calendar(start := universal.min()):
        monthly = len({(each.year, each.month) for each in universal}) == len(set(universal))
        years = (start.replace(year=start.year + 4, day=1) - start.replace(day=1)).total_seconds()
        return [(Clock("months, roughly", start), years / 48)] * monthly + plain
    local = np.unique(as_stamps(index, zone, local=True)[0])
    if len(local) < 2 or local.dtype.kind == "m" or np.median(np.diff(local)) < DAY - 2 * 3600 * SECOND:
        return plain
    start, days, months = local[0], local.astype("M8[D]"), local.astype("M8[M]")
    calendar = [(Clock("wall", start, zone=zone), 1.0)]
    if (np.diff(months) > np.timedelta64(0, "M")).all():
        to_end = (months + np.timedelta64(1, "M")).astype("M8[D]") - days
        rule = (
            "month ends"
            if (to_end == DAY).all()
            else "months, roughly"
            if np.ptp(days - months)
            else "months"
        )
        if min(np.ptp(to_end), np.ptp(days - months)) <= MONTH_DAYS * DAY:
            calendar.insert(0, (Clock(rule, start, zone=zone), MONTH_SECONDS))
    elif (
        np.is_busday(days).all()
        and np.ptp(days) >= (BUSINESS_DAYS - 1) * DAY
        and (np.diff(days) == DAY).any()
    ):
        calendar.insert(0, (Clock("business", start, zone=zone), float(DAY / SECOND)))
    return calendar + plain


def _with_own(index: Any, places: Array, labels: Any) -> Any:
    """Return the labels of a grid, with the first of each row's own where it has one."""
    import pandas

    present, rows = np.unique(places, return_index=True)
    source = np.arange(len(labels))
    source[present] = len(labels) + rows
    whole = pandas.Index(labels).astype(index.dtype).append(index)[source].rename(index.name)
    return index if whole.equals(index) else whole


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
