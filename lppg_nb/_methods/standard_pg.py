"""The paper's Algorithm 1: proximal gradient steps on the matrix and the signal together."""

from dataclasses import dataclass

from .._linalg.svd import retruncate
from .._runtime.arrays import energy, inner, relative
from .._runtime.pickling import public
from .._solver.problem import Problem
from .relaxed import RelaxedMethod, RelaxedState


@public
@dataclass(frozen=True, kw_only=True)
class StandardPG(RelaxedMethod):
    """The standard proximal gradient method on the objective of `LPPG`.

    Its step shrinks as the signal grows, so it is very slow. It is here for comparison.

    Parameters
    ----------
    beta, alpha, stop, inner_tol
        As for `LPPG`.
    """

    def _step(self, problem: Problem, state: RelaxedState) -> RelaxedState:
        relaxed = state.relaxed
        weights = problem.weights
        length = 1 / relaxed.lipschitz
        blend = length * relaxed.beta
        kept = state.matrix.with_core((1 - blend) * state.matrix.core)
        source = problem.lift(blend * state.signal, plus=kept)
        matrix = retruncate(source, state.matrix, self.inner_tol)
        of_structure = relaxed.beta * (weights * state.signal - state.summed)
        move = -length * (problem.gradient(state.signal) + of_structure + relaxed.alpha * state.signal)
        signal = state.signal + move
        summed = matrix.summed(problem.operator)

        change = matrix.squared_distance(state.matrix)
        if self.stop == "subgradient":
            # Over beta its H part is c dH - A dx. Its x part is taken as the lift of x - x(H).
            c = 1 - 1 / blend
            in_matrix = c**2 * change - 2 * c * inner(summed - state.summed, move) + energy(move, weights)
            change = max(0.0, in_matrix) + energy(signal - relaxed.minimiser.best_signal(summed)[0], weights)
        residual = relative(change, energy(state.matrix.core))
        misfit = energy(problem.measurement.apply(signal) - problem.samples, problem.sample_weights)
        objective = relaxed.value(matrix, summed, signal, misfit)
        return RelaxedState(signal, matrix, summed, relaxed, source, objective=objective, residual=residual)
