"""The choices that the slices of a batch share, and solving a slice alone."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from .._input.arrays import InfiniteSamplesError, screen, weighed
from .._input.options import Options
from .._input.scaling import NothingObservedError, Observations
from .._input.size import require_room_for_slice
from .._models.lowrank.stages import Setting
from .._models.modal import Records
from .._policy.outliers import find_outliers
from .._policy.pooling import Pool
from .._policy.solve import Outcome, solve
from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.threads import using_workers
from .._solver.channels import Layout
from .._solver.driver import Stopped
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .._solver.state import Guess, Status
from .arrays import Block, Inputs, ModalFits, Outputs

# The shared choices are made on slices with about this many entries in all, within these counts.
POOLED_ENTRIES = 8192
FEWEST_POOLED = 2
MOST_POOLED = 64
# Modes are fitted to this many of them: if a third are exact sums, one is among them 99 times in 100.
PILOT_SLICES = 12
# A slice of this many entries spends its time in compiled code even when it is solved alone.
LONG_SLICE = 2**13


def pooled_subset(slices: Shape, size: int) -> tuple[Array, ...]:
    """Return the indices of the slices to choose on: one from each of some equal stretches."""
    total = int(np.prod(slices))
    count = min(total, max(FEWEST_POOLED, min(MOST_POOLED, POOLED_ENTRIES // size)))
    edges = np.arange(count + 1) * total // count
    return np.unravel_index(arguments.generator(None).integers(edges[:-1], edges[1:]), slices)


@dataclass(frozen=True)
class Job:
    """All that the slices share. Each starts from a copy of the same `rng`.

    `together` says that the continuum of short slices is solved at once, and `batches_modes` that modal fits
    are. Trying a few slices may show that some are `exact` sums, or that most with a mode are `noisy` ones.
    It may also show that their `ranks_vary`, so that a run of alike slices would not keep its modal fits.
    """

    options: Options
    dtype: type
    rng: np.random.Generator
    together: bool
    neighbours: bool | None
    batches_modes: bool
    setting: Setting | None = None
    exact: bool = False
    noisy: bool = False
    ranks_vary: bool = False

    @property
    def shares(self) -> bool:
        """Whether a slice's result may depend on its neighbours."""
        return self.together and self.neighbours is not False

    def pooled_over(self, subset: Inputs) -> "Job":
        """Return the job with the shared choices made on a stack of slices."""
        options = self.options
        if len(subset.samples) == 1:  # A lone slice has nothing to share, and is solved as `recover` would.
            return replace(self, together=False, batches_modes=False)
        # If the callback stops the search, each slice chooses, and is stopped, alone.
        with using_workers(options.workers, subset.samples[0].size), suppress(Stopped):
            if options.method is not None:
                method, rank = self._pool(subset).for_method(options.method, options.rank)
                return replace(self, options=replace(options, method=method, rank=rank))
            if self.batches_modes:
                return self._after_pilot(
                    subset.at(slice(None, None, -(-len(subset.samples) // PILOT_SLICES)))
                )
            if not options.operator.time_axes():
                return replace(self, setting=self._pool(subset).for_default(options.rank))
        return self

    def _after_pilot(self, subset: Inputs) -> "Job":
        """Fit modes to a few slices, to see whether that is worth trying on all."""
        block = self.screened(subset)[0]
        if not block.usable.any():
            return replace(self, batches_modes=False)
        searched = self.modal_fits(block, block.usable)
        ranks = searched.rank[block.usable]
        exact = bool(searched.nearly_exact.any())
        most = np.count_nonzero(ranks) / 2
        noisy = bool(searched.settled.sum() > most)
        of_commonest_rank = np.bincount(ranks)[1:].max(initial=0)
        # Only a modal fit shows what a band leaves out.
        needed = self.options.band is not None
        # Exact sums, and those in noise that is not white, keep their fits whatever their neighbours' ranks.
        ranks_vary = bool(of_commonest_rank <= most and not exact and searched.white.all() and not needed)
        return replace(
            self, batches_modes=exact or noisy or needed, exact=exact, noisy=noisy, ranks_vary=ranks_vary
        )

    @property
    def layout(self) -> Layout:
        operator = self.options.operator
        return Layout(operator.signal_shape, tuple(operator.time_axes()))

    def screened(self, inputs: Inputs) -> tuple[Block, Array]:
        """Return the slices in a flat stack without their outliers, and where those were."""
        shape = self.layout.shape
        values, sample_weights = (each.reshape(-1, *shape) for each in weighed(*inputs[:3]))
        block = Block.of(values, sample_weights)
        outliers = np.zeros(values.shape, bool)
        if not self.options.robust:
            return block, outliers
        for row in np.flatnonzero(block.usable):
            index = np.unravel_index(row, inputs.samples.shape[: -len(shape)])
            outliers[row] = find_outliers(self.problem(inputs.at(index))[0], self.options.rank)
        return Block.of(values, np.where(outliers, 0, sample_weights)), outliers

    def modal_fits(self, block: Block, tried: Array) -> ModalFits:
        """Search some usable slices for their modes."""
        options = self.options
        rows = np.flatnonzero(tried)
        if len(rows) == 0:
            return ModalFits(len(tried), [])
        records = Records(
            self.layout, block.samples[rows], block.sample_weights[rows], options.undamped, options.band
        )
        parts = records.fitted(options.rank, min(options.operator.matrix_shape), options.wants_pure_sum)
        return ModalFits(len(tried), [(rows[members], fit) for members, fit in parts])

    def solve_alone(self, inputs: Inputs, outputs: Outputs, wanted: Array) -> str | None:
        """Solve the `wanted` slices one by one. Return the reason for one status that was not asked for."""
        reason = None
        for index in map(tuple, np.argwhere(wanted)):
            try:
                problem, observations = self.problem(inputs.at(index))
                start = None if inputs.x0 is None else Guess(observations.start(inputs.x0[index]))
                outcome = solve(problem, self.options, start, self.setting)
                reason = self._store(outcome, observations, outputs, index) or reason
            except NothingObservedError as error:
                reason = reason or str(error)
            except (InfiniteSamplesError, np.linalg.LinAlgError, ArithmeticError) as error:
                outputs.status[index] = Status.DIVERGED
                reason = str(error)
        return reason

    def solve_if_exact(self, inputs: Inputs, outputs: Outputs, index: Shape) -> bool:
        """Search one slice with every restart, and take its modal fit if that is exact. Say whether it is."""
        problem, observations = self.problem(inputs.at(index))
        outcome = solve(problem, replace(self.options, model="modes"), None)
        fit = outcome.fit
        is_exact = fit is not None and fit.fits.nearly_exact[0] and fit.verdict.settled[0]
        exact = bool(is_exact and outcome.run.status is Status.CONVERGED)
        if exact:
            self._store(outcome, observations, outputs, index)
        return exact

    def _store(
        self, outcome: Outcome, observations: Observations, outputs: Outputs, index: Shape
    ) -> str | None:
        signal = observations.restore(outcome.signal)
        sample_weights = outcome.problem.sample_weights
        outputs.signal[index] = signal
        outputs.sample_weights[index] = sample_weights
        outputs.filled[index] = np.where(
            sample_weights > 0, observations.restore(observations.samples), signal
        )
        outputs.outliers[index] = outcome.outliers
        outputs.rank[index] = outcome.run.state.rank
        outputs.beta[index] = np.nan if outcome.report.beta is None else outcome.report.beta
        outputs.noise_std[index] = outcome.noise_std * observations.scale
        outputs.status[index] = outcome.run.status
        return outcome.message if outcome.should_warn(self.options.tol) else None

    def _pool(self, subset: Inputs) -> Pool:
        problems = []
        exponents = []
        for index in range(len(subset.samples)):
            with suppress(NothingObservedError, InfiniteSamplesError):  # They get a status in their turn.
                problem, observations = self.problem(subset.at(index))
                # A stream each, or one schedule would have the same samples held out of every slice.
                problem = replace(problem, rng=np.random.default_rng(problem.rng.integers(2**62) + index))
                if self.options.robust:
                    problem = problem.without(find_outliers(problem, self.options.rank))
                if problem.energy > 0:
                    problems.append(problem)
                    exponents.append(observations.exponent)
        return Pool(problems, [4.0 ** (exponent - max(exponents)) for exponent in exponents])

    def problem(self, inputs: Inputs) -> tuple[Problem, Observations]:
        require_room_for_slice(inputs.samples.shape)
        observations = Observations.of(*screen(inputs.samples, inputs.mask, inputs.sample_weight))
        monitor = Monitor(observations.restore, self.options.callback)
        rng = deepcopy(self.rng)
        options = self.options
        return observations.problem(
            options.operator, rng, monitor, options.undamped, options.band
        ), observations
