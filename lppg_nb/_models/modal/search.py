"""The search for the best sum of exponentials."""

from collections.abc import Iterator

import numpy as np

from ..._methods.reweighted import Reweighted
from ..._runtime.arrays import EXACT, NEARLY_EXACT, Array, energy
from ..._solver import driver
from ..._solver.problem import MOST_RANK, Problem
from ..._solver.state import State
from .fit import Fit
from .peaks import best_peaks
from .pruning import prune, refine, restated
from .pursuit import MOST_SHAKEN_SAMPLES, grow, pursue, shake, with_best_rivals
from .rivals import shifts
from .sampling import scatter_of
from .slow import simplest
from .statistics import (
    evidence,
    score,
)
from .verdicts import (
    STRONG_MODES,
    all_stand_out,
    is_clear,
    is_cut_short,
    is_settled,
    is_white,
    looks_like_a_sum,
)

# With fewer samples than this for each unknown, the modes' aliases can hide them all in the periodogram.
CROWDED = 6.0
# The reweighted steps that then look for them: small beta, accurate solves, and a modal fit after each burst.
CROWDED_BETA, CROWDED_INNER_TOL, BURSTS = 1e-3, 0.01, (4, 8, 16, 32)
# Without a rank, such a search assumes this many samples for each unknown, and is kept small and short,
# since most signals that reach it are merely noisy.
BLIND_SAMPLES, MOST_BLIND_RANK, BLIND_BURSTS = 1.4, 48, 2
# Equal modes hide each other, and show only when fitted together. So many peaks are tried at once, and are
# suspect with this share of the evidence that they would need. Noise reaches it about one time in ten.
HIDING, SUSPECT = 4, 0.65
# The x0 of a call without a rank is searched for this many modes.
START_RANK = 32


def quick_fit(problem: Problem, rank: int | None) -> Fit:
    """Return the modes that the periodogram reveals, up to the user's `rank`."""
    return _grown(problem, _empty(problem, rank), _ceiling(problem, rank), rank is None)


def _grown(problem: Problem, fit: Fit, ceiling: int, may_give_up: bool = False) -> Fit:
    """Grow and polish a fit. If it may give up, it stays rough and short on a signal that is no sum."""
    limit = STRONG_MODES * (1 + problem.real) if may_give_up else ceiling
    while (fit := grow(problem, fit, min(limit, ceiling))).rank >= min(limit, ceiling) and may_give_up:
        if fit.nearly_exact or ceiling <= STRONG_MODES * (1 + problem.real):
            break
        if limit >= ceiling or not looks_like_a_sum(fit):
            return fit
        limit *= 2
    fit = prune(problem, fit, ceiling)
    return fit if fit.nearly_exact or is_clear(fit) else shake(problem, fit, ceiling)


def first_fit(problem: Problem, rank: int | None, start: State | None = None, thorough: bool = True) -> Fit:
    """Return the modal fit up to the user's `rank`. If `thorough`, look for modes that hide each other."""
    fit, ceiling = _empty(problem, rank), _ceiling(problem, rank)
    if start is not None and ceiling > 0:
        fit = prune(
            problem,
            restated(problem, scatter_of(problem), start.signal, min(ceiling, rank or START_RANK)),
            ceiling,
        )
    starts = [fit]
    if (even := problem.tempered()) is not problem:  # A few heavy samples would blur the periodogram.
        found = first_fit(even, rank, thorough=False)
        starts.append(refine(problem, Fit(fit.scatter.with_terms(found.scatter.terms), found.exponents)))
    fit = min((_grown(problem, each, ceiling, rank is None) for each in starts), key=score)
    few = problem.count <= MOST_SHAKEN_SAMPLES
    if len(shifts(fit.scatter)) and len(fit.scatter.lengths) == 1 and ceiling > 2 and not fit.exact and few:
        # Here the aliases of a slope would pass for modes, so it must be out of the way from the start.
        sloped = _grown(problem, Fit.empty(fit.scatter.with_terms(2)), ceiling, rank is None)
        fit = min(fit, sloped, key=score)
    fit = _unhidden(problem, fit, rank, thorough)
    if rank is None and is_cut_short(fit):
        return fit
    if (moved := with_best_rivals(problem, fit)) is not fit:
        fit = pursue(problem, moved, ceiling)
    return _with_slow_part(problem, fit, ceiling, rank is None)


