"""A low-rank matrix, as users see it."""

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.arrays import Array
from .._runtime.pickling import Stored, Values, public


@public
class LowRank(Stored):
    """A P x Q matrix of low rank, held as its factors: the paper's H.

    The solvers make it. To make your own, as when shrinking singular values, pass what `svd` returns.

    Parameters
    ----------
    left : array_like, shape (P, r)
        Orthonormal columns.
    values : array_like, shape (r,)
        The singular values.
    right : array_like, shape (r, Q)
        Orthonormal rows.
    """

    def __init__(self, left: ArrayLike, values: ArrayLike, right: ArrayLike) -> None:
        self._triplets = (np.array(left), np.array(values, float), np.array(right))
        lefts, counts, rights = (each.shape for each in self._triplets)
        if not (len(lefts) == len(rights) == 2 and lefts[1:] == counts == rights[:1]):
            raise ValueError(
                f"left, values and right have the shapes {lefts}, {counts} and {rights}. "
                "Pass (P, r), (r,) and (r, Q), as svd returns them."
            )

    @property
    def rank(self) -> int:
        """The number of singular values that it holds."""
        return len(self._triplets[1])

    @property
    def shape(self) -> tuple[int, int]:
        """The pair (P, Q)."""
        return len(self._triplets[0]), self._triplets[2].shape[1]

    def svd(self) -> tuple[Array, Array, Array]:
        """Return what ``numpy.linalg.svd(matrix, full_matrices=False)`` does, cut to the rank.

        Returns
        -------
        left, values, right : numpy.ndarray
            Of shapes (P, r), (r,) and (r, Q). The matrix is ``left * values @ right``.
        """
        left, values, right = (each.copy() for each in self._triplets)
        return left, values, right

    def _values(self) -> Values:
        return {"_triplets": self._triplets}

    def __repr__(self) -> str:
        return f"LowRank(shape={self.shape}, rank={self.rank})"
