"""Alternating projections between low-rank and lifted matrices."""

from dataclasses import dataclass

import numpy as np

from .._linalg.svd import retruncate
from .._runtime import arguments
from .._runtime.arrays import energy, relative
from .._runtime.pickling import public
from .._solver.method import INNER_TOL, Method, first_matrix, refuse_sample_weights
from .._solver.problem import Problem
from .._solver.state import LowRankState, State


@public
@dataclass(frozen=True, kw_only=True)
class Cadzow(Method):
    """Cadzow's method: truncate the lifted signal, average it back to a signal, and repeat.

    `tol` bounds the relative change of the lifted signal. It takes no `sample_weight`.

    Parameters
    ----------
    denoise : bool, optional
        True leaves the samples free, and needs a signal without gaps. False puts the samples back after
        each step. By default it denoises when nothing is missing.
    inner_tol : float, default 0.3
        Factor by which a step cuts the residual of its truncated SVD. From 0.1 up, one power step.
    """

    denoise: bool | None = None
    inner_tol: float = INNER_TOL

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.denoise is not None:
            arguments.flag("denoise", self.denoise)

    def _check(self, problem: Problem) -> None:
        refuse_sample_weights(self, problem)
        if self.denoise and problem.has_gaps:
            raise ValueError(
                "denoise=True would treat the gaps in the samples as zeros. "
                'Pass denoise=False, or use method="auto" to fill and denoise at once.'
            )

    def _start(self, problem: Problem, rank: int, previous: State | None) -> LowRankState:
        matrix = first_matrix(problem, rank, previous, problem.samples, self.inner_tol)
        return LowRankState(problem.samples if previous is None else previous.signal, matrix)

    def _step(self, problem: Problem, state: LowRankState) -> LowRankState:
        matrix = retruncate(problem.lift(state.signal), state.matrix, self.inner_tol)
        signal = problem.average(matrix)
        denoise = not problem.has_gaps if self.denoise is None else self.denoise
        if not denoise:
            signal = np.where(problem.observed, problem.samples, signal)
        lifted = energy(state.signal, problem.weights)
        distance = max(0.0, lifted - energy(matrix.core))  # From the lifted signal to its truncation.
        change = relative(energy(signal - state.signal, problem.weights), lifted)
        return LowRankState(signal, matrix, objective=distance / 2, residual=change)
