"""Which labels of an axis are its times, and the grid that they lie on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import Array
from .grids import Grid, grid_of_dates, grid_of_numbers, stray_row
from .parsing import Reading, read_times
from .stamps import as_stamps, may_be_times
from .writing import with_own_labels

# A coordinate whose dates each name this many rows on average is a coarser label, as days are of hours.
COARSE = 2


class Axis(NamedTuple):
    """The `labels` of an axis as they came, and their `reading` as times.

    Times are `inferred` if the user did not give them as the index, typed as times.
    """

    labels: Any
    reading: Reading
    inferred: bool

    @classmethod
    def of_index(cls, index: Any) -> "Axis":
        reading = read_times(index)
        return cls(index, reading, reading.is_text)


def candidates(given: Any, dim: Any, index: Any) -> list[Axis]:
    """Return what may hold the times of an axis, the likeliest first.

    That is its index; but where that only counts, an xarray dimension's one coordinate of dates goes first.
    """
    own = [] if index is None else [Axis.of_index(index)]
    if dim is None or (index is not None and index.dtype.kind not in "iu"):
        return own
    dated = []
    for name, coordinate in given.coords.items():
        if coordinate.dims == (dim,) and may_be_times(coordinate):
            labels = coordinate.to_index().rename(name)
            reading = read_times(labels)
            if reading.times is not None and not _is_coarse(reading.times.dropna()):
                dated.append(Axis(labels, reading, inferred=True))
    return dated + own if len(dated) == 1 else own


def _is_coarse(times: Any) -> bool:
    return len(times) >= COARSE * times.nunique()


def read_grid(axis: Axis, integers_count: bool, empty: Callable[[], Array]) -> Grid | str | None:
    """Return the grid of an axis; or why it is read by position; or None if that needs no word.

    `empty` says which rows have no value. Such a row needs no label, and has the place -1.
    """
    labels, reading, inferred = axis
    if len(labels) < 2:
        return None
    if reading.times is None and getattr(labels.dtype, "kind", "O") not in "iuf":
        return (
            f"are neither numbers nor dates that can be read in one way only: {reading.fault}. So this index "
            "is read by position. For times, convert it with pandas.to_datetime and a format, or with "
            "pandas.to_numeric. For channels, pass channel_axis."
        )
    if inferred and (row := reading.repeated_row()) is not None:
        return _repeats(labels[row])
    index = labels if reading.times is None else reading.times
    if reading.counts_local_days:
        index = reading.wall
    labelled = ~np.asarray(index.isna())
    if not labelled.all() and (lost := ~(labelled | empty())).any():
        return (
            f"are missing on rows that have values, first on row {np.argmax(lost)}, so the index is read by "
            "position. Label or drop those rows, or use find_modes on the others."
        )
    if labelled.sum() < 2:
        return None
    if reading.times is None:
        grid = _of_numbers(index[labelled], integers_count)
    else:
        grid = _of_times(index[labelled], labels[labelled])
    if not isinstance(grid, Grid):
        return grid
    # Times that differ by less than the grid's tolerance do not tell their rows apart either.
    if inferred and (row := grid.repeated_row()) is not None:
        return _repeats(labels[labelled][row])
    places = np.full(len(labels), -1)
    places[labelled] = grid.places
    if grid.clock and reading.counts_local_days:
        offsets = tuple(reading.offsets.dropna().unique().to_pytimedelta())
        grid = grid._replace(clock=grid.clock._replace(zone=offsets))
    return with_own_labels(grid._replace(places=places), labels, reading)


def _of_times(times: Any, labels: Any) -> Grid | str:
    if grid := grid_of_dates(times):
        return grid
    stamps = as_stamps(times)[0]
    return _off_grid(labels, (stamps - stamps.min()).astype("m8[us]").astype(float))


def _of_numbers(index: Any, integers_count: bool) -> Grid | str | None:
    if index.dtype.kind == "f" or integers_count:
        return grid_of_numbers(index) or _off_grid(index, index.to_numpy(float))
    steps = np.diff(index.to_numpy().astype(np.int64))
    jumps = steps != (1 if steps[0] > 0 else -1)
    if not jumps.any():
        return None
    row = int(np.argmax(jumps))
    return (
        f"are integers that are not consecutive ({index[row + 1]} follows {index[row]}), as filtering a "
        "table leaves them, so its rows are read by position. For times, make the index float; to keep this "
        "reading, use reset_index(drop=True)."
    )


def _repeats(label: Any) -> str:
    return (
        f"repeat, first at {str(label)!r}, so they are not used and the rows are read by position. "
        "To average rows that share a time, make pandas.to_datetime of these labels the index."
    )


def _off_grid(labels: Any, values: Array) -> str:
    return (
        f"lie on no regular grid, or on one that is almost empty (see {str(labels[stray_row(values)])!r}), "
        "so its rows are read by position. For uneven times use find_modes."
    )
