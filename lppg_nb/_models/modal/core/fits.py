"""A sum of exponentials and a trend, fitted to each record of a batch."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...._runtime.arrays import NEARLY_EXACT, Array
from ...._runtime.caching import cached_property
from .batched import Batched
from .grid import Grid
from .minimise import FIRST_MARQUARDT, minimise
from .noise import smoothed_wander
from .samples import SampleSet
from .sampling import gathered, scattered

# Between the rounds of a search, a fit is refined only while a step cuts the misfit by this share.
ROUGH_SHARE = 0.2
# A final fit goes on until a step moves it by less than this share of its own statistical error.
ERROR_SHARE = 0.1
# Fits that converge take fewer steps than this; nearly collinear ones creep on for hundreds.
MOST_STEPS = 40
# No step is taken for a gain below this share of an exact fit's misfit: it would be lost in rounding.
LEAST_REDUCTION = 1e-8


@dataclass(frozen=True)
class Fits(Batched):
    """Given exponents, the best amplitudes and what they leave of the whitened samples.

    `exponents` has shape (records, modes, d), and NaN where a record has fewer modes. `orders` is each mode's
    share of the rank: 2 for a sinusoid of a real signal, 0 for none, and otherwise 1. `amplitudes` has shape
    (records, channels, modes), and `trend` the coefficients of so many `trend_terms`; both include the gains.
    `energies` has each mode's own sum of squares, and `removal_costs` the rise in the misfit if it is dropped
    and the other amplitudes are refitted. `reduction` is the fall in the misfit of the last or the next step.
    A search is `abandoned` where the signal has proved to be no sum.
    """

    samples: SampleSet
    abandoned: Array
    trend_terms: Array
    exponents: Array
    orders: Array
    amplitudes: Array
    trend: Array
    residual: Array
    misfit: Array
    energies: Array
    removal_costs: Array
    reduction: Array
    marquardt: Array

    padding: ClassVar = {"exponents": complex(np.nan, np.nan)}

    @property
    def grid(self) -> Grid:
        return self.samples.grid

    @property
    def width(self) -> int:
        """The length of the axis of modes."""
        return self.orders.shape[1]

    @cached_property
    def present(self) -> Array:
        """Where the axis of modes holds one."""
        return self.orders > 0

    @cached_property
    def mode_count(self) -> Array:
        return self.present.sum(axis=1)

    @cached_property
    def rank(self) -> Array:
        return self.orders.sum(axis=1) + self.trend_terms

    @cached_property
    def residual_dof(self) -> Array:
        """The residual degrees of freedom: complex numbers for a complex signal, real for a real one."""
        grid = self.grid
        exponents = (self.rank - self.trend_terms) * grid.ndim
        if grid.undamped:
            exponents = exponents // 2
        return self.samples.sampling.count - exponents - self.rank * grid.channels

    @cached_property
    def half_dof(self) -> Array:
        """Half the residual's real degrees of freedom: the factor from a log-ratio of misfits to nats."""
        return self.residual_dof * (self.grid.rows_per_channel / 2)

    @cached_property
    def noise_variance(self) -> Array:
        """That of a whitened sample; NaN with no degree of freedom."""
        return self.misfit / np.where(self.residual_dof > 0, self.residual_dof, np.nan)

    @cached_property
    def floored_misfit(self) -> Array:
        """The misfit, but no less than rounding error, below which a change is no evidence."""
        return np.maximum(self.misfit, self.samples.rounding)

    @cached_property
    def exact(self) -> Array:
        return self.misfit < self.samples.rounding

    @cached_property
    def nearly_exact(self) -> Array:
        return self.misfit <= NEARLY_EXACT**2 * self.samples.variation

    @cached_property
    def filled_exponents(self) -> Array:
        """The exponents with zero for NaN."""
        return np.where(self.present[:, :, None], self.exponents, 0)

    @cached_property
    def signal(self) -> Array:
        """The modes and the trend on the whole grid, shape (records, channels, size), times the gains."""
        signal = self.sum_with(self.amplitudes)
        return signal + self.polynomial(self.trend) if self.trend_terms.any() else signal

    @cached_property
    def misses(self) -> Array:
        """What the `signal` leaves of the values, in their units; zero where a channel has no sample."""
        samples = self.samples
        observed = samples.sampling.root_weights > 0
        if self.wanders.any():
            return np.where(observed, samples.values - self.at_samples(self.signal), 0)
        # Without wander, whitening only scales each sample. Undoing that saves summing the modes again.
        scales = samples.whitening.root_weights * samples.noise.gains[:, :, None]
        return samples.joined(self.residual) / np.where(observed, scales, np.inf)

    @cached_property
    def wanders(self) -> Array:
        return self.samples.noise.wander > 0

    @cached_property
    def estimate(self) -> Array:
        """The `signal` plus the mean of the noise's wandering part, which is part of what was measured."""
        if not self.wanders.any() or not self.grid.regular:
            return self.signal
        samples = self.samples
        misses = scattered(
            self.misses * samples.noise.gains[:, :, None], samples.sampling.indices, self.grid.size
        )
        return self.signal + self.wander_given(misses)[0]

    def wander_given(self, misses: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of the wander, given misses on a regular grid."""
        return smoothed_wander(self.grid, self.samples.sampling, self.samples.noise, misses)

    def sum_with(self, amplitudes: Array) -> Array:
        """Return sums of the modes on the whole grid, for amplitudes of shape (records, rows, modes)."""
        return self.grid.sum_of_modes(self._tables, amplitudes)

    @cached_property
    def _tables(self) -> list[Array]:
        return self.grid.tables(self.filled_exponents)

    def polynomial(self, coefficients: Array) -> Array:
        """Return trends on the whole grid, from coefficients of shape (records, rows, MOST_TERMS)."""
        trend_terms = self.trend_terms.max()
        powers = np.vander(self.grid.times(0) / self.grid.lengths[0], trend_terms, increasing=True)
        return (coefficients.real if self.grid.real else coefficients)[..., :trend_terms] @ powers.T

    def at_samples(self, signal: Array) -> Array:
        """Return a signal like `signal` at the samples, in the units of their values."""
        return gathered(signal, self.samples.sampling.indices) / self.samples.noise.gains[:, :, None]

    def part(self, modes: Array) -> Array:
        """Return the sum of the `modes` of a mask, at the samples and in the units of their values."""
        return self.at_samples(self.sum_with(self.amplitudes * modes[:, None]))

    def only(self, modes: Array) -> Array:
        """Return the exponents with NaN outside a mask of modes."""
        return np.where(modes[:, :, None], self.exponents, np.nan)

    def joined_with(self, exponents: Array) -> Array:
        """Return the exponents followed by further ones."""
        return np.concatenate([self.exponents, exponents], axis=1)

    @cached_property
    def convergence_share(self) -> Array:
        """The share of the misfit that a step gains if it moves the fit by ERROR_SHARE of its error."""
        rank = np.maximum(self.rank, 1)
        return ERROR_SHARE**2 * rank / np.maximum(self.residual_dof, rank)

    @property
    def converged(self) -> Array:
        return (
            self.reduction <= self.convergence_share * self.misfit + LEAST_REDUCTION * self.samples.rounding
        )


def linear_fit(samples: SampleSet, exponents: Array, trend_terms: Array) -> Fits:
    """Fit the amplitudes of exponents that stay as they are."""
    return _minimised(samples, exponents, trend_terms, np.zeros(len(trend_terms)), 0)


def empty_fit(samples: SampleSet, trend_terms: Array | int = 0) -> Fits:
    """Fit a trend and no modes."""
    exponents = np.empty((len(samples), 0, samples.grid.ndim), complex)
    return linear_fit(samples, exponents, np.full(len(samples), trend_terms))


def with_terms(fits: Fits, trend_terms: int) -> Fits:
    """Fit the same exponents beside a trend of so many terms."""
    return linear_fit(fits.samples, fits.exponents, np.full(len(fits), trend_terms))


def rough_fit(samples: SampleSet, exponents: Array, trend_terms: Array) -> Fits:
    """Refine the exponents while that gains much, as is enough to seek further modes."""
    return _minimised(samples, exponents, trend_terms, np.full(len(trend_terms), ROUGH_SHARE), MOST_STEPS)


def without_modes(fits: Fits, dropped: Array) -> Fits:
    """Drop a mask of modes, and refine the others roughly."""
    return rough_fit(fits.samples, fits.only(~dropped), fits.trend_terms)


def final_fit(samples: SampleSet, exponents: Array, trend_terms: Array) -> Fits:
    """Refine the exponents to the least-squares minimum."""
    shares = np.full(len(trend_terms), ERROR_SHARE**2) / samples.sampling.count
    return _minimised(samples, exponents, trend_terms, shares, MOST_STEPS)


def refined(fits: Fits) -> Fits:
    """Refine the exponents to the least-squares minimum, where they are not there yet."""
    return fits.where(~fits.converged, _refined)


def _refined(fits: Fits) -> Fits:
    return _minimised(fits.samples, fits.exponents, fits.trend_terms, fits.convergence_share, MOST_STEPS)


def stepped(fits: Fits, steps: int = 1) -> Fits:
    """Take some more steps, however little they gain."""
    marquardt = np.minimum(fits.marquardt, 1)
    return _minimised(fits.samples, fits.exponents, fits.trend_terms, np.zeros(len(fits)), steps, marquardt)


def _minimised(
    samples: SampleSet,
    exponents: Array,
    trend_terms: Array,
    shares: Array,
    steps: int,
    marquardt: Array | None = None,
) -> Fits:
    if marquardt is None:
        marquardt = np.full(len(trend_terms), FIRST_MARQUARDT)
    floors = LEAST_REDUCTION * samples.rounding
    starts = np.ascontiguousarray(exponents, complex)
    found = minimise(samples.basis, samples.record, starts, trend_terms, marquardt, shares, floors, steps)
    fits = Fits(samples, np.zeros(len(shares), bool), trend_terms, *found)
    if np.count_nonzero(samples.noise.grain):
        return replace(fits, misfit=fits.misfit + np.square(samples.grain).sum(axis=(1, 2)))
    return fits
