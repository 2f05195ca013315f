"""What a method is given: an operator and samples, already validated and scaled."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, TypeVar

import numpy as np

from .._linalg.dimension import dimension
from .._linalg.factored import Factored, Lifted
from .._operators.base import HankelOperator, Operand
from .._runtime.arrays import Array, energy, relative, single
from .._runtime.caching import cached_property
from .channels import Group, Layout, grouped
from .measurement import ENTRIES, Measurement
from .monitor import Monitor
from .prior import FLAT, Prior

# A fit's misfit understates the noise, by the share of the samples that its unknowns use up. Where they
# use up nearly all, the correction is capped.
MOST_INFLATION = 10.0
# The ceiling when no rank is given. Time grows as its square.
MOST_RANK = 200
# An inexact fit with fewer samples than this for each unknown is usually wrong in the gaps.
FEW_SAMPLES = 2.25
# Weights are lopsided if they leave this many times fewer effective samples.
LOPSIDED = 4.0
# Unknowns that use up less than this share of the samples need not be counted closely.
NEGLIGIBLE_SHARE = 0.05

T = TypeVar("T")


def are_lopsided(weights: Array, count: Array | int) -> Array:
    """Say of each row of weights whether Kish's ``sum(w)**2 / sum(w**2)`` is far below the `count`."""
    return weights.sum(axis=-1) ** 2 < np.vecdot(weights, weights) * count / LOPSIDED


