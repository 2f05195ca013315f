"""The paper's modified proximal gradient step, plain or accelerated."""

from dataclasses import dataclass, replace

from .._linalg.factored import Factored
from .._linalg.svd import LOOSE, ROUNDING, retruncate, truncate
from .._runtime import arguments
from .._runtime.arrays import Array, double, energy, is_single, relative
from .._runtime.pickling import public
from .._solver.method import first_matrix
from .._solver.problem import Problem
from .._solver.state import State
from .anderson import Anderson
from .precision import LEAST_SINGLE_RESIDUAL, is_lost_in_rounding, suits_single
from .relaxed import RelaxedMethod, RelaxedState


@dataclass(frozen=True, kw_only=True)
class ProximalMethod(RelaxedMethod):
    """What LPPG and MPG share: the step of length 1 / beta, and its acceleration."""

    anderson: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.integer("anderson", self.anderson, 0)

    def _start(self, problem: Problem, rank: int, previous: State | None) -> RelaxedState:
        cold = problem.unbiased_samples if self.anderson else problem.zero_filled
        state = self._rough_start(problem, rank, cold) if previous is None else None
        if state is None:
            state = self._state_at(problem, first_matrix(problem, rank, previous, cold, self.inner_tol))
        if not self.anderson:
            return state
        stride = max(problem.measurement.gain / problem.share, 1.0)
        return replace(state, memory=Anderson(self.anderson, stride))

    def _rough_start(self, problem: Problem, rank: int, cold: Array) -> RelaxedState | None:
        """Return a cold start in single precision, or None if its rounding could reach the answer."""
        assert self.beta is not None
        if self.inner_tol < LOOSE or not suits_single(problem, self.beta):
            return None
        matrix = truncate(problem.lift(cold, rough=True), rank, self.inner_tol, problem.rng, None)
        state = self._state_at(problem, matrix)
        rounding = state.relaxed.rounding(matrix)
        # The start can be all but exact despite the gaps, as when they lie where the signal has decayed.
        return state if state.objective - rounding > rounding else None

    def _is_provisional(self, state: RelaxedState) -> bool:
        return is_single(state.matrix.core)

    def _at_full_precision(self, state: RelaxedState) -> RelaxedState:
        return replace(state, rough=False) if state.rough else state

    def _step(self, problem: Problem, state: RelaxedState) -> RelaxedState:
        half = self._project(problem, state)
        memory = None if state.memory is None else _accelerated(problem, state.memory, half)
        matrix = half.matrix
        signal = half.signal
        del half  # On a long signal its A* H would add to the peak memory.
        stepped = self._descend(problem, state, matrix, signal, memory)
        if state.rough and stepped.objective > state.objective:
            del stepped
            stepped = self._descend(problem, self._at_full_precision(state), matrix, signal, memory)
        return stepped

    def _project(self, problem: Problem, state: RelaxedState) -> RelaxedState:
        """Return the state from which to take the proximal step."""
        return state

    def _descend(
        self, problem: Problem, state: RelaxedState, matrix: Factored, signal: Array, memory: Anderson | None
    ) -> RelaxedState:
        """Step from `matrix`, whose x(H) is `signal`; `state` is where the iteration began.

        A step of length 1 / beta makes ``H - grad f(H) / beta`` equal ``A x(H)``. Accelerated, the point of
        `memory` is lifted in place of x(H), unless that would raise the objective.
        """
        if memory is None:
            return self._truncate(problem, state, matrix, signal)
        point = memory.point
        assert point is not None
        stepped = self._truncate(problem, state, matrix, point)
        rounding = ROUNDING * state.relaxed.beta * energy(state.matrix.core)
        if not (memory.is_plain or stepped.objective <= state.objective + rounding):
            del stepped  # On a long signal its spectra would add to the peak memory.
            stepped = self._truncate(problem, state, matrix, signal)
            memory = memory.restarted(signal)
        elif memory.stride > 1 and not stepped.brisk:
            # A long stride has the paper's fixed point only on clean samples. On noisy ones it stalls nearby.
            memory = memory.restarted(point)
        return replace(stepped, memory=memory)

    def _truncate(self, problem: Problem, state: RelaxedState, near: Factored, lifted: Array) -> RelaxedState:
        relaxed = state.relaxed
        source = problem.lift(lifted, rough=state.rough)
        matrix = retruncate(source, near, self.inner_tol)
        source.signal._forget()
        summed = double(matrix.summed(problem.operator))
        signal, misfit = relaxed.minimiser.best_signal(summed)
        # Over beta, the subgradient is the lift of x(H) less the signal that was lifted.
        residual = slope = relative(relaxed.squared_lifted_distance(signal, lifted), energy(matrix.core))
        if self.stop == "change":
            residual = relative(matrix.squared_distance(state.matrix), energy(state.matrix.core))
            if state.memory is not None:  # An accelerated step can be short far from the answer.
                residual = max(residual, slope)
        objective = relaxed.value(matrix, summed, signal, misfit)
        contraction = residual / state.residual if state.residual else 0.0
        # Single precision halves the cost, for as long as a step gains more than its rounding.
        rounding = relaxed.rounding(matrix)
        rough = state.rough and not state.objective - objective < rounding
        if state.rough and state.memory is not None and is_lost_in_rounding(objective, rounding, contraction):
            objective = min(objective, state.objective)
            rough = residual * contraction > LEAST_SINGLE_RESIDUAL * state.memory.stride
        return RelaxedState(
            signal,
            matrix,
            summed,
            relaxed,
            source,
            contraction,
            rough=rough,
            objective=objective,
            residual=residual,
        )


def _accelerated(problem: Problem, memory: Anderson, half: RelaxedState) -> Anderson:
    """Take in x(H), with its step from the average of H toward the samples multiplied by the stride."""
    if memory.stride == 1:
        return memory.after(half.signal, problem.weights)
    image = problem.averaged(half.summed)
    image -= half.signal
    image *= 1 - memory.stride
    image += half.signal
    return memory.after(image, problem.weights)


@public
@dataclass(frozen=True, kw_only=True)
class MPG(ProximalMethod):
    """The modified proximal gradient method of Yao and Dai: `LPPG` without the projection.

    Parameters
    ----------
    beta, alpha, stop, inner_tol, anderson
        As for `LPPG`.
    """
