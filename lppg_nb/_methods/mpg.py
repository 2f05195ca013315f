"""The paper's modified proximal gradient step."""

from dataclasses import dataclass

from .._linalg.svd import retruncate
from .._runtime.arrays import energy, relative
from .._runtime.pickling import public
from .._solver.problem import Problem
from .relaxed import RelaxedMethod, RelaxedState


def proximal_step(
    method: RelaxedMethod, problem: Problem, state: RelaxedState, half: RelaxedState
) -> RelaxedState:
    """Step from `half` with length 1 / beta, which makes ``H - grad f(H) / beta`` equal ``A x(H)``.

    `state` is where the iteration began, which the "change" rule measures from.
    """
    relaxed, source = state.relaxed, problem.lift(half.signal)
    matrix = retruncate(source, half.matrix, method.inner_tol)
    summed = matrix.summed(problem.operator)
    signal = relaxed.best_signal(summed)
    if method.stop == "subgradient":  # Over beta it is beta A L A* dH, which is the lift of the change in x.
        residual = relative(energy(signal - half.signal, problem.weights), energy(matrix.core))
    else:
        residual = relative(matrix.squared_distance(state.matrix), energy(state.matrix.core))
    objective = relaxed.value(matrix, summed, signal)
    contraction = residual / state.residual if state.residual else 0.0
    return RelaxedState(
        signal, matrix, summed, relaxed, source, contraction, objective=objective, residual=residual
    )


@public
@dataclass(frozen=True, kw_only=True)
class MPG(RelaxedMethod):
    """The modified proximal gradient method of Yao and Dai: `LPPG` without the projection.

    Parameters
    ----------
    beta, alpha, stop, inner_tol
        As for `LPPG`.
    """

    def _step(self, problem: Problem, state: RelaxedState) -> RelaxedState:
        return proximal_step(self, problem, state, state)
