"""The paper's Algorithm 2."""

from collections.abc import Callable
from dataclasses import dataclass

from .._linalg.cg import conjugate_gradients
from .._linalg.svd import LOOSE
from .._runtime.arrays import Array, energy, inner
from .._runtime.pickling import public
from .._solver.problem import Problem
from .mpg import proximal_step
from .relaxed import RelaxedMethod, RelaxedState

# CG ends within r^2 steps in exact arithmetic; rounding can make it take a few times that.
CG_STEPS_PER_UNKNOWN = 3
# While each iteration cuts the residual by this factor, one CG step does as well as many. Near the recovery
# limit and at a large beta, where it does not, the projection is what makes the progress.
BRISK_CONTRACTION = 0.9


@public
@dataclass(frozen=True, kw_only=True)
class LPPG(RelaxedMethod):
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
        Weight of the signal's norm.
    stop : {"subgradient", "change"}, default "subgradient"
        What `tol` bounds, relative to the norm of H: the subgradient over beta, or the change in H.
    inner_tol : float, default 0.3
        Factor by which a step cuts the residuals of its CG solve and its truncated SVD. From 0.1 up,
        the SVD is a single power step, and CG a single step while convergence is brisk.
        1e-12 gives the paper's exact iterates.
    """

    def _step(self, problem: Problem, state: RelaxedState) -> RelaxedState:
        return proximal_step(self, problem, state, self._project(problem, state))

    def _project(self, problem: Problem, state: RelaxedState) -> RelaxedState:
        """Solve ``S - beta U^H A(L A*(U S V^H)) V = U^H A(L d s) V`` for the core, from the current one."""
        operator, relaxed, matrix, core = problem.operator, state.relaxed, state.matrix, state.matrix.core
        summed = summed_direction = state.summed

        def probe(direction: Array) -> tuple[float, Callable[[], Array]]:
            nonlocal summed_direction
            summed_direction = matrix.with_core(direction).summed(operator)
            pulled = relaxed.pull * summed_direction
            curvature = energy(direction) - inner(summed_direction, pulled)
            return curvature, lambda: direction - matrix.compressed(operator, pulled)

        residual = matrix.compressed(operator, state.signal) - core
        one_will_do = self.inner_tol >= LOOSE and state.contraction < BRISK_CONTRACTION
        most = 1 if one_will_do else CG_STEPS_PER_UNKNOWN * core.size
        for length, direction in conjugate_gradients(probe, residual, self.inner_tol, most):
            core = core + length * direction
            summed = summed + length * summed_direction
        return RelaxedState(relaxed.best_signal(summed), matrix.with_core(core), summed, relaxed)