def _empty(problem: Problem, rank: int | None) -> Fit:
    """Return the fit to start from: nothing, or the terms of a trend that would spoil the periodogram."""
    scatter, spare = scatter_of(problem), _ceiling(problem, rank) - 1
    if spare > problem.real and not scatter.is_sought(np.zeros((1, len(scatter.lengths))))[0]:
        # No peak will propose an offset or a slope, and they would leak into the band.
        return Fit.empty(scatter.with_terms(1 + (len(scatter.lengths) == 1 and spare > 2)))
    offsets = sum(
        energy(each.parts @ each.group.roots) / energy(each.group.roots) for each in scatter.sampled
    )
    # Beside so large an offset, all else would pass for rounding error.
    return Fit.empty(scatter.with_terms(int(spare > 0 and offsets > (1 - NEARLY_EXACT) * scatter.energy)))


def _with_slow_part(problem: Problem, fit: Fit, ceiling: int, may_give_up: bool) -> Fit:
    """Choose the kinds of the slow terms, and let other modes take up any rank that this frees."""
    if may_give_up and not all_stand_out(fit):  # Coloured noise would decide. The table judges against it.
        return simplest(problem, fit, ceiling, trends_only=True)
    if (chosen := simplest(problem, fit, ceiling)) is not fit and chosen.exact:
        return prune(problem, chosen, ceiling)
    if chosen is fit or chosen.rank >= ceiling or is_white(chosen):
        return chosen
    return simplest(problem, _grown(problem, chosen, ceiling, may_give_up), ceiling)


def _unhidden(problem: Problem, fit: Fit, rank: int | None, thorough: bool) -> Fit:
    """Return the fit, or a better one by costlier means if the samples are few for their modes."""
    ceiling = _ceiling(problem, rank)
    if rank is None:
        ceiling = min(ceiling, int(problem.count / (BLIND_SAMPLES * problem.unknowns_per_mode)))
        crowded = thorough and 0 < ceiling <= MOST_BLIND_RANK
    else:
        crowded = ceiling > 0 and problem.count < CROWDED * problem.unknowns_per_mode * rank
    if not crowded:
        return fit
    bursts = (BURSTS if rank else BURSTS[:BLIND_BURSTS]) if thorough and fit.scatter.regular else ()
    attempts = _crowded_attempts(problem, fit, ceiling, bursts)
    # With very few samples, the modes not yet found can pass for white noise.
    exact_only = rank is not None and problem.are_few(rank)
    while not fit.exact:
        if not exact_only and is_settled(problem, fit) and not _may_hide_more(problem, fit, ceiling):
            break
        if (attempt := next(attempts, None)) is None:
            break
        fit = min(fit, attempt, key=score)
    return fit


def _may_hide_more(problem: Problem, fit: Fit, ceiling: int) -> bool:
    if fit.nearly_exact or fit.rank >= ceiling:
        return False
    trial = fit
    for _ in range(HIDING):
        trial = Fit(fit.scatter, np.vstack([trial.exponents, best_peaks(trial)[0][:1]]))
    trial, needed = refine(problem, trial, rough=True), SUSPECT * HIDING * fit.scatter.threshold
    return trial.freedom <= 0 or bool(evidence(trial, fit.misfit - trial.misfit) > needed)


def _ceiling(problem: Problem, rank: int | None) -> int:
    most = (problem.count - 1) // problem.unknowns_per_mode
    return min(rank or MOST_RANK, most, *problem.operator.matrix_shape)


def _crowded_attempts(problem: Problem, fit: Fit, rank: int, bursts: tuple[int, ...]) -> Iterator[Fit]:
    """Yield fits by ever costlier means: peaks that are not yet significant, then reweighted steps."""
    yield (fit := pursue(problem, fit, rank, insist=True))
    if not is_white(fit):  # Pruning to the ceiling may have freed a stuck fit.
        yield pursue(problem, fit, rank, insist=True)
    method = Reweighted(beta=CROWDED_BETA * problem.balanced_beta, inner_tol=CROWDED_INNER_TOL)
    state: State | None = None
    for steps in bursts:
        state = driver.run(method, problem, state or method._start(problem, rank, None), EXACT, steps).state
        yield pursue(problem, restated(problem, scatter_of(problem), state.signal, rank), rank, insist=True)


def modes_of(problem: Problem, signal: Array, rank: int) -> Fit:
    """Return the best fit of at most this rank that starts from the modes of a low-rank estimate."""
    rank = min(rank, (problem.count - 1) // problem.unknowns_per_mode or 1)
    fit = refine(problem, restated(problem, scatter_of(problem), signal, rank))
    if fit.exact:
        return _with_slow_part(problem, prune(problem, fit, rank), rank, False)
    others = (_grown(problem, start, rank) for start in (fit, _empty(problem, rank)))
    return _with_slow_part(problem, min(fit, *others, key=score), rank, False)
