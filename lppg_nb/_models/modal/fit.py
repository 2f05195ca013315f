"""The modal fits of a batch of records, as the rest of the library sees them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import Array
from ..._runtime.caching import cached_property
from ..._solver.prior import Prior
from .core import envelopes
from .core.fits import Fits, linear_fit
from .core.sampling import gathered
from .evidence import verdict as judging
from .evidence.wander import with_drift
from .evidence.whiteness import inflation, is_louder, is_white
from .packing import packed
from .search.aliases import ambiguities, outside_the_band, overrules_the_prior
from .table.decays import is_seen_too_seldom
from .table.doubts import table_doubts
from .table.figures import Figures, figures
from .table.seasons import unseen_seasons
from .table.selection import listed, spikes


@dataclass(frozen=True)
class Fit:
    """Modes and a trend for records that share a prior. Arrays have a first axis of records.

    `judged` is the search's verdict, or None if it must be computed.
    """

    fits: Fits
    judged: judging.Verdict | None = None

    @classmethod
    def of(cls, judged: judging.Verdict) -> "Fit":
        return cls(judged.fits, judged)

    def __getitem__(self, mask: Array) -> "Fit":
        return Fit.of(self.verdict[mask])

    @cached_property
    def verdict(self) -> judging.Verdict:
        return judging.verdict(self.fits) if self.judged is None else self.judged

    @property
    def prior(self) -> Prior:
        """The prior on frequency under which the modes were sought."""
        return self.fits.grid.prior

    @property
    def scaled_signal(self) -> Array:
        """The modes, the trend and the mean of any wander, times the gains."""
        return self.fits.grid.layout.stacked_signals(with_drift(self.fits).estimate)

    @property
    def signal(self) -> Array:
        """The same in the units of the samples."""
        gains = self.fits.samples.noise.gains
        return self.fits.grid.layout.stacked_signals(with_drift(self.fits).estimate / gains[:, :, None])

    @property
    def noise_std(self) -> Array:
        """In the units of the samples."""
        return np.sqrt(self.fits.noise_variance * np.mean(self.fits.samples.noise.gains**-2.0, axis=1))

    @property
    def packed(self) -> Array:
        """Rows of plain numbers, from which the same samples rebuild the fits."""
        return packed(self.fits)

    @property
    def is_empty(self) -> Array:
        """Where it has found nothing but white noise."""
        return ~judging.has_signal(self.fits)

    @property
    def leaves_white_noise(self) -> Array:
        return is_white(self.fits)

    @property
    def has_steady_noise(self) -> Array:
        """Where the noise neither wanders, nor follows the level, nor changes its variance."""
        return self.fits.samples.noise.is_white & (inflation(self.fits) == 1)

    @property
    def mimics_a_repeated_pole(self) -> Array:
        """Where the samples are clean, and the other modes could stand in for one almost perfectly."""
        return self.fits.passes(self.fits.nearly_exact, judging.nearly_collinear)

    @property
    def final(self) -> Array:
        """Where a fit is settled, and has neither a lone spike to restate nor a channel without samples."""
        has_all_channels = (self.fits.samples.sampling.root_weights.sum(axis=2) > 0).all(axis=1)
        return self.verdict.settled & has_all_channels & ~spikes(self.fits).any(axis=1)

    @property
    def overrules_the_prior(self) -> Array:
        """Where the samples off a sub-grid have put a good part of the energy at higher aliases."""
        return overrules_the_prior(self.fits)

    @property
    def is_seen_too_seldom(self) -> Array:
        """Where the modes die away before there are as many samples as they have unknowns."""
        return is_seen_too_seldom(self.fits)

    def expected_error(self) -> Array:
        """Return the relative error over the whole grid that the residual implies; 0 if it is exact."""
        inexact = ~self.fits.exact | self.mimics_a_repeated_pole
        return self.fits.measured(inexact, judging.predicted_error, np.zeros(len(inexact)))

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

    # The rest is for a batch of one.

    @property
    def gains(self) -> Array | float:
        """The factors that give all channels the same noise, in a shape that broadcasts to the signal."""
        gains = self.fits.samples.noise.gains[0]
        return self.fits.grid.layout.along_channels(gains) if np.count_nonzero(gains != 1) else 1.0

    @property
    def heights(self) -> Array:
        """Each mode's largest magnitude."""
        return envelopes.heights(self.fits)

    @property
    def effective_counts(self) -> Array:
        """The effective number of samples that each mode lasts, over all channels."""
        return envelopes.effective_counts(self.fits)[0]

    def without(self, modes: Array) -> "Fit":
        """Return the fit with a mask of modes dropped, and the other exponents as they are."""
        return Fit(linear_fit(self.fits.samples, self.fits.only(~modes[None]), self.fits.trend_terms))

    def listed(self) -> "Fit":
        """Return the fit of the modes that stand out from the noise near their own frequency."""
        fits = listed(self.fits, self.verdict.plain[0])
        return self if fits is self.fits else Fit(fits)

    def figures(self, local: bool) -> Figures:
        """Return its table. Standard errors use the `local` noise at each mode, or else take it for white."""
        return figures(self.fits, local and not self.verdict.plain[0])

    def table_doubts(self, chosen: bool, steps: Array | None = None) -> Iterator[str]:
        """Yield reasons to doubt its table; see `table.doubts`."""
        return table_doubts(self.fits, self.verdict.plain[0], chosen, steps)
