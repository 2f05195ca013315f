"""Times in any form as numbers, for uneven samples and for evaluating modes."""

from typing import Any

import numpy as np

from ..carried import in_units, unit_of
from .clock import Clock
from .parsing import Reading, read_times
from .stamps import as_stamps, may_be_times, numpy_stamps, plain


def counted(times: Any, clock: Clock | None) -> Any:
    """Return times as the numbers that a clock gives them, if they are dates or have units."""
    if unit_of(times) is not None:
        return in_units("times", times, clock.start if clock and clock.rule == "units" else None)
    if clock is None or clock.rule == "units" or not may_be_times(times):
        return times
    times = plain(times)
    reading = _reading(times)
    dates = reading.times
    if isinstance(clock.zone, tuple):
        # Only the record's own offsets tell the time on its local clock.
        if reading.wall is not None and reading.offsets.dropna().isin(clock.zone).all():
            dates = reading.wall
        clock = clock._replace(zone=None)
    return clock.steps_to(dates).reshape(np.shape(times))


def clock_of(times: Any) -> Clock | None:
    """Return a clock that counts in the times' own units, or seconds from the earliest of some dates."""
    if (unit := unit_of(times)) is not None:
        return Clock("units", str(unit))
    if not may_be_times(times):
        return None
    stamps, zone = as_stamps(_reading(plain(times)).times)
    # Equality leaves out missing times, which are then refused at their own rows.
    present = stamps[stamps == stamps]
    return Clock("seconds", present.min() if len(present) else stamps[0], zone=zone)


def _reading(times: Any) -> Reading:
    if (stamps := numpy_stamps(times)) is not None:
        return Reading(stamps.ravel())
    reading = read_times(times if np.ndim(times) == 1 else np.ravel(np.asarray(times)))
    if reading.times is None:
        raise ValueError(
            f"times cannot be read as dates: {reading.fault}. "
            "Convert them first, with pandas.to_datetime and its format."
        )
    return reading
