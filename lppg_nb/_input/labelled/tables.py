"""Tables whose times are a column, and not yet their index."""

from typing import Any

import numpy as np

from .parsing import read_times
from .stamps import may_be_times, plain


def column_names(given: Any) -> list[Any]:
    """Return the names of a table's columns, whatever its library; none if it is no table or they repeat."""
    if not hasattr(type(given), "columns") and not hasattr(type(given), "colnames"):
        return []
    names = list(given.column_names if hasattr(type(given), "column_names") else given.columns)
    return names if len(set(names)) == len(names) else []


def time_column(table: Any) -> Any:
    """Return a table's one column of times as a named pandas index; None if its index has them, or none has.

    Such a column is no signal, so one that cannot be used is an error.
    """
    names = column_names(table)
    if len(names) < 2:
        return None
    columns = {name: _as_index(table[name], name) for name in names if may_be_times(table[name])}
    rows = getattr(table, "index", None)
    if not columns or (hasattr(rows, "inferred_type") and read_times(rows).times is not None):
        return None
    readings = {name: read_times(column) for name, column in columns.items()}
    dated = [name for name, reading in readings.items() if reading.times is not None]
    if not dated:
        for name, reading in readings.items():
            if reading.nearly:
                raise ValueError(
                    f"Column {name!r} of samples cannot be read as dates: {reading.fault}. "
                    "Correct it, or convert the column with pandas.to_datetime and its format."
                )
    if len(dated) != 1:
        return None
    (name,) = dated
    if (row := readings[name].repeated_row()) is not None:
        raise ValueError(
            f"The times in column {name!r} of samples repeat, first at {str(columns[name][row])!r}, so they "
            "do not tell the rows apart. Put the whole time in one column. To average rows that share a "
            "time, make pandas.to_datetime of that column the index."
        )
    return columns[name]


def _as_index(column: Any, name: Any) -> Any:
    import pandas

    column = plain(column)
    # pandas reads its own columns with their zones. Any other goes through NumPy.
    own = isinstance(column, pandas.Series | pandas.Index)
    return pandas.Index(column if own else np.asarray(column)).rename(name)
