"""The paper's relaxed objective, which LPPG, MPG and standard PG all descend.

F(H, x) = |s - x|_d^2 / 2 + beta |H - A x|^2 / 2 + alpha |x|^2 / 2,    rank(H) <= r
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from .._linalg.factored import Factored, Lifted
from .._linalg.svd import squared_residual
from .._runtime import arguments
from .._runtime.arrays import Array, double, energy, is_single
from .._runtime.jit import kernel
from .._solver.method import INNER_TOL, Method, first_matrix
from .._solver.problem import Problem
from .._solver.state import LowRankState, State
from .anderson import Anderson
from .precision import SINGLE_ROUNDING

# While each iteration cuts the residual by this factor, one CG step does as well as many. Near the recovery
# limit and at a large beta, where it does not, the projection is what makes the progress.
BRISK_CONTRACTION = 0.9


@kernel
def _sum_terms(
    signal: Array, summed: Array, samples: Array, sample_weights: Array, weights: Array
) -> tuple[float, ...]:
    misfit = gap = structured = 0.0
    for i in range(signal.size):
        miss = signal[i] - samples[i]
        off = summed[i] - weights[i] * signal[i]
        misfit += sample_weights[i] * (miss.real**2 + miss.imag**2)
        inverse = 1 / weights[i] if weights[i] > 0 else 0.0
        gap += (off.real**2 + off.imag**2) * inverse
        structured += (summed[i].real ** 2 + summed[i].imag ** 2) * inverse
    return misfit, gap, structured


@kernel
def _fill_best_signal(
    beta: float, summed: Array, samples: Array, sample_weights: Array, pull: Array, signal: Array
) -> None:
    for i in range(signal.size):
        signal[i] = pull[i] * summed[i] + (pull[i] * sample_weights[i] / beta) * samples[i]


@kernel
def _weighted_distance(first: Array, second: Array, weights: Array) -> float:
    total = 0.0
    for i in range(first.size):
        difference = first[i] - second[i]
        total += weights[i] * (difference.real**2 + difference.imag**2)
    return total


class Relaxed:
    """The objective on one problem, with the diagonal that its minimisation over x needs."""

    def __init__(self, problem: Problem, beta: float, alpha: float) -> None:
        self.problem = problem
        self.beta = beta
        self.alpha = alpha
        self.pull = beta / (alpha + problem.sample_weights + beta * problem.weights)  # beta L

    def best_signal(self, summed: Array) -> Array:
        """Return ``x(H) = L (d s + beta A* H)`` from ``A* H``."""
        signal = np.empty(summed.shape, np.result_type(summed, self.problem.samples))
        arrays = (summed, self.problem.samples, self.problem.sample_weights, self.pull, signal)
        _fill_best_signal(float(self.beta), *(array.ravel() for array in arrays))
        return signal

    def squared_lifted_distance(self, first: Array, second: Array) -> float:
        """Return the squared norm of ``A first - A second``."""
        return _weighted_distance(first.ravel(), second.ravel(), self.problem.weights.ravel())

    def value(self, matrix: Factored, summed: Array, signal: Array) -> float:
        """Return ``F(H, x)``, given ``A* H``."""
        arrays = (signal, summed, self.problem.samples, self.problem.sample_weights, self.problem.weights)
        misfit, gap, structured = _sum_terms(*(array.ravel() for array in arrays))
        # The distance from H to the lifted signals is a difference that rounding can take below zero.
        distance = gap + max(0.0, energy(matrix.core) - structured)
        return (misfit + self.beta * distance + self.alpha * energy(signal)) / 2 + self.rounding(matrix)

    def rounding(self, matrix: Factored) -> float:
        """Return what `value` adds in single precision, so that it bounds the exact values that follow."""
        return SINGLE_ROUNDING * self.beta * energy(matrix.core) / 2 if is_single(matrix.core) else 0.0


@dataclass(frozen=True)
class RelaxedState(LowRankState):
    """`summed` is ``A* H``; `source` is the matrix that H was truncated from.

    `contraction` is the residual over the one before. `memory` is that of the acceleration, if any.
    `rough` says that the next step may work in single precision.
    """

    summed: Array
    relaxed: Relaxed
    source: Lifted | None = None
    contraction: float = 0.0
    memory: Anderson | None = None
    rough: bool = False

    @property
    def brisk(self) -> bool:
        return self.contraction < BRISK_CONTRACTION


@dataclass(frozen=True, kw_only=True)
class RelaxedMethod(Method):
    """The options and the start that the paper's three methods share."""

    beta: float | None = None
    alpha: float = 1e-20
    stop: Literal["subgradient", "change"] = "subgradient"
    inner_tol: float = INNER_TOL

    _beta_ladder: ClassVar[tuple[float, ...]] = (1e-3, 1.0, 10.0, 100.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.number("alpha", self.alpha, zero=True)
        if self.stop not in ("subgradient", "change"):
            raise ValueError(f'stop is {self.stop!r}. Pass "subgradient" or "change".')

    def _start(self, problem: Problem, rank: int, previous: State | None) -> RelaxedState:
        return self._state_at(problem, first_matrix(problem, rank, previous, problem.samples, self.inner_tol))

    def _state_at(self, problem: Problem, matrix: Factored) -> RelaxedState:
        assert self.beta is not None
        relaxed = Relaxed(problem, self.beta, self.alpha)
        summed = double(matrix.summed(problem.operator))
        return RelaxedState(
            relaxed.best_signal(summed), matrix, summed, relaxed, rough=is_single(matrix.core)
        )

    def _full_residual(self, problem: Problem, state: RelaxedState) -> float:
        """Add what an inexact truncation leaves in the subgradient."""
        if self.stop == "change" or state.source is None:
            return state.residual
        left_over = squared_residual(state.source, state.matrix) / (energy(state.matrix.core) or 1)
        return float((state.residual**2 + left_over) ** 0.5)
