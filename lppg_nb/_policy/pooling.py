"""Choices made once for many similar problems, each too short to choose for itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._models.lowrank.search import search
from .._models.lowrank.stages import Setting
from .._solver.folds import Fold
from .._solver.method import Method
from .._solver.problem import Problem
from .beta import choose_beta
from .holdout import split

# With fewer samples than this, a slice holds out too few to choose alone.
SHORT_RECORD = 150
# Held-out samples wanted over all the slices together.
ENOUGH_POOLED = 120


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
