"""The Gram matrix of all the patches of a record, and its inverse as a filter. Both go through FFTs."""

from dataclasses import dataclass
from math import prod

import numpy as np

from ..._fft.fourier import Fourier
from ..._runtime.arrays import Array, Shape
from ..._runtime.threads import over_blocks
from . import kernels

# Bins whose products are worked out together. The spectra of all the channels then stay in the cache.
BLOCK_BINS = 1024
# Power steps toward the Gram matrix's largest eigenvalue, which only sets the scale of the ridge.
POWER_STEPS = 8


class Patches:
    """The patches of one `window` in records of shape ``(channels, *padded)``, in single precision.

    The padding is a margin of two windows, so that no patch holds both ends of the record.
    """

    def __init__(self, lengths: Shape, window: Shape, channels: int, real: bool) -> None:
        self.window = window
        self.channels = channels
        self.dtype = np.dtype(np.float32 if real else np.complex64)
        least = tuple(length + 2 * (side - 1) for length, side in zip(lengths, window, strict=True))
        self._lags = Fourier(tuple(2 * side - 1 for side in window), least, self.dtype, reused=False)
        self.padded = self._lags.padded
        self._whole = Fourier(self.padded, self.padded, self.dtype, reused=False)
        self._first, self._second = np.triu_indices(channels)

        # Lags are counted from the most negative, so that they fill a corner of the grid.
        delays = np.subtract(window, 1)
        turns = np.tensordot(delays / self.padded, np.indices(self._whole.stored), 1)
        self._shift = np.exp(-2j * np.pi * turns).astype(np.complex64).ravel()
        offsets = np.indices(window).reshape(len(window), -1)
        lags = offsets[:, :, None] - offsets[:, None] + delays[:, None, None]
        self._lag_of = np.ravel_multi_index(tuple(lags), self._lags.corner)

    def gram(self, record: Array) -> Array:
        """Return the mean of ``p p^H`` over the patches p, ordered by channel and then by offset."""
        spectra = self._whole.forward(record).view(np.float32)
        shift = self._shift.view(np.float32)

        def fill(pairs: slice, out: Array) -> None:
            kernels.cross_spectra(
                self._first[pairs], self._second[pairs], spectra, shift, out.view(np.float32)
            )

        upper = self._lags.synthesise(len(self._first), fill).reshape(len(self._first), -1)
        correlations = np.empty((self.channels, self.channels, upper.shape[1]), np.result_type(upper, float))
        correlations[self._second, self._first] = upper[:, ::-1].conj()
        correlations[self._first, self._second] = upper
        size = self.channels * prod(self.window)
        return (
            correlations[:, :, self._lag_of].transpose(0, 2, 1, 3).reshape(size, size) * self._whole.scale**2
        )

    def filter_of(self, precision: Array, least_variance: float) -> "Filter":
        """Return the filter F for which ``x^H F x`` is ``sum p^H precision p`` over the window's size."""
        size = prod(self.window)
        blocks = precision.reshape(self.channels, size, self.channels, size)[self._first, :, self._second]
        taps = np.zeros((len(blocks), prod(self._lags.corner)), precision.dtype)
        for offset in range(size):
            taps[:, self._lag_of[offset]] += blocks[:, offset] / size
        response = self._lags.forward(taps.astype(self.dtype))
        response *= self._shift.conj() * np.float32(self._whole.scale)
        diagonal = precision.diagonal().real.reshape(self.channels, size).mean(axis=1)
        return Filter(
            self, response, diagonal.astype(np.float32).reshape(-1, *[1] * len(self.window)), least_variance
        )

    def convolved(self, response: Array, record: Array) -> Array:
        """Return a record times a matrix of the channels at each frequency."""
        spectra = self._whole.forward(record)
        products = np.zeros_like(spectra)
        views = response.view(np.float32), spectra.view(np.float32)

        def multiply(start: int, stop: int) -> None:
            kernels.add_products(self._first, self._second, *views, start, stop, products.view(np.float32))

        over_blocks(multiply, self._whole.size, BLOCK_BINS)
        return self._whole.synthesise(self.channels, lambda rows, out: np.copyto(out, products[rows]))


@dataclass(frozen=True)
class Filter:
    """The inverse covariance of a whole record. `diagonal` has each channel's tap on itself at lag zero.

    The covariance has no eigenvalue below `least_variance`.
    """

    patches: Patches
    response: Array
    diagonal: Array
    least_variance: float

    def __call__(self, record: Array) -> Array:
        return self.patches.convolved(self.response, record)


def largest_eigenvalue(gram: Array) -> float:
    """Return about the largest eigenvalue, by power steps from the longest column."""
    vector = gram[:, gram.diagonal().real.argmax()]
    for _ in range(POWER_STEPS):
        vector = gram @ (vector / (np.linalg.norm(vector) or 1))
    return float(np.linalg.norm(vector))
