"""A user's linear measurement, and the best signal through it.

With ``B = sqrt(d) Phi`` and ``C = 1 / (w + alpha / beta)``, the best signal is the average ``a = C A* H``
plus a correction::

    x(H) = a + C B^H u,    (beta + B C B^H) u = sqrt(d) y - B a

That system has a row for each sample, and stays well posed as beta goes to 0.
"""

from collections.abc import Callable
from math import prod

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._linalg.cg import conjugate_gradients
from .._runtime import arguments, memory
from .._runtime.arrays import EPSILON, Array, Shape, energy, inner
from .._runtime.caching import cached_property
from .measurement import Measurement, Minimiser, Terms

# The system is formed and factorised if that takes up to so many multiplications, or about a second.
DENSE_WORK = 2**31
# Otherwise so many random vectors give each row's squared norm to a quarter, and their mean far better.
PROBES = 16
# The least weights, at the ends of a record, spread the system's spectrum. The preconditioner holds so many
# of their columns, which cost about as much to apply as an FFT does.
EXACT_COLUMNS = 48
# A blur can need any number of CG steps, and the outer steps make up for a solve that is cut short.
MOST_CG_STEPS = 200
# Power steps find the largest eigenvalue to well within this factor.
POWER_STEPS = 30
POWER_SLACK = 1.1


class Linear(Measurement):
    """Phi through its two products on flat vectors, with so many `rows`, on signals of a `shape`."""

    def __init__(
        self, forward: Callable[[Array], Array], backward: Callable[[Array], Array], rows: int, shape: Shape
    ) -> None:
        self._forward = forward
        self._backward = backward
        self.rows = rows
        self.shape = shape
        self.size = prod(shape)
        self.is_dense = rows**2 * max(rows, self.size) <= DENSE_WORK and memory.fits(4 * rows * self.size)
        self._row_energies = self.row_energies(np.ones(self.size))
        self.gain = float(self._row_energies.mean())

    def apply(self, signal: Array) -> Array:
        return self._forward(signal.ravel())

    def adjoint(self, values: Array) -> Array:
        return self._backward(values).reshape(self.shape)

    def mean_curvature(self, sample_weights: Array) -> float:
        return float(sample_weights @ self._row_energies) / self.size

    def most_curvature(self, sample_weights: Array) -> float:
        vector = arguments.generator(None).standard_normal(self.shape)
        for _ in range(POWER_STEPS):
            vector = self.adjoint(sample_weights * self.apply(vector / np.linalg.norm(vector)))
        return POWER_SLACK * float(np.linalg.norm(vector))

    def minimiser(self, terms: Terms, tol: float) -> Minimiser:
        return _Dual(self, terms, tol)

    @cached_property
    def matrix(self) -> Array:
        """Phi itself, if it `is_dense`."""
        return np.array([self._backward(unit).conj() for unit in np.eye(self.rows)])

    def row_energies(self, scales: Array) -> Array:
        """Return the diagonal of ``Phi diag(scales) Phi^H``: exactly, or by Hutchinson's random signs."""
        if self.is_dense:
            return np.abs(self.matrix) ** 2 @ scales
        rng = arguments.generator(None)
        probes = (np.sqrt(scales) * rng.choice([-1.0, 1.0], self.size) for _ in range(PROBES))
        return np.asarray(sum(np.abs(self._forward(probe)) ** 2 for probe in probes)) / PROBES

    def columns(self, indices: Array) -> Array:
        """Return some columns of Phi, in rows."""
        return np.array([self._forward(1.0 * (np.arange(self.size) == index)) for index in indices])


class _Dual(Minimiser):
    """Solves for u: by Cholesky's factorisation if the measurement is small, and otherwise by CG."""

    def __init__(self, measurement: Linear, terms: Terms, tol: float) -> None:
        self._measurement = measurement
        self._roots = np.sqrt(terms.sample_weights)
        self._targets = self._roots * terms.samples
        self._spreads = 1 / (terms.weights + terms.alpha / terms.beta)
        self._beta = terms.beta
        self._tol = tol
        self._inverse = self._factorised() if measurement.is_dense else self._preconditioner()
        self._last: tuple[Array, Array, Array] | None = None

    def best_signal(self, summed: Array) -> tuple[Array, float]:
        average = self._spreads * summed
        misses = self._targets - self._roots * self._measurement.apply(average)
        dual, correction, image = self._last = self._solved(misses, self._last)
        # The exact misfit is |beta u|^2. What CG leaves over makes the objective its estimate from below,
        # which is right to second order; this signal's own would be off by far more at a small beta.
        misfit = self._beta**2 * energy(dual) + 2 * self._beta * inner(dual, misses - image)
        return average + correction, misfit

    def pulled(self, summed: Array) -> Array:
        average = self._spreads * summed
        return average - self._solved(self._roots * self._measurement.apply(average), None)[1]

    def _products(self, dual: Array) -> tuple[Array, Array]:
        """Return ``C B^H u`` and ``(beta + B C B^H) u``."""
        correction = self._spreads * self._measurement.adjoint(self._roots * dual)
        return correction, self._beta * dual + self._roots * self._measurement.apply(correction)

    def _solved(self, misses: Array, last: tuple[Array, Array, Array] | None) -> tuple[Array, Array, Array]:
        """Return u and its `_products`. CG starts from the best multiple of the `last` such solution."""
        if self._measurement.is_dense:
            dual = self._inverse(misses)
            return dual, self._spreads * self._measurement.adjoint(self._roots * dual), misses
        if last is None or not (curvature := inner(last[0], last[2])) > 0:
            dual, correction, image = 0 * misses, np.zeros(self._spreads.shape), 0 * misses
        else:
            dual, correction, image = (inner(last[0], misses) / curvature * each for each in last)
        moves = correction, image

        def probe(direction: Array) -> tuple[float, Callable[[], Array]]:
            nonlocal moves
            moves = self._products(direction)
            return inner(direction, moves[1]), lambda: moves[1]

        for length, way in conjugate_gradients(
            probe, misses - image, self._tol, MOST_CG_STEPS, self._inverse
        ):
            dual = dual + length * way
            correction = correction + length * moves[0]
            image = image + length * moves[1]
        return dual, correction, image

    def _factorised(self) -> Callable[[Array], Array]:
        rows = self._roots[:, None] * self._measurement.matrix
        system = rows * self._spreads.ravel() @ rows.conj().T
        # Rows that repeat make it singular, if beta is below its rounding.
        system += max(self._beta, EPSILON * np.trace(system).real) * np.eye(len(system))
        factor = cho_factor(system)
        return lambda values: cho_solve(factor, values, check_finite=False)

    def _preconditioner(self) -> Callable[[Array], Array]:
        """Return the inverse of the system's diagonal plus its `EXACT_COLUMNS`, by Woodbury's identity."""
        spreads = self._spreads.flatten()
        widest = np.argsort(spreads)[-min(EXACT_COLUMNS, len(spreads) // 2) :]
        columns = np.sqrt(spreads[widest, None]) * self._measurement.columns(widest) * self._roots
        spreads[widest] = 0
        scales = (self._beta + self._roots**2 * self._measurement.row_energies(spreads)) ** -0.5
        _, values, basis = np.linalg.svd(columns * scales, full_matrices=False)
        shares = values**2 / (1 + values**2)

        def inverse(residual: Array) -> Array:
            scaled = scales * residual
            return scales * (scaled - shares * (basis @ scaled.conj()).conj() @ basis)

        return inverse
