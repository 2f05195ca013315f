"""An autoregression whose filter changes from frame to frame, and its innovation variance in blocks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, get_lapack_funcs

from ..._runtime.arrays import Array, complex_normal
from ..._runtime.caching import cached_property
from . import kernels
from .filters import whitener
from .series import BLOCK, Series

# A filter has at most this many coefficients for each channel, since time grows as their square; and at most
# one for this many samples in its frame.
MOST_TAPS = 256
SAMPLES_PER_TAP = 4
# Blocks count inversely to their innovation variance, down to this share of the mean. Quieter ones hold none
# of the error, and may have another spectrum.
QUIET = 0.05
# Added to the precision's diagonal, relative to it, against rounding.
RIDGE = 1e-10
# The floor of the spectrum is sought at this many frequencies.
FREQUENCIES = 64


def order_for(times: int, channels: int, share: float) -> int:
    """Return how many lags a frame of so many times can support."""
    return int(min(MOST_TAPS - 1, times * share / SAMPLES_PER_TAP) / channels)


@dataclass(frozen=True)
class Process:
    """Time t has the filter ``filters[which[t]]``, on the window that begins at time ``starts[t]``.

    That leaves white noise, of the block's variance in `innovation_variance`. Early times are predicted from
    later ones and late times from earlier ones, so that a gap at either end is a forecast.
    """

    series: Series
    filters: Array
    which: Array
    starts: Array
    innovation_variance: Array

    @classmethod
    def learnt(
        cls, series: Series, record: Array, innovation_variance: Array, frame: int | None
    ) -> "Process":
        """Learn from a complete record, in tapered frames of this length, or else as a whole."""
        length, channels = record.shape
        times = np.arange(length)
        order = max(1, order_for(frame or length, channels, series.share))
        is_forward = times >= _turn(series)
        if frame is None:
            hop = length
            weights = 1 / (innovation_variance + QUIET * innovation_variance.mean())[times // BLOCK]
        else:  # Frames follow the variance by themselves, and within one the loud part holds the error.
            hop = frame // 2
            weights = np.ones(length)
        # Each hop has a filter for each direction in which its times are predicted.
        keys, which = np.unique(2 * (times // hop) + is_forward, return_inverse=True)
        filters = [
            _frame_filter(record, weights, order, frame, int(index), bool(forward))
            for index, forward in zip(*np.divmod(keys, 2), strict=True)
        ]
        starts = np.where(is_forward, times - order, times)
        process = cls(series, np.array(filters), which, starts, innovation_variance)
        return replace(process, innovation_variance=series.innovation_variance(process.whitened(record)))

    def whitened(self, record: Array) -> Array:
        """Return the innovations: what the filters cannot predict of a record."""
        innovations = np.empty_like(record)
        kernels.whiten(record.ravel(), self.filters, self.which, self.starts, innovations)
        return innovations

    def pull(self, record: Array) -> Array:
        """Return the precision matrix, which is the covariance's inverse, times a record."""
        return self._unwhitened(self.filters, self.whitened(record))

    def _unwhitened(self, filters: Array, innovations: Array) -> Array:
        record = np.zeros_like(innovations)
        weighed = innovations / np.repeat(self.innovation_variance, BLOCK)[: len(record), None]
        kernels.add_unwhitened(weighed, filters, self.which, self.starts, record.ravel())
        return record

    @cached_property
    def noise(self) -> Array:
        """The variance of the white noise in each entry: the least eigenvalue of the spectral density."""
        channels = self.filters.shape[1]
        taps = self.filters.reshape(len(self.filters), channels, -1, channels)
        taps = taps / np.sqrt(np.sum(np.abs(taps) ** 2, axis=(1, 2), keepdims=True))
        turns = np.exp(2j * np.pi * np.outer(np.arange(FREQUENCIES) / FREQUENCIES, np.arange(taps.shape[2])))
        responses = (turns @ taps).transpose(0, 2, 1, 3)
        peaks = np.linalg.eigvalsh(responses @ responses.conj().mT).max(axis=(1, 2))
        floors = 1 / self._unwhitened(np.abs(self.filters) ** 2, np.ones(self.series.known.shape))
        return np.minimum(floors, np.median(floors, axis=0)) / peaks[self.which, None]

    def unknowns(self) -> tuple[Array, Array]:
        """Return the mean of the unknowns given the samples, and the Cholesky factor of their precision."""
        series = self.series
        (channels, width) = self.filters.shape[1:]
        indices = series.indices
        blocks = series.blocks
        reach = np.searchsorted(indices, indices // channels * channels + width) - np.arange(len(indices))
        band = np.zeros((len(indices), reach.max(initial=1)), series.known.dtype)
        ends = np.minimum(blocks + BLOCK, len(series.known)) - 1
        runs = np.column_stack([self.which[blocks], self.starts[blocks], self.starts[ends]])
        kernels.add_precision(self.filters, runs, 1 / self.innovation_variance, indices, band)
        own = series.precisions / self.noise.ravel()[indices] if series.precisions.any() else 0
        # The last term says that the gaps hold no more energy than the record, should a filter be unstable.
        band[:, 0] = (1 + RIDGE) * band[:, 0] + own + 1 / len(series.known)
        factor = cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False)
        pull = own * series.readings - self.pull(series.known).ravel()[indices]
        return cho_solve_banded((factor, True), pull, check_finite=False), factor

    def variances(self) -> Array:
        """Return the variance of each entry, given the samples; shape (n, c)."""
        variances = np.zeros(len(self.series.indices))
        kernels.fill_inverse_diagonal(np.ascontiguousarray(self.unknowns()[1].T), variances)
        return np.where(self.series.seen, 0, self.series.filled(variances).real)


