"""Solving the slices of a batch: the choices that they share, and then each one alone."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._input.observations import InfiniteSamplesError, NothingObservedError, Observations, screen
from .._input.options import Options
from .._models.lowrank.stages import Setting
from .._policy.outliers import find_outliers
from .._policy.pooling import Pool
from .._policy.solve import solve
from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.threads import using_workers
from .._solver.driver import Stopped
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .._solver.state import Guess, Status

# The shared choices are made on slices with about this many entries in all, within these counts.
POOLED_ENTRIES, FEWEST_POOLED, MOST_POOLED = 8192, 2, 64


class Inputs(NamedTuple):
    """NumPy or dask arrays of one shape, with the signal's axes last. Only `samples` must be given."""

    samples: Any
    mask: Any = None
    sample_weight: Any = None
    x0: Any = None

    def at(self, index: Any) -> "Inputs":
        return Inputs(*(None if array is None else array[index] for array in self))


class Outputs(NamedTuple):
    """What `BatchResult` reports, with the signal's axes last."""

    signal: Any
    outliers: Any
    rank: Any
    beta: Any
    noise_std: Any
    status: Any

    @classmethod
    def unsolved(cls, slices: Shape, shape: Shape, dtype: type) -> "Outputs":
        return cls(
            np.full(slices + shape, np.nan, dtype),
            np.zeros(slices + shape, bool),
            np.zeros(slices, int),
            np.full(slices, np.nan),
            np.full(slices, np.nan),
            np.full(slices, Status.NO_DATA, np.int8),
        )


def pooled_subset(slices: Shape, size: int) -> tuple[Array, ...]:
    """Return the indices of the slices to choose on: one from each of some equal stretches."""
    total = int(np.prod(slices))
    count = min(total, max(FEWEST_POOLED, min(MOST_POOLED, POOLED_ENTRIES // size)))
    edges = np.arange(count + 1) * total // count
    return np.unravel_index(arguments.generator(None).integers(edges[:-1], edges[1:]), slices)


@dataclass(frozen=True)
class Job:
    """All that the slices share. Each starts from the same `seed`, so its result depends on no other."""

    options: Options
    dtype: type
    seed: int
    setting: Setting | None = None

    def pooled_over(self, subset: Inputs) -> "Job":
        """Return the job with the shared choices made on a stack of slices."""
        options, setting = self.options, None
        # If the callback stops the search, each slice chooses, and is stopped, alone.
        with using_workers(options.workers, subset.samples[0].size), suppress(Stopped):
            pool = self._pool(subset)
            if options.method is not None:
                method, rank = pool.for_method(options.method, options.rank)
                options = replace(options, method=method, rank=rank)
            else:
                setting = pool.for_default(options.rank)
        return replace(self, options=options, setting=setting)

    def solve(self, inputs: Inputs) -> tuple[Outputs, str | None]:
        """Solve a stack of slices. Return too the reason for one status that was not asked for."""
        shape = self.options.operator.signal_shape
        slices = inputs.samples.shape[: -len(shape)]
        outputs, reason = Outputs.unsolved(slices, shape, self.dtype), None
        with using_workers(1, 0):
            for index in np.ndindex(slices):
                try:
                    reason = self._solve_into(outputs, index, inputs.at(index)) or reason
                except NothingObservedError as error:
                    reason = reason or str(error)
                except (InfiniteSamplesError, np.linalg.LinAlgError, ArithmeticError) as error:
                    outputs.status[index], reason = Status.DIVERGED, str(error)
        return outputs, reason

    def _solve_into(self, outputs: Outputs, index: Shape, inputs: Inputs) -> str | None:
        problem, observations = self._problem(inputs, self.seed)
        start = None if inputs.x0 is None else Guess(observations.start(inputs.x0))
        outcome = solve(problem, self.options, start, self.setting)
        outputs.signal[index] = observations.restore(outcome.run.state.signal)
        outputs.outliers[index] = outcome.outliers
        outputs.rank[index] = outcome.run.state.rank
        outputs.beta[index] = np.nan if outcome.beta is None else outcome.beta
        outputs.noise_std[index] = outcome.noise_std * observations.scale
        outputs.status[index] = outcome.run.status
        return outcome.message if outcome.unasked(self.options.tol) else None

    def _pool(self, subset: Inputs) -> Pool:
        problems, exponents = [], []
        for index in range(len(subset.samples)):
            with suppress(NothingObservedError, InfiniteSamplesError):  # They get a status in their turn.
                # A seed each, or one schedule would have the same samples held out of every slice.
                problem, observations = self._problem(subset.at(index), self.seed + index)
                if self.options.robust:
                    problem = problem.without(find_outliers(problem, self.options.rank))
                if problem.energy > 0:
                    problems.append(problem)
                    exponents.append(observations.exponent)
        return Pool(problems, [4.0 ** (exponent - max(exponents)) for exponent in exponents])

    def _problem(self, inputs: Inputs, seed: int) -> tuple[Problem, Observations]:
        observations = Observations.of(*screen(inputs.samples, inputs.mask, inputs.sample_weight))
        monitor, rng = Monitor(observations.restore, self.options.callback), np.random.default_rng(seed)
        return observations.problem(self.options.operator, rng, monitor), observations
