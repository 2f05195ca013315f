"""The matrices of several operators, side by side."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from .._runtime.arrays import Array
from .._runtime.pickling import Stored, Values, public
from .base import HankelOperator, Operand
from .contract import checked_part, lifts_to_rank_one


@public
class StackedHankel(Stored, HankelOperator):
    """The lift ``np.hstack([part.apply(x) for part in parts])``, as fast as its parts.

    It has time axes if the parts have the same ones, and lift an exponential to the same column.

    Parameters
    ----------
    *parts : HankelOperator
        They share the shape of their signals, and their number of rows.

    Examples
    --------
    >>> from lppg_nb import Hankel1D, MappedHankel
    >>> StackedHankel(Hankel1D(3), MappedHankel(Hankel1D(3), index=[2, 1, 0])).apply([1.0, 2.0, 3.0])
    array([[1., 2., 3., 2.],
           [2., 3., 2., 1.]])
    """

    def __init__(self, *parts: HankelOperator) -> None:
        self._operators = tuple(checked_part("parts", part) for part in parts)
        fits = sorted({(part.signal_shape, part.matrix_shape[0]) for part in parts})
        if len(fits) != 1:
            raise ValueError(
                f"parts have the signal shapes and numbers of rows {fits}. Pass operators that share both: "
                "give them one window, and use MappedHankel's shape and index for parts of a signal."
            )
        self._edges = np.cumsum([0, *(part.matrix_shape[1] for part in parts)]).tolist()
        super().__init__(fits[0][0], (fits[0][1], self._edges[-1]))
        self.takes_real = self._is_ours() and all(part.takes_real for part in parts)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._operators))})"

    def apply(self, signal: Array) -> Array:
        """Return the dense (P, Q) matrix of a signal."""
        signal = self._shaped("signal", signal, self.signal_shape, None if self.takes_real else complex)
        return np.hstack([part.apply(signal) for part in self._operators])

    def adjoint(self, matrix: Array) -> Array:
        """Return the sum of the parts' adjoints of their blocks of a (P, Q) matrix."""
        blocks = self._split(
            self._shaped("matrix", matrix, self.matrix_shape, None if self.takes_real else complex)
        )
        return _total(part.adjoint(block.array) for part, block in blocks)

    def weights(self) -> Array:
        """Return the sum of the parts' weights."""
        return _total(part.weights() for part in self._operators)

    def matmat(self, signal: Operand, right: Operand) -> Array:
        """Sum the parts' products; see `HankelOperator.matmat`."""
        return _total(part.matmat(signal, block) for part, block in right.cached(self._split))

    def rmatmat(self, signal: Operand, left: Operand) -> Array:
        """Join the parts' products; see `HankelOperator.rmatmat`."""
        return np.hstack([part.rmatmat(signal, left) for part in self._operators])

    def adjoint_outer(self, left: Operand, right: Operand) -> Array:
        """Sum the parts' products; see `HankelOperator.adjoint_outer`."""
        return _total(part.adjoint_outer(left, block) for part, block in right.cached(self._split))

    def compress(self, signal: Operand, left: Operand, right: Operand) -> Array:
        """Sum the parts' products; see `HankelOperator.compress`."""
        return _total(part.compress(signal, left, block) for part, block in right.cached(self._split))

    def adjoint_factored(self, left: Operand, core: Array, right: Operand) -> Array:
        """Sum the parts' products; see `HankelOperator.adjoint_factored`."""
        return _total(part.adjoint_factored(left, core, block) for part, block in right.cached(self._split))

    def time_axes(self) -> tuple[int, ...]:
        """Return the time axes that the parts share, if one exponential along them lifts to rank 1."""
        if "_time_axes" not in vars(self):
            axes, *others = {tuple(part.time_axes()) for part in self._operators}
            self._time_axes = axes if axes and not others and lifts_to_rank_one(self, axes) else ()
        return self._time_axes

    def _split(self, rows: Array) -> list[tuple[HankelOperator, Operand]]:
        self._shaped("right", rows, (len(rows), self.matrix_shape[1]), rows.dtype)
        blocks = (Operand._of(rows[:, start:stop]) for start, stop in pairwise(self._edges))
        return list(zip(self._operators, blocks, strict=True))

    def _weights_of(self, columns: Array) -> Array:
        if not self._is_ours():
            return super()._weights_of(columns)
        masks = ((part, block.array[0] != 0) for part, block in self._split(columns[None]))
        return _total(part.weights() if kept.all() else part._weights_of(kept) for part, kept in masks)

    def _parts(self) -> tuple[HankelOperator, ...] | None:
        return self._operators if self._is_ours() else None

    def _takes_single(self) -> bool:
        return self._is_ours() and all(part._takes_single() for part in self._operators)

    def _is_matrix_free(self) -> bool:
        return all(part._is_matrix_free() for part in self._operators)

    def _values(self) -> Values:
        return {name: value for name, value in vars(self).items() if name != "_time_axes"}


def _total(terms: Iterable[Array]) -> Array:
    first, *others = terms
    return sum(others, first)
