"""The search for the best sum of exponentials."""

import numpy as np

from ..._runtime.arrays import NEARLY_EXACT, Array, energy
from ..._solver.problem import MOST_RANK, Problem
from ..._solver.state import State
from .fit import Fit
from .hidden import unhidden
from .pruning import prune, refine, restated
from .pursuit import MOST_SHAKEN_SAMPLES, grow, pursue, shake, with_best_rivals
from .rivals import shifts
from .sampling import scatter_of
from .slow import simplest
from .statistics import (
    score,
)
from .verdicts import (
    STRONG_MODES,
    all_stand_out,
    is_clear,
    is_cut_short,
    is_white,
    looks_like_a_sum,
)

# The x0 of a call without a rank is searched for this many modes.
START_RANK = 32
# Time grows as the cube of the rank. Beyond this one, even a rank that was asked for must look like a sum.
ENDLESS_RANK = 2 * MOST_RANK


def quick_fit(problem: Problem, rank: int | None) -> Fit:
    """Return the modes that the periodogram reveals, up to the user's `rank`."""
    return _grown(problem, _empty(problem, rank), _ceiling(problem, rank), rank is None)


def _grown(problem: Problem, fit: Fit, ceiling: int, may_give_up: bool = False) -> Fit:
    """Grow and polish a fit. It stays rough on a signal that is no sum, and short if it may give up."""
    limit = first = STRONG_MODES * (1 + problem.real) if may_give_up else ENDLESS_RANK
    while (fit := grow(problem, fit, min(limit, ceiling))).rank >= min(limit, ceiling):
        if fit.nearly_exact or ceiling <= first:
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
    if fit.rank >= ENDLESS_RANK and is_cut_short(fit) and not looks_like_a_sum(fit):
        return fit
    fit = unhidden(problem, fit, rank, ceiling, thorough)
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


def _ceiling(problem: Problem, rank: int | None) -> int:
    most = (problem.count - 1) // problem.unknowns_per_mode
    return min(rank or MOST_RANK, most, *problem.operator.matrix_shape)


def modes_of(problem: Problem, signal: Array, rank: int) -> Fit:
    """Return the best fit of at most this rank that starts from the modes of a low-rank estimate."""
    rank = min(rank, (problem.count - 1) // problem.unknowns_per_mode or 1)
    fit = refine(problem, restated(problem, scatter_of(problem), signal, rank))
    if fit.exact:
        return _with_slow_part(problem, prune(problem, fit, rank), rank, False)
    others = (_grown(problem, start, rank) for start in (fit, _empty(problem, rank)))
    return _with_slow_part(problem, min(fit, *others, key=score), rank, False)
