"""Iteratively reweighted least squares for the log-determinant of the lifted signal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from .._linalg.cg import conjugate_gradients
from .._linalg.dimension import tangent_part
from .._linalg.factored import Factored
from .._linalg.svd import retruncate
from .._runtime.arrays import Array, energy, inner, relative
from .._runtime.pickling import public
from .._solver.method import BuiltIn, first_matrix
from .._solver.problem import Problem
from .._solver.state import Iterate, State

# Triplets held beyond the rank: one sets the smoothing, and another lets a power step find that one.
SPARE_TRIPLETS = 2
# Near the recovery limit CG would take hundreds of steps to no better effect than the next reweighting.
MOST_CG_STEPS = 60
# By default a run ends when a step changes the signal by this share of the noise, or by this share of
# its norm: further steps would only polish the noise or the rounding.
NOISE_SHARE = 0.02
LEAST_CHANGE = 1e-11
# A misfit that a step still cuts by this factor is not yet the noise.
STILL_FALLING = 0.9


@dataclass(frozen=True)
class ReweightedState(Iterate):
    """`triplets` are those of the lifted signal, spare ones included; `smoothing` is epsilon.

    `noise` is the matrix's relative misfit to the samples, and `falling` says that the last step cut it.
    """

    triplets: Factored
    smoothing: float
    noise: float
    falling: bool


@public
@dataclass(frozen=True, kw_only=True)
class Reweighted(BuiltIn):
    """Reweighted least squares on a smoothed log-determinant, after Kuemmerle and Mayrink Verdun.

    It widens the projection of `LPPG` to the whole tangent space and softens it by the singular values.
    It needs about a seventh of the steps, recovers higher ranks, and degrades gently on signals that are
    no exact sum of exponentials. `tol` bounds the relative change of the signal; by default a run ends
    when that is far below the noise, or at 1e-11.

    Parameters
    ----------
    beta : float, optional
        Weight of the low-rank structure against the samples, on the scale of `LPPG`'s.
        By default it is chosen from the data.
    inner_tol : float, default 0.2
        Factor by which a step cuts the residuals of its CG solve and its truncated SVD.
        0.01 helps near the limit of what the samples can determine.
    """

    beta: float | None = None
    inner_tol: float = 0.2

    _beta_ladder: ClassVar[tuple[float, ...]] = (0.1, 1.0, 10.0, 100.0)
    _noise_share: ClassVar[float] = NOISE_SHARE

    def _start(self, problem: Problem, rank: int, previous: State | None) -> ReweightedState:
        held = min(rank + SPARE_TRIPLETS, *problem.operator.matrix_shape)
        triplets = first_matrix(problem, held, previous, problem.unbiased_samples, self.inner_tol).leading(
            held
        )
        signal = problem.samples if previous is None else previous.signal
        return self._state(problem, signal, triplets, rank, None)

    def _step(self, problem: Problem, state: ReweightedState) -> ReweightedState:
        assert self.beta is not None
        beta = self.beta
        diagonal = problem.sample_weights + self.beta * problem.weights
        values = state.matrix.core.diagonal().real
        gains = np.maximum(1 - state.smoothing / np.maximum(values, np.finfo(values.dtype).tiny), 0)

        def multiply(signal: Array) -> Array:
            return diagonal * signal - beta * tangent_part(problem.operator, state.matrix, gains, signal)

        def probe(direction: Array) -> tuple[float, Callable[[], Array]]:
            image = multiply(direction)
            return inner(direction, image), lambda: image

        signal = state.signal
        residual = problem.sample_weights * problem.samples - multiply(signal)
        inverse = partial(np.multiply, 1 / diagonal)
        for length, way in conjugate_gradients(probe, residual, self.inner_tol, MOST_CG_STEPS, inverse):
            signal = signal + length * way
        if problem.real:
            signal = problem.conformed(signal.real)
        state.matrix.left._forget()
        state.matrix.right._forget()
        triplets = retruncate(problem.lift(signal), state.triplets, self.inner_tol).leading(
            state.triplets.rank
        )
        return self._state(problem, signal, triplets, state.rank, state)

    def _state(
        self, problem: Problem, signal: Array, triplets: Factored, rank: int, before: ReweightedState | None
    ) -> ReweightedState:
        values = triplets.core.diagonal().real
        smoothing = min(
            before.smoothing if before else np.inf, float(values[rank]) if rank < len(values) else 0.0
        )
        kept = values[:rank][values[:rank] > smoothing]
        penalty = max(0.0, energy(signal, problem.weights) - energy(kept)) / 2
        if smoothing > 0:
            penalty += smoothing**2 * float(np.sum(np.log(kept) - np.log(smoothing) + 0.5))
        objective = problem.misfit(signal) / 2 + (self.beta or 0) * penalty
        matrix = Factored.of_triplets(triplets.left.array[:rank], values[:rank], triplets.right.array[:rank])
        change = relative(energy(signal - before.signal), energy(signal)) if before else np.inf
        noise = problem.noise_share(matrix)
        falling = before is None or noise < STILL_FALLING * before.noise
        return ReweightedState(
            signal, matrix, triplets, smoothing, noise, falling, objective=objective, residual=change
        )

    def _default_tol(self, problem: Problem, state: ReweightedState) -> float:
        return LEAST_CHANGE if state.falling else max(self._noise_share * state.noise, LEAST_CHANGE)
