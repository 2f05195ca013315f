"""Reading a column as times, in whatever form it was loaded. pandas parses; this chooses the format."""

import re
from contextlib import suppress
from datetime import timezone
from typing import Any, NamedTuple

import numpy as np

from .formats import guessed_formats, proposed_formats
from .grids import grid_of_dates
from .stamps import has_calendar, plain

# Fewer rows than this may lie on a grid by chance, which then says nothing about their format.
FEWEST_TO_CHOOSE = 8
# Nor does a grid with less than this share observed.
LEAST_FILLED = 0.25
# A reading that needs a grid this many times longer than another's is not the regular one.
SPARSER = 2

_ISO = "ISO8601"
_WITH_OFFSET = r"^(.*:\d\d(?:\.\d+)?(?: ?[AP]M)?)( ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?))$"
_NUMBER = re.compile(r"[+-]?\d*\.?\d*")
_TIME_OF_DAY = re.compile(r"\d+:\d\d:\d\d(\.\d+)?")


class Reading(NamedTuple):
    """A column as a pandas index of `times`; or None, and the `fault` that prevents it.

    Text has the `format` that it was written in. If it states offsets from UTC, `wall` has its times on the
    local clock, and `suffixes` those offsets as written. `nearly` says that most of a faulty column is dates.
    """

    times: Any = None
    fault: str = ""
    nearly: bool = False
    is_text: bool = False
    format: str | None = None
    wall: Any = None
    suffixes: Any = None

    @property
    def offsets(self) -> Any:
        """Each row's offset from UTC."""
        return self.wall - self.times.tz_convert(None)

    @property
    def counts_local_days(self) -> bool:
        """Whether the offset changes while the time of day stays, as with days across summer time."""
        if self.wall is None:
            return False
        return bool(self.offsets.nunique() > 1 and (self.wall - self.wall.normalize()).nunique() == 1)

    def repeated_row(self) -> int | None:
        """Return the first row whose time an earlier row has too."""
        rows = np.flatnonzero(self.times.duplicated() & ~self.times.isna())
        return int(rows[0]) if len(rows) else None


def read_times(given: Any) -> Reading:
    """Return the times that a column states."""
    import pandas

    index = pandas.Index(plain(given))
    if (
        isinstance(index.dtype, pandas.ArrowDtype | pandas.CategoricalDtype)
        and index.dtype.kind not in "biuf"
    ):
        index = pandas.Index(index.to_numpy(object, na_value=None).tolist(), name=index.name)
    if isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex | pandas.PeriodIndex):
        return Reading(index)
    if index.dtype.kind in "biufc" or isinstance(index, pandas.MultiIndex):
        return _no_date(index[0]) if len(index) else Reading(fault="there are none")
    present = index.dropna()
    if len(present) == 0:
        return Reading(fault="all are missing")
    if has_calendar(present[0]):
        return Reading(index)
    if present.inferred_type == "timedelta":
        return Reading(pandas.TimedeltaIndex(index))
    if present.inferred_type in ("datetime", "date"):
        with suppress(ValueError, TypeError):
            return Reading(pandas.DatetimeIndex(index))
    elif present.inferred_type != "string":
        odd = (each for each in present if type(each) is not type(present[0]))
        return _no_date(next(odd, present[0]))
    # Dates that differ in their offsets go the way of text too.
    text = index.map(lambda each: str(each).strip() or None, na_action="ignore").astype(object)
    return _read_text(text)._replace(is_text=present.inferred_type == "string")


def _no_date(entry: Any, nearly: bool = False) -> Reading:
    like = " like the others" if nearly else ""
    return Reading(fault=f"{str(entry)!r} is no date{like}", nearly=nearly)


def _read_text(text: Any) -> Reading:
    present = text.dropna()
    if len(present) == 0:
        return Reading(fault="all are blank")
    if _NUMBER.fullmatch(present[0]):  # Such text may count anything.
        return _no_date(present[0])
    if _TIME_OF_DAY.fullmatch(present[0]):
        return _read_times_of_day(text)
    parts = text.str.extract(_WITH_OFFSET)
    has_offset = parts[1].notna().to_numpy()
    local = text.where(~has_offset, parts[0].to_numpy(object))
    reading = _read_dates(local)
    if reading.times is None or not has_offset.any():
        return reading
    if (bare := ~has_offset & text.notna()).any():
        return Reading(fault=f"{text[bare][0]!r} has no time zone, though others have", nearly=True)
    return _with_offsets(reading, parts[1].to_numpy(object))


