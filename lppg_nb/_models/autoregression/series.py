"""A problem as the autoregression sees it: a row for each time, and channels of unit variance."""

from functools import cached_property

import numpy as np
from scipy.ndimage import convolve1d

from ..._runtime.arrays import Array
from ..._solver.problem import Problem

# Loudness is constant over a block of this many times, and judged on those around with these weights.
BLOCK, AROUND = 32, (1 / 3, 2 / 3, 1, 2 / 3, 1 / 3)
# A sample with less than this share of the usual weight is unknown too, but for a noisy reading of it.
DOUBTED = 0.5


class Series:
    """`known` has shape (n, c), and is zero at the flat `places` of the unknowns.

    Each of those has a reading, or 0, in `readings`; and in `precisions`, that of the reading's own noise
    over that of the usual noise. Channels that never vary are left out.
    """

    def __init__(self, problem: Problem) -> None:
        self.layout, trust = problem.layout, problem.layout.rows(problem.trust).T
        samples = problem.layout.rows(problem.samples.real if problem.real else problem.samples).T
        self.usual = float(np.median(trust[trust > 0]))
        trust = np.minimum(trust / self.usual, 1)
        totals = np.maximum(trust.sum(axis=0), np.finfo(float).tiny)
        self.levels = (trust * samples).sum(axis=0) / totals
        scales = np.sqrt((trust * np.abs(samples - self.levels) ** 2).sum(axis=0) / totals)
        self.live = scales > len(samples) * np.finfo(float).eps * np.abs(self.levels)
        self.scales, trust = scales[self.live], trust[:, self.live]
        values = np.where(trust > 0, (samples - self.levels)[:, self.live] / self.scales, 0)
        self.seen = np.ascontiguousarray(trust >= np.minimum(DOUBTED, trust.max(axis=0)))
        self.known, self.places = np.ascontiguousarray(values * self.seen), np.flatnonzero(~self.seen)
        self.readings, self.precisions = values[~self.seen], trust[~self.seen] / (1 - trust[~self.seen])
        self.share = 1 - len(self.places) / max(self.known.size, 1)
        self.blocks = np.arange(0, len(samples), BLOCK)

    def filled(self, unknowns: Array) -> Array:
        """Return the record with these values at the `places`."""
        record = self.known.copy()
        record.ravel()[self.places] = unknowns
        return record

    def joined(self) -> Array:
        """Return the record with straight lines through its gaps."""
        times, pairs = np.arange(len(self.known)), zip(self.known.T, self.seen.T, strict=True)
        return np.column_stack([np.interp(times, times[seen], known[seen]) for known, seen in pairs])

    def signal(self, record: Array) -> Array:
        """Return a record as a signal of the problem."""
        rows = np.tile(self.levels, (len(record), 1))
        rows[:, self.live] += self.scales * record
        return self.layout.signal(rows.T)

    def variance(self, variances: Array) -> Array:
        """Return the same for a variance of each entry."""
        rows = np.zeros((len(variances), len(self.levels)))
        rows[:, self.live] = self.scales**2 * variances
        return self.layout.signal(rows.T)

    @cached_property
    def counts(self) -> Array:
        """The number of samples in each block."""
        return np.add.reduceat(self.seen.sum(axis=1, dtype=float), self.blocks)

    def loudness(self, innovations: Array) -> Array:
        """Return each block's mean square, drawn toward the overall one as far as chance explains it."""
        counts, sizes = self.counts, np.diff(self.blocks, append=len(innovations))
        powers = np.add.reduceat(np.mean(np.abs(innovations) ** 2, axis=1), self.blocks) / sizes
        overall, judged = np.average(powers, weights=counts) or 1, counts >= np.median(counts[counts > 0]) / 2
        # The logarithm of a mean of m squares has a variance of 2 / m.
        spread = np.var(np.log(powers[judged] + np.finfo(float).eps * overall)) - np.mean(2 / counts[judged])
        excess = max(spread, 0) / 2
        sums, totals = (convolve1d(each, AROUND, mode="constant") for each in (counts * powers, counts))
        return (overall + excess * sums) / (1 + excess * totals)
