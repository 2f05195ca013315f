"""Enhanced matrix completion: the convex method."""

from dataclasses import dataclass
from math import prod
from typing import ClassVar

import numpy as np

from .._linalg.factored import Factored, dense_svd
from .._runtime.arrays import Array, energy, relative
from .._runtime.memory import TooLargeError
from .._runtime.pickling import public
from .._solver.method import BuiltIn, refuse_sample_weights
from .._solver.problem import Problem
from .._solver.state import Iterate, State

# Each step is a full SVD: at this many entries, some ten seconds.
MOST_ENTRIES = 2**22
# The dual, the shifted matrix, the SVD's factors and workspace, and their predecessors.
MATRICES_HELD = 12
# The first shrinkage, as a share of the largest singular value.
FIRST_SHRINKAGE = 0.1
# ADMM is fastest when its two residuals are level. Doubling or halving the shrinkage keeps them within this
# factor; a limit on the number of changes keeps its guarantee of convergence.
IMBALANCE = 3.0
MOST_REBALANCINGS = 40

_ALTERNATIVE = 'Use method="auto", or method="cadzow" with a rank, which form no dense matrix.'


@dataclass(frozen=True)
class EMaCState(Iterate):
    """`dual` is the scaled multiplier, and `shrinkage` the inverse of ADMM's penalty."""

    dual: Array
    shrinkage: float
    rebalancings: int = 0


@public
@dataclass(frozen=True, kw_only=True)
class EMaC(BuiltIn):
    """Enhanced matrix completion, by Chen and Chi: the least nuclear norm that matches the samples.

    It is solved by ADMM on the dense matrix, which may have up to 2**22 entries. It needs no rank and
    ignores one given, removes no noise, and takes no `sample_weight`. `tol` bounds the larger of ADMM's
    relative primal and dual residuals.
    """

    _needs_rank: ClassVar[bool] = False

    def _check(self, problem: Problem) -> None:
        refuse_sample_weights(self, problem)
        rows, columns = problem.operator.matrix_shape
        if prod((rows, columns)) > MOST_ENTRIES:
            raise TooLargeError(
                f"method EMaC would hold {MATRICES_HELD * rows * columns / 2**26:.3g} GiB of memory and take "
                f"the SVD of a dense {rows} x {columns} matrix at every step; its limit is {MOST_ENTRIES} "
                f"entries. {_ALTERNATIVE}"
            )
        problem.operator._require_dense(_ALTERNATIVE, MATRICES_HELD)

    def _start(self, problem: Problem, rank: int, previous: State | None) -> EMaCState:
        signal = np.where(problem.observed, problem.samples, 0 if previous is None else previous.signal)
        left, values, right = dense_svd(problem.operator.apply(signal))
        dual = np.zeros(problem.operator.matrix_shape, signal.dtype)
        return EMaCState(
            signal, Factored.of_triplets(left.T, values, right), dual, FIRST_SHRINKAGE * values[0]
        )

    def _step(self, problem: Problem, state: EMaCState) -> EMaCState:
        operator = problem.operator
        left, values, right = dense_svd(operator.apply(state.signal) - state.dual)
        rank = max(1, int(np.count_nonzero(values > state.shrinkage)))
        left = left[:, :rank]
        values = np.maximum(values[:rank] - state.shrinkage, 0)
        right = right[:rank]
        shrunk = left * values @ right
        free = problem.averaged(operator.adjoint(shrunk + state.dual))
        signal = np.where(problem.observed, problem.samples, free)
        violation = shrunk - operator.apply(signal)
        dual = state.dual + violation

        primal = relative(energy(violation), energy(signal, problem.weights))
        drift = relative(energy(signal - state.signal, problem.weights), energy(dual))
        factor = 1.0
        if state.rebalancings < MOST_REBALANCINGS and max(primal, drift) > IMBALANCE * min(primal, drift):
            factor = 0.5 if primal > drift else 2.0
        return EMaCState(
            signal,
            Factored.of_triplets(left.T, values, right),
            factor * dual,
            factor * state.shrinkage,
            state.rebalancings + (factor != 1),
            # The nuclear norm is squared so that, like the other objectives, it scales as an energy.
            objective=float(values.sum()) ** 2,
            residual=max(primal, drift),
        )
