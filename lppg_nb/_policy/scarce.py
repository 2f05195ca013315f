"""The default where no continuum can be had: the low-rank search, against the modal fit if there is one."""

from .._models.lowrank.search import prepared, search
from .._models.lowrank.stages import PERFECT, Setting
from .._models.modal import search as modal
from .._models.modal.fit import Fit
from .._models.modal.statistics import cancels, predicted_error
from .._solver.folds import held_count
from .._solver.problem import Problem
from .._solver.state import State
from .contest import Plan, is_sound, modal_error, modal_plan, modes_win
from .holdout import split


def plan(
    problem: Problem, rank: int | None, start: State | None, fit: Fit | None, pooled: Setting | None
) -> Plan:
    """Tune the low-rank estimate, unless a setting was `pooled` over similar problems."""
    setting, folds = pooled or Setting(rank=1), [] if pooled else split(problem)
    if folds:
        trial = search(folds, rank, fit.rank if fit else 0)
        setting, start = trial.setting, start or trial.states[0]
    if fit is not None and is_sound(problem, fit):
        error = _error_of_clean_fit(problem, fit) if fit.nearly_exact else modal_error(folds, rank)
        if not folds or modes_win(fit, error, setting.error, held_count(folds)):
            return modal_plan(problem, fit, error if folds else None)
    method, state = prepared(problem, setting, start)
    return Plan(method, problem, state, setting.error)


def _error_of_clean_fit(problem: Problem, fit: Fit) -> float:
    """Judge a nearly exact fit by its Jacobian, since it may need every sample and fail without some."""
    error = predicted_error(fit, problem.rng)
    # Modes that mimic a trend give way to a low-rank estimate that is as good for any purpose.
    return max(error, PERFECT) if cancels(fit) else error


def choose_rank(problem: Problem) -> int:
    """Return a rank for a named method: the significant modes, or else the rank that predicts best."""
    if problem.layout.time_axes and (rank := modal.first_fit(problem, None).rank):
        return rank
    folds = split(problem)
    return search(folds, None, 0).setting.rank if folds else 1
