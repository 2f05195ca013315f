"""The modal fit of one record, as the rest of the library sees it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._runtime.arrays import Array
from ..._runtime.caching import cached_property
from ..._solver.channels import Layout
from ..._solver.prior import FLAT, Prior
from ..._solver.problem import Problem, UnevenProblem
from .core import envelopes
from .core.covariance import DRAWS, error_variances, noise_variances, with_draws
from .core.fits import Fits, linear_fit, refined
from .core.grid import Grid, UnevenGrid
from .core.noise import Noise
from .core.samples import SampleSet
from .core.sampling import Sampling, gathered
from .evidence import verdict as judging
from .evidence.wander import with_drift
from .evidence.whiteness import is_white
from .packing import packed, packed_rows, unpacked
from .search.aliases import overrules_the_prior, with_aliases
from .table.decays import brief_modes, is_seen_too_seldom
from .table.doubts import table_doubts
from .table.figures import Figures, figures
from .table.selection import listed

# Draws of the fit's error, which give its standard deviation at each entry to about a tenth.
VARIANCE_DRAWS = 32


@dataclass(frozen=True)
class Fit:
    """Modes and a trend, fitted to a problem's samples times the `gains` of its channels.

    `judged` is the search's verdict, or None if it must be computed.
    """

    fits: Fits
    judged: judging.Verdict | None = None

    @classmethod
    def unpacked(cls, problem: Problem, row: Array) -> "Fit":
        """Rebuild the fit to a problem that `packed` describes."""
        return cls(unpacked(samples_of(problem), [row]))

    @property
    def packed(self) -> Array:
        """Plain numbers for a pickle."""
        return packed(self.fits)[0]

    def __len__(self) -> int:
        return int(self.fits.mode_count[0])

    @property
    def rank(self) -> int:
        return int(self.fits.rank[0])

    @property
    def trend_terms(self) -> int:
        """The number of terms in the trend."""
        return int(self.fits.trend_terms[0])

    @property
    def layout(self) -> Layout:
        return self.fits.grid.layout

    @property
    def gains(self) -> Array | float:
        """The factors that give all channels the same noise, in a shape that broadcasts to the signal."""
        gains = self.fits.samples.noise.gains[0]
        return self.layout.along_channels(gains) if (gains != 1).any() else 1.0

    @cached_property
    def signal(self) -> Array:
        """The modes, the trend, and the mean of any wander."""
        return self.layout.signal(with_drift(self.fits).estimate[0])

    @cached_property
    def modes_and_trend(self) -> Array:
        return self.layout.signal(self.fits.signal[0])

    @property
    def is_empty(self) -> bool:
        """Whether it has found nothing but white noise."""
        return not judging.has_signal(self.fits)[0]

    @property
    def assumes_white_noise(self) -> bool:
        """Whether the noise neither wanders nor follows the level."""
        return bool(self.fits.samples.noise.is_white[0])

    @property
    def misfit(self) -> float:
        return float(self.fits.misfit[0])

    @property
    def unexplained_share(self) -> float:
        """The share of the samples' variance that it leaves."""
        return self.misfit / float(self.fits.samples.variation[0])

    @property
    def leaves_white_noise(self) -> bool:
        return bool(is_white(self.fits)[0])

    @property
    def residual_dof(self) -> int:
        """The residual degrees of freedom."""
        return int(self.fits.residual_dof[0])

    @property
    def noise_variance(self) -> float:
        return float(self.fits.noise_variance[0])

    @property
    def exact(self) -> bool:
        return bool(self.fits.exact[0])

    @property
    def nearly_exact(self) -> bool:
        return bool(self.fits.nearly_exact[0])

    @property
    def nearly_collinear(self) -> bool:
        """Whether the other modes could stand in for one almost perfectly, as near a repeated pole."""
        return bool(judging.nearly_collinear(self.fits)[0])

    @property
    def plain(self) -> bool:
        """Whether it is exact, or has found a signal, seems to lack no modes, and leaves a white residual."""
        return bool(self.verdict.plain[0])

    @property
    def settled(self) -> bool:
        """Whether it is plain, and the samples pin it down in the gaps too."""
        return bool(self.verdict.settled[0])

    @property
    def predicted_error(self) -> float:
        """The relative error over the whole grid that the residual implies."""
        return float(judging.predicted_error(self.fits)[0])

    @property
    def heights(self) -> Array:
        """Each mode's largest magnitude."""
        return envelopes.heights(self.fits)

    @property
    def effective_counts(self) -> Array:
        """The effective number of samples that each mode lasts, over all channels."""
        return envelopes.effective_counts(self.fits)[0]

    @property
    def prior(self) -> Prior:
        """The prior on frequency under which the modes were sought."""
        return self.fits.grid.prior

    def variance(self) -> Array:
        """Return the mean square by which a reading at each entry would differ from the signal."""
        fits = with_drift(self.fits)
        seeds = range(VARIANCE_DRAWS // DRAWS)
        own = sum(error_variances(fits, with_draws(fits, seed)) for seed in seeds) / len(seeds)
        if is_seen_too_seldom(self.fits)[
            0
        ]:  # Quite other modes may fit as well, which the Jacobian cannot show.
            own = own + envelopes.incoherent_power(fits, brief_modes(fits))
        return self.layout.signal((own + fits.noise_variance * noise_variances(fits))[0])

    def without(self, modes: Array) -> "Fit":
        """Return the fit with these modes dropped, and the other exponents as they are."""
        fits = self.fits
        return Fit(linear_fit(fits.samples, np.delete(fits.exponents, modes, axis=1), fits.trend_terms))

    def refined(self) -> "Fit":
        """Return the fit at its least-squares minimum."""
        return self._replaced(refined(self.fits))

    def refitted(self, problem: Problem) -> "Fit":
        """Return the same modes and noise, refined on other samples that already have its `gains`."""
        noise = self.fits.samples.noise
        row = packed_rows(
            self.fits.exponents, self.fits.trend_terms, replace(noise, gains=np.ones(noise.gains.shape))
        )
        return Fit.unpacked(problem, row[0]).refined()

    def listed(self) -> "Fit":
        """Return the fit of the modes that stand out from the noise near their own frequency."""
        return self._replaced(listed(self.fits, self.plain))

    def figures(self, local: bool) -> Figures:
        """Return its table. Standard errors use the `local` noise at each mode, or else take it for white."""
        return figures(self.fits, local and not self.plain)

    def table_doubts(self, chosen: bool, steps: Array | None = None) -> Iterator[str]:
        """Yield reasons to doubt its table; see `table.doubts`."""
        return table_doubts(self.fits, self.plain, chosen, steps)

    @property
    def overrules_the_prior(self) -> bool:
        """Whether the samples off a sub-grid have put a good part of the energy at higher aliases."""
        return bool(overrules_the_prior(self.fits)[0])

    @cached_property
    def verdict(self) -> judging.Verdict:
        return judging.verdict(self.fits) if self.judged is None else self.judged

    def _replaced(self, fits: Fits) -> "Fit":
        return self if fits is self.fits else Fit(fits)


def samples_of(problem: Problem) -> SampleSet:
    """Return the samples of a problem that has time axes, as a batch of one."""
    return problem.cached(_samples_of)


def _samples_of(problem: Problem) -> SampleSet:
    layout = problem.layout
    if isinstance(problem, UnevenProblem):
        grid: Grid = UnevenGrid(layout, problem.real, problem.undamped, problem.prior, problem.times)
    else:
        grid = regular_grid(layout, problem.real, problem.undamped, problem.prior)
    values = layout.rows(problem.samples.real if problem.real else problem.samples)
    return sample_set(grid, values[None], layout.rows(problem.sample_weights)[None])


@lru_cache(maxsize=32)
def regular_grid(layout: Layout, real: bool, undamped: bool, prior: Prior = FLAT) -> Grid:
    """Return the grid of a layout."""
    return Grid(layout, real, undamped, prior)


def sample_set(grid: Grid, values: Array, sample_weights: Array) -> SampleSet:
    """Return the samples of rows of shape (records, channels, size), which are zero where their weight is."""
    sampling = Sampling.of(grid, sample_weights)
    noise = Noise.white(len(values), grid.channels)
    return with_aliases(SampleSet.of(grid, sampling, noise, gathered(values, sampling.indices)))
