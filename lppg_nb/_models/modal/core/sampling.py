"""Where the records of a batch were observed, and with what weights."""

from dataclasses import dataclass
from math import log
from typing import ClassVar

import numpy as np

from ...._runtime.arrays import Array
from .batched import Batched
from .grid import Grid
from .minimise import MOST_DECAY

# A mode may grow by this many e-folds over the record. Sums of its squares then stay short of overflow.
MOST_GROWTH = 250.0
# Before the first sample and after the last, where nothing checks it, a mode may rise by this factor.
MOST_UNSEEN_RISE = 100.0


@dataclass(frozen=True)
class Sampling(Batched):
    """Where each record was observed, and with what weight.

    A record has a sample of some channel at `length` flat `indices` of the grid, and `count` samples in all.
    Axes of samples are padded to the longest record, with zero weight. `root_weights` has shape (records,
    channels, m). `rate_bounds` has the least and the greatest real part of an exponent.
    `spans` is the length of an evenly filled record whose times
    spread as these do. `aliases` has the differences of frequency that the times can hardly tell from zero.
    """

    length: Array
    count: Array
    indices: Array
    times: Array
    digits: Array
    root_weights: Array
    rate_bounds: Array
    centres: Array
    spans: Array
    aliases: Array

    padding: ClassVar = {"aliases": np.nan}

    @classmethod
    def of(cls, grid: Grid, weights: Array) -> "Sampling":
        """Return the sampling of `weights`, shape (records, channels, size), with no aliases yet."""
        observed = weights > 0
        anywhere = observed.any(axis=1)
        length = anywhere.sum(axis=1)
        indices = np.argsort(~anywhere, axis=1, kind="stable")[:, : length.max()].copy()
        times, digits = map(np.ascontiguousarray, grid.locate(indices))
        root_weights = np.sqrt(gathered(weights, indices))

        inside = (np.arange(indices.shape[1]) < length[:, None])[:, None]
        centres = times.sum(axis=2, where=inside) / length[:, None]
        variances = ((times - centres[:, :, None]) ** 2).sum(axis=2, where=inside) / length[:, None]
        earliest = times.min(axis=2, where=inside, initial=np.inf)
        latest = times.max(axis=2, where=inside, initial=0)
        return cls(
            length=length,
            count=observed.sum(axis=(1, 2)),
            indices=indices,
            times=times,
            digits=digits,
            root_weights=root_weights,
            rate_bounds=_rate_bounds(grid, earliest, latest),
            centres=centres,
            spans=np.maximum(np.sqrt(12 * variances), 1),
            aliases=np.empty((len(length), 0, grid.ndim)),
        )


def gathered(rows: Array, indices: Array) -> Array:
    """Return rows of shape (records, channels, size) at each record's flat indices."""
    if len(rows) == 1:
        return rows.take(indices[0], axis=2)
    return np.take_along_axis(rows, indices[:, None], axis=2)


def _rate_bounds(grid: Grid, earliest: Array, latest: Array) -> Array:
    bounds = np.zeros((len(earliest), 2, grid.ndim))
    if not grid.undamped:
        rise = log(MOST_UNSEEN_RISE)
        bounds[:, 0] = -np.minimum(rise / np.maximum(earliest, 1e-3), MOST_DECAY)
        unseen = np.maximum(grid.lengths - 1 - latest, 1)
        bounds[:, 1] = np.minimum(MOST_GROWTH / (grid.ndim * grid.lengths), rise / unseen)
    return bounds


def scattered(rows: Array, indices: Array, size: int) -> Array:
    """Undo `gathered`, with zeros at the other entries."""
    whole = np.zeros((*rows.shape[:2], size), rows.dtype)
    whole[np.arange(len(rows))[:, None], :, indices] = rows.swapaxes(1, 2)
    return whole
