"""The patch model in the default's contest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from ..._runtime import memory
from ..._runtime.arrays import Array, Shape
from ..._solver.folds import Fold, held_out_error
from ..._solver.model import Model, Start, Trial
from ..._solver.problem import Problem
from .steps import Reweighting, Round
from .volume import Volume, channels_held, default_window

# The filter is learnt from the samples' own products, which need about this share observed. Channels multiply
# the products, and so make do with less.
LEAST_SHARE = 0.25
LEAST_SHARE_IN_CHANNELS = 0.1
# A smaller grid has too few patches to learn from.
FEWEST_POSITIONS = 1024
# The ridge falls while that cuts the held samples' error by this share. Then all the samples get so many
# rounds.
LEAST_IMPROVEMENT = 0.01
FINAL_ROUNDS = 3
# With a larger error, the held samples have widened the gaps beyond the window, and say nothing of the ridge.
TELLING_ERROR = 0.5
# Complex numbers held for each entry of the padded record, for each pair of channels at each position, and
# for each entry of the Gram matrix.
NUMBERS_PER_ENTRY = 16
NUMBERS_PER_PAIR = 2
NUMBERS_PER_GRAM_ENTRY = 6


@dataclass(frozen=True)
class LowRankPatches(Model):
    """Patches of the user's `window`, with a side for every axis of the samples, or else of a usual size."""

    window: Shape | None = None

    name = "patches"

    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        lengths = problem.layout.lengths
        least = LEAST_SHARE_IN_CHANNELS if problem.layout.channel_shape else LEAST_SHARE
        return (
            len(lengths) > 1
            and prod(lengths) >= FEWEST_POSITIONS
            and least * problem.samples.size <= problem.count < problem.samples.size
            and problem.prior.exact is None  # It could learn nothing of the lags off a sub-grid.
            and memory.fits(_footprint(problem, self._sides(problem)))
        )

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial:
        sides = self._sides(problem)
        states = [_learnt(fold, sides) for fold in folds]

        def continued() -> Start:
            first = Round.first(Volume(problem, sides), states[0] if states else None)
            return Reweighting(FINAL_ROUNDS), first

        def held_variances() -> list[Array]:
            return [state.variance()[fold.held] for fold, state in zip(folds, states, strict=True)]

        # A spectrum knows no more than patches do, so it must be ahead from the start.
        return Trial(folds, states, continued, catch_up=1.0, held_variances=held_variances)

    def require_room(self, problem: Problem) -> None:
        """Refuse a problem that is too large."""
        sides = self._sides(problem)
        memory.require(
            _footprint(problem, sides),
            f"The patch model of samples of shape {problem.samples.shape}, with a window of {sides},",
            "Pass a shorter window, fewer channels, or a part of the signal.",
        )

    def _sides(self, problem: Problem) -> Shape:
        if self.window is None:
            return default_window(problem)
        return tuple(self.window[axis] for axis in problem.layout.time_axes)


def _learnt(fold: Fold, sides: Shape) -> Round:
    """Let the ridge fall until it reaches the noise, or the held samples gain no more."""
    state = Round.first(Volume(fold.problem, sides))
    error = np.inf
    while not state.final_rounds:
        stepped = Reweighting(1).advanced(fold.problem, state, 1)
        if stepped is state:  # The step has failed.
            break
        before = error
        error = held_out_error([fold], [stepped.signal])
        is_spent = (1 - LEAST_IMPROVEMENT) * before < error < TELLING_ERROR
        state = replace(stepped, ridge=state.ridge, final_rounds=1) if is_spent else stepped
    return state


def _footprint(problem: Problem, sides: Shape) -> float:
    channels = channels_held(problem)
    positions = prod(length + 2 * side for length, side in zip(problem.layout.lengths, sides, strict=True))
    on_the_grid = positions * channels * (NUMBERS_PER_ENTRY + NUMBERS_PER_PAIR * (channels + 1) / 2)
    return on_the_grid * problem.number_size + NUMBERS_PER_GRAM_ENTRY * (channels * prod(sides)) ** 2
