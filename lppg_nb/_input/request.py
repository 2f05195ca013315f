"""The arguments of `recover` and of `find_modes`, read and checked before any work."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators.multilevel import MultilevelHankel
from .._runtime import arguments, memory
from .._runtime.arrays import Shape
from .._solver.monitor import Monitor
from .._solver.problem import Problem, UnevenProblem
from .._solver.state import Guess
from .carried import warn_of_unmarked_gaps
from .labels import Labels
from .observations import Observations, as_numbers, screen, weighed
from .options import Options
from .tables import indexed, warn_of_a_time_column
from .times import Times

# One mode has two complex unknowns, and a third sample is the least that can test them.
FEWEST_SAMPLES = 3
# Complex numbers that find_modes holds for each time, and for each sample of a channel.
NUMBERS_PER_TIME, NUMBERS_PER_SAMPLE = 12, 10
# A table looks like sensors if it is this many times longer than wide, and their sizes differ by this factor.
THIN, UNLIKE = 16, 3.0


@dataclass(frozen=True)
class Request:
    """Samples on the whole grid that their labels show, and what to do with them.

    `sensor_axis` is one that looks as if it held channels, though nothing says so.
    """

    labels: Labels
    observations: Observations
    options: Options
    start: Guess | None
    rng: np.random.Generator
    sensor_axis: int | None

    @classmethod
    def read(
        cls,
        samples: Any,
        rank: Any,
        *,
        mask: Any,
        sample_weight: Any,
        x0: Any,
        rng: Any,
        channel_axis: Any,
        **keywords: Any,
    ) -> "Request":
        samples, mask, sample_weight, x0 = indexed(samples, mask, sample_weight, x0)
        values = as_numbers("samples", samples)
        labels = Labels.of(samples, values.shape)
        mask, sample_weight = labels.matched("mask", mask), labels.matched("sample_weight", sample_weight)
        window, operator = keywords["window"], keywords["operator"]
        if channel_axis is None:
            channels: Shape = (
                (1,) if labels.has_channel_columns and window is None and operator is None else ()
            )
        else:
            channels = labels.axes("channel_axis", channel_axis)
        labels = labels.read(values, tuple(range(values.ndim)), window, operator, channels)
        observations = Observations.of(*screen(*labels.on_grid(values, mask, sample_weight)))
        shape, x0 = labels.whole_shape, labels.start_on_grid(labels.matched("x0", x0))
        regridded = labels.reshapes or (bool(channels) and channel_axis is None)
        options = Options.checked(shape, rank, **keywords, channels=channels, regridded=regridded)
        start = None if x0 is None else Guess(observations.start(x0))
        if mask is None and sample_weight is None:
            warn_of_unmarked_gaps(values)
        elif mask is None:
            warn_of_unmarked_gaps(np.where(weighed(values, None, sample_weight)[1] > 0, values, np.nan))
        if 0 not in labels.grids and window is None and operator is None:
            warn_of_a_time_column(samples, values)
        bare = window is None and operator is None and channel_axis is None and not channels
        axis = _sensor_axis(observations) if bare else None
        return cls(labels, observations, options, start, arguments.generator(rng), axis)

    def problem(self, bar: Any) -> Problem:
        """Return the problem, whose steps show on a progress `bar`, if any."""
        monitor = Monitor(self.observations.restore, self.options.callback, bar)
        return self.observations.problem(self.options.operator, self.rng, monitor, self.options.undamped)


@dataclass(frozen=True)
class UnevenRequest:
    """Samples in the order of their times, and what to do with them."""

    times: Times
    observations: Observations
    band: Any
    rank: int | None
    undamped: bool
    robust: bool
    progress: bool
    workers: int | None
    rng: np.random.Generator

    @classmethod
    def read(
        cls,
        samples: Any,
        times: Any,
        rank: Any,
        *,
        band: Any,
        sample_weight: Any,
        workers: Any,
        rng: Any,
        **flags: Any,
    ) -> "UnevenRequest":
        values = as_numbers("samples", samples)
        if values.ndim == 0 or len(values) < FEWEST_SAMPLES:
            raise ValueError(
                f"samples has shape {values.shape}. Pass {FEWEST_SAMPLES} or more along its first axis."
            )
        remedy = "Pass a part of the record, or the means of neighbouring samples."
        memory.require(
            NUMBERS_PER_TIME * len(values) + NUMBERS_PER_SAMPLE * values.size,
            f"samples of shape {values.shape}",
            remedy,
        )
        sample_weight = Labels.of(samples, values.shape).matched("sample_weight", sample_weight)
        if sample_weight is not None and np.shape(sample_weight) == values.shape[:1]:
            sample_weight = as_numbers("sample_weight", sample_weight).reshape(-1, *[1] * (values.ndim - 1))
        values, trust = screen(values, None, sample_weight)
        if sample_weight is None:
            warn_of_unmarked_gaps(values, silenced_by="sample_weight=1")
        stamps = Times.checked(times, len(values))
        order = np.lexsort(stamps.values[::-1])  # Outliers are judged among their neighbours in time.
        observations = Observations.of(values[order], trust[order])
        return cls(
            times=replace(stamps, values=stamps.values[:, order]),
            observations=observations,
            band=stamps.band(band, observations.real),
            rank=None if rank is None else arguments.integer("rank", rank),
            workers=None if workers is None else arguments.integer("workers", workers),
            rng=arguments.generator(rng),
            **{name: arguments.flag(name, flag) for name, flag in flags.items()},
        )

    def problem(self, bar: Any) -> UnevenProblem:
        """Return the problem, whose steps show on a progress `bar`, if any."""
        samples, trust, real = self.observations.samples, self.observations.trust, self.observations.real
        operator = MultilevelHankel(samples.shape, (len(samples) // 2 + 1, *[1] * (samples.ndim - 1)))
        monitor = Monitor(self.observations.restore, None, bar)
        return UnevenProblem(
            operator,
            samples,
            trust,
            real,
            self.rng,
            monitor,
            self.undamped,
            times=self.times.values,
            band=self.band,
        )


def _sensor_axis(observations: Observations) -> int | None:
    shape = observations.samples.shape
    if len(shape) != 2 or max(shape) < THIN * min(shape):
        return None
    along = int(np.argmax(shape))
    counts = np.count_nonzero(observations.trust, axis=along)
    sizes = np.linalg.norm(observations.samples, axis=along)[counts > 0] / np.sqrt(counts[counts > 0])
    return 1 - along if sizes.max() > UNLIKE * sizes.min() else None
