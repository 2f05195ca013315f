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
from .evidence.local_noise import local_strengths, noise_at_modes
from .evidence.verdict import cancels, is_determined, mimics, modes_fill_a_band
from .evidence.whiteness import has_peak
from .fit import Fit
from .method import ModalState, ModalSteps
from .search.greedy import stand_apart, strong_rank
from .single import quick_fit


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
        fit = self.fit
        fits = self.fit.fits
        if fit.is_empty or fit.nearly_exact:
            return True
        is_cut_short = fit.rank >= strong_rank(fits) and has_peak(fits, SIGNIFICANCE)[0]
        if is_cut_short or cancels(fits)[0] or (self.rank is None and self._follows_coloured_noise()):
            return False
        return bool(is_determined(fits)[0])

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial | None:
        fit = self.fit
        fits = self.fit.fits
        if fit.nearly_exact:
            # It may need every sample, so its Jacobian judges it.
            best = leader.error if leader and leader.error is not None else np.inf
            wins = fit.predicted_error <= best and (best > PERFECT or not mimics(fits)[0])
            return Trial([], [], lambda: self.start(problem)) if wins else None
        guesses = [self._predicted(fold) for fold in folds]
        # The other models were tuned on these folds. They must win by a standard error against modes that
        # look right, and by two against no signal at all, unless the user's rank says that there is one.
        looks_right = stand_apart(fits) & ~modes_fill_a_band(fits) & ~has_peak(fits, SIGNIFICANCE)
        benefit = 0 if fit.is_empty and self.rank else int(looks_right[0]) + fit.is_empty
        return Trial(folds, guesses, lambda: self.start(problem), benefit)

    def _predicted(self, fold: Fold) -> Guess:
        if self.fit.is_empty:
            return Guess(self.fit.signal)
        if self.fit.assumes_white_noise:  # The modes are sought afresh, so that the held samples choose none.
            found = quick_fit(fold.problem.with_capped_weights(), self.rank)
        else:  # They are few and firm beside such noise, and a search for both would cost the most.
            found = self.fit.refitted(fold.problem)
        return Guess(found.signal / found.gains)

    def _follows_coloured_noise(self) -> bool:
        """Say whether a mode fails the F test against the coloured noise around its frequency."""
        fits = self.fit.fits
        coloured = np.isfinite(noise_at_modes(fits).cells)
        return bool((local_strengths(fits)[coloured] <= 1).any())
