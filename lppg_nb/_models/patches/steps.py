"""The patch model on the driver: rounds that learn the filter from the filled record, and fill it again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._linalg.cg import conjugate_gradients
from ..._linalg.inverse import inverted
from ..._runtime.arrays import Array, energy, inner, relative
from ..._runtime.caching import cached_property
from ..._solver.method import Report
from ..._solver.problem import Problem
from ..._solver.rounds import Rounds
from .filters import Filter, largest_eigenvalue
from .volume import Volume

# The ridge, as a share of the largest eigenvalue: the first, its fall in a round, and the least that single
# precision can bear. From a lower start the gaps' own pattern is learnt as signal.
FIRST_RIDGE = 1e-2
RIDGE_FALL = 4.0
LEAST_RIDGE = 1e-6
# Samples are of order one. A fold may leave none but zeros, whose inverse must not overflow in single
# precision.
LEAST_EIGENVALUE = 1e-12
# A fill with less than this share of the power that the samples around it have is no better than zeros.
LEAST_FILL = 0.02
# Steps of conjugate gradients in a round. Twice as many gain 2% on k-space. The twin needs no such accuracy.
STEPS = 10
TWIN_STEPS = 5
# The probe for the error bars starts from nothing, and its largest parts converge last.
PROBE_STEPS = 40
# This share of the positions is taken to miss the model by the noise alone.
QUIET_SHARE = 0.2


@dataclass(frozen=True)
class Round:
    """The filled `record` and its `twin`, and the `ridge` for the next round.

    `misfit` has the noise's variance at each position, if all that the `filter` leaves there is noise.
    `final_rounds` counts the rounds that were taken since the ridge stopped falling.
    """

    volume: Volume
    record: Array
    twin: Array
    ridge: float = FIRST_RIDGE
    filter: Filter | None = None
    misfit: Array | None = None
    noise: float = np.nan
    final_rounds: int = 0
    objective: float = np.nan
    residual: float = np.inf
    rank: int = 0

    @classmethod
    def first(cls, volume: Volume, like: "Round | None" = None) -> "Round":
        """Start from zeros, or from the gaps and the ridge of a round on some of these samples."""
        if like is None:
            return cls(volume, volume.samples, volume.twin)
        record = np.where(volume.observed, volume.samples, like.volume.restated(like.record, volume))
        return cls(
            volume, record, np.where(volume.observed, volume.twin, like.twin), like.ridge, final_rounds=1
        )

    @cached_property
    def amplified_noise(self) -> Array:
        """The variance that the samples' noise gives the fill at each position."""
        return self.misfit * self.volume.local_power(self.twin, self.volume.gaps)

    @cached_property
    def shrinkage(self) -> Array:
        """Wiener's factor on the fill, ``1 - noise / power``."""
        return np.maximum(
            1 - self.amplified_noise / self.volume.local_power(self.record, self.volume.gaps), 0
        )

    @cached_property
    def signal(self) -> Array:
        volume = self.volume
        record = self.volume.cropped(self.record)
        if self.filter is None:
            return volume.signal(record)
        # The mean of a sample's noise is its variance times the inverse covariance times the record.
        noise = min(self.noise, self.filter.least_variance) * volume.cropped(self.filter(self.record))
        return volume.signal(np.where(volume.cropped(volume.gaps), self.shrinkage * record, record - noise))

    @property
    def filled_share(self) -> float:
        """The power of the fill, over that of the samples around the gaps."""
        volume = self.volume
        gaps = volume.cropped(volume.gaps)
        expected = float(np.sum(gaps * volume.local_power(volume.samples, volume.observed)))
        return energy(gaps * self.shrinkage * volume.cropped(self.record)) / expected if expected else 1.0

    def variance(self) -> Array:
        """Return the mean square by which a reading would differ from the fill, were the filter exact.

        It is the kriging variance, the diagonal of the filter's inverse on the gaps, by Hutchinson's probe.
        The record is not stationary, so it is scaled by what the filter leaves nearby, over what it expects.
        """
        volume = self.volume
        filter_ = self.filter
        assert filter_ is not None
        probe = volume.probe()
        response = _solved(volume, filter_, probe, np.zeros_like(probe), PROBE_STEPS)
        kriging = volume.local_mean((probe.conj() * response).real, volume.gaps)
        expected = volume.local_mean((self.twin.conj() * filter_(self.twin)).real, volume.observed)
        variance = kriging * volume.local_power(filter_(self.record), volume.observed) / expected
        layout = volume.problem.layout
        return layout.signal(np.broadcast_to(variance.ravel(), layout.rows(self.signal).shape))