def _read_times_of_day(text: Any) -> Reading:
    import pandas

    spans = pandas.to_timedelta(text, errors="coerce")
    if (failed := spans.isna() & text.notna()).any():
        return _no_date(text[failed][0], nearly=failed.mean() < 1 / 2)
    present = spans.dropna()
    jumps = np.flatnonzero(abs(present[1:] - present[:-1]) > pandas.Timedelta(hours=12))
    if len(jumps) and present.is_unique and not present.is_monotonic_increasing:
        entry = text.dropna()[jumps[0] + 1]
        return Reading(fault=f"{entry!r} seems to belong to another day, which it does not name", nearly=True)
    return Reading(spans)


def _read_dates(text: Any) -> Reading:
    """Return the reading in the one format that fits all rows, or the one that puts them on a grid."""
    present = text.dropna()
    if (times := _parsed(text, _ISO)) is not None:
        written = guessed_formats(max(present, key=len))
        return Reading(times, format=written[0] if written else None)
    formats = proposed_formats(present)
    readings: list[Reading] = []
    for each in formats:
        times = _parsed(text, each)
        if times is not None and not any(times.equals(other.times) for other in readings):
            readings.append(Reading(times, format=each))
    if not readings:
        return _first_misfit(present, [_ISO, *formats])
    if len(readings) == 1:
        return readings[0]
    return _regular_reading(readings) or _ambiguous(text, *readings[:2])


def _parsed(text: Any, format: str) -> Any:
    import pandas

    try:
        times = pandas.to_datetime(text, format=format)
    except (ValueError, re.error):
        return None
    return _in_one_century(times) if "%y" in format else times


def _in_one_century(times: Any) -> Any:
    """Undo the jump from 2068 to 1969 that years of two digits make, if the record runs across it."""
    import pandas

    years = np.unique(times.dropna().year)
    last = years[np.argmax(np.diff(years, append=years[0] + 100))]
    return times.where(times.year <= last, times - pandas.DateOffset(years=100))


def _first_misfit(text: Any, formats: list[str]) -> Reading:
    """Return the fault of the format that fits most rows."""
    import pandas

    failed = np.ones(len(text), bool)
    for each in formats:
        with suppress(ValueError, re.error):
            misfits = pandas.to_datetime(text, format=each, errors="coerce").isna()
            if 0 < misfits.sum() < failed.sum():
                failed = misfits
    return _no_date(text[failed][0], nearly=failed.mean() < 1 / 2)


def _regular_reading(readings: list[Reading]) -> Reading | None:
    """Return the reading that puts the rows on a regular grid, if only one does.

    Any dates lie on some grid of days. So another reading counts as regular too, unless its grid is much
    longer, or it alone scrambles the order of the rows.
    """
    lengths = [_grid_length(each) for each in readings]
    best = readings[int(np.argmin(lengths))]
    if best.times.nunique() < max(FEWEST_TO_CHOOSE, LEAST_FILLED * min(lengths)):
        return None
    for other, length in zip(readings, lengths, strict=True):
        scrambles = _is_in_order(best) and not _is_in_order(other) and length > min(lengths)
        if other is not best and length < SPARSER * min(lengths) and not scrambles:
            return None
    return best


def _grid_length(reading: Reading) -> float:
    """Return the length of the grid that gives each time a point of its own; infinite if there is none."""
    grid = grid_of_dates(reading.times.dropna().unique())
    return np.inf if grid is None or grid.repeated_row() is not None else len(grid.labels)


def _is_in_order(reading: Reading) -> bool:
    times = reading.times.dropna()
    return bool(times.is_monotonic_increasing or times.is_monotonic_decreasing)


def _ambiguous(text: Any, first: Reading, second: Reading) -> Reading:
    row = np.flatnonzero((first.times != second.times) & text.notna())[0]
    dates = f"{first.times[row]:%d %B %Y} or {second.times[row]:%d %B %Y}"
    return Reading(fault=f"{text[row]!r} could be {dates}", nearly=True)


def _with_offsets(reading: Reading, suffixes: Any) -> Reading:
    """Return local times with their zone: their one offset, or UTC if the offsets differ."""
    import pandas

    wall = reading.times
    stated = pandas.Index(suffixes, dtype=object).str.strip().str.replace("UTC|GMT", "Z", regex=True)
    midnights = pandas.to_datetime("2000-01-01 00:00" + stated, format=_ISO, utc=True, errors="coerce")
    offsets = pandas.Timestamp("2000-01-01", tz="UTC") - midnights
    if (failed := offsets.isna() & wall.notna()).any():
        return Reading(fault=f"{suffixes[failed][0]!r} is no offset from UTC", nearly=True)
    times = (wall - offsets).tz_localize("UTC").rename(wall.name)
    if offsets.nunique() == 1:
        times = times.tz_convert(timezone(offsets.dropna()[0].to_pytimedelta()))
    return reading._replace(times=times, wall=wall, suffixes=suffixes)
