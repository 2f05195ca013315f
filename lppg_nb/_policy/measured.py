"""The default for a linear measurement: LPPG, at the rank that predicts held-out rows best."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .._methods.lppg import LPPG
from .._models.lowrank.rank import (
    CHEAP_RANK,
    PATIENCE,
    default_ceiling,
    has_room,
    most_rank,
    rising_ranks,
)
from .._solver.folds import Fold
from .._solver.model import FAR_OFF, Model, Start, Trial
from .._solver.problem import Problem
from .._solver.state import Guess, Iterate, State
from .beta import CLEAN, choose_beta, settled

METHOD = LPPG(anderson=5)
# An error this small on held rows is all that a few hundred steps can show.
AS_GOOD_AS_EXACT = 1e-4


@dataclass(frozen=True)
class _AtRank(Trial):
    """A trial of the `iterates`' matrices, each averaged to a signal.

    An iterate's own signal also follows the samples. Where rows overlap, as a blur's do, it would predict the
    held ones from their neighbours at any rank.
    """

    iterates: Sequence[Iterate] = field(kw_only=True)


@dataclass(frozen=True)
class ThroughMeasurement(Model):
    """The low-rank estimate up to the user's `rank`, from the user's `start`, if any."""

    rank: int | None
    start: State | None

    name = "low-rank"

    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        return True

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial:
        if not folds:
            return Trial([], [], lambda: choose_beta(METHOD, problem, 1, self.start))
        most = most_rank(folds[0].problem, self.rank or default_ceiling(folds))
        best = trial = None
        stalls = 0
        for rank in rising_ranks(most):
            is_near = best is not None and (best.error or 0) < FAR_OFF
            trial = self._at_rank(problem, folds, rank, trial, afresh=not is_near)
            if best is None or not best.beats(trial):
                best, stalls = trial, 0
            elif is_near or rank >= CHEAP_RANK:
                stalls += 1
            is_exact = (best.error or 0) < AS_GOOD_AS_EXACT
            if stalls == PATIENCE or is_exact or not has_room(folds[0].problem, trial.iterates[0]):
                break
        assert best is not None
        if self.rank and (best.error or 0) > FAR_OFF and problem.residual_dof(self.rank) > 0:
            # The user's rank may need every row, and a fit that is exact needs no others to prove it.
            whole = _best_fit(problem, self.rank, [self.start])
            if problem.noise_share(whole.matrix) < CLEAN:
                return Trial([], [], lambda: choose_beta(METHOD, problem, whole.rank, whole))
        while (rank := best.iterates[0].rank - 1) > 0:  # The ranks rose in strides.
            trial = self._at_rank(problem, folds, rank, best, afresh=False)
            if not (trial.beats(best) or (trial.error or 0) < AS_GOOD_AS_EXACT):
                break
            best = trial
        return best

    def _at_rank(
        self, problem: Problem, folds: Sequence[Fold], rank: int, before: _AtRank | None, afresh: bool
    ) -> _AtRank:
        """Return a trial that keeps the lead unless another is better by a standard error.

        It goes on from the trial `before`. One that has not found the signal may mislead, so the steps can
        start `afresh` too.
        """
        states = []
        for index, fold in enumerate(folds):
            starts = [self.start] * afresh + ([before.iterates[index]] if before else [])
            states.append(_best_fit(fold.problem, rank, starts))

        def continued() -> Start:
            nearest = min(states, key=lambda state: problem.misfit(state.signal))
            return choose_beta(METHOD, problem, rank, _best_fit(problem, rank, [nearest, self.start]))

        guesses = [Guess(problem.average(state.matrix)) for state in states]
        return _AtRank(folds, guesses, continued, benefit=1.0, iterates=states)


def _best_fit(problem: Problem, rank: int, starts: Sequence[State | None]) -> Iterate:
    """Return what fits the samples best, of runs at a small beta from some starts."""
    method = replace(METHOD, beta=METHOD._beta_ladder[0] * problem.balanced_beta)
    ends = []
    for start in starts:
        ends.append(settled(method, problem, method._begin(problem, rank, start)))
        if problem.noise_share(ends[-1].matrix) < CLEAN:
            break
    return min(ends, key=lambda end: problem.noise_share(end.matrix))