@dataclass(frozen=True)
class Reweighting(Rounds[Round]):
    """By default it ends so many `rounds` after the ridge has reached the noise.

    The residual is the relative change of the record.
    """

    rounds: int

    _model: ClassVar[str] = "patches"

    def _is_spent(self, state: Round) -> bool:
        return state.final_rounds > self.rounds

    def _step(self, problem: Problem, state: Round) -> Round:
        volume = state.volume
        gram = volume.patches.gram(state.record)
        largest = max(largest_eigenvalue(gram), LEAST_EIGENVALUE)
        gram[np.diag_indices_from(gram)] += state.ridge * largest
        filter_ = volume.patches.filter_of(inverted(gram), state.ridge * largest)
        record = _filled(volume, filter_, state.record, volume.samples, STEPS)
        twin = _filled(volume, filter_, state.twin, volume.twin, TWIN_STEPS)

        left, left_of_twin = (volume.local_power(filter_(each), volume.observed) for each in (record, twin))
        misfit = left / left_of_twin
        noise = float(np.quantile(misfit, QUIET_SHARE))
        ridge = min(max(state.ridge / RIDGE_FALL, noise / largest, LEAST_RIDGE), state.ridge)
        ridge = state.ridge if state.final_rounds else ridge
        has_stopped = ridge > state.ridge / np.sqrt(RIDGE_FALL)
        return Round(
            volume,
            record,
            twin,
            ridge,
            filter_,
            misfit,
            noise,
            final_rounds=state.final_rounds + 1 if has_stopped else 0,
            objective=float(misfit.mean()) * problem.count / 2,
            residual=relative(energy(record - state.record), energy(record)),
        )

    def _report(self, problem: Problem, state: Round) -> Report:
        if state.filter is None:
            return Report(None, np.nan, 0)
        # With wide gaps the fill hides some of the noise. The held samples then stop the ridge above it.
        noise = max(state.noise, state.filter.least_variance)
        return Report(
            beta=noise * state.signal.size / (energy(state.signal) or np.finfo(float).eps),
            noise_variance=noise * state.volume.usual_weight,
            fitted_rank=0,
            error=1.0 if state.filled_share < LEAST_FILL else np.inf,
            variance=state.variance,
            held_gaps_are_wider=True,
            window=state.volume.patches.window,
        )


def _filled(volume: Volume, filter_: Filter, start: Array, samples: Array, steps: int) -> Array:
    """Move the free entries toward the least of ``x^H F x + sum pull * |x - samples|**2``."""
    residual = volume.pull * filter_.diagonal * (samples - start) - filter_(start)
    return _solved(volume, filter_, residual, start, steps)


def _solved(volume: Volume, filter_: Filter, residual: Array, start: Array, steps: int) -> Array:
    """Return `start` plus the change of the free entries that removes a `residual`, by CG."""
    pull = volume.pull * filter_.diagonal

    def probe(direction: Array) -> tuple[float, Callable[[], Array]]:
        image = filter_(direction)
        image += pull * direction
        image *= volume.free
        return inner(direction, image), lambda: image

    residual = volume.free * residual
    record = start.copy()
    inverse = 1 / (filter_.diagonal + pull)
    for length, direction in conjugate_gradients(probe, residual, 0.0, steps, lambda each: inverse * each):
        record += length * direction
    return record
