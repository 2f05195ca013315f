"""Tuning the low-rank estimate on held-out samples: its rank, then its beta."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._methods.reweighted import Reweighted
from ..._runtime.arrays import PERFECT
from ..._solver.folds import Fold
from ..._solver.method import Method
from ..._solver.model import FAR_OFF, Model, Trial
from ..._solver.problem import Problem
from ..._solver.state import Guess, State
from .rank import (
    CHEAP_RANK,
    CLEAR_GAP,
    TIE,
    at_clear_gap,
    best_rank,
    default_ceiling,
    most_rank,
    rank_at_gap,
    rising_ranks,
    singular_falls,
)
from .stages import Brisk, Setting, Stage, stage

# Multiples of beta* to try after 1. Each removes more noise, and is kept unless it predicts worse.
# The last is tried only below a clear gap, where what it removes is surely noise.
BETAS = (10.0, 100.0)
# A fit that leaves this share of the samples over cannot follow the noise. Converging it fully is then
# cheap, and helps long gaps.
AMPLE_FREEDOM = 0.84


@dataclass(frozen=True)
class LowRankEstimate(Model):
    """The low-rank estimate up to the user's `rank`, and at least to that of the modes `found`.

    It starts from the user's `start`, if any. A setting `pooled` over a batch spares it the search.
    """

    rank: int | None
    found: int
    start: State | None
    pooled: Setting | None

    name = "low-rank"

    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        return True

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial:
        if self.pooled:
            return self._untested(problem, self.pooled)
        best = search(folds, self.rank, self.found) if folds else None
        trial = self._tested(problem, best) if best else self._untested(problem, Setting(rank=1))
        if problem.operator.time_axes():
            return trial
        # A matrix such as Sylvester's is nothing like those of lower rank, so a rising search cannot find it.
        found = best.setting.rank if best and best.error < FAR_OFF else 0
        if (rank := rank_at_gap(problem, self.rank)) >= max(found, 1):
            return self._untested(problem, Setting(rank, BETAS[-1]), Guess(problem.samples))
        if self.rank is None or found:
            return trial
        if not best or (trial.is_clueless and not problem.has_gaps):
            return self._untested(problem, Setting(self.rank), Guess(problem.samples))
        at_once = Stage(Setting(0), folds, [Guess(fold.problem.samples) for fold in folds])
        given = self._tested(problem, at_once.then(rank=self.rank))
        return trial if replace(trial, benefit=1.0).beats(given) and not trial.is_clueless else given

    def _tested(self, problem: Problem, best: Stage) -> Trial:
        states = [state for state in best.states if state]
        # Complete samples are a better start than an estimate that lacked some of them.
        start = states[0] if problem.has_gaps or problem.operator.time_axes() else Guess(problem.samples)
        return Trial(best.folds, states, lambda: prepared(problem, best.setting, self.start or start))

    def _untested(self, problem: Problem, setting: Setting, start: State | None = None) -> Trial:
        return Trial([], [], lambda: prepared(problem, setting, self.start or start))


def search(folds: Sequence[Fold], ceiling: int | None, at_least: int) -> Stage:
    """Return the best setting up to the user's `ceiling`; ranks up to `at_least` are tried in any case."""
    problem = folds[0].problem
    ceiling = default_ceiling(folds) if ceiling is None else ceiling
    start = Stage(Setting(0), folds, [None] * len(folds))
    best = at_clear_gap(best_rank(start, most_rank(problem, ceiling), at_least))
    for multiple in BETAS:
        if best.error < PERFECT or (multiple == BETAS[-1] and singular_falls(best)[-1] < CLEAR_GAP):
            break
        trial = best.then(multiple=multiple)
        # Held-out error says nothing of denoising, which counts for more the fewer gaps there are.
        if trial.error > (1 + TIE / (1 - problem.count / problem.samples.size)) * best.error:
            break
        best = trial
    return best


def prepared(problem: Problem, setting: Setting, start: State | None) -> tuple[Method, State]:
    """Return the method that finishes at a setting, and its first state."""
    if start is None:
        for rank in rising_ranks(setting.rank):
            start = stage(problem, Setting(rank), start)
    roomy = setting.rank <= CHEAP_RANK and problem.residual_dof(setting.rank) > AMPLE_FREEDOM * problem.count
    method = (Reweighted if roomy else Brisk)(beta=setting.multiple * problem.balanced_beta)
    return method, method._start(problem, setting.rank, start)
