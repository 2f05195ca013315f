"""Tables whose times are a column, and not yet their index."""

from typing import Any

import numpy as np

from .._runtime.arrays import Array
from .._runtime.notices import warn
from .carried import MOST_COLUMNS
from .observations import as_numbers
from .parsing import as_times, may_be_times, plain

# A column of this many numbers seldom rises all the way unless it is the time.
FEWEST_ROWS = 16


def indexed(samples: Any, *others: Any) -> tuple[Any, ...]:
    """Return a table with its one column of dates as its index, and likewise `others` that share its rows.

    Anything else is returned as it is.
    """
    names, rows = _column_names(samples), getattr(samples, "index", None)
    if len(names) < 2 or (hasattr(rows, "inferred_type") and as_times(rows) is not None):
        return samples, *others
    columns = (samples[name] for name in names)
    dated = {
        name: times
        for name, each in zip(names, columns, strict=True)
        if may_be_times(each) and (times := _times(each)) is not None
    }
    if len(dated) != 1:
        return samples, *others
    import pandas

    ((time, index),) = dated.items()

    def relabelled(table: Any) -> Any:
        if own := _column_names(table):
            kept = {name: as_numbers(f"column {name!r}", table[name]) for name in own if name != time}
            return pandas.DataFrame(kept, index.rename(time))
        return table.set_axis(index.rename(time))

    def shares_rows(other: Any) -> bool:
        return hasattr(other, "iloc") and hasattr(rows, "equals") and other.index.equals(rows)

    return relabelled(samples), *(relabelled(each) if shares_rows(each) else each for each in others)


def _times(column: Any) -> Any:
    # pandas reads its own columns with their zones. Any other goes through NumPy.
    return as_times(column if hasattr(column, "iloc") else np.asarray(plain(column)))


def _column_names(given: Any) -> list[Any]:
    """Return the names of a table's columns, whatever its library; none if it is no table or they repeat."""
    if not hasattr(type(given), "columns") and not hasattr(type(given), "colnames"):
        return []
    names = list(given.column_names if hasattr(type(given), "column_names") else given.columns)
    return names if len(set(names)) == len(names) else []


def warn_of_a_time_column(samples: Any, values: Array) -> None:
    """Warn if one column of a table of numbers, whose index has no times, only rises."""
    if values.ndim != 2 or not 1 < values.shape[1] <= MOST_COLUMNS or len(values) < FEWEST_ROWS:
        return
    rising = [
        len(each) >= FEWEST_ROWS and (each[1:] > each[:-1]).all()
        for each in (column[~np.isnan(column)] for column in values.real.T)
    ]
    if any(rising) and not all(rising):
        name = (_column_names(samples) or range(len(rising)))[rising.index(True)]
        warn(
            f"Column {name!r} of samples only rises, but was recovered as a signal. If it is the time, make "
            f"it the index of a pandas table, with set_index({name!r}) on floats, or pass the others alone."
        )
