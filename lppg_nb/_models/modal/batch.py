"""The modal fits of many records at once, as the rest of the library sees them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import Array
from ..._solver.channels import Layout
from .core.fits import Fits, refined
from .core.samples import SampleSet
from .evidence.verdict import Verdict
from .evidence.wander import with_drift
from .fit import regular_grid, sample_set
from .packing import packed, unpacked
from .search.aliases import ambiguities, has_aliases
from .search.goal import Goal
from .search.pipeline import first_fits, search
from .table.doubts import HARMFUL_SHARE
from .table.figures import Figures, figures
from .table.seasons import unseen_season
from .table.selection import brief_modes


@dataclass(frozen=True)
class Records:
    """Signals of one `layout`, stacked on a first axis. None is all zero, and their gaps hold zeros."""

    layout: Layout
    samples: Array
    weights: Array
    undamped: bool

    def fitted(self, rank: int | None, most_rank: int, pure: bool) -> "BatchFit":
        """Search each record for its modes, up to the user's `rank`."""
        goal = Goal(rank, most_rank, pure)
        fits, verdict = search(first_fits(self._sample_set(), goal), goal)
        if verdict.settled.any():
            fits = fits.updated(verdict.settled, refined(fits[verdict.settled]))
        return BatchFit(fits, verdict)

    def figures(self, rows: Sequence[Array]) -> Figures:
        """Return the tables of the fits that `BatchFit.packed` describes."""
        return figures(unpacked(self._sample_set(), rows))

    def _sample_set(self) -> SampleSet:
        grid = regular_grid(self.layout, np.isrealobj(self.samples), self.undamped)
        return sample_set(
            grid, self.layout.stacked_rows(self.samples), self.layout.stacked_rows(self.weights)
        )


@dataclass(frozen=True)
class BatchFit:
    """Each property has an entry for each record, and means what it does for a `Fit`."""

    fits: Fits
    verdict: Verdict

    @property
    def rank(self) -> Array:
        return self.fits.rank

    @property
    def nearly_exact(self) -> Array:
        return self.fits.nearly_exact

    @property
    def has_white_noise(self) -> Array:
        return self.fits.samples.noise.is_white

    @property
    def settled(self) -> Array:
        return self.verdict.settled

    @property
    def final(self) -> Array:
        """Whether a fit is settled, and has no ambiguous alias, unseen season or lone spike."""
        final = self.settled & ~brief_modes(self.fits).any(axis=1)
        if final.any() and self.fits.samples.sampling.aliases.size:
            final[final] = np.isnan(ambiguities(self.fits[final], HARMFUL_SHARE)[:, 0, 0])
            # A season that is missing every time gives the sampling aliases too.
            for record in (final & has_aliases(self.fits)).nonzero()[0]:
                final[record] = unseen_season(self.fits[np.array([record])]) is None
        return final

    @property
    def signal(self) -> Array:
        """In the units of the samples."""
        return self.fits.grid.layout.stacked_signals(
            with_drift(self.fits).estimate / self.fits.samples.noise.gains[:, :, None]
        )

    @property
    def noise_std(self) -> Array:
        """That of a sample of full weight, as a root mean square over the channels."""
        return np.sqrt(self.fits.noise_variance * np.mean(self.fits.samples.noise.gains**-2.0, axis=1))

    @property
    def packed(self) -> Array:
        """A row of plain numbers for each record, from which `Records.figures` lists its modes."""
        return packed(self.fits)
