"""One pass of the search under fixed noise: select the modes, then their aliases and the slow terms."""

from ..core.fits import Fits
from ..evidence.criteria import better_of
from .aliases import with_best_aliases
from .goal import Goal
from .greedy import select
from .slow import with_simplest_slow_part


def stepwise(fits: Fits, goal: Goal) -> Fits:
    """Search on from some fits."""
    return finished(select(fits, goal), goal)


def finished(fits: Fits, goal: Goal) -> Fits:
    """Make the choices that refinement cannot, in the fits that were not abandoned."""
    return fits.where(~fits.abandoned, _finished, goal)


def _finished(fits: Fits, goal: Goal) -> Fits:
    fits = _selected_again(with_best_aliases(fits), fits, goal)
    return _selected_again(with_simplest_slow_part(fits, goal.ceiling(fits)), fits, goal)


def _selected_again(fits: Fits, before: Fits, goal: Goal) -> Fits:
    """Where a fit has changed, other modes may take up the rank that was freed, or no longer be needed."""
    return fits.where(fits.misfit != before.misfit, lambda some: better_of(some, select(some, goal)))
