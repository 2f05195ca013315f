"""Choices made once for many similar problems, each too short to choose for itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from .._models.lowrank.search import search
from .._models.lowrank.stages import Setting
from .._models.modal import search as modal
from .._models.modal import verdicts
from .._solver.folds import Fold
from .._solver.method import Method
from .._solver.problem import Problem
from .._solver.state import Status
from .beta import choose_beta
from .holdout import split
from .solve import Outcome

# With fewer samples than this, a slice holds out too few to choose alone.
SHORT_RECORD = 150
# Held-out samples wanted over all the slices together.
ENOUGH_POOLED = 120
# Modes are fitted to this many slices: if a third are exact sums, one is among them 99 times in 100.
TRIED = 12


@dataclass(frozen=True)
class Sums:
    """What the modal fits of a few slices showed.

    Some are `exact` sums, or most of those with a mode are plain `noisy` ones, or they are plain
    sums of one rank `throughout`, or they are `short`. A fit took so many `seconds`.
    """

    exact: bool = False
    noisy: bool = False
    throughout: bool = False
    short: bool = False
    seconds: float = 0.0


def ended_plainly(outcome: Outcome, noisy: bool) -> bool:
    """Say whether a recovery ended at a settled modal fit: a clean one, unless it may be `noisy`."""
    fit = outcome.fit
    if outcome.run.status is not Status.CONVERGED or fit is None:
        return False
    return (noisy or fit.nearly_exact) and verdicts.is_settled(outcome.problem, fit)


@dataclass(frozen=True)
class Pool:
    """Some slices of a batch, and each one's squared scale: the strong ones decide the overall error."""

    problems: Sequence[Problem]
    weights: Sequence[float]

    @property
    def short(self) -> bool:
        return bool(self.problems) and np.median([problem.count for problem in self.problems]) < SHORT_RECORD

    def folds(self) -> list[Fold]:
        pairs = zip(self.problems, self.weights, strict=True)
        return [
            fold
            for problem, weight in pairs
            for fold in split(problem, ENOUGH_POOLED / len(self.problems), weight)
        ]

    def sums(self, rank: int | None) -> Sums:
        """Fit modes to a few slices, to see whether that is worth trying on all."""
        problems = self.problems[:: -(-len(self.problems) // TRIED) or 1]
        began = perf_counter()
        fits = [(problem, modal.first_fit(problem, rank, thorough=False)) for problem in problems]
        ranks = [fit.rank * verdicts.is_settled(problem, fit) for problem, fit in fits if fit.rank]
        exact, seconds = any(fit.nearly_exact for _, fit in fits), (perf_counter() - began) / (len(fits) or 1)
        throughout = max(map(ranks.count, set(ranks) - {0}), default=0) > verdicts.MOSTLY * len(fits)
        return Sums(exact, sum(map(bool, ranks)) > len(ranks) / 2, throughout, self.short, seconds)

    def for_default(self, rank: int | None) -> Setting | None:
        """Return the low-rank setting that short slices share, if their operator has no time axes."""
        if not self.short or self.problems[0].layout.time_axes or not (folds := self.folds()):
            return None
        return search(folds, rank, 0).setting

    def for_method(self, method: Method, rank: int | None) -> tuple[Method, int | None]:
        """Return a named method and its rank, with whatever was left open filled in if slices are short."""
        if not self.short or not (folds := self.folds()):
            return method, rank
        if rank is None and method._needs_rank:
            rank = search(folds, None, 0).setting.rank
        if rank is not None and method._beta_ladder and method._beta(self.problems[0]) is None:
            chosen = [(choose_beta(method, each, rank, None)[0], each) for each in self.problems]
            method = sorted(chosen, key=lambda pair: pair[0]._beta(pair[1]) or 0)[len(chosen) // 2][0]
        return method, rank
