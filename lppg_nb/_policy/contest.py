"""Whether the modal fit predicts held-out samples as well as another model does."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._models.modal import search as modal
from .._models.modal import verdicts
from .._models.modal.fit import Fit
from .._models.modal.statistics import cancels
from .._models.modal.steps import ModalFit, ModalState
from .._solver.folds import Fold, held_out_error
from .._solver.method import Method
from .._solver.problem import Problem
from .._solver.state import State

# Over h held samples, the errors of two equally good fits seldom differ by more than this over the root of h.
# A modal fit that leaves white noise, and whose modes stand apart, is given that benefit of the doubt.
HOLD_OUT_SPREAD = 0.5
# On pure noise, the luckiest of the settings tried beats zero by up to this over the root of h.
LUCK = 1.2


@dataclass(frozen=True)
class Plan:
    """A final solve, ready to run, with the held-out error that led to it and the modal fit that lost."""

    method: Method
    problem: Problem
    state: State
    held_out_error: float | None = None
    fit: Fit | None = None


def modal_plan(problem: Problem, fit: Fit, error: float | None = None) -> Plan:
    """Return the plan that ends at a modal fit."""
    return Plan(ModalFit(), problem, ModalState(fit), error)


def is_sound(problem: Problem, fit: Fit) -> bool:
    """Say whether a fit may stand alone."""
    if fit.rank == 0 or fit.nearly_exact:
        return True
    return not (verdicts.is_cut_short(fit) or cancels(fit)) and verdicts.is_determined(problem, fit)


def modal_error(folds: Sequence[Fold], rank: int | None) -> float:
    """Return the held-out error of modes that are sought afresh, so that the held samples choose none."""
    return held_out_error(folds, (modal.quick_fit(fold.problem.tempered(), rank).signal for fold in folds))


def modes_win(fit: Fit, error: float, rival: float, held: int) -> bool:
    """Say whether to take a sound fit, from its error and another model's on this many held samples."""
    if fit.rank == 0:  # With no mode in sight, it takes more than luck to beat zero.
        return rival > 1 - LUCK / held**0.5
    return (
        error
        <= (1 + (verdicts.is_white(fit) and verdicts.stand_apart(fit)) * HOLD_OUT_SPREAD / held**0.5) * rival
    )
