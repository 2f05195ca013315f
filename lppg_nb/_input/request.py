"""The arguments of `recover` and of `find_modes`, read and checked before any work."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators.multilevel import MultilevelHankel
from .._runtime import arguments
from .._solver.monitor import Monitor
from .._solver.problem import Problem, UnevenProblem
from .._solver.state import Guess
from .labels import Labels
from .observations import Observations, as_numbers, screen, warn_of_unmarked_gaps
from .options import Options
from .times import Times

# One mode has two complex unknowns, and a third sample is the least that can test them.
FEWEST_SAMPLES = 3


@dataclass(frozen=True)
class Request:
    """Samples on the whole grid that their labels show, and what to do with them."""

    labels: Labels
    observations: Observations
    options: Options
    start: Guess | None
    rng: np.random.Generator

    @classmethod
    def read(
        cls, samples: Any, rank: Any, *, mask: Any, sample_weight: Any, x0: Any, rng: Any, **keywords: Any
    ) -> "Request":
        values = as_numbers("samples", samples)
        labels = Labels.of(samples, values.shape)
        mask, sample_weight = labels.matched("mask", mask), labels.matched("sample_weight", sample_weight)
        by_column = labels.has_channel_columns and keywords["window"] is None and keywords["operator"] is None
        labels = labels.read(
            tuple(range(1 if by_column else values.ndim)), keywords["window"], keywords["operator"]
        )
        observations = Observations.of(*screen(*labels.on_grid(values, mask, sample_weight)))
        shape, x0 = labels.whole_shape, labels.start_on_grid(labels.matched("x0", x0))
        if by_column:
            keywords["window"] = (shape[0] // 2 + 1, 1)
        options = Options.checked(shape, rank, **keywords, regridded=by_column or labels.reshapes)
        options = replace(options, window=None) if by_column else options
        start = None if x0 is None else Guess(observations.start(x0))
        if mask is None and sample_weight is None:
            warn_of_unmarked_gaps(values)
        return cls(labels, observations, options, start, arguments.generator(rng))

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
        sample_weight = Labels.of(samples, values.shape).matched("sample_weight", sample_weight)
        if sample_weight is not None and np.shape(sample_weight) == values.shape[:1]:
            sample_weight = as_numbers("sample_weight", sample_weight).reshape(-1, *[1] * (values.ndim - 1))
        values, trust = screen(values, None, sample_weight)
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
