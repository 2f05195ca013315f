"""Trying one setting of the low-rank estimate on held-out samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._methods.reweighted import Reweighted, ReweightedState
from ..._runtime.arrays import PERFECT
from ..._solver import driver
from ..._solver.folds import Fold, held_out_error
from ..._solver.problem import Problem
from ..._solver.state import State

# A stage takes these many steps, and goes on while they cut the misfit by this factor: on clean samples
# the lowest rank that fits must get there first, since any higher one leaves missing end samples free.
STAGE_STEPS = 3
COLLAPSE = 10.0


@dataclass(frozen=True, kw_only=True)
class Brisk(Reweighted):
    """Reweighted steps that end once the signal has roughly settled.

    At the high rank that a measured signal wants, further steps only fit its noise.
    """

    inner_tol: float = 0.3
    _noise_share: ClassVar[float] = 0.4


@dataclass(frozen=True)
class Setting:
    """A rank, and beta as a multiple of beta*, with their held-out error."""

    rank: int
    multiple: float = 1.0
    error: float = np.inf


@dataclass(frozen=True)
class Stage:
    """A setting, and the signal that it gave on each fold."""

    setting: Setting
    folds: Sequence[Fold]
    states: Sequence[State | None]

    @property
    def error(self) -> float:
        return self.setting.error

    def then(self, rank: int | None = None, multiple: float | None = None) -> "Stage":
        """Try another rank or beta, starting from these signals."""
        setting = Setting(rank or self.setting.rank, multiple or self.setting.multiple)
        folds = self.folds
        states = self.states
        ends = [stage(fold.problem, setting, state) for fold, state in zip(folds, states, strict=True)]
        error = held_out_error(folds, (end.signal for end in ends))
        return Stage(replace(setting, error=error), folds, ends)


def stage(problem: Problem, setting: Setting, previous: State | None) -> State:
    """Take a few reweighted steps at a setting."""
    method = Brisk(beta=setting.multiple * problem.balanced_beta)
    state = method._start(problem, setting.rank, previous)
    while True:
        before = state.noise
        end = driver.run(method, problem, state, None, STAGE_STEPS).state
        assert isinstance(end, ReweightedState)
        state = end
        if not PERFECT / COLLAPSE < state.noise < before / COLLAPSE:
            return state
