"""An operator on a signal that has been reordered, scaled or conjugated."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import arguments
from .._runtime.arrays import Array, Shape, kernel_ready
from .._runtime.pickling import Stored, Values, public
from . import kernels
from .base import HankelOperator, Operand
from .contract import checked_part
from .multilevel import Lengths


@public
class MappedHankel(Stored, HankelOperator):
    """The lift ``base.apply(scale * x.ravel()[index])[:, columns]``, as fast as its base.

    It has the base's time axes if it only flips or transposes the signal, scales whole channels, and keeps
    every column.

    Parameters
    ----------
    base : HankelOperator
        The operator that lifts the mapped signal.
    shape : int or tuple of int, optional
        Shape of the signals x. By default, the base's.
    index : array_like of int, shape base.signal_shape, optional
        The flat entry of x that each entry of the base's signal takes, or -1 for a zero.
        Entries may repeat. By default they are taken in order.
    scale : array_like, default 1.0
        Real or complex factors, which broadcast to the base's signal.
    conjugate : bool, default False
        Conjugate x first.
    columns : array_like, optional
        The columns to keep: a Boolean mask, or distinct indices in the order wanted.

    Examples
    --------
    >>> from lppg_nb import Hankel1D
    >>> MappedHankel(Hankel1D(3), scale=[1, 10, 100], columns=[1, 0]).apply([1.0, 2.0, 3.0])
    array([[ 20.,   1.],
           [300.,  20.]])
    """

    def __init__(
        self,
        base: HankelOperator,
        *,
        shape: Lengths | None = None,
        index: ArrayLike | None = None,
        scale: ArrayLike = 1.0,
        conjugate: bool = False,
        columns: ArrayLike | None = None,
    ) -> None:
        self._base = checked_part("base", base)
        shape = base.signal_shape if shape is None else arguments.lengths("shape", shape)
        self._index = _index(index, shape, base.signal_shape)
        self._scale = _scale(scale, base.signal_shape)
        self._conjugate = arguments.flag("conjugate", conjugate)
        (rows, count) = base.matrix_shape
        self._columns = None if columns is None else _columns(columns, count)
        super().__init__(shape, (rows, count if self._columns is None else len(self._columns)))
        self.takes_real = self._is_ours() and base.takes_real and np.isrealobj(self._scale)
        self._weights = self._weights_of(np.ones(self.matrix_shape[1], bool))
        if not self._weights.any():
            raise ValueError(
                "index, scale and columns leave no entry of the signal in the matrix. Keep some."
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._base!r}, shape={self.signal_shape})"

    def apply(self, signal: Array) -> Array:
        """Return the dense (P, Q) matrix of a signal."""
        return self._kept(self._base.apply(self._mapped(kernel_ready(signal)).array))

    def adjoint(self, matrix: Array) -> Array:
        """Return the signal that the adjoint makes of a (P, Q) matrix."""
        whole = self._widened(self._shaped("matrix", matrix, self.matrix_shape))
        return self._unmapped(self._base.adjoint(whole.array))

    def weights(self) -> Array:
        """Return the sum of the squared scales with which each entry appears in the matrix."""
        return self._weights.copy()

    def matmat(self, signal: Operand, right: Operand) -> Array:
        """Pass the product on to the base; see `HankelOperator.matmat`."""
        return self._base.matmat(signal.cached(self._mapped), self._right(right))

    def rmatmat(self, signal: Operand, left: Operand) -> Array:
        """Pass the product on to the base; see `HankelOperator.rmatmat`."""
        return self._kept(self._base.rmatmat(signal.cached(self._mapped), left))

    def adjoint_outer(self, left: Operand, right: Operand) -> Array:
        """Pass the product on to the base; see `HankelOperator.adjoint_outer`."""
        return self._unmapped(self._base.adjoint_outer(left, self._right(right)))

    def compress(self, signal: Operand, left: Operand, right: Operand) -> Array:
        """Pass the product on to the base; see `HankelOperator.compress`."""
        return self._base.compress(signal.cached(self._mapped), left, self._right(right))

    def adjoint_factored(self, left: Operand, core: Array, right: Operand) -> Array:
        """Pass the product on to the base; see `HankelOperator.adjoint_factored`."""
        return self._unmapped(self._base.adjoint_factored(left, core, self._right(right)))

    def time_axes(self) -> tuple[int, ...]:
        """Return the axes that the base's time axes run along, or none if exponentials do not stay such."""
        base = self._base
        shape = self.signal_shape
        index, scale = (each.reshape(base.signal_shape) for each in (self._index, self._scale))
        whole = index.size == prod(shape) and self.matrix_shape == base.matrix_shape and self._weights.all()
        # Each axis of the base must step along one axis of the signal, of the same length.
        axes = {(prod(shape[axis + 1 :]), length): axis for axis, length in enumerate(shape)}
        found = []
        for axis in base.time_axes() if whole else ():
            steps = np.unique(np.diff(index, axis=axis))
            own = axes.get((abs(steps[0]), index.shape[axis])) if len(steps) == 1 else None
            if own is None or np.diff(scale, axis=axis).any():
                return ()
            found.append(own)
        return tuple(sorted(found))

    def _mapped(self, signal: Array) -> Operand:
        flat = self._shaped("signal", signal, self.signal_shape, signal.dtype).ravel()
        real = self._base.takes_real and np.isrealobj(self._scale)
        mapped = np.empty(self._base.signal_shape, flat.dtype if real else np.result_type(flat, 1j))
        kernels.gather_scaled(flat, self._index, self._scale, self._conjugate, mapped.ravel())
        return Operand._of(mapped)

    def _unmapped(self, values: Array) -> Array:
        values = Operand._of(values).array
        self._shaped("the base's adjoint", values, self._base.signal_shape, values.dtype)
        signal = np.zeros(
            self.signal_shape, np.result_type(values, 1j if np.iscomplexobj(self._scale) else 1.0)
        )
        kernels.scatter_scaled(values.ravel(), self._index, self._scale, self._conjugate, signal.ravel())
        return signal

    def _kept(self, rows: Array) -> Array:
        return rows if self._columns is None else rows.take(self._columns, axis=1)

    def _right(self, right: Operand) -> Operand:
        return right if self._columns is None else right.cached(self._widened)

    def _widened(self, rows: Array) -> Operand:
        """Return rows over the kept columns as rows over all of the base's."""
        whole = rows
        if self._columns is not None:
            whole = np.zeros((len(rows), self._base.matrix_shape[1]), rows.dtype)
            whole[:, self._columns] = rows
        return Operand._of(whole) if self._base.takes_real or np.iscomplexobj(whole) else Operand(whole)

    def _weights_of(self, columns: Array) -> Array:
        if hasattr(self, "_weights") and not self._is_ours():
            return super()._weights_of(columns)
        kept = self._widened(columns[None]).array[0] != 0
        own = np.ravel(self._base.weights() if kept.all() else self._base._weights_of(kept))
        shares = np.bincount(self._index + 1, own * np.abs(self._scale) ** 2, prod(self.signal_shape) + 1)
        return shares[1:].reshape(self.signal_shape)

    def _parts(self) -> tuple[HankelOperator, ...] | None:
        return (self._base,) if self._is_ours() else None

    def _takes_single(self) -> bool:
        return self._is_ours() and self._base._takes_single()

    def _is_matrix_free(self) -> bool:
        return self._base._is_matrix_free()

    def _values(self) -> Values:
        return dict(vars(self))


