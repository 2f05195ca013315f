"""The labels of pandas and xarray input: reading them, and putting them back. The solver never sees them."""

from dataclasses import dataclass, field, replace
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np

from .._operators.base import HankelOperator
from .._runtime import arguments, memory
from .._runtime.arrays import Array, Shape
from .._runtime.notices import warn
from .._runtime.pickling import Values
from .carried import is_dask
from .dates import Clock, as_stamps
from .grids import Grid, read_grid
from .observations import as_numbers, broadcast, weighed
from .parsing import as_times, is_time, may_be_times

# Complex numbers held for each entry while rows are put on their grid.
COPIES_ON_GRID = 5


@dataclass(frozen=True)
class Labels:
    """Each axis's name in `dims` and its pandas index or None; and the `grids` of those that were read.

    `extras` has the name, the attributes and any further coordinates.
    """

    shape: Shape
    dims: tuple[Any, ...]
    indexes: tuple[Any, ...]
    grids: dict[int, Grid] = field(default_factory=dict)
    extras: Values = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, shape: Shape) -> "Labels":
        """Return the labels as they stand, with none read."""
        if _library(given) == "xarray":
            # The values of an index are kept with it. NumPy's would lose its zone.
            coords = {
                name: (
                    each.dims,
                    None if name in given.indexes and name in given.dims else each.values,
                    dict(each.attrs),
                )
                for name, each in given.coords.items()
            }
            extras = {"name": given.name, "attrs": dict(given.attrs), "coords": coords}
            return cls(
                shape, given.dims, tuple(_index_along(given, dim) for dim in given.dims), extras=extras
            )
        if _library(given) == "pandas":
            extras = {"name": given.name if given.ndim == 1 else None, "attrs": dict(given.attrs)}
            return cls(shape, (None,) * given.ndim, tuple(map(_as_read, given.axes)), extras=extras)
        return cls(shape, (None,) * len(shape), (None,) * len(shape))

    def axes(self, name: str, given: Any) -> Shape:
        """Return the axes that an argument lists, by number or by name."""
        listed, count = (
            list(given) if np.iterable(given) and not isinstance(given, str) else [given],
            len(self.shape),
        )
        if unknown := [axis for axis in listed if isinstance(axis, str) and axis not in self.dims]:
            named = any(self.dims)
            known = f"its dimensions {self.dims}" if named else "numbers: only an xarray array names its axes"
            raise (ValueError if named else TypeError)(
                f"{name} names {unknown[0]!r}, which samples lacks. Use {known}."
            )
        numbers = (self.dims.index(axis) if isinstance(axis, str) else axis for axis in listed)
        axes = [arguments.integer(name, axis, -count) for axis in numbers]
        if max(axes, default=0) >= count or len({axis % count for axis in axes}) < len(axes):
            raise ValueError(f"{name} is {given}, but samples has {count} axes. Name each axis once.")
        return tuple(axis % count for axis in axes)

    def read(self, values: Any, axes: Shape, window: Any, operator: Any, channels: Shape = ()) -> "Labels":
        """Read the labels of the signal's `axes`, but for `channels` and those of the window or operator."""
        grids, windows = {}, np.ravel(window).tolist()
        windows = windows * len(axes) if len(windows) == 1 else windows
        timed = operator.time_axes() if isinstance(operator, HankelOperator) else range(len(axes))
        for position, (axis, length) in enumerate(zip(axes, windows, strict=False)):
            is_channel = axis in channels or position not in timed or length in (1, self.shape[axis])
            if is_channel or self.indexes[axis] is None:
                continue
            grid = read_grid(self.indexes[axis], "coords" in self.extras, partial(_empty_rows, values, axis))
            if isinstance(grid, Grid) and len(grid.labels) != self.shape[axis]:
                made_for = getattr(operator, "signal_shape", ())[position : position + 1]
                if made_for == (self.shape[axis],) or (
                    isinstance(length, int) and length >= len(grid.labels)
                ):
                    grid = (
                        f"make a grid of {len(grid.labels)} steps, which the operator or window does not "
                        "fit, so its rows are read by position. Pass one for the whole grid."
                    )
            if isinstance(grid, str):
                warn(f"The labels of axis {self.dims[axis] or axis!r} {grid}")
            elif grid is not None:
                grids[axis] = grid
        return replace(self, grids=grids)

    @property
    def has_channel_columns(self) -> bool:
        """Whether this is a DataFrame with a row for each time."""
        if len(self.shape) != 2 or self.indexes[0] is None or "coords" in self.extras:
            return False
        rows, columns = self.indexes
        return is_time(rows) or (rows.dtype.kind == "f" and columns.dtype.kind not in "iuf")

    @property
    def whole_shape(self) -> Shape:
        return tuple(
            len(self.grids[axis].labels) if axis in self.grids else n for axis, n in enumerate(self.shape)
        )

    @property
    def reshapes(self) -> bool:
        """Whether the whole grid has another shape than the input."""
        return self.whole_shape != self.shape

    @property
    def _moved(self) -> dict[int, Grid]:
        return {
            a: grid
            for a, grid in self.grids.items()
            if not np.array_equal(grid.places, np.arange(len(grid.labels)))
        }

    def steps(self, axes: Shape) -> list[float]:
        return [self.grids[axis].step if axis in self.grids else 1.0 for axis in axes]

    def clocks(self, axes: Shape) -> list[Clock | None]:
        return [self.grids[axis].clock if axis in self.grids else None for axis in axes]

    def ticks(self, axis: int, step: float) -> Array:
        """Return what to draw along an axis of the grid: dates, or else multiples of the user's step."""
        grid = self.grids.get(axis)
        if grid and grid.clock and isinstance(grid.clock.start, np.datetime64):
            return as_stamps(grid.labels, grid.clock.zone, local=True)[0]
        return step * np.arange(self.whole_shape[axis])

    def matched(self, name: str, given: Any) -> Any:
        """Return a labelled argument as an array in the order of the samples, and any other as it is."""
        if _library(given) is None or not self.extras:
            return given
        own, targets, free = Labels.of(given, given.shape), [], list(range(len(self.shape)))
        array = given.data if "coords" in own.extras and is_dask(given.data) else as_numbers(name, given)
        for axis, (dim, index) in enumerate(zip(own.dims, own.indexes, strict=True)):
            named = dim is not None and "coords" in self.extras
            options = [target for target in free if not named or self.dims[target] == dim]
            # Of two axes that fit, take one of the same length, and the one that broadcasting would.
            usual = axis + len(self.shape) - given.ndim
            options.sort(key=lambda target: (self.shape[target] != given.shape[axis], target != usual))
            rows = [
                (target, _rows(index, self.indexes[target], self.shape[target], given.shape[axis]))
                for target in options
            ]
            if not (found := [(target, each) for target, each in rows if each is not None]):
                warn(
                    f"The names or labels of {name} do not cover those of samples, so it is matched by "
                    "position. Give it the same labels, or pass a plain array."
                )
                return given
            array = array[(slice(None),) * axis + (found[0][1],)]
            targets.append(free.pop(free.index(found[0][0])))
        spread = tuple(None if axis in free else slice(None) for axis in range(len(self.shape)))
        return array.transpose(tuple(np.argsort(targets).tolist()))[spread]

    def on_grid(self, samples: Any, mask: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
        """Return the three arguments on the whole grid, with NaN for absent rows, and repeats averaged."""
        if not self._moved:
            return samples, mask, sample_weight
        if is_dask(samples):
            import dask.array as da

            given = (samples, 1 if mask is None else mask, 1 if sample_weight is None else sample_weight)
            values, trust = samples, da.map_blocks(_trust, *da.broadcast_arrays(*given), meta=np.empty(0))
        else:
            remedy = "Pass fewer channels, or use find_modes, which needs no grid."
            what = f"The grid of shape {self.whole_shape} that the labels of samples lie on"
            memory.require(COPIES_ON_GRID * prod(self.whole_shape), what, remedy)
            values, trust = weighed(samples, mask, sample_weight)
        sums = np.where(trust > 0, values, 0) * trust
        for axis, grid in self._moved.items():
            sums, trust = _summed(sums, axis, grid), _summed(trust, axis, grid)
        return np.where(trust > 0, sums / np.where(trust > 0, trust, 1), np.nan), None, trust

    def start_on_grid(self, x0: Any) -> Any:
        """Return a start on the whole grid. An absent row takes the row before it."""
        if x0 is None or not self._moved:
            return x0
        x0 = broadcast("x0", x0 if is_dask(x0) else as_numbers("x0", x0), self.shape)
        for axis, grid in self._moved.items():
            present, rows = np.unique(grid.places, return_index=True)
            x0 = np.take(x0, rows[np.searchsorted(present, range(len(grid.labels)), "right") - 1], axis)
        return x0

    def as_given(self, whole: Any) -> Any:
        """Return an array on the whole grid with the rows of the input."""
        for axis, grid in self._moved.items():
            whole = np.take(whole, grid.places, axis)
            if (dropped := grid.places < 0).any():
                blank = False if whole.dtype == bool else np.nan
                whole = np.where(dropped.reshape(-1, *[1] * (whole.ndim - 1 - axis)), blank, whole)
        return whole

    def _whole_indexes(self) -> list[Any]:
        return [
            self.grids[axis].labels if axis in self.grids else each for axis, each in enumerate(self.indexes)
        ]

    def to_pandas(self, whole: Any) -> Any:
        import pandas

        if whole.ndim > 2:
            raise ValueError(f"The signal has {whole.ndim} axes, and pandas holds two. Use to_xarray.")
        values, indexes = np.array(whole), self._whole_indexes()
        if whole.ndim == 1:
            table = pandas.Series(values, *indexes, name=self.extras.get("name"))
        else:
            table = pandas.DataFrame(values, *indexes)
        table.attrs = dict(self.extras.get("attrs", {}))
        return table

    def to_xarray(self, whole: Any) -> Any:
        import xarray

        indexes, known = self._whole_indexes(), self.extras.get("coords", {})
        names = [dim or getattr(index, "name", None) for dim, index in zip(self.dims, indexes, strict=True)]
        dims = [f"dim_{axis}" if name is None else name for axis, name in enumerate(names)]
        # A further coordinate along an axis that gained rows has no values for them.
        moved, stacked = {dims[axis] for axis in self._moved}, []
        coords = {name: each for name, each in known.items() if not moved.intersection(each[0])}
        for dim, index in zip(dims, indexes, strict=True):
            if getattr(index, "nlevels", 1) > 1:
                stacked.append(xarray.Coordinates.from_pandas_multiindex(index, dim))
                coords = {name: each for name, each in coords.items() if name not in stacked[-1]}
            elif index is not None:
                name = index.name if index.name in known else dim
                coords[name] = (dim, index, known[name][2] if name in known else {})
        array = xarray.DataArray(
            whole.copy(), coords, dims, self.extras.get("name"), self.extras.get("attrs")
        )
        return reduce(xarray.DataArray.assign_coords, stacked, array)

    def values(self) -> Values:
        """Return the labels as plain values, for a pickle."""
        grids = {axis: (*grid[:-1], grid.clock and tuple(grid.clock)) for axis, grid in self.grids.items()}
        return vars(self) | {"grids": grids}

    @classmethod
    def from_values(cls, values: Values) -> "Labels":
        grids = {
            a: Grid(*grid)._replace(clock=grid[-1] and Clock(*grid[-1]))
            for a, grid in values["grids"].items()
        }
        return replace(cls(**values), grids=grids)


def _library(given: Any) -> str | None:
    """Name the library of a labelled array, without importing any."""
    for kind in type(given).__mro__:
        if kind.__name__ in ("Series", "DataFrame", "DataArray"):
            library = kind.__module__.partition(".")[0]
            if library in ("pandas", "xarray"):
                return library
    return None


def _as_read(index: Any) -> Any:
    """Return an index as times if it can be read so, and otherwise as it is."""
    times = None if index is None else as_times(index)
    return index if times is None else times


def _index_along(given: Any, dim: Any) -> Any:
    """Return the index of an xarray dimension; where that only counts, its one coordinate of dates."""
    index = given.indexes.get(dim)
    if index is None or index.dtype.kind in "iu":
        along = (each for each in given.coords.values() if each.dims == (dim,) and may_be_times(each))
        dated = [
            times for each in along if (times := as_times(each.to_index().rename(each.name))) is not None
        ]
        return dated[0] if len(dated) == 1 else index
    return _as_read(index)


def _empty_rows(values: Any, axis: int) -> Array:
    others = tuple(each for each in range(values.ndim) if each != axis)
    return np.zeros(1, bool) if is_dask(values) else np.asarray(np.isnan(values).all(axis=others))


def _rows(own: Any, wanted: Any, length: int, own_length: int) -> Any:
    """Return where each `wanted` label is among an argument's `own`; None if some are not."""
    if own is None or wanted is None or own.equals(wanted):
        return slice(None) if own_length in (1, length) else None
    rows = (
        own.get_indexer(wanted)
        if own.is_unique and not getattr(own, "is_overlapping", False)
        else np.array([-1])
    )
    return rows if (rows >= 0).all() else None


def _trust(samples: Array, mask: Array, sample_weight: Array) -> Array:
    return weighed(samples, mask, sample_weight)[1]


def _summed(array: Any, axis: int, grid: Grid) -> Any:
    """Add each row into its place, by selections alone, so that a dask array stays lazy."""
    rows = np.flatnonzero(grid.places >= 0)
    total: Any = 0
    while len(rows):
        present, first = np.unique(grid.places[rows], return_index=True)
        source = np.full(len(grid.labels), -1)
        source[present], rows = rows[first], np.delete(rows, first)
        found = (source >= 0).reshape(-1, *[1] * (array.ndim - 1 - axis))
        total = total + np.where(found, np.take(array, source.clip(0), axis), 0)
    return total
