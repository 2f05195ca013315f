"""The labels of pandas and xarray input, and the grids that they show. The solver never sees them."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._operators.base import HankelOperator
from ..._runtime import arguments
from ..._runtime.arrays import Array, Shape
from ..._runtime.notices import warn
from ..._runtime.pickling import Values
from ..carried import is_dask
from .clock import Clock
from .finding import Axis, candidates, read_grid
from .grids import Grid


@dataclass(frozen=True)
class Labels:
    """Each axis's name in `dims` and its pandas index as it came, or None; and the `grids` that were read.

    `extras` has the name, the attributes and any further coordinates. `found` has what may hold each axis's
    times. It serves only to read the input, and is not pickled.
    """

    shape: Shape
    dims: tuple[Any, ...]
    indexes: tuple[Any, ...]
    grids: dict[int, Grid] = field(default_factory=dict)
    extras: Values = field(default_factory=dict)
    found: dict[int, list[Axis]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, shape: Shape) -> "Labels":
        """Return the labels as they stand, with no grid read."""
        dims = (None,) * len(shape)
        if library_of(given) == "xarray":
            dims = given.dims
            indexes = tuple(map(given.indexes.get, dims))
            coords = {name: _coordinate(given, name) for name in given.coords}
            extras = {"name": given.name, "attrs": dict(given.attrs), "coords": coords}
        elif library_of(given) == "pandas":
            indexes = tuple(given.axes)
            extras = {"name": given.name if given.ndim == 1 else None, "attrs": dict(given.attrs)}
        else:
            return cls(shape, dims, (None,) * len(shape))
        found = {axis: candidates(given, dims[axis], index) for axis, index in enumerate(indexes)}
        return cls(shape, dims, indexes, extras=extras, found=found)

    @property
    def is_xarray(self) -> bool:
        return "coords" in self.extras

    def times(self, axis: int) -> Any:
        """Return the dates or time spans of an axis's rows, or None."""
        found = self.found.get(axis)
        return found[0].reading.times if found else None

    def axes(self, name: str, given: Any) -> Shape:
        """Return the axes that an argument lists, by number or by name."""
        listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        count = len(self.shape)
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
        grids = {}
        windows = np.ravel(window).tolist()
        windows = windows * len(axes) if len(windows) == 1 else windows
        if channels and len(windows) == len(axes) - len(channels):
            windows = [1 if axis in channels else windows.pop(0) for axis in axes]
        timed = operator.time_axes() if isinstance(operator, HankelOperator) else range(len(axes))
        for position, (axis, length) in enumerate(zip(axes, windows, strict=False)):
            is_channel = axis in channels or position not in timed or length in (1, self.shape[axis])
            if is_channel:
                continue
            made_for = getattr(operator, "signal_shape", ())[position : position + 1]
            for each in self.found.get(axis, ()):
                grid = read_grid(each, self.is_xarray, partial(_empty_rows, values, axis))
                if isinstance(grid, Grid) and not _fits(grid, length, made_for):
                    grid = (
                        f"make a grid of {len(grid.labels)} steps, which the operator or window does not "
                        "fit, so its rows are read by position. Pass one for the whole grid."
                    )
                if isinstance(grid, Grid):
                    grids[axis] = grid
                    break
                if grid is not None:
                    warn(f"The labels of {self._name_of(axis, each)} {grid}")
        return replace(self, grids=grids)

    def _name_of(self, axis: int, found: Axis) -> str:
        if found.labels is self.indexes[axis]:
            return f"axis {self.dims[axis] or axis!r}"
        return f"coordinate {found.labels.name!r}"

    @property
    def has_channel_columns(self) -> bool:
        """Whether this is a DataFrame with a row for each time."""
        if len(self.shape) != 2 or self.indexes[0] is None or self.is_xarray:
            return False
        rows, columns = self.indexes
        return self.times(0) is not None or (rows.dtype.kind == "f" and columns.dtype.kind not in "iuf")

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
    def moved(self) -> dict[int, Grid]:
        """The grids of the axes whose rows are absent, repeated or out of order."""
        return {axis: grid for axis, grid in self.grids.items() if not grid.is_as_given}

    def steps(self, axes: Shape) -> list[float]:
        return [self.grids[axis].step if axis in self.grids else 1.0 for axis in axes]

    def clocks(self, axes: Shape) -> list[Clock | None]:
        return [self.grids[axis].clock if axis in self.grids else None for axis in axes]

    def ticks(self, axis: int, step: float) -> Array:
        """Return what to draw along an axis of the grid: dates, or else multiples of the user's step."""
        grid = self.grids.get(axis)
        if grid and grid.clock and isinstance(grid.clock.start, np.datetime64):
            return grid.clock.date_range(len(grid.labels)).tz_localize(None).to_numpy()
        return step * np.arange(self.whole_shape[axis])

    def as_given(self, whole: Any) -> Any:
        """Return an array on the whole grid with the rows of the input."""
        for axis, grid in self.moved.items():
            whole = np.take(whole, grid.places, axis)
            if (dropped := grid.places < 0).any():
                blank = False if whole.dtype == bool else np.nan
                whole = np.where(dropped.reshape(-1, *[1] * (whole.ndim - 1 - axis)), blank, whole)
        return whole

    def values(self) -> Values:
        """Return the labels as plain values, for a pickle."""
        grids = {axis: (*grid[:-1], grid.clock and tuple(grid.clock)) for axis, grid in self.grids.items()}
        return {name: value for name, value in vars(self).items() if name != "found"} | {"grids": grids}

    @classmethod
    def from_values(cls, values: Values) -> "Labels":
        grids = {
            a: Grid(*grid)._replace(clock=grid[-1] and Clock(*grid[-1]))
            for a, grid in values["grids"].items()
        }
        return replace(cls(**values), grids=grids)


def library_of(given: Any) -> str | None:
    """Name the library of a labelled array, without importing any."""
    for kind in type(given).__mro__:
        if kind.__name__ in ("Series", "DataFrame", "DataArray"):
            library = kind.__module__.partition(".")[0]
            if library in ("pandas", "xarray"):
                return library
    return None


def _coordinate(given: Any, name: Any) -> tuple[Any, Any, Values]:
    """Return the dimensions, values and attributes of a coordinate. An index's values are kept apart."""
    coordinate = given.coords[name]
    if name in given.indexes and name in given.dims:
        values = None
    elif coordinate.ndim == 1 and getattr(coordinate.dtype, "tz", None) is not None:
        values = coordinate.to_index()  # NumPy's dates would lose the zone.
    else:
        values = coordinate.values
    return coordinate.dims, values, dict(coordinate.attrs)


def _fits(grid: Grid, window: Any, operator_length: Shape) -> bool:
    """Say whether the window and the operator can be meant for the grid, and not for the rows as given."""
    if len(grid.labels) == len(grid.places):
        return True
    too_long = isinstance(window, int) and window >= len(grid.labels)
    return not too_long and operator_length != (len(grid.places),)


def _empty_rows(values: Any, axis: int) -> Array:
    others = tuple(each for each in range(values.ndim) if each != axis)
    return np.zeros(1, bool) if is_dask(values) else np.asarray(np.isnan(values).all(axis=others))
