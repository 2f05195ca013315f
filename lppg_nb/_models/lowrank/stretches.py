"""The stretch of a record that holds most of its error: a long gap, a forecast, the start of a decay."""

from math import ceil, prod
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from ..._runtime.arrays import Array, Shape
from ..._solver.problem import Problem

Stretch: TypeAlias = tuple[slice, ...]

# A record of up to this many entries is its own stretch. That of a longer one has up to half as many, unless
# it needs more to be this many times its longest gap.
MOST_ENTRIES = 2**13
GAPS_IN_A_STRETCH = 8
# It covers at most this share of a long record, and holds this many times the average error.
MOST_COVERED = 1 / 8
CONCENTRATION = 2.0
# No time axis is cut shorter than this.
SHORTEST = 64


def longest_gaps(observed: Array) -> Shape:
    """Return, for each axis, the longest run of positions with no sample."""
    axes = range(observed.ndim)
    seen = (np.flatnonzero(observed.any(axis=tuple(set(axes) - {axis}))) for axis in axes)
    pairs = zip(seen, observed.shape, strict=True)
    return tuple(int(np.diff(indices, prepend=-1, append=length).max()) - 1 for indices, length in pairs)


def worst_stretch(problem: Problem, misses: Array, held: Array) -> Stretch | None:
    """Return the stretch, if any stands out, given an estimate's squared `misses` at the `held` samples."""
    whole = problem.samples.shape
    axes = problem.layout.time_axes
    gaps = longest_gaps(problem.observed)

    def halved(shape: Shape) -> Shape | None:
        long = [axis for axis in axes if shape[axis] >= 2 * max(SHORTEST, GAPS_IN_A_STRETCH * gaps[axis])]
        cut = max(long, key=shape.__getitem__, default=None)
        if cut is None:
            return None
        return tuple(ceil(length / 2) if axis == cut else length for axis, length in enumerate(shape))

    shape = whole
    most = MOST_ENTRIES
    if prod(whole) > most:
        most = min(most // 2, int(MOST_COVERED * prod(whole)))
    while prod(shape) > most and (half := halved(shape)):
        shape = half
    # The error of an entry grows with the misses around it, and with its distance from a sample.
    near = [
        max(1, length // GAPS_IN_A_STRETCH) if axis in axes else length for axis, length in enumerate(shape)
    ]
    tested, missed = (ndimage.uniform_filter(each, near) for each in (1.0 * held, misses))
    level = (missed + misses.sum() / held.sum() / prod(near)) / (tested + 1 / prod(near))
    errors = level * ndimage.distance_transform_cdt(~problem.observed)
    least = 0 if shape == whole else CONCENTRATION * errors.mean() * prod(shape)

    stretch, error = _worst(errors, shape)
    return stretch if error > least else None


def _worst(errors: Array, shape: Shape) -> tuple[Stretch, float]:
    """Return the stretch of this shape with the most error, and that error."""
    for axis, length in enumerate(shape):
        sums = np.moveaxis(np.cumsum(np.insert(errors, 0, 0, axis), axis), axis, 0)
        errors = np.moveaxis(sums[length:] - sums[:-length], 0, axis)
    # A gap fits into many stretches equally well. The middle one has samples on both sides of it.
    corner = np.array(np.unravel_index(errors.argmax(), errors.shape))
    for axis in range(errors.ndim):
        line = errors[(*corner[:axis], slice(None), *corner[axis + 1 :])]
        runs = ndimage.label(line >= (1 - 1 / SHORTEST) * line.max())[0]
        ties = np.flatnonzero(runs == runs[corner[axis]])
        corner[axis] = 0 if ties[0] == 0 else ties[-1] if ties[-1] == len(line) - 1 else ties[len(ties) // 2]
    return tuple(slice(int(at), int(at) + n) for at, n in zip(corner, shape, strict=True)), float(
        errors.max()
    )
