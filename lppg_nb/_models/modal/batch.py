"""The modal fits of many records at once, as the rest of the library sees them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._runtime.arrays import Array
from ..._solver.channels import Layout
from ..._solver.prior import Band, Prior
from .core.batched import Batched
from .core.fits import Fits, refined
from .core.samples import SampleSet
from .evidence.wander import with_drift
from .fit import regular_grid, sample_set
from .packing import packed, unpacked
from .search.aliases import ambiguities, has_aliases
from .search.goal import Goal
from .search.pipeline import first_fits, search
from .table.decays import is_seen_too_seldom
from .table.doubts import HARMFUL_SHARE
from .table.figures import Figures, figures
from .table.seasons import unseen_season
from .table.selection import brief_modes


@dataclass(frozen=True)
class BatchFit(Batched):
    """Each field has an entry for each record, and most mean what they do for a `Fit`.

    A fit is `final` if it is settled and a closer look would add nothing. It is `assumed` if its prior chose
    among exact aliases. `signal` and `noise_std` are in the units of the samples. From its row of `packed`,
    `Records.figures` lists its modes.
    """

    rank: Array
    nearly_exact: Array
    assumes_white_noise: Array
    settled: Array
    final: Array
    assumed: Array
    is_seen_too_seldom: Array
    signal: Array
    noise_std: Array
    packed: Array

    padding: ClassVar = {"packed": np.nan}

    def __len__(self) -> int:
        return len(self.rank)

    @classmethod
    def searched(cls, samples: SampleSet, goal: Goal) -> "BatchFit":
        fits, verdict = search(first_fits(samples, goal), goal)
        if verdict.settled.any():
            fits = fits.updated(verdict.settled, refined(fits[verdict.settled]))
        noise = fits.samples.noise
        return cls(
            rank=fits.rank,
            nearly_exact=fits.nearly_exact,
            assumes_white_noise=noise.is_white,
            settled=verdict.settled,
            final=_is_final(fits, verdict.settled),
            assumed=np.full(len(fits), fits.grid.prior.is_an_assumption),
            is_seen_too_seldom=is_seen_too_seldom(fits),
            signal=fits.grid.layout.stacked_signals(with_drift(fits).estimate / noise.gains[:, :, None]),
            noise_std=np.sqrt(fits.noise_variance * np.mean(noise.gains**-2.0, axis=1)),
            packed=packed(fits),
        )


@dataclass(frozen=True)
class Records:
    """Signals of one `layout`, stacked on a first axis. None is all zero, and their gaps hold zeros."""

    layout: Layout
    samples: Array
    weights: Array
    undamped: bool
    band: Band | None = None

    def fitted(self, rank: int | None, most_rank: int, pure: bool) -> BatchFit:
        """Search each record for its modes, up to the user's `rank`."""
        goal = Goal(rank, most_rank, pure)
        parts = [(rows, BatchFit.searched(samples, goal)) for rows, samples in self._by_prior()]
        whole = parts[0][1][np.zeros(len(self.samples), int)]
        for rows, part in parts:
            whole = whole.updated(rows, part)
        return whole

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


def _is_final(fits: Fits, settled: Array) -> Array:
    """Say where a fit is settled, and has no lone spike, ambiguous alias or unseen season."""
    final = settled & ~brief_modes(fits).any(axis=1)
    if final.any() and (fits.samples.sampling.aliases.size or fits.grid.prior.exact):
        final[final] = np.isnan(ambiguities(fits[final], HARMFUL_SHARE)[:, 0, 0])
        # A season that is missing every time gives the sampling aliases too.
        for record in (final & has_aliases(fits)).nonzero()[0]:
            final[record] = unseen_season(fits[np.array([record])]) is None
    return final
