"""The modal fit in the default's contest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import PERFECT
from ..._solver.folds import Fold
from ..._solver.model import Model, Start, Trial
from ..._solver.problem import Problem
from ..._solver.state import Guess
from .evidence.criteria import SIGNIFICANCE
from .evidence.local_noise import follows_coloured_noise
from .evidence.verdict import cancels, is_determined, mimics, modes_fill_a_band, predicted_error
from .evidence.whiteness import has_peak
from .fit import Fit
from .method import ModalState, ModalSteps
from .search.greedy import stand_apart, strong_rank
from .single import quick_fit, refitted


@dataclass(frozen=True)
class SumOfModes(Model):
    """The `fit` to all the samples, up to the user's `rank`."""

    fit: Fit
    rank: int | None

    name = "modes"

    def start(self, problem: Problem) -> Start:
        """Return the final solve. Without a rank, its modes are those of the table."""
        return ModalSteps(), ModalState(self.fit if self.rank else self.fit.listed())

    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        fits = self.fit.fits
        if self.fit.is_empty[0] or fits.nearly_exact[0]:
            return True
        is_cut_short = fits.rank[0] >= strong_rank(fits) and has_peak(fits, SIGNIFICANCE)[0]
        if is_cut_short or cancels(fits)[0] or (self.rank is None and follows_coloured_noise(fits)):
            return False
        return bool(is_determined(fits)[0])

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial | None:
        fits = self.fit.fits
        if fits.nearly_exact[0]:
            # It may need every sample, so its Jacobian judges it.
            best = leader.error if leader and leader.error is not None else np.inf
            wins = predicted_error(fits)[0] <= best and (best > PERFECT or not mimics(fits)[0])
            return Trial([], [], lambda: self.start(problem)) if wins else None
        is_empty = bool(self.fit.is_empty[0])
        # The other models were tuned on these folds. They must win by a standard error against modes that
        # look right, and by two against no signal at all, unless the user's rank says that there is one.
        looks_right = stand_apart(fits) & ~modes_fill_a_band(fits) & ~has_peak(fits, SIGNIFICANCE)
        benefit = 0 if is_empty and self.rank else int(looks_right[0]) + is_empty
        guesses = [Guess(self._without_held(fold).signal[0]) for fold in folds]
        return Trial(folds, guesses, lambda: self.start(problem), benefit)

    def _without_held(self, fold: Fold) -> Fit:
        if self.fit.is_empty[0]:
            return self.fit
        if self.fit.fits.samples.noise.is_white[0]:
            # The modes are sought afresh, so that the held samples choose none.
            return quick_fit(fold.problem.with_capped_weights(), self.rank)
        # They are few and firm beside other noise, which a quick search would take for modes.
        return refitted(fold.problem, self.fit.fits)
