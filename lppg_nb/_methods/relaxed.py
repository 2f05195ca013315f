"""The paper's relaxed objective, which LPPG, MPG and standard PG all descend.

F(H, x) = |s - Phi x|_d^2 / 2 + beta |H - A x|^2 / 2 + alpha |x|^2 / 2,    rank(H) <= r

The paper samples entries, and its Phi is the identity.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

from .._linalg.factored import Factored, Lifted
from .._linalg.svd import squared_residual
from .._runtime import arguments
from .._runtime.arrays import Array, double, energy, is_single
from .._runtime.caching import cached_property
from .._runtime.jit import kernel
from .._solver.measurement import Terms
from .._solver.method import BuiltIn, first_matrix
from .._solver.problem import Problem
from .._solver.protocol import INNER_TOL
from .._solver.state import Iterate, State
from .anderson import Anderson
from .precision import DOUBLE_ROUNDING, SINGLE_ROUNDING

# While each iteration cuts the residual by this factor, one CG step does as well as many. Near the recovery
# limit and at a large beta, where it does not, the projection is what makes the progress.
BRISK_CONTRACTION = 0.9


@kernel
def _sum_terms(signal: Array, summed: Array, weights: Array) -> tuple[float, ...]:
    """Return the squared norms of x, of the lift of x less the average of H, and of that average's lift."""
    size = gap = structured = 0.0
    for i in range(signal.size):
        off = summed[i] - weights[i] * signal[i]
        inverse = 1 / weights[i] if weights[i] > 0 else 0.0
        size += signal[i].real ** 2 + signal[i].imag ** 2
        gap += (off.real**2 + off.imag**2) * inverse
        structured += (summed[i].real ** 2 + summed[i].imag ** 2) * inverse
    return size, gap, structured


@kernel
def _weighted_distance(first: Array, second: Array, weights: Array) -> float:
    total = 0.0
    for i in range(first.size):
        difference = first[i] - second[i]
        total += weights[i] * (difference.real**2 + difference.imag**2)
    return total


class Relaxed:
    """The objective on one problem. Its `minimiser` gives the best signal for a matrix, to a tolerance."""

    def __init__(self, problem: Problem, beta: float, alpha: float, tol: float) -> None:
        self.problem = problem
        self.beta = beta
        self.alpha = alpha * problem.measurement.gain
        terms = Terms(problem.samples, problem.sample_weights, problem.weights, beta, self.alpha)
        self.minimiser = problem.measurement.minimiser(terms, tol)

    @cached_property
    def lipschitz(self) -> float:
        """A bound on the curvature in H and x together."""
        problem = self.problem
        of_samples = problem.measurement.most_curvature(problem.sample_weights)
        return of_samples + self.alpha + self.beta * (1 + problem.weights.max())

    def squared_lifted_distance(self, first: Array, second: Array) -> float:
        """Return the squared norm of ``A first - A second``."""
        return _weighted_distance(first.ravel(), second.ravel(), self.problem.weights.ravel())

    def value(self, matrix: Factored, summed: Array, signal: Array, misfit: float) -> float:
        """Return ``F(H, x)``, given ``A* H`` and the signal's misfit."""
        size, gap, structured = _sum_terms(signal.ravel(), summed.ravel(), self.problem.weights.ravel())
        # The distance from H to the lifted signals is a difference, whose rounding must not pass for a rise.
        distance = gap + max(0.0, (1 - DOUBLE_ROUNDING) * energy(matrix.core) - structured)
        return (misfit + self.beta * distance + self.alpha * size) / 2 + self.rounding(matrix)

    def rounding(self, matrix: Factored) -> float:
        """Return what `value` adds in single precision, so that it bounds the exact values that follow."""
        return SINGLE_ROUNDING * self.beta * energy(matrix.core) / 2 if is_single(matrix.core) else 0.0


@dataclass(frozen=True)
class RelaxedState(Iterate):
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
class RelaxedMethod(BuiltIn):
    """The options and the start that the paper's three methods share."""

    beta: float | None = None
    alpha: float = 1e-20
    stop: Literal["subgradient", "change"] = "subgradient"
    inner_tol: float = INNER_TOL

    _takes_measurement: ClassVar[bool] = True
    _beta_ladder: ClassVar[tuple[float, ...]] = (1e-3, 1.0, 10.0, 100.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.number("alpha", self.alpha, zero=True)
        if self.stop not in ("subgradient", "change"):
            raise ValueError(f'stop is {self.stop!r}. Pass "subgradient" or "change".')

    def _start(self, problem: Problem, rank: int, previous: State | None) -> RelaxedState:
        matrix = first_matrix(problem, rank, previous, problem.zero_filled, self.inner_tol)
        return self._state_at(problem, matrix)

    def _state_at(self, problem: Problem, matrix: Factored) -> RelaxedState:
        if self.beta is None:  # The driver chooses one before it starts, but a user's own method may not.
            raise ValueError(f"beta is None, so {type(self).__name__} cannot start by itself. Pass a beta.")
        relaxed = Relaxed(problem, self.beta, self.alpha, self.inner_tol)
        summed = double(matrix.summed(problem.operator))
        signal, misfit = relaxed.minimiser.best_signal(summed)
        objective = relaxed.value(matrix, summed, signal, misfit)
        return RelaxedState(
            signal, matrix, summed, relaxed, rough=is_single(matrix.core), objective=objective
        )

    def _full_residual(self, problem: Problem, state: RelaxedState) -> float:
        """Add what an inexact truncation leaves in the subgradient."""
        if self.stop == "change" or state.source is None:
            return state.residual
        left_over = squared_residual(state.source, state.matrix) / (energy(state.matrix.core) or 1)
        return float((state.residual**2 + left_over) ** 0.5)
