"""The autoregression on the driver: rounds that learn it from a draw of the gaps, and draw them again."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._runtime.arrays import Array, energy, relative
from ..._runtime.caching import cached_property
from ..._solver.method import Report
from ..._solver.problem import Problem
from ..._solver.rounds import Rounds
from .process import Process, deviation
from .series import Series


@dataclass(frozen=True)
class Round:
    """`drawn` is the record with a draw in its gaps. The mean would be too smooth to learn from.

    Each round's mean carries the noise of the draw before, so `mean` averages those of the `rounds`.
    """

    series: Series
    drawn: Array
    innovation_variance: Array
    mean: Array
    process: Process | None = None
    rounds: int = 0
    objective: float = np.nan
    residual: float = np.inf
    denoised: bool = False
    rank: int = 0

    @classmethod
    def of(cls, series: Series, record: Array, innovation_variance: Array | None = None) -> "Round":
        """Start from a complete record."""
        record = series.filled(mean := record.ravel()[series.indices])
        return cls(
            series,
            record,
            series.innovation_variance(record) if innovation_variance is None else innovation_variance,
            mean,
        )

    @cached_property
    def signal(self) -> Array:
        record = self.series.filled(self.mean)
        if self.process and self.denoised:
            record -= self.process.noise * self.process.pull(record)
        return self.series.signal(record)


@dataclass(frozen=True)
class Autoregressive(Rounds[Round]):
    """It learns in frames of this length, or on the whole record, and by default ends after `rounds`.

    The objective is the variance of what the filters leave, and the residual the relative change of the
    estimate.
    """

    frame: int | None
    rounds: int
    denoises: bool = False

    _model: ClassVar[str] = "autoregression"

    def _is_spent(self, state: Round) -> bool:
        return state.rounds >= self.rounds

    def _step(self, problem: Problem, state: Round) -> Round:
        series = state.series
        process = Process.learnt(series, state.drawn, state.innovation_variance, self.frame)
        mean, factor = process.unknowns()
        drawn = series.filled(mean + deviation(factor, problem.rng))
        # Later rounds count for more, in proportion to their number.
        change = (mean - state.mean) * 2 / (state.rounds + 2)
        return Round(
            series,
            drawn,
            process.innovation_variance,
            state.mean + change,
            process,
            state.rounds + 1,
            problem.energy * float(np.exp(np.log(process.innovation_variance).mean())) / 2,
            relative(energy(change), drawn.size),
            self.denoises,
        )

    def _report(self, problem: Problem, state: Round) -> Report:
        series = state.series
        process = state.process
        if process is None:
            return Report(None, np.nan, 0)
        noise = float(np.mean(series.variance(process.noise)))
        return Report(
            noise * state.signal.size / (energy(state.signal) or np.finfo(float).eps),
            noise * series.usual,
            0,
            variance=lambda: series.variance(process.variances()),
        )
