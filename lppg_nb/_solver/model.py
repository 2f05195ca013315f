"""What the default's contest asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from .._runtime.arrays import PERFECT, Array, relative
from .._runtime.caching import cached_property
from .folds import Fold, held_count, squared_misses
from .method import Method
from .problem import Problem
from .state import Guess, State

Start: TypeAlias = tuple[Method, State]

# A model with this error on held samples may have missed the signal's structure.
FAR_OFF = 0.3
# On fewer held samples than this, the best of several settings often beats zero by chance.
FEWEST_FOR_A_TEST = 16


@dataclass(frozen=True)
class Trial:
    """A model's `states` on the `folds`, and a function that carries it on to all the samples.

    It takes the lead unless the leader is better by more than `benefit` standard errors. A trial
    on no folds has been judged in another way, and takes the lead. Low-rank steps may improve one that is
    `polishable`. A later model may give up if its first, rough attempt misses by `catch_up` times as much.
    A model that can afford to do so works out the `held_variances` that it expects on each fold.
    """

    folds: Sequence[Fold]
    states: Sequence[State]
    continued: Callable[[], Start]
    benefit: float = 0.0
    polishable: bool = False
    catch_up: float = np.inf
    held_variances: Callable[[], Sequence[Array]] | None = None

    @cached_property
    def misses(self) -> Array:
        """The squared miss of each run of held samples, over the energy of all that were held."""
        return squared_misses(self.folds, (state.signal for state in self.states))

    @property
    def error(self) -> float | None:
        """The relative error on the held samples; zero would score 1. None if none could be held."""
        return relative(self.misses.sum(), 1) if self.folds else None

    @property
    def is_clueless(self) -> bool:
        """Whether it misses by much, and is not shown to predict the held samples better than zero does."""
        if (self.error or 0) < FAR_OFF:
            return False
        zero = Trial(self.folds, [Guess(0 * state.signal) for state in self.states], self.continued, 2.0)
        return held_count(self.folds) < FEWEST_FOR_A_TEST or zero.beats(self)

    def beats(self, other: "Trial") -> bool:
        """Say whether it takes the lead, by a paired t-test: ``sum(d) <= benefit * sqrt(n) * std(d)``.

        The d are the differences between the two trials' squared misses on each run of held samples.
        """
        if not self.folds or not other.folds:
            return not self.folds
        excess = self.misses - other.misses
        return bool(excess.sum() <= self.benefit * (np.linalg.norm(excess - excess.mean()) or PERFECT**2))


class Model(ABC):
    """A candidate for the default. The method that its trial leads to reports its name, beta and noise."""

    name: ClassVar[str]

    @abstractmethod
    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        """Say, at next to no cost, whether it could beat the best trial so far."""

    @abstractmethod
    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial | None:
        """Learn on the folds, of which there may be none. Return None to give way to the `leader`."""
