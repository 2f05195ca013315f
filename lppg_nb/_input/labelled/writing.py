"""The labels of a whole grid: each row's own as it came, and new ones of the same form for absent rows."""

from typing import Any

import numpy as np

from ..._runtime.arrays import Array
from .grids import Grid
from .parsing import Reading


def with_own_labels(grid: Grid, own: Any, reading: Reading) -> Grid:
    """Return the grid with the `own` labels of its rows, which were read as `reading`."""
    import pandas

    if grid.is_as_given:
        return grid._replace(labels=own)
    rows = grid.first_rows()
    absent = rows < 0
    labels = own[rows[~absent]]
    if absent.any():
        new = _like(own, reading, pandas.Index(grid.labels)[absent], grid.latest_rows()[absent])
        order = np.argsort(np.r_[np.flatnonzero(absent), np.flatnonzero(~absent)])
        labels = new.append(labels)[order].rename(own.name)
        if isinstance(own.dtype, pandas.CategoricalDtype):
            categories = own.categories if labels.isin(own.categories).all() else labels.unique()
            labels = pandas.CategoricalIndex(labels, categories, own.dtype.ordered, name=own.name)
        elif own.dtype == object:
            labels = labels.astype(object)
    return grid._replace(labels=labels)


def _like(own: Any, reading: Reading, new: Any, previous: Array) -> Any:
    """Return `new` labels in the form of the `own` ones. Each comes after its `previous` row."""
    import pandas

    if isinstance(own.dtype, pandas.CategoricalDtype):
        own = own.categories
    if reading.is_text:
        new = pandas.Index(_as_text(new, reading, previous), dtype=object)
    elif own.dropna().inferred_type == "date":
        new = pandas.Index(new.date)
    return new.astype(own.dtype)


def _as_text(times: Any, reading: Reading, previous: Array) -> list[str]:
    if times.dtype.kind == "m":
        return [_time_of_day(each) for each in times]
    if reading.wall is not None and times.tz is not None:
        times = times.tz_convert(None) + reading.offsets[previous]
    text = times.astype(str) if reading.format is None else times.strftime(reading.format)
    if reading.wall is None:
        return list(text)
    return [each + suffix for each, suffix in zip(text, reading.suffixes[previous], strict=True)]


def _time_of_day(span: Any) -> str:
    minutes, seconds = divmod(int(span.total_seconds()), 60)
    hours, minutes = divmod(minutes, 60)
    fraction = f".{span.microseconds:06}".rstrip("0").rstrip(".")
    return f"{hours:02}:{minutes:02}:{seconds:02}{fraction}"
