"""The multilevel Hankel lift, with every product done by FFT."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import TypeAlias

import numpy as np

from .._fft.fourier import Fourier, corner_offsets
from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.pickling import Stored, Values, public
from .._runtime.threads import over_columns, row_products
from . import kernels
from .base import HankelOperator, Operand

Lengths: TypeAlias = int | Sequence[int]

# Up to this many entries, products through the dense matrix are faster than those by FFT.
DENSE_ENTRIES = 2**12

# Left out of a pickle. A subclass's own attributes stay in.
_DERIVED = ("_positions", "_whole", "_rows", "_columns", "_dense", "_offsets")


def checked_window(window: Lengths | None, shape: Shape) -> Shape:
    """Return the window as one length per axis; None gives the squarest matrix."""
    if window is None:
        return tuple(length // 2 + 1 for length in shape)
    lengths = arguments.lengths("window", window)
    if len(lengths) != len(shape):
        raise ValueError(f"window is {window}, but the signal has shape {shape}. Pass one length per axis.")
    if any(inner > outer for inner, outer in zip(lengths, shape, strict=True)):
        raise ValueError(
            f"window {lengths} is longer than the signal, of shape {shape}. "
            "Pass lengths from 1 to the length of each axis."
        )
    return lengths


@public
class MultilevelHankel(Stored, HankelOperator):
    """The Hankel lift of a signal of any dimension.

    Entry (i, j) of the matrix is ``signal[i + j]``, where the multi-index i runs over the window and
    j over the window's positions, both in C order.

    Parameters
    ----------
    shape : tuple of int
        Shape of the signals.
    window : tuple of int, optional
        Window length on each axis, from 1 to the axis's length n. The default is ``n // 2 + 1``.
        A window of 1 makes its axis a channel axis.

    Attributes
    ----------
    window : tuple of int
        The window in use.

    Examples
    --------
    >>> MultilevelHankel((5, 4, 7), window=(2, 1, 4)).matrix_shape
    (8, 64)
    """

    def __init__(self, shape: Lengths, window: Lengths | None = None) -> None:
        shape = arguments.lengths("shape", shape)
        self.window = checked_window(window, shape)
        self._lay_out(shape)
        super().__init__(shape, (prod(self.window), prod(self._positions)))

    def _lay_out(self, shape: Shape) -> None:
        self._positions = tuple(n + 1 - p for n, p in zip(shape, self.window, strict=True))
        # i + j never reaches the signal's length, so a circular transform of that length does not wrap.
        self._whole = Fourier(shape, shape)
        self._rows = Fourier(self.window, shape)
        self._columns = Fourier(self._positions, shape)
        self._dense = prod(self.window) * prod(self._positions) <= DENSE_ENTRIES

    def _values(self) -> Values:
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    def _restore(self, values: Values) -> None:
        super()._restore(values)
        self._lay_out(self.signal_shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.signal_shape}, window={self.window})"

    def apply(self, signal: Array) -> Array:
        """Return the dense (P, Q) matrix of a signal; real for a real signal."""
        flat = self._shaped("signal", signal, self.signal_shape).ravel()
        if not self._dense:
            self._require_dense("Use aslinearoperator, which does not form it.", copies=1)
        matrix = np.empty(self.matrix_shape, complex)
        kernels.gather(flat, *self._offsets, matrix)
        return matrix if np.iscomplexobj(signal) else matrix.real.copy()

    def adjoint(self, matrix: Array) -> Array:
        """Return the signal of the sums over the anti-diagonals of a (P, Q) matrix."""
        ready = self._shaped("matrix", matrix, self.matrix_shape)
        signal = np.zeros(self.signal_shape, complex)
        kernels.scatter_add(ready, *self._offsets, signal.ravel())
        return signal if np.iscomplexobj(matrix) else signal.real.copy()

    def weights(self) -> Array:
        """Return how often each entry of the signal appears in the matrix."""
        counts = np.empty(self.signal_shape)
        kernels.count_overlaps(np.array(self.signal_shape), np.array(self.window), counts.ravel())
        return counts

    def matmat(self, signal: Operand, right: Operand) -> Array:
        """Correlate the signal with each row of `right`; see `HankelOperator.matmat`."""
        if self._dense:
            return super().matmat(signal, right)
        return self._rows.inverse(signal.cached(self._spectrum), right.cached(self._right_spectra))

    def rmatmat(self, signal: Operand, left: Operand) -> Array:
        """Correlate the signal with each row of `left`; see `HankelOperator.rmatmat`."""
        if self._dense:
            return super().rmatmat(signal, left)
        return self._columns.inverse(signal.cached(self._spectrum), left.cached(self._left_spectra))

    def adjoint_outer(self, left: Operand, right: Operand) -> Array:
        """Sum the convolutions of paired rows, with one inverse FFT; see `HankelOperator.adjoint_outer`."""
        if self._dense:
            return super().adjoint_outer(left, right)
        return self._sum_convolutions(left, None, right)

    def adjoint_factored(self, left: Operand, core: Array, right: Operand) -> Array:
        """Mix the spectra by the core, then take one inverse FFT; see `HankelOperator.adjoint_factored`."""
        if self._dense:
            return super().adjoint_factored(left, core, right)
        return self._sum_convolutions(left, self._shaped("core", core, _counts(left, right)), right)

    def compress(self, signal: Operand, left: Operand, right: Operand) -> Array:
        """Take the inner products between spectra, by Parseval's theorem; see `HankelOperator.compress`."""
        if self._dense:
            return super().compress(signal, left, right)
        conjugate = signal.cached(self._spectrum).conj()
        lefts, rights = left.cached(self._left_spectra), right.cached(self._right_spectra)

        def block(start: int, stop: int) -> Array:
            product = np.empty((len(lefts), stop - start), complex)
            kernels.multiply(conjugate, lefts, start, product)
            return row_products(product, rights[:, start:stop])

        return self._whole.scale * np.conj(sum(over_columns(block, *lefts.shape)))

    def time_axes(self) -> tuple[int, ...]:
        """Return the axes along which the window slides.

        A window of 1, or one that covers more than two entries and the whole axis, ties nothing together
        along that axis, which is then a channel axis.
        """
        pairs = enumerate(zip(self.window, self.signal_shape, strict=True))
        return tuple(axis for axis, (window, length) in pairs if 1 < window < max(length, 3))

    def _sum_convolutions(self, left: Operand, core: Array | None, right: Operand) -> Array:
        lefts, rights = left.cached(self._left_spectra), right.cached(self._right_spectra)
        if core is None and len(lefts) != len(rights):
            raise ValueError(f"left and right have {_counts(left, right)} rows. Pass as many of each.")
        spectrum = np.zeros(lefts.shape[1], complex)

        def block(start: int, stop: int) -> None:
            mixed, first = (rights, start) if core is None else (core @ rights[:, start:stop], 0)
            kernels.sum_products(lefts, start, mixed, first, spectrum[start:stop])

        over_columns(block, *lefts.shape)
        return self._whole.inverse(spectrum).reshape(self.signal_shape)

    @cached_property
    def _offsets(self) -> tuple[Array, Array]:
        shape = self.signal_shape
        return corner_offsets(self.window, shape), corner_offsets(self._positions, shape)

    def _spectrum(self, signal: Array) -> Array:
        return self._whole.forward(self._shaped("signal", signal, self.signal_shape).reshape(1, -1))[0]

    def _left_spectra(self, left: Array) -> Array:
        return self._rows.forward(self._shaped("left", left, (len(left), self.matrix_shape[0])))

    def _right_spectra(self, right: Array) -> Array:
        return self._columns.forward(self._shaped("right", right, (len(right), self.matrix_shape[1])))


def _counts(left: Operand, right: Operand) -> Shape:
    return len(left.array), len(right.array)
