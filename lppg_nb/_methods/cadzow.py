"""Alternating projections between low-rank and lifted matrices."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._runtime import arguments
from .._runtime.arrays import Array, energy, inner, relative
from .._runtime.pickling import public
from .._solver import problem as whole
from .._solver.method import Method, refuse_sample_weights
from .._solver.protocol import INNER_TOL, MOST_INNER_TOL, Problem
from .._solver.state import Iterate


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

    _takes_measurement: ClassVar[bool] = False

    def __post_init__(self) -> None:
        arguments.number("inner_tol", self.inner_tol, most=MOST_INNER_TOL)
        if self.denoise is not None:
            arguments.flag("denoise", self.denoise)

    def _check(self, problem: whole.Problem) -> None:
        refuse_sample_weights(self, problem)
        if self.denoise and problem.has_gaps:
            raise ValueError(
                "denoise=True would treat the gaps in the samples as zeros. "
                'Pass denoise=False, or use method="auto" to fill and denoise at once.'
            )

    def start(self, problem: Problem, rank: int, signal: Array) -> Iterate:
        return Iterate(signal, problem.truncate(signal, rank, tol=self.inner_tol))

    def step(self, problem: Problem, iterate: Iterate) -> Iterate:
        before = iterate.signal
        matrix = problem.truncate(before, iterate.rank, near=iterate.matrix, tol=self.inner_tol)
        signal = problem.average(matrix)
        weights = problem.operator.weights()
        # A truncation is a projection, so this is the squared distance from the lifted signal to it.
        distance = max(0.0, inner(before, weights * (before - signal)))
        observed = problem.sample_weights > 0
        if not (observed.all() if self.denoise is None else self.denoise):
            signal = np.where(observed, problem.samples, signal)
        change = relative(energy(signal - before, weights), energy(before, weights))
        return Iterate(signal, matrix, objective=distance / 2, residual=change)
