"""Fast iterative hard thresholding."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._linalg.factored import Factored, dense_svd
from .._linalg.tall import mix, orthonormalise, split
from .._runtime.arrays import energy, relative
from .._runtime.pickling import public
from .._solver.problem import Problem
from .._solver.state import Iterate, State
from .gradient import GradientMethod


@public
@dataclass(frozen=True, kw_only=True)
class FIHT(GradientMethod):
    """Fast iterative hard thresholding, by Cai, Wang and Wei.

    Each step moves the signal toward the samples, projects its lift on the tangent space at the current
    matrix, and truncates. It is quick on clean sums of exponentials and can diverge on measured signals.
    `tol` bounds the relative change of the signal.

    Parameters
    ----------
    beta : float, optional
        The step is ``1 / beta``. By default beta is the share of entries observed.
    """

    _takes_measurement: ClassVar[bool] = True

    def _start(self, problem: Problem, rank: int, previous: State | None) -> Iterate:
        matrix = self._first_matrix(problem, rank, previous)
        return Iterate(problem.average(matrix), matrix)

    def _step(self, problem: Problem, state: Iterate) -> Iterate:
        left = state.matrix.left
        right = state.matrix.right
        rank = state.rank
        lifted = self._toward_samples(problem, state.signal)
        core, off_right = split(problem.operator.rmatmat(lifted, left), right.array)
        below, new_left = orthonormalise(problem.operator.matmat(lifted, right) - mix(core.T, left.array))
        beside, new_right = orthonormalise(off_right)
        tangent = np.zeros((2 * rank, 2 * rank), core.dtype)
        tangent[:rank, :rank] = core
        tangent[:rank, rank:] = beside
        tangent[rank:, :rank] = below.T
        turn_left, values, turn_right = dense_svd(tangent)
        matrix = Factored.of_triplets(
            mix(turn_left.T[:rank], np.vstack([left.array, new_left])),
            values[:rank],
            mix(turn_right[:rank], np.vstack([right.array, new_right])),
        )
        signal = problem.average(matrix)
        change = relative(energy(signal - state.signal), energy(state.signal))
        return Iterate(signal, matrix, objective=problem.misfit(signal) / 2, residual=change)
