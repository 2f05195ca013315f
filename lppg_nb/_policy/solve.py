"""One problem from start to finish: outliers, choices, the final solve, and whether to trust it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from .._input.options import Options
from .._models.lowrank.rank import CLUELESS_ERROR
from .._models.lowrank.stages import Setting
from .._models.modal import Fit, ModalState
from .._operators.registry import is_built_in
from .._runtime import memory
from .._runtime.arrays import Array
from .._solver import driver
from .._solver.method import Method, Report
from .._solver.model import Trial
from .._solver.problem import Problem
from .._solver.state import Guess, History, Run, State, Status
from . import default, doubts, error_bars
from .answers import Answers, empty_channels, is_unlinked, mention_of_empty_channels
from .beta import choose_beta
from .default import Plan
from .measured_aliases import ambiguous_pair
from .outliers import find_outliers

# Signal-sized arrays that any method holds, and those of a periodogram, which is twice as fine on each axis.
SIGNALS_HELD = 10
PERIODOGRAMS_HELD = 4

_ENDINGS = {
    Status.CONVERGED: "Converged.",
    Status.MAX_ITER: "Stopped at max_iter before reaching tol. Raise max_iter or tol, or lower the rank.",
    Status.STOPPED: "Stopped by the callback.",
    Status.DIVERGED: 'The iterates diverged. Lower the rank, raise beta, or use method="auto".',
}


@dataclass(frozen=True)
class Outcome:
    """A finished recovery in the solver's units. `problem` is as solved: without outliers.

    `fit` is the default's modal fit, whichever model made the signal. That model may have won a `trial`.
    """

    problem: Problem
    run: Run
    method: Method | None
    report: Report
    outliers: Array
    message: str
    fit: Fit | None = None
    trial: Trial | None = None

    def error_bars(self) -> Callable[[], Array]:
        """Return a function for the root mean square by which a reading would differ from the estimate."""
        return error_bars.deferred(self.problem, self.method, self.report, self.trial)

    @property
    def signal(self) -> Array:
        """The estimate, with each channel back at its own scale; NaN for one that has no samples."""
        return np.where(empty_channels(self.problem), np.nan, self.run.state.signal / self.problem.gains)

    @property
    def model(self) -> str:
        """What made the signal last."""
        return self.method._model if self.method else "modes"

    @property
    def noise_std(self) -> float:
        """The noise of a sample of full weight, as a root mean square over the channels."""
        return float(np.sqrt(self.report.noise_variance * np.mean(np.power(self.problem.gains, -2.0))))

    def should_warn(self, tol: float | None) -> bool:
        """Say whether the run ended in a way that the caller did not ask for."""
        asked = (Status.CONVERGED, Status.STOPPED, *([Status.MAX_ITER] if tol == 0 else []))
        return self.run.status not in asked or bool(empty_channels(self.problem).any())


def solve(problem: Problem, options: Options, start: State | None, pooled: Setting | None = None) -> Outcome:
    """Recover a signal. In a batch, `pooled` holds the choices made for all slices."""
    _check(problem, options)
    start = start and Guess(problem.conformed(start.signal))
    outliers = np.zeros(problem.samples.shape, bool)
    try:
        if options.robust and problem.energy > 0:
            outliers = find_outliers(problem, options.rank)
            outliers.flat[problem.unlifted] = False
            problem = problem.without(outliers)
        if problem.energy == 0 and problem.steps is None:
            run = Run(Guess(problem.samples, objective=0.0), Status.CONVERGED, History._of([]))
            message = "Every sample but the outliers is zero." if outliers.any() else "Every sample is zero."
            return Outcome(problem, run, None, Report(None, 0.0, 0, 0.0), outliers, message)
        if options.method is None:
            plan = default.plan(problem, options, start, pooled)
        else:
            plan = _named_plan(options.method, problem, options.rank, start)
        run = driver.run(plan.method, plan.problem, plan.state, options.tol, options.max_iter)
    except driver.Stopped as stop:
        report = stop.method._report(stop.problem, stop.run.state)
        problem = problem.scaled(stop.problem.gains)
        return Outcome(problem, stop.run, stop.method, report, outliers, _ENDINGS[Status.STOPPED])

    message = _ENDINGS[run.status]
    report = plan.method._report(plan.problem, run.state)
    if options.tol == 0 and run.status is Status.MAX_ITER:
        message = "Ran max_iter steps, as tol=0 asks."
    elif run.status is not Status.DIVERGED:
        _, doubt = doubts.judge(_answer(plan, run, report, options), run.status is Status.CONVERGED)
        if doubt:
            run = replace(run, status=Status.UNRELIABLE)
            message = doubt
    if mention := mention_of_empty_channels(problem):
        message = f"{message} {mention}"
    return Outcome(plan.problem, run, plan.method, report, outliers, message, plan.fit, plan.trial)


def _check(problem: Problem, options: Options) -> None:
    searches = options.method is None or options.rank is None or options.robust
    periodograms = PERIODOGRAMS_HELD * 2 ** len(problem.operator.time_axes()) if searches else 0
    memory.require(
        (SIGNALS_HELD + periodograms) * prod(problem.operator.signal_shape),
        f"samples of shape {problem.samples.shape}",
        "Recover a part of the signal, or use recover_batch if it holds independent slices.",
    )
    if not is_built_in(problem.operator) and len(
        lost := problem.unlifted[~problem.observed.flat[problem.unlifted]]
    ):
        raise ValueError(
            f"samples has a gap at {tuple(map(int, np.unravel_index(lost[0], problem.samples.shape)))}, "
            "where the operator's weight is zero: its matrix does not hold that entry, so cannot fill it. "
            "Observe it, or leave it out of the operator's signal."
        )
    if options.method is not None:
        options.method._check(problem)


def _named_plan(method: Method, problem: Problem, rank: int | None, start: State | None) -> Plan:
    rank = rank or (default.choose_rank(problem) if method._needs_rank else 0)
    if method._beta_ladder and method._beta(problem) is None:
        method, state = choose_beta(method, problem, rank, start)
        return Plan(method, state, problem)
    return Plan(method, method._begin(problem, rank, start), problem)


def _answer(plan: Plan, run: Run, report: Report, options: Options) -> Answers:
    problem = plan.problem
    is_modal = isinstance(run.state, ModalState)
    fit = run.state.fit if isinstance(run.state, ModalState) else plan.fit
    held_error = plan.trial.error if plan.trial else None
    # Given a rank, another model may lead a fit of no modes without having found a signal.
    is_a_guess = options.rank is not None and options.model is None and (held_error or 0) > CLUELESS_ERROR
    is_empty = fit is not None and fit.is_empty[0] and (is_modal or is_a_guess)
    ceiling = (options.rank or 0) if options.method is None else report.fitted_rank
    if fit and problem.steps is not None:  # The answer is a table, in which an offset alone says little.
        is_empty = fit.fits.width == 0 and fit.fits.trend_terms[0] < 2
        ceiling = ceiling or report.fitted_rank
    may_alias = not problem.is_direct and problem.operator.time_axes() and run.status is Status.CONVERGED
    aliases = ambiguous_pair(problem, run.state.signal, report.noise_variance) if may_alias else None
    return Answers(
        layout=problem.layout,
        # A named method prefers no alias. The problem has lost its sub-grid if the strays overruled it.
        prior=problem.prior.overruled() if plan.fit is None else plan.fit.prior,
        observed=problem.observed[None],
        rank=np.array([report.fitted_rank]),
        ceiling=np.array([ceiling]),
        has_gaps=np.array([problem.has_gaps]),
        unknowns_per_rank=report.unknowns / report.fitted_rank
        if report.unknowns
        else problem.unknowns_per_mode,
        is_empty=np.array([is_empty]),
        is_modal=is_modal,
        error=held_error if np.isinf(report.error) and held_error is not None else report.error,
        fit=fit and plan.fit and Fit(fit.fits, plan.fit.verdict),
        steps=problem.steps,
        # Holding out a line beside a gap makes a wider gap, which only the model's own variance allows for.
        held_error=0.0 if report.held_gaps_are_wider else held_error or 0.0,
        knows_its_error=is_modal or (report.variance is not None and bool(np.isfinite(report.error))),
        is_clueless=not problem.layout.time_axes and plan.trial is not None and plan.trial.is_clueless,
        won_a_contest=plan.trial is not None,
        is_unlinked=is_unlinked(problem),
        measured_aliases=aliases,
    )
