"""What a search is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...._runtime.arrays import Array
from ...._solver.problem import MOST_RANK
from ..core.fits import Fits
from ..evidence.criteria import firm_rank


@dataclass(frozen=True)
class Goal:
    """Modes up to the user's `rank`, if any, and in any case up to `most_rank`.

    If the signal must be a `pure` sum of exponentials, its noise may not wander. A search is abandoned if its
    firm tones reach the `hopeless_rank`, which saves pruning a fit that will be thrown away.
    A search for a single record may be followed: `watch` is shown each round. It may also have `completions`,
    which yields ever better low-rank estimates of the whole signal, at a given rank.
    """

    rank: int | None
    most_rank: int
    pure: bool = False
    hopeless_rank: int | None = None
    watch: Callable[[Fits], None] = lambda _: None
    completions: Callable[[Fits, int], Iterator[Array]] | None = None

    def ceiling(self, fits: Fits) -> Array:
        """Return the highest rank that each record may end with."""
        return np.minimum(supported_rank(fits), min(self.rank or MOST_RANK, self.most_rank))

    def is_hopeless(self, fits: Fits) -> Array:
        """Say where the firm tones have reached the `hopeless_rank`."""
        if self.hopeless_rank is None:
            return np.zeros(len(fits), bool)
        return firm_rank(fits) >= self.hopeless_rank


def supported_rank(fits: Fits) -> Array:
    """Return the highest rank that leaves each record a degree of freedom."""
    return (fits.samples.sampling.count - 1) // unknowns_per_rank(fits)


def unknowns_per_rank(fits: Fits) -> int:
    """Return the unknowns of each unit of rank: its exponents, and an amplitude for each channel."""
    return fits.grid.ndim + fits.grid.channels
