"""The choices that the slices of a batch share, and solving a slice alone."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from .._input.arrays import InfiniteSamplesError, screen
from .._input.options import Options
from .._input.scaling import NothingObservedError, Observations
from .._input.size import require_room_for_slice
from .._models.lowrank.stages import Setting
from .._policy.outliers import find_outliers
from .._policy.pooling import Pool, Sums, ended_plainly
from .._policy.solve import Outcome, solve
from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.threads import using_workers
from .._solver.driver import Stopped
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .._solver.state import Guess, Status
from .arrays import Inputs, Outputs

# The shared choices are made on slices with about this many entries in all, within these counts.
POOLED_ENTRIES, FEWEST_POOLED, MOST_POOLED = 8192, 2, 64


def pooled_subset(slices: Shape, size: int) -> tuple[Array, ...]:
    """Return the indices of the slices to choose on: one from each of some equal stretches."""
    total = int(np.prod(slices))
    count = min(total, max(FEWEST_POOLED, min(MOST_POOLED, POOLED_ENTRIES // size)))
    edges = np.arange(count + 1) * total // count
    return np.unravel_index(arguments.generator(None).integers(edges[:-1], edges[1:]), slices)


@dataclass(frozen=True)
class Job:
    """All that the slices share. Each starts from the same `seed`.

    `together` says that short slices are solved at once, and `sums` what a few showed of their modal fits.
    """

    options: Options
    dtype: type
    seed: int
    together: bool
    neighbours: bool | None
    setting: Setting | None = None
    sums: Sums = field(default_factory=Sums)

    @property
    def shares(self) -> bool:
        """Whether a slice's result may depend on its neighbours."""
        return self.together and self.neighbours is not False

    def pooled_over(self, subset: Inputs) -> "Job":
        """Return the job with the shared choices made on a stack of slices."""
        options, setting, sums = self.options, None, Sums()
        # If the callback stops the search, each slice chooses, and is stopped, alone.
        with using_workers(options.workers, subset.samples[0].size), suppress(Stopped):
            pool = self._pool(subset)
            if options.method is not None:
                method, rank = pool.for_method(options.method, options.rank)
                options = replace(options, method=method, rank=rank)
            elif self.together and options.model is None:
                sums = pool.sums(options.rank)
            else:
                setting = pool.for_default(options.rank)
        return replace(self, options=options, setting=setting, sums=sums)

    def solve_alone(self, inputs: Inputs, outputs: Outputs, wanted: Array) -> str | None:
        """Solve the `wanted` slices one by one. Return the reason for one status that was not asked for."""
        reason = None
        for index in map(tuple, np.argwhere(wanted)):
            try:
                problem, observations = self.problem(inputs.at(index), self.seed)
                start = None if inputs.x0 is None else Guess(observations.start(inputs.x0[index]))
                outcome = solve(problem, self.options, start, self.setting)
                reason = self._store(outcome, observations, outputs, index) or reason
            except NothingObservedError as error:
                reason = reason or str(error)
            except (InfiniteSamplesError, np.linalg.LinAlgError, ArithmeticError) as error:
                outputs.status[index], reason = Status.DIVERGED, str(error)
        return reason

    def solve_if_plain(self, inputs: Inputs, outputs: Outputs, index: Shape, noisy: bool) -> bool:
        """Take a slice's modal fit if it is exact, or if it may be `noisy` and is settled. Say if so."""
        problem, observations = self.problem(inputs.at(index), self.seed)
        outcome = solve(problem, replace(self.options, model="modes"), None)
        if plain := ended_plainly(outcome, noisy):
            self._store(outcome, observations, outputs, index)
        return plain

    def _store(
        self, outcome: Outcome, observations: Observations, outputs: Outputs, index: Shape
    ) -> str | None:
        signal, trust = observations.restore(outcome.signal), outcome.problem.trust
        outputs.signal[index], outputs.trust[index] = signal, trust
        outputs.filled[index] = np.where(trust > 0, observations.restore(observations.samples), signal)
        outputs.outliers[index] = outcome.outliers
        outputs.rank[index] = outcome.run.state.rank
        outputs.beta[index] = np.nan if outcome.report.beta is None else outcome.report.beta
        outputs.noise_std[index] = outcome.noise_std * observations.scale
        outputs.status[index] = outcome.run.status
        return outcome.message if outcome.unasked(self.options.tol) else None

    def _pool(self, subset: Inputs) -> Pool:
        problems, exponents = [], []
        for index in range(len(subset.samples)):
            with suppress(NothingObservedError, InfiniteSamplesError):  # They get a status in their turn.
                # A seed each, or one schedule would have the same samples held out of every slice.
                problem, observations = self.problem(subset.at(index), self.seed + index)
                if self.options.robust:
                    problem = problem.without(find_outliers(problem, self.options.rank))
                if problem.energy > 0:
                    problems.append(problem)
                    exponents.append(observations.exponent)
        return Pool(problems, [4.0 ** (exponent - max(exponents)) for exponent in exponents])

    def problem(self, inputs: Inputs, seed: int) -> tuple[Problem, Observations]:
        require_room_for_slice(inputs.samples.shape)
        observations = Observations.of(*screen(inputs.samples, inputs.mask, inputs.sample_weight))
        monitor, rng = Monitor(observations.restore, self.options.callback), np.random.default_rng(seed)
        return observations.problem(self.options.operator, rng, monitor, self.options.undamped), observations
