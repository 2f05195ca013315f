"""What a search is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...._runtime.arrays import Array
from ...._solver.problem import MOST_RANK
from ..core.fits import Fits


@dataclass(frozen=True)
class Goal:
    """Modes up to the user's `rank`, if any, and in any case up to `most_rank`.

    If the signal must be a `pure` sum of exponentials, its noise may not wander.
    A search for a single record may be followed: `watch` is shown each round. It may also have `completions`,
    which yields ever better low-rank estimates of the whole signal, at a given rank.
    """

    rank: int | None
    most_rank: int
    pure: bool = False
    watch: Callable[[Fits], None] = lambda _: None
    completions: Callable[[Fits, int], Iterator[Array]] | None = None

    def ceiling(self, fits: Fits) -> Array:
        """Return the highest rank that each record may end with."""
        return np.minimum(supported_rank(fits), min(self.rank or MOST_RANK, self.most_rank))


def supported_rank(fits: Fits) -> Array:
    """Return the highest rank that leaves each record a degree of freedom."""
    return (fits.samples.sampling.count - 1) // unknowns_per_rank(fits)


def unknowns_per_rank(fits: Fits) -> int:
    """Return the unknowns of each unit of rank: its exponents, and an amplitude for each channel."""
    return fits.grid.ndim + fits.grid.channels
