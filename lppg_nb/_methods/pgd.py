"""Projected gradient descent on the two factors."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from .._linalg.factored import Factored
from .._linalg.tall import mix, orthonormalise, overlap
from .._operators.base import Operand
from .._runtime.arrays import Array, energy, inner, relative
from .._runtime.pickling import public
from .._solver.problem import Problem
from .._solver.state import Iterate, State
from .gradient import GradientMethod

# Rows are clipped at this multiple of the start's largest. With no slack, a damped signal whose first
# samples are missing lies out of reach.
CLIP_SLACK = 4.0


@dataclass(frozen=True)
class PGDState(Iterate):
    """`left` is ``X^T`` and `right` is ``Y^H``; `limit` bounds the norms of the rows of X and Y."""

    left: Operand
    right: Operand
    limit: float


@public
@dataclass(frozen=True, kw_only=True)
class PGD(GradientMethod):
    """Projected gradient descent on a factored matrix ``X Y^H``, by Cai, Wang and Wei.

    With x the signal nearest the matrix, it minimises
    ``|X Y^H - A x|^2 + |x - s|_{d w}^2 / beta + |X^H X - Y^H Y|^2 / 8`` by an exact line search.
    `tol` bounds the relative change of the signal.

    Parameters
    ----------
    beta : float, optional
        The samples weigh ``1 / beta``. By default beta is the share of entries observed.
    """

    def _start(self, problem: Problem, rank: int, previous: State | None) -> PGDState:
        matrix = self._first_matrix(problem, rank, previous)
        root = np.sqrt(matrix.core.diagonal().real)[:, None]
        left = root * matrix.left.array
        right = root * matrix.right.array
        limit = CLIP_SLACK * max(np.linalg.norm(factor, axis=0).max() for factor in (left, right))
        return PGDState(problem.average(matrix), matrix, Operand._of(left), Operand._of(right), limit)

    def _step(self, problem: Problem, state: PGDState) -> PGDState:
        operator = problem.operator
        left = state.left
        right = state.right
        lifted = self._toward_samples(problem, state.signal)
        gram_left, gram_right = _grams(left.array, right.array)
        way_left = operator.matmat(lifted, right) - mix((gram_left + 3 * gram_right).T / 4, left.array)
        way_right = operator.rmatmat(lifted, left) - mix((gram_right + 3 * gram_left) / 4, right.array)
        length = self._line_search(problem, state, Operand._of(way_left), Operand._of(way_right))
        left = Operand._of(_clipped(left.array + length * way_left, state.limit))
        right = Operand._of(_clipped(right.array + length * way_right, state.limit))

        signal = problem.averaged(operator.adjoint_outer(left, right))
        (core_left, basis_left), (core_right, basis_right) = map(orthonormalise, (left.array, right.array))
        matrix = Factored(Operand._of(basis_left), core_left.T @ core_right, Operand._of(basis_right))
        objective = max(0.0, self._along(problem, [signal], [_grams(left.array, right.array)]).coef[0])
        change = relative(energy(signal - state.signal), energy(state.signal))
        return PGDState(signal, matrix, left, right, state.limit, objective=objective, residual=change)

    def _line_search(self, problem: Problem, state: PGDState, way_left: Operand, way_right: Operand) -> float:
        """Return the best step. The signal and the Gram matrices are quadratics in it."""
        slope = -2 * (energy(way_left.array) + energy(way_right.array))

        def average(left: Operand, right: Operand) -> Array:
            return problem.operator.adjoint_outer(left, right) * problem.inverse_weights

        linear = average(way_left, state.right) + average(state.left, way_right)
        cross = overlap(state.left.array, way_left.array).T, overlap(state.right.array, way_right.array)
        grams = [
            _grams(state.left.array, state.right.array),
            (cross[0] + cross[0].conj().T, cross[1] + cross[1].conj().T),
            _grams(way_left.array, way_right.array),
        ]
        higher = self._along(problem, [state.signal, linear, average(way_left, way_right)], grams).coef[2:]
        quartic = Polynomial([0, slope, *higher])  # The slope computed the long way cancels near the end.
        # A way of zero, or so short that the higher terms underflow, leaves no root.
        return float(min(quartic.deriv().roots().real, key=quartic, default=0.0))

    def _along(self, problem: Problem, signals: list[Array], grams: list[tuple[Array, Array]]) -> Polynomial:
        """Return the objective as a polynomial, from the coefficients of the signal and the Gram matrices."""
        misses = [signals[0] - problem.samples, *signals[1:]]
        stiffness = problem.sample_weights * problem.weights / self._beta(problem)
        coefficients = np.zeros(2 * len(signals) - 1)
        for i, j in np.ndindex(len(signals), len(signals)):
            coefficients[i + j] += (
                inner(grams[i][0], grams[j][1])
                - inner(signals[i], problem.weights * signals[j])
                + inner(misses[i], stiffness * misses[j])
                + inner(grams[i][0] - grams[i][1], grams[j][0] - grams[j][1]) / 8
            )
        return Polynomial(coefficients)


def _grams(left: Array, right: Array) -> tuple[Array, Array]:
    """Return ``X^H X`` and ``Y^H Y``."""
    return overlap(left, left).T, overlap(right, right)


def _clipped(factor: Array, limit: float) -> Array:
    return factor * (limit / np.maximum(np.linalg.norm(factor, axis=0), limit))
