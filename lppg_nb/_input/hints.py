"""Warnings about input that is valid, but probably not what the user meant. None changes a result."""

import re
from typing import Any

import numpy as np

from .._runtime.arrays import Array, Shape
from .._runtime.notices import warn
from .labelled.labels import Labels
from .labelled.tables import column_names

# So many exact zeros, in number and in share, among samples that are not whole numbers look like filled gaps.
SUSPECT_ZEROS = 5
SUSPECT_ZERO_SHARE = 0.05
# So does a value that lies this many times their range from all the others.
FAR = 2.0
# A lone far value may be a true spike, unless it is a customary code: all nines, a limit of the 16-bit or
# 32-bit integers, or as huge as those of netCDF.
INTEGER_LIMITS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31)
HUGE = 1e19
# The columns of a table up to this wide are looked at one by one, since they may have different units.
MOST_COLUMNS = 64
# A column of this many numbers seldom rises all the way unless it is the time.
FEWEST_ROWS = 16
# A table looks like sensors if it is this many times longer than wide, and their sizes differ by this factor.
THIN = 16
UNLIKE = 3.0

# What pandas, polars and R call the row numbers that they save.
_ROW_NUMBER_NAMES = re.compile(r"Unnamed: \d+|index|level_0|")


def warn_of_unmarked_gaps(*parts: Array, silenced_by: str = "mask=True") -> None:
    """Warn once if gaps seem marked by a fill value in any of these arrays, or by zeros in the first."""
    fills = (_fill_value(each) for part in parts for each in (part, *_columns(part)))
    fill = next((each for each in fills if each is not None), None)
    if fill is None and not _looks_zero_filled(parts[0]):
        return
    what = f"the value {fill:g}, far from all the others" if fill else "many exact zeros"
    by_mask = f", or pass mask=(samples != {fill or 0!r})" if silenced_by.startswith("mask") else ""
    warn(
        f"samples has {what}. If such entries mark gaps, set them to NaN{by_mask}. "
        f"If they were measured, {silenced_by} silences this warning."
    )


def warn_of_row_numbers(table: Any, values: Array) -> bool:
    """Warn if a column of a table holds its row numbers, and say whether one does."""
    names = column_names(table)
    if len(names) < 2 or values.shape[1:] != (len(names),):
        return False
    for name, column in zip(names[:MOST_COLUMNS], values.real.T, strict=False):
        if _are_row_numbers(name, column[np.isfinite(column)]):
            warn(
                f"Column {name!r} of samples looks like row numbers, but was recovered as a signal. Drop it, "
                f"or read the file with index_col. If it is the time, make it the index of a pandas table, "
                f"with set_index({name!r}) on floats."
            )
            return True
    return False


def warn_of_a_time_column(table: Any, values: Array) -> None:
    """Warn if one column of a table of numbers, whose index has no times, only rises."""
    if values.ndim != 2 or not 1 < values.shape[1] <= MOST_COLUMNS or len(values) < FEWEST_ROWS:
        return
    rising = [
        len(each) >= FEWEST_ROWS and (each[1:] > each[:-1]).all()
        for each in (column[~np.isnan(column)] for column in values.real.T)
    ]
    if any(rising) and not all(rising):
        name = (column_names(table) or range(len(rising)))[rising.index(True)]
        warn(
            f"Column {name!r} of samples only rises, but was recovered as a signal. If it is the time, make "
            f"it the index of a pandas table, with set_index({name!r}) on floats, or pass the others alone."
        )


def warn_of_a_falling_index(labels: Labels, time_axes: Shape) -> None:
    """Warn if an index of numbers falls along a time axis, since time then runs against it."""
    if labels.is_xarray and len(time_axes) > 1:  # The rows of maps and images customarily fall.
        return
    for axis in time_axes:
        index = labels.indexes[axis]
        if index is None or getattr(index.dtype, "kind", "O") not in "iuf" or labels.clocks((axis,))[0]:
            continue
        index = index.dropna()
        if len(index) > 1 and index[0] > index[-1] and index.is_monotonic_decreasing:
            warn(
                f"The index of axis {labels.dims[axis] or axis!r} falls from {index[0]} to {index[-1]}. Time "
                "is counted from the first row, so damping and frequency have the signs of that direction. "
                "For rising time, sort the rows by the index; to keep this reading, pass a plain array."
            )


def sensor_axis(samples: Array, sample_weights: Array) -> int | None:
    """Return the axis of a table that looks as if it held sensors of different sizes, if one does."""
    if samples.ndim != 2 or max(samples.shape) < THIN * min(samples.shape):
        return None
    along = int(np.argmax(samples.shape))
    counts = np.count_nonzero(sample_weights, axis=along)
    sizes = np.linalg.norm(samples, axis=along)[counts > 0] / np.sqrt(counts[counts > 0])
    return 1 - along if sizes.max() > UNLIKE * sizes.min() else None


def warn_of_sensors(axis: int) -> None:
    """Warn that the axis which `sensor_axis` found was not taken for channels."""
    warn(
        f"Axis {axis} of samples was taken for time or space, but looks like sensors of "
        f"different sizes. If it is, pass channel_axis={axis}; if not, channel_axis=()."
    )


def _columns(values: Array) -> list[Array]:
    is_table = values.ndim == 2 and values.shape[1] <= MOST_COLUMNS < len(values)
    return list(values.T) if is_table else []


def _fill_value(values: Array) -> float | None:
    values = values.real[np.isfinite(values)] / 4  # So that differences cannot overflow.
    for extreme in (values.min(), values.max()) if values.size else ():
        others = values[values != extreme]
        if len(others) <= 2 or not 0 < np.ptp(others) < np.abs(others - extreme).min() / FAR:
            continue
        fill = 4 * float(extreme)
        if len(values) - len(others) > 1 or _is_customary_fill(fill, 4 * float(np.abs(others).max())):
            return fill
    return None


def _is_customary_fill(fill: float, largest_other: float) -> bool:
    is_nines = re.fullmatch(r"9{2,}(\.9+)?", f"{abs(fill):.7g}") is not None
    return is_nines or abs(fill) in INTEGER_LIMITS or largest_other < HUGE < abs(fill)


def _looks_zero_filled(values: Array) -> bool:
    zeros = int(np.count_nonzero(values == 0))
    if zeros < max(SUSPECT_ZEROS, SUSPECT_ZERO_SHARE * values.size):
        return False
    others = values[np.isfinite(values) & (values != 0)]
    return bool(np.count_nonzero(others != np.round(others)) > others.size / 2)


def _are_row_numbers(name: Any, column: Array) -> bool:
    if len(column) < 2 or (column != np.round(column)).any() or column.min() < 0:
        return False
    steps = np.diff(column.astype(float))
    if _ROW_NUMBER_NAMES.fullmatch(str(name)):
        return len(np.unique(column)) == len(column)
    # Filtering a table leaves holes in its row numbers, but most still follow each other.
    is_in_order = (steps > 0).all() or (steps < 0).all()
    return bool(len(column) >= FEWEST_ROWS and is_in_order and np.median(np.abs(steps)) == 1)
