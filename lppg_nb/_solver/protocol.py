"""The problem as a method's `start` and `step` receive it."""

import numpy as np
from numpy.typing import ArrayLike

from .._linalg.factored import Factored
from .._linalg.low_rank import LowRank
from .._linalg.svd import retruncate, truncate
from .._operators.base import HankelOperator
from .._runtime import arguments
from .._runtime.arrays import Array
from .._runtime.pickling import public
from . import problem as whole

# A few CG steps and one power step. Exact solves save some 3% of the outer steps, and are far slower.
INNER_TOL = 0.3
# A solve must cut its residual by something.
MOST_INNER_TOL = 0.9


@public
class Problem:
    """What a `Method` works on. The solvers make it.

    The samples are scaled to order one, and the driver scales the answer back. A measurement is as it was
    given. Signals have the operator's shape.
    """

    def __init__(self, _whole: whole.Problem) -> None:
        self._whole = _whole

    @property
    def operator(self) -> HankelOperator:
        """The lift A from signals to matrices."""
        return self._whole.operator

    @property
    def samples(self) -> Array:
        """The samples, with zeros in the gaps. It is read-only."""
        return np.broadcast_to(self._whole.samples, self._whole.samples.shape)

    @property
    def sample_weights(self) -> Array:
        """Each sample's weight, from 0 in a gap up to 1. It is read-only."""
        return np.broadcast_to(self._whole.sample_weights, self._whole.samples.shape)

    def truncate(
        self, signal: ArrayLike, rank: int, near: LowRank | None = None, tol: float = INNER_TOL
    ) -> Factored:
        """Return the lift of a signal, cut to a rank.

        Parameters
        ----------
        signal : array_like
        rank : int
            From 1 to the shorter side of the operator's matrix.
        near : LowRank, optional
            A matrix to start from, such as the last step's. One of the same rank saves most of the work.
        tol : float, default 0.3
            Factor by which the residual of the singular vectors is cut. From 0.1 up that is one power step
            from `near`, and 1e-12 gives the exact truncation.

        Returns
        -------
        LowRank
        """
        lifted = self._whole.lift(self._checked_signal(signal))
        tol = arguments.number("tol", tol, most=MOST_INNER_TOL)
        if arguments.integer("rank", rank) > (most := min(self.operator.matrix_shape)):
            raise ValueError(
                f"rank is {rank}, which this operator's matrix cannot have. Pass at most {most}."
            )
        start = None if near is None else self._checked_matrix("near", near)
        if start is not None and start.rank == rank:
            return retruncate(lifted, start, tol)
        return truncate(lifted, rank, tol, self._whole.rng, start)

    def average(self, matrix: LowRank) -> Array:
        """Return the signal whose lift is nearest a matrix: for a Hankel one, the anti-diagonals' means.

        Parameters
        ----------
        matrix : LowRank

        Returns
        -------
        numpy.ndarray
        """
        return self._whole.average(self._checked_matrix("matrix", matrix))

    def misfit(self, signal: ArrayLike) -> float:
        """Return the weighted sum of squares by which a signal misses the samples.

        Parameters
        ----------
        signal : array_like

        Returns
        -------
        float
        """
        return self._whole.misfit(self._checked_signal(signal))

    def gradient(self, signal: ArrayLike) -> Array:
        """Return the gradient of half the `misfit`. On gaps it is ``sample_weights * (signal - samples)``.

        Parameters
        ----------
        signal : array_like

        Returns
        -------
        numpy.ndarray
            In the signal's shape.
        """
        return self._whole.gradient(self._checked_signal(signal))

    def _checked_signal(self, signal: ArrayLike) -> Array:
        if (array := np.asarray(signal)).shape != self.operator.signal_shape:
            raise ValueError(
                f"signal has shape {array.shape}. Pass one of shape {self.operator.signal_shape}."
            )
        return self._whole.conformed(array)

    def _checked_matrix(self, name: str, matrix: LowRank) -> Factored:
        if not isinstance(matrix, LowRank):
            raise TypeError(f"{name} must be a LowRank, as truncate returns, not {type(matrix).__name__}.")
        if matrix.shape != self.operator.matrix_shape:
            raise ValueError(f"{name} has shape {matrix.shape}. Pass one of {self.operator.matrix_shape}.")
        return Factored.of(matrix, self._whole.samples.dtype)
