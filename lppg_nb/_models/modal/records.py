"""From the samples of one problem, or of a stack of slices, to the batches that the search takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._fft.uneven import NUMBERS_PER_BIN
from ..._runtime import memory
from ..._runtime.arrays import Array
from ..._solver.channels import Layout
from ..._solver.prior import FLAT, Band, Prior
from ..._solver.problem import Problem, UnevenProblem
from .core.fits import refined
from .core.grid import Grid, UnevenGrid
from .core.noise import Noise
from .core.samples import SampleSet
from .core.sampling import Sampling, gathered
from .evidence.periodogram import uneven_extent
from .fit import Fit
from .packing import unpacked
from .search.aliases import bands_of_differences, with_aliases
from .search.goal import Goal
from .search.pipeline import first_fits, search
from .table.figures import Figures, figures

# A gap of this share of the record, and not the band, is what makes a search too large.
STRAY_SHARE = 0.99


@dataclass(frozen=True)
class Records:
    """Signals of one `layout`, stacked on a first axis. None is all zero, and their gaps hold zeros."""

    layout: Layout
    samples: Array
    weights: Array
    undamped: bool
    band: Band | None = None

    def fitted(self, rank: int | None, most_rank: int, pure: bool) -> Iterator[tuple[Array, Fit]]:
        """Yield the indices of some records at a time, and their modes up to the user's `rank`."""
        goal = Goal(rank, most_rank, pure)
        for rows, samples in self._by_prior():
            judged = search(first_fits(samples, goal), goal)
            rough = judged.settled & ~judged.fits.converged
            yield rows, Fit.of(replace(judged, fits=judged.fits.where(rough, refined)))

    def figures(self, packed_rows: Array) -> Iterator[tuple[Array, Figures]]:
        """Yield the indices of some records at a time, and the tables of their packed fits."""
        for rows, samples in self._by_prior():
            yield rows, figures(unpacked(samples, packed_rows[rows].tolist()))

    def _by_prior(self) -> Iterator[tuple[Array, SampleSet]]:
        layout = self.layout
        real = np.isrealobj(self.samples)
        for prior, rows in Prior.of_stack(layout, self.weights > 0, real, self.band):
            values = layout.stacked_rows(self.samples[rows])
            weights = layout.stacked_rows(self.weights[rows])
            yield rows, sample_set(regular_grid(layout, real, self.undamped, prior), values, weights)


def samples_of(problem: Problem) -> SampleSet:
    """Return the samples of a problem that has time axes, as a batch of one."""
    return problem.cached(_samples_of)


def _samples_of(problem: Problem) -> SampleSet:
    layout = problem.layout
    if isinstance(problem, UnevenProblem):
        grid: Grid = _uneven_grid(problem)
    else:
        grid = regular_grid(layout, problem.real, problem.undamped, problem.prior)
    values = layout.rows(problem.samples.real if problem.real else problem.samples)
    return sample_set(grid, values[None], layout.rows(problem.sample_weights)[None])


@lru_cache(maxsize=32)
def regular_grid(layout: Layout, real: bool, undamped: bool, prior: Prior = FLAT) -> Grid:
    """Return the grid of a layout."""
    return Grid(layout, real, undamped, prior)


def _uneven_grid(problem: UnevenProblem) -> UnevenGrid:
    """Return the grid of any times, or raise if its periodograms would not fit in memory."""
    grid = UnevenGrid(problem.layout, problem.real, problem.undamped, problem.prior, problem.times)
    bins = sum(uneven_extent(grid, band)[1].prod() for band in bands_of_differences(grid))
    what = f"band, with {bins:.3g} frequencies to try,"
    remedy = "Pass a narrower band."
    times = np.sort(problem.times)
    if (np.diff(times).max(axis=1) > STRAY_SHARE * times[:, -1]).any():
        what = (
            "times has one gap that spans nearly the whole record, as a stray stamp would cause. That record"
        )
        remedy = "Check the earliest and the latest time, or pass each cluster of times alone."
    memory.require(NUMBERS_PER_BIN * bins, what, remedy)
    return grid


def sample_set(grid: Grid, values: Array, sample_weights: Array) -> SampleSet:
    """Return the samples of rows of shape (records, channels, size), which are zero where their weight is."""
    sampling = Sampling.of(grid, sample_weights)
    noise = Noise.white(len(values), grid.channels)
    return with_aliases(SampleSet.of(grid, sampling, noise, gathered(values, sampling.indices)))
