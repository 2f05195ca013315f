"""Transforms of samples at any times: the only module that touches FINUFFT, which it imports on first use."""

import numpy as np

from .._runtime.arrays import Array, Shape
from .._runtime.threads import over_blocks

# A periodogram only proposes frequencies, so this accuracy is ample, and allows the smaller internal grid.
ACCURACY = 1e-5
OVERSAMPLING = 1.25
# Complex numbers held for each bin: that grid, the spectrum, and the powers made of it.
NUMBERS_PER_BIN = 8


def summed_power(phases: Array, rows: Array, bins: Shape) -> Array:
    """Sum ``|sum(row * exp(-1j * k . phases))|**2`` over the rows, for k from ``-(bins // 2)`` on."""
    import finufft

    def share(start: int, stop: int) -> Array:
        # One thread: OpenMP's own would ignore `workers`, and hang after a fork.
        plan = finufft.Plan(1, bins, eps=ACCURACY, isign=-1, nthreads=1, upsampfac=OVERSAMPLING)
        plan.setpts(*np.ascontiguousarray(phases))
        power = np.zeros(bins)
        for row in rows[start:stop]:
            power += np.abs(plan.execute(np.ascontiguousarray(row, complex))) ** 2
        return power

    return np.sum(over_blocks(share, len(rows), -(-len(rows) // 2)), axis=0)
