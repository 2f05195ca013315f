"""The modal fits of many records at once, as the rest of the library sees them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import Array
from ..._solver.channels import Layout
from ..._solver.prior import Band, Prior
from .core.fits import Fits, refined
from .core.samples import SampleSet
from .core.sampling import gathered
from .evidence.verdict import Verdict, predicted_error
from .evidence.wander import with_drift
from .evidence.whiteness import inflation, is_louder
from .fit import regular_grid, sample_set
from .packing import packed, unpacked
from .search.aliases import ambiguities, outside_the_band, overrules_the_prior
from .search.goal import Goal
from .search.pipeline import first_fits, search
from .table.decays import is_seen_too_seldom
from .table.figures import Figures, figures
from .table.seasons import unseen_seasons
from .table.selection import brief_modes


@dataclass(frozen=True)
class BatchFit:
    """Fits that share a prior, with the search's verdict. Arrays have an entry for each record.

    Most members mean what they do for a `Fit`.
    """

    fits: Fits
    verdict: Verdict

    def __getitem__(self, records: Array) -> "BatchFit":
        return BatchFit(self.fits[records], self.verdict[records])

    @property
    def prior(self) -> Prior:
        return self.fits.grid.prior

    @property
    def rank(self) -> Array:
        return self.fits.rank

    @property
    def nearly_exact(self) -> Array:
        return self.fits.nearly_exact

    @property
    def has_steady_noise(self) -> Array:
        """Where the noise neither wanders, nor follows the level, nor changes its variance."""
        return self.fits.samples.noise.is_white & (inflation(self.fits) == 1)

    @property
    def settled(self) -> Array:
        return self.verdict.settled

    @property
    def final(self) -> Array:
        """Where a fit is settled, and has neither a lone spike to restate nor a channel without samples."""
        has_all_channels = (self.fits.samples.sampling.root_weights.sum(axis=2) > 0).all(axis=1)
        return self.settled & has_all_channels & ~brief_modes(self.fits).any(axis=1)

    @property
    def signal(self) -> Array:
        """In the units of the samples."""
        gains = self.fits.samples.noise.gains
        return self.fits.grid.layout.stacked_signals(with_drift(self.fits).estimate / gains[:, :, None])

    @property
    def noise_std(self) -> Array:
        """In the units of the samples."""
        return np.sqrt(self.fits.noise_variance * np.mean(self.fits.samples.noise.gains**-2.0, axis=1))

    @property
    def packed(self) -> Array:
        """Rows from which `Records.figures` lists the modes."""
        return packed(self.fits)

    @property
    def overrules_the_prior(self) -> Array:
        return overrules_the_prior(self.fits)

    @property
    def is_seen_too_seldom(self) -> Array:
        """Where the modes die away before there are as many samples as they have unknowns."""
        return is_seen_too_seldom(self.fits)

    def predicted_error(self) -> Array:
        """Return the relative error over the whole grid that the residual implies."""
        return predicted_error(self.fits)

    def misses(self, marked: Array) -> Array:
        """Say where a fit misses the samples that are marked on the grid by more than it does the others."""
        indices = self.fits.samples.sampling.indices
        return is_louder(self.fits, gathered(marked.reshape(*marked.shape[:2], -1), indices))

    def outside_the_band(self) -> Array:
        """Return, in cycles a step, the frequency of a strong peak that the band leaves out, or NaN."""
        return self.fits.grid.wrapped(outside_the_band(self.fits)) / (2 * np.pi)

    def unseen_seasons(self) -> tuple[Array, Array]:
        """Return the period of a strong mode, and the share of its cycle that has no sample; or zeros."""
        return unseen_seasons(self.fits)

    def ambiguities(self, least_share: float) -> Array:
        """Return the frequency of a mode with this share of the energy, and of an alias that fits as well.

        They are in cycles a step, with shape (records, 2, d), and NaN if there is no such mode.
        """
        cycles = ambiguities(self.fits, least_share) / (2 * np.pi)
        return np.where(cycles[:, :, :1] < 0, -cycles, cycles) if self.fits.grid.real else cycles


@dataclass(frozen=True)
class Records:
    """Signals of one `layout`, stacked on a first axis. None is all zero, and their gaps hold zeros."""

    layout: Layout
    samples: Array
    weights: Array
    undamped: bool
    band: Band | None = None

    def fitted(self, rank: int | None, most_rank: int, pure: bool) -> Iterator[tuple[Array, BatchFit]]:
        """Yield the indices of some records at a time, and their modes up to the user's `rank`."""
        goal = Goal(rank, most_rank, pure)
        for rows, samples in self._by_prior():
            fits, verdict = search(first_fits(samples, goal), goal)
            if (rough := verdict.settled & ~fits.converged).any():
                fits = fits.updated(rough, refined(fits[rough]))
            yield rows, BatchFit(fits, verdict)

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
