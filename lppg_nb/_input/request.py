"""The arguments of `recover`, `recover_linear` and `find_modes`, read and checked before any work."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .._operators.base import HankelOperator
from .._operators.multilevel import MultilevelHankel
from .._runtime import arguments, memory
from .._runtime.arrays import Shape
from .._solver.measurement import ENTRIES, Measurement
from .._solver.monitor import Monitor
from .._solver.prior import Band, Prior
from .._solver.problem import Problem, UnevenProblem
from .._solver.state import Guess
from . import hints
from .arrays import as_numbers, screen, weighed
from .labelled.labels import Labels
from .measurement import Products
from .options import Options
from .placing import indexed, matched, on_grid, start_on_grid
from .scaling import Observations
from .size import NUMBERS_TO_READ, require_room, shape_of
from .times import Times

# One mode has two complex unknowns, and a third sample is the least that can test them.
FEWEST_SAMPLES = 3
# Complex numbers that find_modes holds for each time, and for each sample of a channel.
NUMBERS_PER_TIME = 12
NUMBERS_PER_SAMPLE = 10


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
    measurement: Measurement = ENTRIES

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
        remedy = "Recover a part of the signal, or use recover_batch if it holds independent slices."
        require_room("samples", samples, remedy, NUMBERS_TO_READ)
        samples, mask, sample_weight, x0 = indexed(samples, mask, sample_weight, x0)
        values = as_numbers("samples", samples)
        labels = Labels.of(samples, values.shape)
        mask = matched(labels, "mask", mask)
        sample_weight = matched(labels, "sample_weight", sample_weight)
        window = keywords["window"]
        operator = keywords["operator"]
        if channel_axis is None:
            channels: Shape = (
                (1,) if labels.has_channel_columns and window is None and operator is None else ()
            )
        else:
            channels = labels.axes("channel_axis", channel_axis)
        labels = labels.read(values, tuple(range(values.ndim)), window, operator, channels)
        observations = Observations.of(*screen(*on_grid(labels, values, mask, sample_weight)))
        x0 = start_on_grid(labels, matched(labels, "x0", x0))
        regridded = labels.reshapes or (bool(channels) and channel_axis is None)
        options = Options.checked(
            labels.whole_shape,
            rank,
            **keywords,
            real=observations.real,
            channels=channels,
            regridded=regridded,
        )
        start = None if x0 is None else Guess(observations.start(x0))
        if mask is None and sample_weight is None:
            hints.warn_of_unmarked_gaps(values)
        elif mask is None:
            hints.warn_of_unmarked_gaps(np.where(weighed(values, None, sample_weight)[1] > 0, values, np.nan))
        has_row_numbers = hints.warn_of_row_numbers(samples, values)
        if not has_row_numbers and 0 not in labels.grids and window is None and operator is None:
            hints.warn_of_a_time_column(samples, values)
        hints.warn_of_a_falling_index(labels, tuple(options.operator.time_axes()))
        bare = window is None and operator is None and channel_axis is None and not channels
        axis = hints.sensor_axis(observations.samples, observations.sample_weights) if bare else None
        return cls(labels, observations, options, start, arguments.generator(rng), axis)

    @classmethod
    def read_linear(
        cls,
        samples: Any,
        measurement: Any,
        rank: Any,
        *,
        sample_weight: Any,
        x0: Any,
        rng: Any,
        **keywords: Any,
    ) -> "Request":
        values, sample_weights = screen(samples, None, sample_weight)
        if values.ndim != 1:
            raise ValueError(f"samples has shape {values.shape}. Pass one for each row of the measurement.")
        products = Products(measurement, len(values))
        observations = Observations.of(values if products.real else values.astype(complex), sample_weights)
        shape = (products.columns,)
        if isinstance(keywords["operator"], HankelOperator):
            shape = getattr(keywords["operator"], "signal_shape", shape)
        unused: dict[str, Any] = {"window": None, "robust": False, "undamped": False, "band": None}
        options = Options.checked(shape, rank, **keywords, **unused, real=observations.real)
        options.require_any_measurement()
        linear = products.on_signals(shape)
        start = None if x0 is None else Guess(observations.start(x0, shape, linear.gain**-0.5))
        return cls(
            Labels.of(None, shape), observations, options, start, arguments.generator(rng), None, linear
        )

    def problem(self, bar: Any) -> Problem:
        """Return the problem, whose steps show on a progress `bar`, if any."""
        monitor = Monitor(self.observations.restore, self.options.callback, bar)
        options = self.options
        return self.observations.problem(
            options.operator, self.rng, monitor, options.undamped, options.band, self.measurement
        )


@dataclass(frozen=True)
class UnevenRequest:
    """Samples in the order of their times, and what to do with them."""

    times: Times
    observations: Observations
    band: Band
    options: Options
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
        rng: Any,
        **keywords: Any,
    ) -> "UnevenRequest":
        shape = shape_of("samples", samples)
        memory.require(
            NUMBERS_PER_TIME * prod(shape[:1]) + NUMBERS_PER_SAMPLE * prod(shape),
            f"samples of shape {shape}",
            "Pass a part of the record, or the means of neighbouring samples.",
        )
        values = as_numbers("samples", samples)
        if values.ndim == 0 or len(values) < FEWEST_SAMPLES:
            raise ValueError(
                f"samples has shape {values.shape}. Pass {FEWEST_SAMPLES} or more along its first axis."
            )
        hints.warn_of_row_numbers(samples, values)
        sample_weight = matched(Labels.of(samples, values.shape), "sample_weight", sample_weight)
        if sample_weight is not None and np.shape(sample_weight) == values.shape[:1]:
            sample_weight = as_numbers("sample_weight", sample_weight).reshape(-1, *[1] * (values.ndim - 1))
        values, sample_weights = screen(values, None, sample_weight)
        if sample_weight is None:
            hints.warn_of_unmarked_gaps(values, silenced_by="sample_weight=1")
        stamps = Times.checked(times, len(values))
        order = np.lexsort(stamps.values[::-1])  # Outliers are judged among their neighbours in time.
        observations = Observations.of(values[order], sample_weights[order])
        operator = MultilevelHankel(values.shape, (len(values) // 2 + 1, *[1] * (values.ndim - 1)))
        unused: dict[str, Any] = dict.fromkeys(("window", "tol", "max_iter", "callback", "band"))
        options = Options.checked(
            values.shape, rank, operator=operator, method="auto", real=observations.real, regridded=True,
            **keywords, **unused,
        )  # fmt: skip
        band = stamps.band(band, observations.real)
        stamps = replace(stamps, values=stamps.values[:, order])
        return cls(stamps, observations, band, options, arguments.generator(rng))

    def problem(self, bar: Any) -> UnevenProblem:
        """Return the problem, whose steps show on a progress `bar`, if any."""
        observations = self.observations
        return UnevenProblem(
            self.options.operator,
            observations.samples,
            observations.sample_weights,
            observations.real,
            self.rng,
            Monitor(observations.restore, None, bar),
            self.options.undamped,
            prior=Prior(observations.real, self.band, periodic=False),
            steps=self.times.steps,
            times=self.times.values,
        )
