"""The data term ``|y - Phi x|_d^2 / 2``: how samples come from a signal. Gaps are the case Phi = I."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.jit import kernel


class Terms(NamedTuple):
    """The y, d, w, beta and alpha of ``|y - Phi x|_d^2 + beta |H - A x|^2 + alpha |x|^2``."""

    samples: Array
    sample_weights: Array
    weights: Array
    beta: float
    alpha: float


class Minimiser(ABC):
    """Products with ``L = (alpha + Phi^H d Phi + beta w)^-1``, which give the best signal for a matrix."""

    @abstractmethod
    def best_signal(self, summed: Array) -> tuple[Array, float]:
        """Return ``x(H) = L (Phi^H d y + beta A* H)`` from ``A* H``, and its misfit."""

    @abstractmethod
    def pulled(self, summed: Array) -> Array:
        """Return ``beta L summed``: the change in x(H) for this change in ``A* H``."""


class Measurement(ABC):
    """A linear map Phi from signals to samples. `gain` is the mean squared norm of its rows."""

    gain = 1.0

    @abstractmethod
    def apply(self, signal: Array) -> Array:
        """Return ``Phi x``."""

    @abstractmethod
    def adjoint(self, values: Array) -> Array:
        """Return ``Phi^H y``."""

    @abstractmethod
    def mean_curvature(self, sample_weights: Array) -> float:
        """Return the mean eigenvalue of ``Phi^H d Phi``."""

    @abstractmethod
    def most_curvature(self, sample_weights: Array) -> float:
        """Return the largest eigenvalue of ``Phi^H d Phi``."""

    @abstractmethod
    def minimiser(self, terms: Terms, tol: float) -> Minimiser:
        """Return the products with L. If they are iterative, each cuts its residual by `tol`."""


class _Entries(Measurement):
    """Each sample is an entry of the signal, and a gap has the weight zero."""

    def apply(self, signal: Array) -> Array:
        return signal

    def adjoint(self, values: Array) -> Array:
        return values

    def mean_curvature(self, sample_weights: Array) -> float:
        return float(sample_weights.mean())

    def most_curvature(self, sample_weights: Array) -> float:
        return float(sample_weights.max())

    def minimiser(self, terms: Terms, tol: float) -> Minimiser:
        return _Diagonal(terms)


ENTRIES = _Entries()


class _Diagonal(Minimiser):
    def __init__(self, terms: Terms) -> None:
        self._pull = terms.beta / (terms.alpha + terms.sample_weights + terms.beta * terms.weights)
        self._beta = float(terms.beta)
        self._flat = terms.samples.ravel(), terms.sample_weights.ravel(), self._pull.ravel()

    def best_signal(self, summed: Array) -> tuple[Array, float]:
        signal = np.empty(summed.shape, np.promote_types(summed.dtype, self._flat[0].dtype))
        return signal, _fill_best_signal(self._beta, summed.ravel(), *self._flat, signal.ravel())

    def pulled(self, summed: Array) -> Array:
        return self._pull * summed


@kernel
def _fill_best_signal(
    beta: float, summed: Array, samples: Array, sample_weights: Array, pull: Array, signal: Array
) -> float:
    misfit = 0.0
    for i in range(signal.size):
        signal[i] = pull[i] * summed[i] + (pull[i] * sample_weights[i] / beta) * samples[i]
        miss = signal[i] - samples[i]
        misfit += sample_weights[i] * (miss.real**2 + miss.imag**2)
    return misfit
