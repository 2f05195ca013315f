"""A problem as the autoregression sees it: a row for each time, and channels of unit variance."""

import numpy as np
from scipy.ndimage import convolve1d

from ..._runtime.arrays import Array
from ..._runtime.caching import cached_property
from ..._solver.problem import Problem

# The innovation variance is constant over a block of this many times, and judged on those around with these
# weights.
BLOCK = 32
AROUND = (1 / 3, 2 / 3, 1, 2 / 3, 1 / 3)
# A sample with less than this share of the usual weight is unknown too, but for a noisy reading of it.
DOUBTED = 0.5


class Series:
    """`known` has shape (n, c), and is zero at the flat `indices` of the unknowns.

    Each of those has a reading, or 0, in `readings`; and in `precisions`, that of the reading's own noise
    over that of the usual noise. Channels that never vary are left out.
    """

    def __init__(self, problem: Problem) -> None:
        self.layout = problem.layout
        sample_weights = problem.layout.rows(problem.sample_weights).T
        samples = problem.layout.rows(problem.samples.real if problem.real else problem.samples).T
        self.usual = float(np.median(sample_weights[sample_weights > 0]))
        sample_weights = np.minimum(sample_weights / self.usual, 1)
        totals = np.maximum(sample_weights.sum(axis=0), np.finfo(float).tiny)
        self.levels = (sample_weights * samples).sum(axis=0) / totals
        scales = np.sqrt((sample_weights * np.abs(samples - self.levels) ** 2).sum(axis=0) / totals)
        self.live = scales > len(samples) * np.finfo(float).eps * np.abs(self.levels)
        self.scales = scales[self.live]
        sample_weights = sample_weights[:, self.live]
        values = np.where(sample_weights > 0, (samples - self.levels)[:, self.live] / self.scales, 0)
        self.seen = np.ascontiguousarray(sample_weights >= np.minimum(DOUBTED, sample_weights.max(axis=0)))
        self.known = np.ascontiguousarray(values * self.seen)
        self.indices = np.flatnonzero(~self.seen)
        self.readings = values[~self.seen]
        self.precisions = sample_weights[~self.seen] / (1 - sample_weights[~self.seen])
        self.share = 1 - len(self.indices) / max(self.known.size, 1)
        self.blocks = np.arange(0, len(samples), BLOCK)

    def filled(self, unknowns: Array) -> Array:
        """Return the record with these values at the `indices`."""
        record = self.known.copy()
        record.ravel()[self.indices] = unknowns
        return record

    def joined(self) -> Array:
        """Return the record with straight lines through its gaps."""
        times = np.arange(len(self.known))
        pairs = zip(self.known.T, self.seen.T, strict=True)
        return np.column_stack([np.interp(times, times[seen], known[seen]) for known, seen in pairs])

    def signal(self, record: Array) -> Array:
        """Return a record as a signal of the problem."""
        rows = np.tile(self.levels, (len(record), 1))
        rows[:, self.live] += self.scales * record
        return self.layout.signal(rows.T)

    def variance(self, variances: Array) -> Array:
        """Return a variance for each entry of a record in the shape and units of the problem."""
        rows = np.zeros((len(variances), len(self.levels)))
        rows[:, self.live] = self.scales**2 * variances
        return self.layout.signal(rows.T)

    @cached_property
    def counts(self) -> Array:
        """The number of samples in each block."""
        return np.add.reduceat(self.seen.sum(axis=1, dtype=float), self.blocks)

    def innovation_variance(self, innovations: Array) -> Array:
        """Return each block's mean square, shrunk toward the overall one by empirical Bayes.

        With m nearby samples it is ``(overall + excess * m * local) / (1 + excess * m)``. The excess is half
        the variance of the blocks' logarithms beyond that of chance.
        """
        counts = self.counts
        sizes = np.diff(self.blocks, append=len(innovations))
        powers = np.add.reduceat(np.mean(np.abs(innovations) ** 2, axis=1), self.blocks) / sizes
        overall = np.average(powers, weights=counts) or 1
        judged = counts >= np.median(counts[counts > 0]) / 2
        # The logarithm of a mean of m squares has a variance of 2 / m.
        spread = np.var(np.log(powers[judged] + np.finfo(float).eps * overall)) - np.mean(2 / counts[judged])
        excess = max(spread, 0) / 2
        sums, totals = (convolve1d(each, AROUND, mode="constant") for each in (counts * powers, counts))
        return (overall + excess * sums) / (1 + excess * totals)
