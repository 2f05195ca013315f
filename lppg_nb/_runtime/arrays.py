"""The array type used throughout, and the norms that hot loops take of it."""

from math import sqrt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.special import gammaincinv

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]


EPSILON = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
# A misfit below this share of the samples' norm is rounding error.
EXACT = 1e-9
# An error this small leaves nothing to choose between two estimates.
PERFECT = 1e-8
# Below this the samples are all but noiseless, and what is left may be the fit's own ill-conditioning.
NEARLY_EXACT = 1e-4
# The probability of the intervals that are drawn, and matched to held samples.
COVERAGE = 0.95


def inner(first: Array, second: Array) -> float:
    """Return the real part of the inner product."""
    return float(np.vdot(first, second).real)


def energy(array: Array, weights: Array | None = None) -> float:
    """Return the squared norm, weighted if asked."""
    return inner(array, array if weights is None else weights * array)


def relative(squared_norm: float, squared_reference: float) -> float:
    """Return a ratio of norms from their squares, taking 0/0 as 0."""
    if squared_reference == 0:
        return 0.0 if squared_norm == 0 else np.inf
    return sqrt(squared_norm / squared_reference)


def complex_normal(rng: np.random.Generator, shape: Shape) -> Array:
    """Draw an array whose real and imaginary parts are standard normal."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def uniform(rng: np.random.Generator, shape: Shape, dtype: DTypeLike) -> Array:
    """Draw a real or a complex array of entries around zero. It is several times faster than a normal one."""
    kind: Any = np.dtype(dtype)
    reals_in_a_row = 2 * shape[-1] if kind.kind == "c" else shape[-1]
    parts = rng.random((*shape[:-1], reals_in_a_row), np.finfo(kind).dtype)
    parts -= 0.5
    return parts.view(kind)


def single(array: Array) -> Array:
    """Return a real or a complex array in single precision."""
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32, copy=False)


def double(array: Array) -> Array:
    """Return a real or a complex array in double precision."""
    return array.astype(np.result_type(array, float), copy=False)


def is_single(array: Array) -> bool:
    return array.dtype.char in "fF"


def kernel_ready(array: Any, dtype: DTypeLike | None = None) -> Array:
    """Return a writable C-ordered array, float64 or complex128, so that kernels have few signatures."""
    ready = np.ascontiguousarray(array, dtype or (complex if np.iscomplexobj(array) else float))
    return ready if ready.flags.writeable else ready.copy()


def squared_reach(real: bool, share: float = COVERAGE) -> float:
    """Return the squared radius that holds this share of a normal variable of unit variance."""
    half_dof = 1 / 2 if real else 1.0
    return float(gammaincinv(half_dof, share) / half_dof)
