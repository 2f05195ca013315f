"""One pass of the search under fixed noise: select the modes, then their aliases and the slow terms."""

from ...._runtime.arrays import Array
from ..core.fits import Fits
from .aliases import with_best_aliases
from .goal import Goal
from .greedy import select
from .slow import with_simplest_slow_part


def stepwise(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    """Search on from some fits. Return too where the search was abandoned."""
    fits, abandoned = select(fits, goal)
    return finished(fits, abandoned, goal), abandoned


def finished(fits: Fits, abandoned: Array, goal: Goal) -> Fits:
    """Make the choices that refinement cannot, in the fits that were not abandoned."""
    return fits if abandoned.all() else fits.updated(~abandoned, _finished(fits[~abandoned], goal))


def _finished(fits: Fits, goal: Goal) -> Fits:
    moved = with_best_aliases(fits)
    if moved is not fits:
        moved = select(moved, goal)[0]
    simple = with_simplest_slow_part(moved, goal.ceiling(moved))
    if simple is moved:
        return simple
    # Other modes may take up the rank that this has freed, or may no longer be needed.
    changed = (simple.misfit != moved.misfit).nonzero()[0]
    return simple.updated(changed, select(simple[changed], goal)[0])
