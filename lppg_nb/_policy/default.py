"""The default's policy: modes if the samples are a plain sum; otherwise a continuum too, and a polish."""

from .._input.options import Options
from .._models.continuum import search as continuum
from .._models.lowrank.polish import tuned_polish
from .._models.lowrank.stages import Setting
from .._models.modal import search as modal
from .._models.modal import verdicts
from .._models.modal.balance import balanced_fit
from .._models.modal.fit import Fit
from .._models.modal.statistics import is_tangled
from .._models.modal.table import all_stand_out, listed
from .._models.modal.tangent import Tangent, strong_modes
from .._solver import driver
from .._solver.folds import held_count, held_out_error
from .._solver.problem import Problem
from .._solver.state import Guess, State
from . import scarce
from .contest import Plan, is_sound, modal_error, modal_plan, modes_win
from .holdout import split

# With fewer samples than this in a channel, a spectrum cannot be learnt. Given the rank, the low-rank
# estimate stays the better one up to twice as many.
FEWEST_FOR_A_CONTINUUM = 48


def plan(problem: Problem, options: Options, start: State | None, pooled: Setting | None = None) -> Plan:
    """Decide how to finish. An operator without time axes may bring a setting `pooled` over a batch."""
    if not problem.layout.time_axes:
        return scarce.plan(problem, options.rank, start, None, pooled)

    # 1. Fit exponentials. If that is exact or leaves only white noise, nothing can do better.
    given, rank = problem, options.rank

    def search(scaled: Problem) -> Fit:
        return modal.first_fit(scaled, rank, start and Guess(start.signal * scaled.gains))

    problem, fit = balanced_fit(problem, search)
    if options.model == "modes":
        return modal_plan(problem, fit if rank else listed(problem, fit))
    publishable = not verdicts.is_cut_short(fit) and all_stand_out(fit) if rank is None else True
    if options.model is None and (
        verdicts.is_exact(problem, fit) or (publishable and verdicts.is_settled(problem, fit))
    ):
        return modal_plan(problem, fit if rank else listed(problem, fit))
    if options.model is None and _needs_low_rank(problem, fit, rank):
        return scarce.plan(problem, rank, start if problem is given else None, fit, None)

    # 2. Keep the strong modes, and learn the spectrum of what they leave on most of the samples.
    folds, baseline = split(problem), Tangent(strong_modes(fit))
    learnt = continuum.tuned(folds, baseline) if folds else None
    if learnt is None or options.model == "continuum":
        method, state = continuum.prepared(problem, baseline, learnt)
        return Plan(method, problem, state, learnt.error if learnt else None, fit)

    # 3. Try low-rank steps where the error is. The held samples judge them, and the modes alone as well.
    polished = problem.has_gaps and tuned_polish(problem, folds, learnt.states, options.rank, options.window)
    error = held_out_error(folds, polished[1]) if polished else learnt.error
    if (
        publishable
        and is_sound(problem, fit)
        and modes_win(fit, rival := modal_error(folds, options.rank), error, held_count(folds))
    ):
        return modal_plan(problem, fit if rank else listed(problem, fit), rival)
    method, state = continuum.prepared(problem, baseline, learnt)
    if not polished:
        return Plan(method, problem, state, error, fit)
    polish, base = polished[0], driver.run(method, problem, state, None, None).state
    return Plan(polish, problem, polish._start(problem, polish.rank, base), error, fit)


def _needs_low_rank(problem: Problem, fit: Fit, rank: int | None) -> bool:
    """Say whether the samples are very scarce, or clean with a repeated pole that modes can only mimic."""
    fewest = max(len(group.places) for group in problem.groups) < FEWEST_FOR_A_CONTINUUM * (1 + bool(rank))
    return fewest or (fit.nearly_exact and is_tangled(fit))
