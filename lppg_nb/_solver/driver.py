"""The one loop: stopping, history and divergence, for every method."""

import numpy as np

from .method import PAPER_MAX_ITER, BuiltIn, Method
from .problem import Problem
from .state import History, Run, State, Status

# An objective this many times the samples' energy and the first step's objective is a blow-up.
BLOW_UP = 1e8


class Stopped(Exception):
    """Carries the user's request to stop out of however many searches are under way."""

    def __init__(self, run: Run, problem: Problem, method: Method) -> None:
        super().__init__()
        self.run = run
        self.problem = problem
        self.method = method


def run(method: Method, problem: Problem, state: State, tol: float | None, max_iter: int | None) -> Run:
    """Step from `state` until the residual is below `tol`; None takes the method's default.

    No run ends on a provisional state, and no callback sees one.
    """
    rows: list[tuple[float, float, float]] = []
    status = Status.MAX_ITER
    steps = PAPER_MAX_ITER if max_iter is None else max_iter

    def goal_at(state: State) -> float:
        return method._default_tol(problem, state) if tol is None else tol

    for step in range(1, steps + 1):
        if step == steps or problem.monitor.has_callback:
            state = method._at_full_precision(state)
        level = max(1.0, rows[0][0]) if rows else np.inf
        stepped = _sound_step(method, problem, state, level)
        if stepped is not None and method._is_provisional(stepped) and stepped.residual < goal_at(stepped):
            del stepped  # On a long signal it would add to the peak memory.
            stepped = _sound_step(method, problem, method._at_full_precision(state), level)
        if stepped is None:
            status = Status.DIVERGED
            break
        state = stepped
        residual = state.residual
        goal = goal_at(state)
        if residual < goal:
            residual = method._full_residual(problem, state)
        rows.append(record(method, problem, state, residual))
        if residual < goal:
            status = Status.CONVERGED
            break
    return Run(state, status, History._of(rows))


def record(method: Method, problem: Problem, state: State, residual: float) -> tuple[float, float, float]:
    """Show a step to the monitor and return its row of the history, or raise `Stopped`."""
    try:
        return problem.monitor.record(state, problem.gains, state.objective / (problem.energy or 1), residual)
    except StopIteration:
        # A stopped call reports every step that the callback saw.
        raise Stopped(Run(state, Status.STOPPED, problem.monitor.history()), problem, method) from None


def solve(
    method: Method,
    problem: Problem,
    rank: int,
    previous: State | None,
    tol: float | None,
    max_iter: int | None,
) -> Run:
    """Start a method, cold or from `previous`, and run it."""
    return run(method, problem, method._begin(problem, rank, previous), tol, max_iter)


def _sound_step(method: Method, problem: Problem, state: State, level: float) -> State | None:
    """Return the next state, or None if it is not finite or has blown up from `level`."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            stepped = method._advance(problem, state)
            size = abs(stepped.objective)
            if not isinstance(method, BuiltIn):  # Its objective may be absent, or blind to the signal.
                size = problem.misfit(stepped.signal) + (0 if np.isnan(size) else size)
    except np.linalg.LinAlgError:
        return None
    return stepped if size < BLOW_UP * level * (problem.energy or 1) else None
