"""The modal fit in the default's contest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import PERFECT
from ..._solver.folds import Fold
from ..._solver.model import Model, Start, Trial
from ..._solver.problem import Problem
from ..._solver.state import Guess
from . import verdicts
from .fit import Fit
from .search import quick_fit
from .statistics import cancels, predicted_error
from .steps import ModalFit, ModalState
from .table import listed

# A table that leaves this many times the variance is another estimate.
MOST_LOSS = 1.5


@dataclass(frozen=True)
class SumOfModes(Model):
    """The `fit` to all the samples, up to the user's `rank`."""

    fit: Fit
    rank: int | None

    name = "modes"

    def start(self, problem: Problem, judged: bool = False) -> Start:
        """Return the final solve. Without a rank, its modes are those of the table.

        If held samples have `judged` the fit, the table may not cost it much of what they were judging.
        """
        table = self.fit if self.rank else listed(problem, self.fit)
        worse = judged and table.noise_variance > MOST_LOSS * self.fit.noise_variance
        return ModalFit(), ModalState(self.fit if worse else table)

    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        fit = self.fit
        if fit.rank == 0 or fit.nearly_exact:
            return True
        if verdicts.is_cut_short(fit) or cancels(fit) or not (self.rank or verdicts.all_stand_out(fit)):
            return False
        return verdicts.is_determined(problem, fit)

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial | None:
        fit, best = self.fit, leader.error if leader and leader.error is not None else np.inf
        if fit.nearly_exact:
            # It may need every sample, so its Jacobian judges it. Modes that cancel only mimic a trend.
            wins = predicted_error(fit) <= best and (best > PERFECT or not cancels(fit))
            return Trial([], [], lambda: self.start(problem)) if wins else None
        # The modes are sought afresh, so that the held samples choose none.
        fits = [quick_fit(fold.problem.tempered(), self.rank) if fit.rank else fit for fold in folds]
        # The other models have had the luck of several settings, so it takes more than that to beat zero.
        benefit = (verdicts.is_white(fit) and verdicts.stand_apart(fit)) + (fit.rank == 0)
        return Trial(folds, [Guess(each.signal) for each in fits], lambda: self.start(problem, True), benefit)
