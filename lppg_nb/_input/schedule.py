"""Sampling schedules."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import arguments, memory
from .._runtime.arrays import Array, Shape
from .arrays import as_numbers


def from_samples(indices: ArrayLike, values: ArrayLike, shape: int | Sequence[int]) -> Array:
    """Lay the samples of a schedule out on their grid, with NaN in the gaps.

    Parameters
    ----------
    indices : array_like of int, shape (m,) or (m, d)
        Zero-based grid positions, in any order. Repeats are averaged.
    values : array_like, shape (m, ...)
        The sample at each position. Trailing axes are kept, and NaN values are left out.
    shape : int or tuple of int
        The d lengths of the grid.

    Returns
    -------
    numpy.ndarray, shape ``(*shape, ...)``
        Real or complex, as `values` is.

    Examples
    --------
    >>> from_samples([3, 0, 3], [1.0, 5.0, 2.0], 5)
    array([5. , nan, nan, 1.5, nan])
    """
    shape = arguments.lengths("shape", shape)
    places = _places(indices, shape)
    numbers = as_numbers("values", values)
    if numbers.shape[:1] != (len(places),):
        remedy = "Put the samples along its first axis."
        if numbers.shape[:1] == (2 ** len(shape) * len(places),):
            remedy = (
                f"With {2 ** len(shape)} rows for each index, they may be quadrature pairs. "
                "Combine them first: in one dimension, as rows[::2] + 1j * rows[1::2] of their real spectra."
            )
        raise ValueError(f"values has shape {numbers.shape}, but there are {len(places)} indices. {remedy}")
    full = shape + numbers.shape[1:]
    memory.require(2 * prod(full), f"An array of shape {full}", "Pass fewer columns of values at a time.")
    sums = np.zeros(full, numbers.dtype)
    counts = np.zeros(full)
    present = ~np.isnan(numbers)
    np.add.at(sums, tuple(places.T), np.where(present, numbers, 0))
    np.add.at(counts, tuple(places.T), present)
    np.divide(sums, counts, out=sums, where=counts > 1)
    sums[counts == 0] = np.nan
    return sums


def _places(indices: ArrayLike, shape: Shape) -> Array:
    places = as_numbers("indices", indices)
    if np.asarray(indices).dtype == bool or np.iscomplexobj(places) or (places != np.round(places)).any():
        raise TypeError("indices must be whole numbers. For a Boolean mask, pass mask to recover.")
    places = places[:, None] if places.ndim == 1 else places
    if places.shape[1:] != (len(shape),):
        raise ValueError(
            f"indices has shape {np.shape(indices)}, but the grid has shape {shape}. "
            f"Pass one row of {len(shape)} for each sample."
        )
    if (outside := ((places < 0) | (places >= shape)).any(axis=1)).any():
        one_based = ((places >= 1) & (places <= shape)).all()
        remedy = (
            "The schedule looks one-based: subtract 1." if one_based else "Check shape; indices start at 0."
        )
        first = ", ".join(f"{place:g}" for place in places[outside][0])
        raise ValueError(f"indices has the entry ({first}), out of range for shape {shape}. {remedy}")
    return places.astype(int)