def _index(index: Any, shape: Shape, wanted: Shape) -> Array:
    size = prod(shape)
    if index is None:
        if size != prod(wanted):
            raise ValueError(
                f"shape is {shape}, but the base takes signals of shape {wanted}. Pass an index too."
            )
        return np.arange(size)
    index = np.asarray(index)
    if index.dtype.kind not in "iu":
        raise TypeError(f"index has entries of type {index.dtype}. Pass integers.")
    if index.shape != wanted:
        raise ValueError(
            f"index has shape {index.shape}. Pass one entry for each of the base's, in shape {wanted}."
        )
    if index.min() < -1 or index.max() >= size:
        raise ValueError(
            f"index runs from {index.min()} to {index.max()}, but a signal of shape {shape} has the "
            f"entries 0 to {size - 1}, and -1 stands for a zero. Correct it, or pass the signal's shape."
        )
    return index.astype(np.int64).ravel()


def _scale(scale: Any, shape: Shape) -> Array:
    scale = np.asarray(scale)
    if scale.dtype.kind not in "biufc":
        raise TypeError(f"scale has entries of type {scale.dtype}. Pass real or complex numbers.")
    scale = kernel_ready(scale if scale.imag.any() else scale.real)
    with np.errstate(over="ignore", under="ignore"):
        if not np.isfinite(np.abs(scale) ** 2).all():
            raise ValueError(
                "scale has entries that are NaN, infinite or too large to square. Pass finite ones."
            )
    try:
        return np.broadcast_to(scale, shape).flatten()
    except ValueError:
        raise ValueError(
            f"scale has shape {scale.shape}. Pass one that broadcasts to the base's {shape}."
        ) from None


def _columns(columns: Any, count: int) -> Array:
    given = np.asarray(columns)
    if given.dtype == bool and given.size == count:
        given = np.flatnonzero(given)
    if (
        given.dtype.kind in "iu"
        and given.ndim == 1
        and len(given)
        and -count <= given.min() <= given.max() < count
    ):
        kept = given.astype(np.int64) % count
        if len(np.unique(kept)) == len(kept):
            return kept
    raise ValueError(
        f"columns must keep at least one of the base's {count} columns, and none twice. "
        f"Pass a mask of {count} Booleans, or distinct indices below {count}."
    )
