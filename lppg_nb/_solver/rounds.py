"""What the default's models share: a method that runs for a number of rounds, and a hill climb."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

import numpy as np

from . import driver
from .method import BuiltIn
from .problem import Problem
from .state import State

S = TypeVar("S", bound=State)
T = TypeVar("T")


@dataclass(frozen=True)
class Rounds(BuiltIn, Generic[S]):
    """A method that goes on from a state of its own, and by default ends on a budget, not on a tolerance."""

    @abstractmethod
    def _is_spent(self, state: S) -> bool:
        """Say whether a state has had all its rounds."""

    def _start(self, problem: Problem, rank: int, previous: State | None) -> S:
        return cast(S, previous)

    def _default_tol(self, problem: Problem, state: S) -> float:
        # Every residual is below infinity, and none is below zero.
        return np.inf if self._is_spent(state) else 0.0

    def advanced(self, problem: Problem, state: S, rounds: int) -> S:
        """Return the state after exactly so many more rounds, each of which the user's callback sees."""
        return cast(S, driver.run(self, problem, state, 0, rounds).state)


def climb(start: T, moves: Iterable[Callable[[T], T]], is_better: Callable[[T, T], bool]) -> T:
    """Make the moves in turn, each from the best so far, and stop at the first that is no better."""
    best = start
    for move in moves:
        trial = move(best)
        if not is_better(trial, best):
            break
        best = trial
    return best
