"""An estimate on the whole grid as a pandas or an xarray object, with the labels that the input had."""

from functools import reduce
from typing import Any

import numpy as np

from .._input.labelled.grids import Grid
from .._input.labelled.labels import Labels


def to_pandas(labels: Labels, whole: Any) -> Any:
    """Return a Series or a DataFrame."""
    import pandas

    if whole.ndim > 2:
        raise ValueError(f"The signal has {whole.ndim} axes, and pandas holds two. Use to_xarray.")
    if whole.ndim == 1:
        table = pandas.Series(np.array(whole), *_whole_indexes(labels), name=labels.extras.get("name"))
    else:
        table = pandas.DataFrame(np.array(whole), *_whole_indexes(labels))
    table.attrs = dict(labels.extras.get("attrs", {}))
    return table


def to_xarray(labels: Labels, whole: Any) -> Any:
    """Return a DataArray, which is lazy if `whole` is."""
    import xarray

    indexes = _whole_indexes(labels)
    names = [dim or getattr(index, "name", None) for dim, index in zip(labels.dims, indexes, strict=True)]
    dims = [f"dim_{axis}" if name is None else name for axis, name in enumerate(names)]
    known = labels.extras.get("coords", {})
    coords = _coordinates(labels)
    stacked = []
    for dim, index in zip(dims, indexes, strict=True):
        if getattr(index, "nlevels", 1) > 1:
            stacked.append(xarray.Coordinates.from_pandas_multiindex(index, dim))
            coords = {name: each for name, each in coords.items() if name not in stacked[-1]}
        elif index is not None:
            name = index.name if index.name in known else dim
            coords[name] = (dim, index, known[name][2] if name in known else {})
    array = xarray.DataArray(
        whole.copy(), coords, dims, labels.extras.get("name"), labels.extras.get("attrs")
    )
    return reduce(xarray.DataArray.assign_coords, stacked, array)


def _whole_indexes(labels: Labels) -> list[Any]:
    grids = labels.grids
    return [grids[axis].labels if axis in grids else index for axis, index in enumerate(labels.indexes)]


def _coordinates(labels: Labels) -> dict[Any, Any]:
    """Return the coordinates that were not read as times, on the whole grid."""
    import xarray

    moved = {labels.dims[axis]: grid for axis, grid in labels.moved.items()}
    coords = {}
    for name, (dims, values, attributes) in labels.extras.get("coords", {}).items():
        if values is None:
            axis = labels.dims.index(name)
            values = labels.indexes[axis]
            # An index is left to do only if it counts rows whose times another coordinate gave.
            if axis not in labels.grids or values.name == labels.grids[axis].labels.name:
                continue
            if name in moved and (counts := _continued(values.to_numpy(), moved[name])) is not None:
                coords[name] = (dims, counts, attributes)
                continue
        coordinate = xarray.Variable(dims, values, attributes)
        for dim in set(dims) & set(moved):
            rows = moved[dim].first_rows()
            coordinate = coordinate.isel({dim: rows.clip(0)})
            if (rows < 0).any():
                coordinate = coordinate.where(xarray.Variable(dim, rows >= 0))
        coords[name] = (dims, coordinate.data, attributes)
    return coords


def _continued(counts: Any, grid: Grid) -> Any:
    """Return whole numbers for all of the grid, if they keep in step with it; otherwise None."""
    rows = grid.first_rows()
    start = int(counts[rows[0]])
    step = (int(counts[rows[-1]]) - start) // (len(rows) - 1)
    whole = start + step * np.arange(len(rows))
    return whole.astype(counts.dtype) if np.array_equal(whole[rows >= 0], counts[rows[rows >= 0]]) else None