def _frame_filter(
    record: Array, weights: Array, order: int, frame: int | None, index: int, forward: bool
) -> Array:
    """Return the whitening filter of one hop, learnt on the frame around it, or on the whole record."""
    length, channels = record.shape
    first, last = (order, length) if forward else (0, length - order)
    taper = np.ones(last - first)
    if frame is not None:
        hop = frame // 2
        centre = min(max(index * hop + hop // 2, hop), length - hop)
        first = max(first, centre - hop)
        last = min(last, centre + hop)
        middles = np.arange(first, last) // BLOCK * BLOCK + BLOCK / 2
        # The frames at the two ends are whole too, and are not tapered on their outer side.
        earliest = centre if centre == hop else 0
        latest = centre if centre == length - hop else length
        taper = np.cos(np.pi * (middles.clip(earliest, latest) - centre) / frame) ** 2
    effective_count = taper.sum() ** 2 / (taper @ taper)
    tapered = taper * weights[first:last]
    if not forward:
        return whitener(record[first : last + order], tapered, effective_count)
    taps = whitener(record[first - order : last][::-1], tapered[::-1], effective_count)
    return taps.reshape(channels, -1, channels)[:, ::-1].reshape(taps.shape)


def deviation(factor: Array, rng: np.random.Generator) -> Array:
    """Draw a deviation from the mean, given the Cholesky factor of the precision."""
    if (count := factor.shape[1]) == 0:
        return factor[0]
    white = complex_normal(rng, (count,)) / 2**0.5 if np.iscomplexobj(factor) else rng.standard_normal(count)
    return get_lapack_funcs("tbtrs", (factor,))(factor, white, uplo="L", trans="C")[0]


def _turn(series: Series) -> int:
    """Return where the prediction changes direction: at the best observed block of the middle half.

    A filter spans at most a quarter of the record, so every window lies inside it.
    """
    length = len(series.known)
    counts = np.convolve(series.counts, np.ones(3))[1:-1]
    return int(series.blocks[np.where(np.abs(series.blocks - length / 2) <= length / 4, counts, -1).argmax()])
