"""Refusing input that is too large for memory from its shape alone, before any pass copies it."""

from math import isnan, prod
from operator import length_hint
from typing import Any

from .._runtime import memory
from .._runtime.arrays import Shape

# Complex numbers held for each sample of a signal while it is read and scaled. Any solve holds more.
NUMBERS_TO_READ = 7


def shape_of(name: str, given: Any) -> Shape:
    """Return the shape of an array or a table, or the one that the first entries of nested lists show."""
    if isinstance(shape := getattr(given, "shape", None), tuple):
        require_known_shape(name, shape)
        return shape
    if isinstance(given, list | tuple) and given:
        return (len(given), *shape_of(name, given[0]))
    if hasattr(type(given), "colnames"):  # astropy
        return (len(given), len(given.colnames))
    length = 0 if isinstance(given, str) else length_hint(given)
    return (length,) if length else ()


def require_known_shape(name: str, shape: Shape) -> None:
    """Refuse a dask array whose chunks have no sizes yet."""
    if any(map(isnan, shape)):
        raise ValueError(f"{name} is a dask array of unknown shape. Call its compute_chunk_sizes() first.")


def require_room(name: str, given: Any, remedy: str, numbers: float = 1) -> None:
    """Refuse an array unless there is room for so many complex `numbers` for each entry."""
    shape = shape_of(name, given)
    memory.require(numbers * prod(shape), f"{name}, of shape {shape},", remedy)


def require_room_for_slice(shape: Shape) -> None:
    """Refuse a batch of which even one signal cannot be read."""
    what = f"Each slice of samples, of shape {shape},"
    memory.require(NUMBERS_TO_READ * prod(shape), what, "Recover a part of it, or check axes.")
