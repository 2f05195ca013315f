"""The paper's Algorithm 2."""

from collections.abc import Callable
from dataclasses import dataclass

from .._linalg.cg import conjugate_gradients
from .._linalg.svd import LOOSE
from .._runtime.arrays import Array, energy, inner
from .._runtime.pickling import public
from .._solver.problem import Problem
from .mpg import ProximalMethod
from .relaxed import RelaxedState

# CG ends within r^2 steps in exact arithmetic; rounding can make it take a few times that.
CG_STEPS_PER_UNKNOWN = 3
# While accelerated steps cut the residual by this factor, the projection saves a tenth of them at a third
# more time for each, and so is left out.
RAPID_CONTRACTION = 0.6


@public
@dataclass(frozen=True, kw_only=True)
class LPPG(ProximalMethod):
    """The low-rank projected proximal gradient method of Yao and Dai.

    It minimises ``|s - x|^2 + beta |H - A x|^2 + alpha |x|^2`` over signals x and matrices H of rank r.
    Each step finds the best H within the current singular subspaces, then truncates the lift of the best
    signal for that H. The objective never rises.

    Parameters
    ----------
    beta : float, optional
        Weight of the Hankel structure against the samples: small for clean data, large to remove noise.
        By default it starts small and is raised as far as the noise calls for.
    alpha : float, default 1e-20
        Weight of the signal's norm; with a measurement, relative to the mean squared norm of its rows.
    stop : {"subgradient", "change"}, default "subgradient"
        What `tol` bounds, relative to the norm of H: the subgradient over beta, or the change in H.
    inner_tol : float, default 0.3
        Factor by which a step cuts the residuals of its CG solve and its truncated SVD. From 0.1 up,
        the SVD is a single power step, and CG a single step while convergence is brisk; and steps far from
        the answer may hold their factors in single precision, though never the last.
        1e-12 gives the paper's exact iterates.
    anderson : int, default 0
        How many earlier steps Anderson acceleration mixes in; 5 is a good choice. It also lengthens the step
        toward the samples while that pays, and leaves out the projection while convergence is rapid without
        it. The answer is the same and the objective still never rises. 0 is the paper's method.
    """

    def _project(self, problem: Problem, state: RelaxedState) -> RelaxedState:
        """Solve ``S = U^H A(x(U S V^H)) V`` for the core, from the current one."""
        is_lengthened = state.memory is not None and state.memory.stride > 1 and state.source is not None
        if is_lengthened and self.inner_tol >= LOOSE and state.contraction < RAPID_CONTRACTION:
            return state
        operator = problem.operator
        relaxed = state.relaxed
        matrix = state.matrix
        core = state.matrix.core
        summed = summed_direction = state.summed
        signal = pulled = state.signal

        def probe(direction: Array) -> tuple[float, Callable[[], Array]]:
            nonlocal summed_direction, pulled
            summed_direction = matrix.with_core(direction).summed(operator)
            pulled = relaxed.minimiser.pulled(summed_direction)
            curvature = energy(direction) - inner(summed_direction, pulled)
            return curvature, lambda: direction - matrix.compressed(operator, pulled)

        residual = matrix.compressed(operator, state.signal) - core
        one_will_do = self.inner_tol >= LOOSE and state.brisk
        most = 1 if one_will_do else CG_STEPS_PER_UNKNOWN * core.size
        for length, direction in conjugate_gradients(probe, residual, self.inner_tol, most):
            core = core + length * direction
            summed = summed + length * summed_direction
            signal = signal + length * pulled
        return RelaxedState(signal, matrix.with_core(core), summed, relaxed)
