"""How many unknowns a structured matrix of low rank has."""

from collections.abc import Callable

import numpy as np

from .._operators.base import HankelOperator, Operand
from .._runtime import arguments
from .._runtime.arrays import Array, energy, inner
from .cg import conjugate_gradients
from .factored import Factored
from .tall import mix, overlap

# So many random signals give a count k to within sqrt(k) / 2.
PROBES = 8
# A signal lies in the tangent space if no more than this share of it is pushed out. Noise blurs the space by
# less, and the constraints of a structure push several times as hard.
TANGENT = 0.03
MOST_STEPS = 30


def tangent_part(operator: HankelOperator, matrix: Factored, gains: Array, signal: Array) -> Array:
    """Return ``A* K(A x)``, where ``K(Z) = Z - (I - U G U^H) Z (I - V G V^H)`` and G holds the gains.

    With gains of 1, K projects on the tangent space at the matrix.
    """
    lifted = Operand._of(signal)
    left = matrix.left
    right = matrix.right
    rows = gains[:, None] * operator.rmatmat(lifted, left)
    rows -= mix(overlap(rows, right.array) * gains, right.array)
    columns = gains[:, None] * operator.matmat(lifted, right)
    along_left = operator.adjoint_outer(left, Operand._of(rows))
    return along_left + operator.adjoint_outer(Operand._of(columns), right)


def dimension(operator: HankelOperator, matrix: Factored, real: bool, negligible: float = 0.0) -> int:
    """Return the dimension of the signals whose lifts lie in the tangent space at a matrix.

    It is the trace of the projection on them, by Hutchinson's estimate, in `real` or in complex numbers.
    A first, rough bound will do if it is `negligible`.
    """
    weights = operator.weights()
    scales = np.divide(1, np.sqrt(weights), out=np.zeros(weights.shape), where=weights > 0)
    gains = np.ones(matrix.rank)

    def normal_part(signal: Array) -> Array:
        inside = scales * tangent_part(operator, matrix, gains, (scales * signal).astype(matrix.core.dtype))
        return signal - (inside.real if real else inside)

    rng = arguments.generator(None)
    signs = [-1.0, 1.0] if real else [1, 1j, -1, -1j]
    lifted = Operand._of((scales * rng.choice(signs, weights.shape)).astype(matrix.core.dtype))
    # The parts along U and along V together hold more than the tangent space does, at a third of the work.
    along_right = operator.matmat(lifted, matrix.span)  # Its transform is at hand, and that of V is not.
    along_right = along_right if matrix.unmix is None else mix(matrix.unmix.conj(), along_right)
    bound = energy(operator.rmatmat(lifted, matrix.left)) + energy(along_right)
    if bound < negligible:
        return round(bound)
    probes = (rng.choice(signs, weights.shape) * (weights > 0) for _ in range(PROBES))
    return round(sum(energy(_in_null_space(normal_part, probe)) for probe in probes) / PROBES)


def _in_null_space(multiply: Callable[[Array], Array], signal: Array) -> Array:
    """Return a signal's part in the null space of a positive semi-definite map, by taking out the rest."""
    outside = image = multiply(signal)

    def probe(direction: Array) -> tuple[float, Callable[[], Array]]:
        nonlocal image
        image = multiply(direction)
        return inner(direction, image), lambda: image

    for length, way in conjugate_gradients(probe, outside, 0.0, MOST_STEPS):
        if energy(outside) < TANGENT**2 * energy(signal):
            break
        signal = signal - length * way
        outside = outside - length * image
    return signal
