"""The default's policy: the modal fit where the samples support it, otherwise the low-rank estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._methods.reweighted import Reweighted
from .._models.lowrank.rank import CHEAP_RANK, rising_ranks
from .._models.lowrank.search import search
from .._models.lowrank.stages import PERFECT, Brisk, Setting, Trial, stage
from .._models.modal import search as modal
from .._models.modal.fit import Fit
from .._models.modal.statistics import cancels, predicted_error
from .._models.modal.steps import ModalFit, ModalState
from .._solver.folds import Fold, held_count, held_out_error
from .._solver.method import Method
from .._solver.problem import Problem
from .._solver.state import State
from .holdout import split

# Over h held samples, the errors of two equally good fits differ by about this over the root of h.
# A white, well-determined modal fit is given that benefit of the doubt.
HOLD_OUT_SPREAD = 0.25
# On pure noise, the luckiest of the many settings tried beats zero by up to this over the root of h.
LUCK = 1.2
# A fit that leaves this share of the samples over, beyond its unknowns, cannot follow the noise.
AMPLE_FREEDOM = 0.84


@dataclass(frozen=True)
class Plan:
    """A final solve, ready to run, and the held-out error that led to it, if any."""

    method: Method
    problem: Problem
    state: State
    held_out_error: float | None = None


@dataclass(frozen=True)
class Verdict:
    """What held-out samples said: the best low-rank setting, and the modal fit's error beside it."""

    setting: Setting
    modal_error: float
    held: int

    def favours_modes(self, white: bool) -> bool:
        slack = HOLD_OUT_SPREAD / self.held**0.5 if white else 0
        return self.modal_error <= (1 + slack) * self.setting.error


_TOO_FEW_TO_HOLD_OUT = Verdict(Setting(rank=1), modal_error=float("inf"), held=1)


def plan(
    problem: Problem,
    rank: int | None,
    start: State | None,
    choose_window: bool,
    pooled: Verdict | None = None,
) -> Plan:
    """Decide how to finish. A verdict `pooled` over similar problems replaces this one's own hold-out."""
    # 1. Fit exponentials. If that is exact or leaves only white noise, nothing can do better.
    fit = None
    if problem.operator.time_axes():
        fit = modal.first_fit(problem, rank, start, thorough=pooled is None)
        promising = pooled is None or pooled.favours_modes(white=True)
        if modal.is_exact(problem, fit) or (promising and modal.is_settled(problem, fit)):
            return Plan(ModalFit(), problem, ModalState(fit))

    # 2. Tune the low-rank estimate on held-out samples, and score a sound modal fit on the same ones.
    sound = fit is not None and (len(fit) == 0 or fit.nearly_exact or modal.is_determined(problem, fit))
    verdict = pooled or _TOO_FEW_TO_HOLD_OUT
    if pooled is None and (folds := split(problem)):
        verdict, trial = validate(folds, rank, fit.rank if fit else 0, choose_window, sound)
        start = start or trial.states[0]
    if fit is not None and fit.nearly_exact:
        verdict = replace(verdict, modal_error=_error_of_clean_fit(problem, fit))

    # 3. Take whichever predicts better. With no mode in sight, it takes more than luck to beat zero.
    if not fit and verdict.setting.error > 1 - LUCK / verdict.held**0.5:
        verdict = replace(verdict, setting=Setting(rank=1, error=1.0), modal_error=1.0)
    if fit is not None and sound and verdict.favours_modes(modal.is_white(fit)):
        return Plan(ModalFit(), problem, ModalState(fit), verdict.modal_error)
    return _low_rank_plan(problem, verdict.setting, start)


def _error_of_clean_fit(problem: Problem, fit: Fit) -> float:
    """Judge a nearly exact fit by its Jacobian, since it may need every sample and fail without some."""
    error = predicted_error(fit, problem.rng)
    # Modes that mimic a trend give way to a low-rank estimate that is as good for any purpose.
    return max(error, PERFECT) if cancels(fit) else error


def validate(
    folds: Sequence[Fold], ceiling: int | None, modes: int, choose_window: bool, try_modes: bool
) -> tuple[Verdict, Trial]:
    """Try the models on the folds; the low-rank search goes at least to a rank of `modes`."""
    trial, modal_error = search(folds, ceiling, modes, choose_window), float("inf")
    if try_modes:
        modal_error = held_out_error(folds, (modal.quick_fit(fold.problem, ceiling).signal for fold in folds))
    return Verdict(trial.setting, modal_error, held_count(folds)), trial


def _low_rank_plan(problem: Problem, setting: Setting, start: State | None) -> Plan:
    problem = setting.applied_to(problem)
    if start is None:
        for rank in rising_ranks(setting.rank):
            start = stage(problem, Setting(rank), start)
    # Where the unknowns are too few to fit the noise, converging fully is cheap and helps long gaps.
    roomy = setting.rank <= CHEAP_RANK and problem.freedom(setting.rank) > AMPLE_FREEDOM * problem.count
    method = (Reweighted if roomy else Brisk)(beta=setting.multiple * problem.balanced_beta)
    return Plan(method, problem, method._start(problem, setting.rank, start), setting.error)


def choose_rank(problem: Problem) -> int:
    """Return a rank for a named method: the significant modes, or else the rank that predicts best."""
    if problem.operator.time_axes() and (rank := modal.first_fit(problem, None).rank):
        return rank
    folds = split(problem)
    return search(folds, None, 0, False).setting.rank if folds else 1
