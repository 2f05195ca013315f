"""A problem's samples as the patch model holds them: a few channels on a grid with a margin of gaps."""

from math import prod

import numpy as np
from scipy.ndimage import uniform_filter

from ..._runtime import arguments
from ..._runtime.arrays import Array, Shape, complex_normal
from ..._solver.problem import Problem
from .filters import Patches

# More channels than this are compressed to so many principal components. Memory grows as their square, and
# coil arrays hold next to nothing beyond a dozen.
MOST_CHANNELS = 16
# A patch has up to this many entries in all, and on up to two axes this many in a channel. Time grows as the
# cube of the first, and a larger window gained under 1% on a seismic section.
PATCH_ENTRIES = 640
WINDOW_ENTRIES = 200
# A window covers at most this share of an axis, so that there are far more patches than entries in one.
MOST_WINDOW_SHARE = 0.4
# A channel has at least this many samples for each entry of the window, or the filter would learn their
# noise.
SAMPLES_PER_ENTRY = 12
# Local powers are means over about so many positions, which gives them to a fifth in one channel.
NEIGHBOURS = 49


def channels_held(problem: Problem) -> int:
    """Return the number of channels after compression, which needs them all to have the same weights."""
    channels = prod(problem.layout.channel_shape)
    return min(channels, MOST_CHANNELS) if len(problem.groups) == 1 else channels


def default_window(problem: Problem) -> Shape:
    """Return a side for each time axis. Longer axes get longer sides, as the fourth root of their length."""
    lengths = np.array(problem.layout.lengths)
    most = np.maximum((MOST_WINDOW_SHARE * lengths).astype(int), 2)
    channels = channels_held(problem)
    entries = min(
        PATCH_ENTRIES / channels, problem.count / prod(problem.layout.channel_shape) / SAMPLES_PER_ENTRY
    )
    if len(lengths) <= 2:
        entries = min(entries, WINDOW_ENTRIES)
    sides = np.full(len(lengths), 2)
    while (sides < most).any():
        wider = sides.copy()
        wider[np.where(sides < most, sides / lengths**0.25, np.inf).argmin()] += 1
        if wider.prod() > entries:
            break
        sides = wider
    return tuple(sides.tolist())


class Volume:
    """`samples` has shape (channels, *padded), and zeros at the `gaps` and in the margin.

    Samples of the usual weight or more are taken as exact, and the other entries are `free` to move. `pull`
    ties each of those to its sample, in units of the filter's own precision. `twin` is noise of unit variance
    over the samples' weights.
    """

    def __init__(self, problem: Problem, window: Shape) -> None:
        self.problem = problem
        layout = problem.layout
        values = layout.rows(problem.samples.real if problem.real else problem.samples)
        self.usual_weight = float(np.median(problem.sample_weights[problem.observed]))
        weights = layout.rows(problem.sample_weights) / self.usual_weight
        self._offsets = _offsets(values, weights > 0)
        values = np.where(weights > 0, values - self._offsets, 0)
        self._components = None
        if (channels := channels_held(problem)) < len(values):
            weights = np.broadcast_to(weights.max(axis=0), (channels, weights.shape[1]))
            self._components = np.linalg.eigh(values @ values.conj().T)[1][:, -channels:]
            values = self._components.conj().T @ values

        self.patches = Patches(layout.lengths, window, channels, problem.real)
        self._inside = (slice(None), *map(slice, layout.lengths))
        self.samples = self._padded(values, self.patches.dtype)
        weights = self._padded(weights, np.dtype(np.float32))
        self.observed = weights > 0
        self.gaps = self._padded(np.ones(values.shape), np.dtype(bool)) & ~self.observed
        self.free = weights < 1
        # A lighter sample has the extra variance 1 / weight - 1.
        self.pull = np.divide(weights, 1 - weights, out=np.zeros_like(weights), where=self.free)
        noise = complex_normal(arguments.generator(None), weights.shape)
        noise = noise.real if problem.real else noise / np.sqrt(2)
        root_weights = np.sqrt(weights, out=np.full_like(weights, np.inf), where=self.observed)
        self.twin = (noise / root_weights).astype(self.patches.dtype)

    def probe(self) -> Array:
        """Return random signs in the gaps, and zeros elsewhere."""
        signs = arguments.generator(None).choice([-1, 1], self.gaps.shape)
        return (signs * self.gaps).astype(self.patches.dtype)

    def local_power(self, record: Array, where: Array) -> Array:
        """Return the `local_mean` of a record's squared magnitudes."""
        return self.local_mean(np.square(np.abs(record), dtype=float), where)

    def local_mean(self, values: Array, where: Array) -> Array:
        """Return, at each position of the grid, the mean of the nearby entries of a mask. It is positive."""
        values = values[self._inside]
        where = where[self._inside]
        side = 2 * round((NEIGHBOURS ** (1 / (values.ndim - 1)) - 1) / 2) + 1
        # Running sums in single precision would lose the outskirts of k-space beside its centre.
        totals = values.sum(axis=0, where=where, dtype=float)
        sums = uniform_filter(totals, side, mode="constant")
        counts = uniform_filter(where.sum(axis=0, dtype=float), side, mode="constant")
        overall = max(totals.sum() / max(np.count_nonzero(where), 1), float(np.finfo(np.float32).tiny))
        enough = (counts > 0.5 / side**sums.ndim) & (sums > np.finfo(np.float32).tiny)
        return np.divide(sums, counts, out=np.full(sums.shape, overall), where=enough)

    def restated(self, record: Array, other: "Volume") -> Array:
        """Return a record in the channels of another volume of the same problem."""
        if self._components is None or other._components is None:
            return record
        turn = (other._components.conj().T @ self._components).astype(record.dtype)
        return np.tensordot(turn, record, 1)

    def cropped(self, record: Array) -> Array:
        return record[self._inside]

    def signal(self, cropped: Array) -> Array:
        """Return a record without its margin as a signal of the problem."""
        rows = cropped.reshape(len(cropped), -1)
        if self._components is not None:
            rows = self._components @ rows
        return self.problem.conformed(self.problem.layout.signal(rows + self._offsets))

    def _padded(self, rows: Array, dtype: np.dtype) -> Array:
        record = np.zeros((len(rows), *self.patches.padded), dtype)
        record[self._inside] = rows.reshape(-1, *self.problem.layout.lengths)
        return record


def _offsets(values: Array, observed: Array) -> Array:
    """Return each channel's mean if it outweighs the rest, which it would push below single precision."""
    counts = np.maximum(observed.sum(axis=1, keepdims=True), 1)
    means = values.sum(axis=1, keepdims=True) / counts
    return np.where(2 * np.abs(means) ** 2 > np.vecdot(values, values).real[:, None] / counts, means, 0)
