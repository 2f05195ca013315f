"""One problem from start to finish: outliers, choices, the final solve, and whether to trust it."""

from dataclasses import dataclass, replace

import numpy as np

from .._input.options import Options
from .._models.continuum.steps import ContinuumState
from .._models.lowrank.polish import PolishState
from .._models.lowrank.stages import Setting
from .._models.modal.fit import Fit
from .._models.modal.steps import ModalState
from .._runtime import memory
from .._runtime.arrays import Array
from .._solver import driver
from .._solver.method import Method
from .._solver.problem import Problem
from .._solver.state import Guess, History, LowRankState, Run, State, Status
from . import default, reliability, scarce
from .beta import choose_beta
from .contest import Plan
from .outliers import find_outliers

# Signal-sized arrays that any method holds, and those of a periodogram, which is twice as fine on each axis.
SIGNALS_HELD, PERIODOGRAMS_HELD = 10, 4

_ENDINGS = {
    Status.CONVERGED: "Converged.",
    Status.MAX_ITER: "Stopped at max_iter before reaching tol. Raise max_iter or tol, or lower the rank.",
    Status.STOPPED: "Stopped by the callback.",
    Status.DIVERGED: 'The iterates diverged. Lower the rank, raise beta, or use method="auto".',
}


@dataclass(frozen=True)
class Outcome:
    """A finished recovery in the solver's units. `problem` is as solved: without outliers.

    `fit` is the default's modal fit, where another model made the signal.
    """

    problem: Problem
    run: Run
    method: Method | None
    outliers: Array
    message: str
    fit: Fit | None = None

    @property
    def signal(self) -> Array:
        """The estimate, with each channel back at its own scale; NaN for one that has no samples."""
        return np.where(
            reliability.empty_channels(self.problem), np.nan, self.run.state.signal / self.problem.gains
        )

    @property
    def model(self) -> str:
        """What made the signal last."""
        if isinstance(self.run.state, ContinuumState):
            return "continuum"
        return "modes" if self.method is None or isinstance(self.run.state, ModalState) else "low-rank"

    @property
    def beta(self) -> float | None:
        if isinstance(self.run.state, ContinuumState):
            return self.run.state.beta
        return self.method._beta(self.problem) if self.method else None

    @property
    def noise_std(self) -> float:
        """The noise of a fully trusted sample, as a root mean square over the channels."""
        return self._balanced_noise * float(np.mean(np.power(self.problem.gains, -2.0)) ** 0.5)

    @property
    def _balanced_noise(self) -> float:
        """It is NaN if the fit has no sample to spare."""
        state, freedom = self.run.state, self.problem.freedom(self.run.state.rank)
        state = state.base if isinstance(state, PolishState) else state
        if isinstance(state, ContinuumState):
            return float(np.sqrt(state.noise_variance))
        if freedom <= 0:
            return np.nan
        if isinstance(state, ModalState):
            return float(np.sqrt(state.fit.noise_variance))
        model = self.problem.average(state.matrix) if isinstance(state, LowRankState) else state.signal
        return float(np.sqrt(self.problem.misfit(model) / freedom))

    def unasked(self, tol: float | None) -> bool:
        """Say whether the run ended in a way that the caller did not ask for."""
        asked = (Status.CONVERGED, Status.STOPPED, *([Status.MAX_ITER] if tol == 0 else []))
        return self.run.status not in asked or bool(reliability.empty_channels(self.problem).any())


def solve(problem: Problem, options: Options, start: State | None, pooled: Setting | None = None) -> Outcome:
    """Recover a signal. In a batch, `pooled` holds the choices made for all slices."""
    _check(problem, options)
    start = start and Guess(problem.conformed(start.signal))
    outliers = np.zeros(problem.samples.shape, bool)
    try:
        if options.robust and problem.energy > 0:
            outliers = find_outliers(problem, options.rank)
            problem = problem.without(outliers)
        if problem.energy == 0:
            run = Run(Guess(problem.samples, objective=0.0), Status.CONVERGED, History._of([]))
            return Outcome(problem, run, None, outliers, "Every sample is zero.")
        if options.method is None:
            plan = default.plan(problem, options, start, pooled)
        else:
            plan = _named_plan(options.method, problem, options.rank, start)
        run = driver.run(plan.method, plan.problem, plan.state, options.tol, options.max_iter)
    except driver.Stopped as stop:
        return Outcome(
            problem.scaled(stop.problem.gains), stop.run, stop.method, outliers, _ENDINGS[Status.STOPPED]
        )

    message = _ENDINGS[run.status]
    if options.tol == 0 and run.status is Status.MAX_ITER:
        message = "Ran max_iter steps, as tol=0 asks."
    elif run.status is not Status.DIVERGED and (doubt := _doubt(plan, run, options)):
        run, message = replace(run, status=Status.UNRELIABLE), doubt
    if empty := reliability.doubt_channels(problem):
        message += f" {empty}"
    return Outcome(plan.problem, run, plan.method, outliers, message, plan.fit)


def _check(problem: Problem, options: Options) -> None:
    searches = options.method is None or options.rank is None or options.robust
    periodograms = PERIODOGRAMS_HELD * 2 ** len(problem.operator.time_axes()) * searches
    memory.require(
        (SIGNALS_HELD + periodograms) * problem.samples.size,
        f"samples of shape {problem.samples.shape}",
        "Recover a part of the signal, or use recover_batch if it holds independent slices.",
    )
    if options.method is not None:
        options.method._check(problem)


def _named_plan(method: Method, problem: Problem, rank: int | None, start: State | None) -> Plan:
    rank = rank or (scarce.choose_rank(problem) if method._needs_rank else 0)
    if method._beta_ladder and method._beta(problem) is None:
        method, state = choose_beta(method, problem, rank, start)
        return Plan(method, problem, state)
    return Plan(method, problem, method._start(problem, rank, start))


def _doubt(plan: Plan, run: Run, options: Options) -> str | None:
    problem, state = plan.problem, run.state
    state = state.base if isinstance(state, PolishState) else state  # A polish has no unknowns to count.
    doubt = reliability.doubt_pattern(problem) or reliability.doubt_count(problem, state.rank)
    if doubt or run.status is not Status.CONVERGED:
        return doubt
    ceiling = options.rank if options.method is None else state.rank
    fit = state.fit if isinstance(state, ModalState) else plan.fit
    doubt = reliability.doubt_fit(problem, state, ceiling, plan.held_out_error)
    return doubt or (None if fit is None else reliability.doubt_aliases(fit))
