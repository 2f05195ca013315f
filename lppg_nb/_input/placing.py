"""Putting values where their labels say: arguments in the order of the samples, and rows on their grid."""

from math import prod
from typing import Any

import numpy as np

from .._runtime import memory
from .._runtime.arrays import Array
from .._runtime.notices import warn
from .arrays import as_numbers, broadcast, weighed
from .carried import is_dask
from .labelled.grids import Grid
from .labelled.labels import Labels, library_of
from .labelled.tables import column_names, time_column

# Complex numbers held for each entry while rows are put on their grid.
COPIES_ON_GRID = 5


def indexed(samples: Any, *others: Any) -> tuple[Any, ...]:
    """Return a table with its one column of dates as its index, and likewise `others` that share its rows.

    Anything else is returned as it is.
    """
    if (index := time_column(samples)) is None:
        return samples, *others
    import pandas

    rows = getattr(samples, "index", None)

    def relabelled(table: Any) -> Any:
        if not (names := column_names(table)):
            return table.set_axis(index)
        kept = {name: as_numbers(f"column {name!r}", table[name]) for name in names if name != index.name}
        return pandas.DataFrame(kept, index)

    def shares_rows(other: Any) -> bool:
        return hasattr(other, "iloc") and hasattr(rows, "equals") and other.index.equals(rows)

    return relabelled(samples), *(relabelled(each) if shares_rows(each) else each for each in others)


def matched(labels: Labels, name: str, given: Any) -> Any:
    """Return a labelled argument as an array in the order of the samples, and any other as it is."""
    if library_of(given) is None or not labels.extras:
        return given
    own = Labels.of(given, given.shape)
    array = given.data if own.is_xarray and is_dask(given.data) else as_numbers(name, given)
    targets = []
    free = list(range(len(labels.shape)))
    for axis, dim in enumerate(own.dims):
        named = dim is not None and labels.is_xarray
        options = [target for target in free if not named or labels.dims[target] == dim]
        # Of two axes that fit, take one of the same length, and the one that broadcasting would.
        usual = axis + len(labels.shape) - given.ndim
        options.sort(key=lambda target: (labels.shape[target] != given.shape[axis], target != usual))
        for target in options:
            if (rows := _matching_rows(own, axis, labels, target)) is not None:
                break
        else:
            warn(
                f"The names or labels of {name} do not cover those of samples, so it is matched by "
                "position. Give it the same labels, or pass a plain array."
            )
            return given
        array = array[(slice(None),) * axis + (rows,)]
        targets.append(target)
        free.remove(target)
    spread = tuple(None if axis in free else slice(None) for axis in range(len(labels.shape)))
    return array.transpose(tuple(np.argsort(targets).tolist()))[spread]


def on_grid(labels: Labels, samples: Any, mask: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
    """Return the three arguments on the whole grid, with NaN for absent rows, and repeats averaged."""
    if not (moved := labels.moved):
        return samples, mask, sample_weight
    if is_dask(samples):
        import dask.array as da

        given = (samples, 1 if mask is None else mask, 1 if sample_weight is None else sample_weight)
        values = samples
        sample_weights = da.map_blocks(_trust, *da.broadcast_arrays(*given), meta=np.empty(0))
    else:
        remedy = "Pass fewer channels, or use find_modes, which needs no grid."
        what = f"The grid of shape {labels.whole_shape} that the labels of samples lie on"
        memory.require(COPIES_ON_GRID * prod(labels.whole_shape), what, remedy)
        values, sample_weights = weighed(samples, mask, sample_weight)
    sums = np.where(sample_weights > 0, values, 0) * sample_weights
    for axis, grid in moved.items():
        sums = _summed(sums, axis, grid)
        sample_weights = _summed(sample_weights, axis, grid)
    return (
        np.where(sample_weights > 0, sums / np.where(sample_weights > 0, sample_weights, 1), np.nan),
        None,
        sample_weights,
    )


def start_on_grid(labels: Labels, x0: Any) -> Any:
    """Return a start on the whole grid. An absent row takes the row before it."""
    if x0 is None or not (moved := labels.moved):
        return x0
    x0 = broadcast("x0", x0 if is_dask(x0) else as_numbers("x0", x0), labels.shape)
    for axis, grid in moved.items():
        x0 = np.take(x0, grid.latest_rows(), axis)
    return x0


def _matching_rows(own: Labels, axis: int, samples: Labels, target: int) -> Any:
    """Return where each row of the samples is among an argument's, by time or label; None if one is not."""
    pairs = [(own.times(axis), samples.times(target)), (own.indexes[axis], samples.indexes[target])]
    pairs = [(has, wanted) for has, wanted in pairs if has is not None and wanted is not None]
    if not pairs:
        return slice(None) if own.shape[axis] in (1, samples.shape[target]) else None
    for has, wanted in pairs:
        if has.equals(wanted):
            return slice(None)
        if has.is_unique and not getattr(has, "is_overlapping", False):
            rows = has.get_indexer(wanted)
            if (rows >= 0).all():
                return rows
    return None


def _trust(samples: Array, mask: Array, sample_weight: Array) -> Array:
    return weighed(samples, mask, sample_weight)[1]


def _summed(array: Any, axis: int, grid: Grid) -> Any:
    """Add each row into its place, by selections alone, so that a dask array stays lazy."""
    rows = np.flatnonzero(grid.places >= 0)
    total: Any = 0
    while len(rows):
        present, first = np.unique(grid.places[rows], return_index=True)
        source = np.full(len(grid.labels), -1)
        source[present] = rows[first]
        rows = np.delete(rows, first)
        found = (source >= 0).reshape(-1, *[1] * (array.ndim - 1 - axis))
        total = total + np.where(found, np.take(array, source.clip(0), axis), 0)
    return total