@dataclass(frozen=True)
class Problem:
    """One recovery problem.

    `samples` (the paper's s) is of order one and zero in the gaps. `sample_weights` (d) is the mask or the
    sample weights, at most 1. `real` says that the signal is known to be real; `samples` is complex all the
    same unless the operator takes real operands. `undamped` holds the modes' decay at zero. Each channel of
    `samples` has been multiplied by its entry of `gains`. The `prior` is that of all the samples, even if
    some are held out. The `measurement` makes the samples of a signal; unless it takes its `ENTRIES`, they
    are a list, with no time axes. Only an `UnevenProblem` has `steps`.
    """

    operator: HankelOperator
    samples: Array
    sample_weights: Array
    real: bool
    rng: np.random.Generator
    monitor: Monitor
    undamped: bool = False
    gains: Array | float = 1.0
    prior: Prior = FLAT
    measurement: Measurement = ENTRIES
    steps: Array | None = None
    _views: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def weights(self) -> Array:
        """The operator's weights (w)."""
        return np.asarray(self.operator.weights(), self.sample_weights.dtype)

    @cached_property
    def inverse_weights(self) -> Array:
        """One over the operator's weights, or zero where they are zero."""
        return np.divide(1, self.weights, out=np.zeros_like(self.weights), where=self.weights > 0)

    @cached_property
    def unlifted(self) -> Array:
        """The flat indices of weight zero."""
        return np.flatnonzero(self.weights == 0)

    @property
    def is_direct(self) -> bool:
        """Whether the samples are entries of the signal."""
        return self.measurement is ENTRIES

    @property
    def zero_filled(self) -> Array:
        """The samples taken back to a signal of their own scale."""
        return (
            self.samples if self.is_direct else self.measurement.adjoint(self.samples) / self.measurement.gain
        )

    @property
    def unbiased_samples(self) -> Array:
        """The same, scaled so that over random gaps or rows they average to the signal."""
        return self.measurement.adjoint(self.sample_weights * self.samples) / self.share

    @cached_property
    def observed(self) -> Array:
        return self.sample_weights > 0

    @cached_property
    def count(self) -> int:
        """The number of samples (m)."""
        return int(np.count_nonzero(self.observed))

    @property
    def number_size(self) -> float:
        """The memory that one of the signal's numbers takes, as a share of a complex one."""
        return 1 / 2 if self.real else 1.0

    @property
    def has_gaps(self) -> bool:
        return self.count < self.samples.size or not self.is_direct

    @cached_property
    def share(self) -> float:
        """The share observed, counting each sample by its weight and by the measurement's gain."""
        return self.measurement.mean_curvature(self.sample_weights)

    @cached_property
    def balanced_beta(self) -> float:
        """The paper's beta*, at which the samples and the structure weigh the same."""
        return self.share / float(self.weights.mean())

    @cached_property
    def energy(self) -> float:
        return energy(self.samples, self.sample_weights)

    def cached(self, view: Callable[["Problem"], T]) -> T:
        """Return ``view(self)``, a model's own form of the problem, computing it only the first time."""
        if view not in self._views:
            self._views[view] = view(self)
        return self._views[view]

    @cached_property
    def layout(self) -> Layout:
        """The axes of the samples."""
        return Layout(self.samples.shape, tuple(self.operator.time_axes()) if self.is_direct else ())

    @cached_property
    def groups(self) -> list[Group]:
        """The samples by channel, for an operator that has time axes; real if the signal is."""
        samples = self.samples.real if self.real else self.samples
        return grouped(self.layout.rows(samples), self.layout.rows(self.sample_weights))

    @cached_property
    def unknowns_per_mode(self) -> int:
        """What each unit of rank adds to the unknowns: its exponents, and an amplitude for each channel.

        Without time axes it is only a guess, for tolerances; `unknowns_at` counts them.
        """
        axes = tuple(self.operator.time_axes())
        return len(axes) + prod(Layout(self.operator.signal_shape, axes).channel_shape) if axes else 2

    def unknowns_at(self, matrix: Factored) -> int:
        """Return the number of unknowns in the signals of this matrix's rank, near it."""
        if self.operator.time_axes():
            return matrix.rank * self.unknowns_per_mode
        return dimension(self.operator, matrix, self.real, NEGLIGIBLE_SHARE * self.count)

    def conformed(self, signal: Array) -> Array:
        """Return a signal in the type of the samples."""
        return np.asarray(signal.real if np.isrealobj(self.samples) else signal, self.samples.dtype)

    def rough(self) -> "Problem":
        """Return the problem in single precision, if the operator gains by that."""
        if not self.operator._takes_single():
            return self
        return replace(self, samples=single(self.samples), sample_weights=single(self.sample_weights))

    def lift(self, signal: Array, plus: Factored | None = None, rough: bool = False) -> Lifted:
        """Return the matrix of a signal; in single precision if `rough`."""
        signal = self.conformed(signal)
        return Lifted(self.operator, Operand._of(single(signal) if rough else signal), plus)

    def average(self, matrix: Factored) -> Array:
        """Return the signal whose lift is nearest the matrix."""
        return self.averaged(matrix.summed(self.operator))

    def averaged(self, summed: Array) -> Array:
        """Return the signal nearest H, given ``A* H``. An entry outside the matrix keeps its sample."""
        signal = summed * self.inverse_weights
        if len(self.unlifted):
            signal.flat[self.unlifted] = self.samples.flat[self.unlifted]
        return signal

    def misfit(self, signal: Array) -> float:
        """Return the weighted sum of squares by which a signal misses the samples."""
        predicted = self.measurement.apply(signal.real if self.real else signal)
        return energy(predicted - self.samples, self.sample_weights)

    def gradient(self, signal: Array) -> Array:
        """Return the gradient of half the misfit."""
        misses = self.measurement.apply(signal) - self.samples
        return self.measurement.adjoint(self.sample_weights * misses)

    def residual_dof(self, rank: int) -> int:
        """Return the number of samples beyond the unknowns of this rank."""
        return self.count - rank * self.unknowns_per_mode

    def noise_share(self, matrix: Factored) -> float:
        """Return the noise's norm over the samples', judged by what a low-rank matrix leaves of them."""
        return self.noise_share_of(self.misfit(self.average(matrix)), self.residual_dof(matrix.rank))

    def noise_share_of(self, misfit: float, residual_dof: int) -> float:
        """Return the noise's relative norm, ``sqrt(misfit * m / dof / energy)``."""
        inflation = self.count / max(residual_dof, self.count / MOST_INFLATION)
        return relative(inflation * misfit, self.energy)

    def with_capped_weights(self) -> "Problem":
        """Return the problem with lopsided weights capped at their median; otherwise the same problem."""
        sample_weights = self.sample_weights[self.observed]
        if not are_lopsided(sample_weights, len(sample_weights)):
            return self
        return replace(self, sample_weights=np.minimum(self.sample_weights / np.median(sample_weights), 1))

    def scaled(self, gains: Array | float) -> "Problem":
        """Return the problem with its channels multiplied by further gains."""
        if isinstance(gains, float) and gains == 1:
            return self
        return replace(self, samples=self.samples * gains, gains=self.gains * gains)

    def without(self, dropped: Array) -> "Problem":
        """Return the problem with gaps where `dropped` is true."""
        return replace(
            self,
            samples=np.where(dropped, 0, self.samples),
            sample_weights=np.where(dropped, 0, self.sample_weights),
        )


@dataclass(frozen=True, kw_only=True)
class UnevenProblem(Problem):
    """Samples along the first axis at any `times`, shape (d, m), counted in typical `steps` from the first.

    The prior always has a band, in which to seek frequencies. The operator marks the channels.
    """

    times: Array

    @property
    def has_gaps(self) -> bool:
        return True

    @cached_property
    def unknowns_per_mode(self) -> int:
        return len(self.times) + prod(self.layout.channel_shape)
