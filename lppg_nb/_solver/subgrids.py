"""The regular sub-grid that samples lie on, such as a comb of pilots, as the basis of a lattice."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np

from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.jit import kernel, leaf

# Rows of whole numbers. Their sums and differences are the steps from one point of the sub-grid to another.
Lattice: TypeAlias = tuple[Shape, ...]

# Samples nearly lie on a sub-grid if this share of them do. Fewer than so many could do that by chance.
NEARLY = 0.85
FEWEST_SAMPLES = 16
# That share is judged on so many random pairs of samples. The candidates are the lattices of so many subsets
# of the pairs, one of which is free of stray samples at least 19 times in 20.
PAIRS = 256
SUBSETS = 16
# A subset has this many pairs beyond one for each axis. It then spans a coarser lattice 1 time in 30.
SPARE_PAIRS = 4


def may_lie_on_a_subgrid(observed: Array) -> Array:
    """Say of masks, shape (records, channels, *lengths), whether some axis has few adjacent samples."""
    counts = observed.reshape(len(observed), -1).sum(axis=1)
    sparse = np.zeros(len(observed), bool)
    for axis in range(2, observed.ndim):
        along = observed.swapaxes(1, axis)
        adjacent = (along[:, 1:] & along[:, :-1]).reshape(len(observed), -1).sum(axis=1)
        sparse |= adjacent <= 2 * (1 - NEARLY) * counts
    return sparse & (counts > 0)


def subgrids(observed: Array) -> tuple[Lattice | None, Lattice | None]:
    """Return the sub-grid of all the samples, and a coarser one of nearly all; None for the whole grid.

    The mask has shape (channels, *lengths). Each channel may start at its own point, since its amplitudes
    take up the phase.
    """
    channels, *coordinates = observed.nonzero()
    points = np.column_stack(coordinates)
    first = np.searchsorted(channels, channels)
    counts = np.searchsorted(channels, channels, side="right") - first
    exact = _spanned(points - points[first], observed.shape[1:])

    nearest = exact
    if counts.max() >= FEWEST_SAMPLES:
        rng = arguments.generator(None)
        own = rng.integers(len(points), size=PAIRS)
        steps = points[own] - points[first[own] + rng.integers(counts[own])]
        for subset in steps.reshape(SUBSETS, -1, points.shape[1])[:, : points.shape[1] + SPARE_PAIRS]:
            candidate = _spanned(subset, observed.shape[1:])
            if _coarseness(candidate) > _coarseness(nearest) and _share_on(candidate, steps) >= NEARLY**2:
                nearest = candidate
    of_all = _as_tuples(exact) if _coarseness(exact) > 1 else None
    of_nearly_all = None if nearest is exact else _as_tuples(nearest)
    return of_all, of_nearly_all


def strays(observed: Array, lattice: Lattice) -> Array:
    """Mark the samples that lie off the sub-grid, in a mask of shape (channels, *lengths)."""
    found = np.zeros_like(observed)
    for channel in np.flatnonzero(observed.reshape(len(observed), -1).any(axis=1)):
        residues = _residues(np.array(lattice), np.argwhere(observed[channel]))
        _, kinds, counts = np.unique(residues, axis=0, return_inverse=True, return_counts=True)
        found[channel][observed[channel]] = kinds.ravel() != counts.argmax()
    return found


@lru_cache(maxsize=64)
def reciprocal(lattice: Lattice) -> Array:
    """Return short rows, in radians, that span the frequencies which the lattice sees as zero."""
    rows = 2 * np.pi * np.linalg.inv(np.array(lattice, float)).T
    shortened = True
    while shortened:  # Lagrange's reduction, pair by pair.
        shortened = False
        for i, j in np.argwhere(~np.eye(len(rows), dtype=bool)):
            multiple = rows[i] @ rows[j] / (rows[j] @ rows[j])
            if abs(multiple) > 0.501:
                rows[i] -= round(multiple) * rows[j]
                shortened = True
    rows.flags.writeable = False  # Every caller gets this one array.
    return rows


def axis_steps(lattice: Lattice) -> Array:
    """Return the shortest step of the lattice along each axis."""
    points = round(_coarseness(np.array(lattice)))
    adjugate = np.rint(np.linalg.inv(lattice) * points).astype(int)
    return points // np.gcd(np.gcd.reduce(adjugate, axis=1), points)


def _spanned(steps: Array, lengths: Shape) -> Array:
    """Return the Hermite normal form of the lattice that some steps span.

    An axis along which they never move gets a step that leaves the record.
    """
    basis = np.zeros((len(lengths), len(lengths)), np.int64)
    _fill_basis(np.array(steps, np.int64, order="C"), np.array(lengths, np.int64), basis)
    return basis


@kernel
def _fill_basis(steps: Array, lengths: Array, basis: Array) -> None:
    """Add each step to the lattice of a triangular basis, by Euclid's algorithm. It uses up the steps."""
    axes = len(basis)
    for step in steps:
        for axis in range(axes):
            while step[axis] != 0:
                multiple = basis[axis, axis] // step[axis]
                for j in range(axis, axes):
                    basis[axis, j], step[j] = step[j], basis[axis, j] - multiple * step[j]
        _normalise(basis)
    for axis in range(axes):
        if basis[axis, axis] == 0:
            basis[axis, axis] = 2 * lengths[axis]
    _normalise(basis)


@leaf
def _normalise(basis: Array) -> None:
    """Make each diagonal entry positive, and those above it their remainders by it."""
    axes = len(basis)
    for axis in range(axes):
        if basis[axis, axis] < 0:
            for j in range(axis, axes):
                basis[axis, j] = -basis[axis, j]
        if basis[axis, axis] == 0:
            continue
        for row in range(axis):
            multiple = basis[row, axis] // basis[axis, axis]
            for j in range(axis, axes):
                basis[row, j] -= multiple * basis[axis, j]


def _coarseness(basis: Array) -> float:
    """Return the number of entries of the grid for each point of the lattice."""
    return float(basis.diagonal().prod(dtype=float))


def _share_on(basis: Array, steps: Array) -> float:
    return float(np.mean(~_residues(basis, steps).any(axis=1)))


def _residues(basis: Array, points: Array) -> Array:
    """Return the points modulo a lattice in Hermite normal form."""
    for axis, row in enumerate(basis):
        points = points - np.outer(points[:, axis] // row[axis], row)
    return points


def _as_tuples(basis: Array) -> Lattice:
    return tuple(map(tuple, basis.tolist()))
