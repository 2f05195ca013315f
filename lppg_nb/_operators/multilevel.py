"""The multilevel Hankel lift, with every product done by FFT."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import TypeAlias

import numpy as np

from .._fft.fourier import Fourier
from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.caching import cached_property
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


class _Transforms(dict[np.dtype, Fourier]):
    """The transform of one corner for each type of array, made when first needed."""

    def __init__(self, corner: Shape, shape: Shape) -> None:
        self.corner = corner
        self.shape = shape

    def __missing__(self, kind: np.dtype) -> Fourier:
        return self.setdefault(kind, Fourier(self.corner, self.shape, kind))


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

    takes_real = True

    def __init__(self, shape: Lengths, window: Lengths | None = None) -> None:
        shape = arguments.lengths("shape", shape)
        self.window = checked_window(window, shape)
        self._lay_out(shape)
        super().__init__(shape, (prod(self.window), prod(self._positions)))

    def _lay_out(self, shape: Shape) -> None:
        self._positions = tuple(n + 1 - p for n, p in zip(shape, self.window, strict=True))
        # i + j never reaches the signal's length, so a circular transform of that length does not wrap.
        self._whole, self._rows, self._columns = (
            _Transforms(corner, shape) for corner in (shape, self.window, self._positions)
        )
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
        matrix = np.empty(self.matrix_shape, flat.dtype)
        kernels.gather(flat, *self._offsets, matrix)
        return matrix

    def adjoint(self, matrix: Array) -> Array:
        """Return the signal of the sums over the anti-diagonals of a (P, Q) matrix."""
        ready = self._shaped("matrix", matrix, self.matrix_shape)
        signal = np.zeros(self.signal_shape, ready.dtype)
        kernels.scatter_add(ready, *self._offsets, signal.ravel())
        return signal

    def weights(self) -> Array:
        """Return how often each entry of the signal appears in the matrix."""
        counts = np.empty(self.signal_shape)
        kernels.count_overlaps(np.array(self.signal_shape), np.array(self.window), counts.ravel())
        return counts

    def matmat(self, signal: Operand, right: Operand) -> Array:
        """Correlate the signal with each row of `right`; see `HankelOperator.matmat`."""
        if self._dense:
            return super().matmat(signal, right)
        return self._correlate(signal, right, self._right_spectra, self._rows)

    def rmatmat(self, signal: Operand, left: Operand) -> Array:
        """Correlate the signal with each row of `left`; see `HankelOperator.rmatmat`."""
        if self._dense:
            return super().rmatmat(signal, left)
        return self._correlate(signal, left, self._left_spectra, self._columns)

    def adjoint_outer(self, left: Operand, right: Operand) -> Array:
        """Sum the convolutions of paired rows, with one inverse FFT; see `HankelOperator.adjoint_outer`."""
        if self._dense:
            return super().adjoint_outer(left, right)
        return self._sum_convolutions(left, None, right)

    def adjoint_factored(self, left: Operand, core: Array, right: Operand) -> Array:
        """Mix the spectra by the core, then take one inverse FFT; see `HankelOperator.adjoint_factored`."""
        if self._dense:
            return super().adjoint_factored(left, core, right)
        return self._sum_convolutions(left, Operand._of(core).array, right)

    def compress(self, signal: Operand, left: Operand, right: Operand) -> Array:
        """Take the inner products between spectra, by Parseval's theorem; see `HankelOperator.compress`."""
        if self._dense:
            return super().compress(signal, left, right)
        signal, left, right = _alike(signal, left, right)
        whole = self._whole[signal.array.dtype]
        conjugate = signal.cached(self._spectrum).conj()
        if whole.real:
            conjugate.reshape(whole.stored)[...] *= whole.multiplicity
        lefts = left.cached(self._left_spectra)
        rights = right.cached(self._right_spectra)

        def block(start: int, stop: int) -> Array:
            product = np.empty((len(lefts), stop - start), lefts.dtype)
            kernels.multiply(conjugate, lefts, start, product)
            if whole.real:  # The real part alone is a real product, of half the work.
                return row_products(product.conj().view(whole.dtype), rights[:, start:stop].view(whole.dtype))
            return row_products(product, rights[:, start:stop])

        return np.conj(sum(over_columns(block, *lefts.shape)))

    def time_axes(self) -> tuple[int, ...]:
        """Return the axes along which the window slides.

        A window of 1, or one that covers more than two entries and the whole axis, ties nothing together
        along that axis, which is then a channel axis.
        """
        pairs = enumerate(zip(self.window, self.signal_shape, strict=True))
        return tuple(axis for axis, (window, length) in pairs if 1 < window < max(length, 3))

    def _parts(self) -> tuple[HankelOperator, ...] | None:
        return () if self._is_ours() else None

    def _weights_of(self, columns: Array) -> Array:
        if not self._is_ours():
            return super()._weights_of(columns)
        every_row = Operand._of(np.ones((1, self.matrix_shape[0])))
        return np.abs(np.rint(self.adjoint_outer(every_row, Operand._of(columns[None]))))

    def _takes_single(self) -> bool:
        return self._is_ours() and not self._dense

    def _correlate(
        self, signal: Operand, factor: Operand, transform: Callable[[Array], Array], onto: _Transforms
    ) -> Array:
        signal, factor = _alike(signal, factor)
        fourier = onto[signal.array.dtype]
        spectrum = signal.cached(self._spectrum)
        spectra = factor.cached(transform)
        return fourier.synthesise(
            len(spectra),
            lambda block, out: kernels.times_conjugate(spectrum, spectra[block], out),
        ).reshape(len(spectra), prod(fourier.corner))

    def _sum_convolutions(self, left: Operand, core: Array | None, right: Operand) -> Array:
        if core is not None:
            self._shaped("core", core, _counts(left, right))
        elif len(left.array) != len(right.array):
            raise ValueError(f"left and right have {_counts(left, right)} rows. Pass as many of each.")
        left, right, *_ = _alike(left, right, *([] if core is None else [Operand._of(core)]))
        if core is not None:
            core = core.astype(
                left.array.dtype if np.iscomplexobj(core) else left.array.real.dtype, copy=False
            )
        whole = self._whole[left.array.dtype]
        lefts = left.cached(self._left_spectra)
        rights = right.cached(self._right_spectra)
        spectrum = np.zeros(whole.size, lefts.dtype)

        def block(start: int, stop: int) -> None:
            mixed = rights
            first = start
            if core is not None:  # A real core mixes the two parts of the spectra separately.
                mixed = (core @ rights[:, start:stop].view(core.dtype)).view(rights.dtype)
                first = 0
            kernels.sum_products(lefts, start, mixed, first, spectrum[start:stop])

        over_columns(block, *lefts.shape)
        return whole.synthesise(1, lambda _, out: np.multiply(spectrum, whole.scale, out=out[0]))[0]

    @cached_property
    def _offsets(self) -> tuple[Array, Array]:
        shape = self.signal_shape
        return _corner_offsets(self.window, shape), _corner_offsets(self._positions, shape)

    def _spectrum(self, signal: Array) -> Array:
        """Return the transform, with the scale that an inverse one needs."""
        whole = self._whole[signal.dtype]
        return whole.forward(
            whole.scale * self._shaped("signal", signal, self.signal_shape, signal.dtype)[None]
        )[0]

    def _left_spectra(self, left: Array) -> Array:
        return self._rows[left.dtype].forward(
            self._shaped("left", left, (len(left), self.matrix_shape[0]), left.dtype)
        )

    def _right_spectra(self, right: Array) -> Array:
        shape = (len(right), self.matrix_shape[1])
        return self._columns[right.dtype].forward(self._shaped("right", right, shape, right.dtype))


def _alike(*operands: Operand) -> tuple[Operand, ...]:
    """Return the operands in one type that holds them all."""
    kinds = {each.array.dtype for each in operands}
    if len(kinds) == 1:
        return operands
    kind = np.result_type(*kinds)
    return tuple(
        each if each.array.dtype == kind else Operand._of(each.array.astype(kind)) for each in operands
    )


def _corner_offsets(corner: Shape, shape: Shape) -> Array:
    """Return the flat C-order offsets, within an array of `shape`, of its leading `corner`."""
    steps = [np.arange(length) * prod(shape[axis + 1 :]) for axis, length in enumerate(corner)]
    return reduce(np.add.outer, steps, np.zeros(1, np.int64)).ravel()


def _counts(left: Operand, right: Operand) -> Shape:
    return len(left.array), len(right.array)
