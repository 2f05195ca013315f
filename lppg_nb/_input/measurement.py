"""A user's linear measurement, checked once."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from .._runtime import arguments
from .._runtime.arrays import Array, Shape, complex_normal, double, energy
from .._solver.linear import Linear
from .arrays import as_numbers

# Far above the rounding of single precision, far below any real mistake.
ADJOINT_TOLERANCE = 1e-4
# Squares of the signal and of its samples must stay within floating point.
GAINS = (1e-200, 1e200)


class Products:
    """The two products of anything that SciPy takes for a linear operator, on real or complex vectors."""

    def __init__(self, measurement: Any, rows: int) -> None:
        has_products = hasattr(measurement, "matvec") or hasattr(measurement, "tocsr")
        given = measurement if has_products else as_numbers("measurement", measurement)
        shape = tuple(getattr(given, "shape", ()))
        if len(shape) != 2 or shape[0] != rows or not shape[1]:
            raise ValueError(
                f"measurement has shape {shape}, and there are {rows} samples. Pass a matrix or a linear "
                "operator with a row for each sample, and a column for each entry of the signal."
            )
        self._operator = aslinearoperator(given)
        self.rows, self.columns = map(int, shape)
        self.real = np.dtype(self._operator.dtype).kind != "c"
        if self.real:  # Some operators declare a real type, and return complex values all the same.
            with np.errstate(all="ignore"):
                self.real = np.isrealobj(self._operator.matvec(np.ones(self.columns)))

    def forward(self, signal: Array) -> Array:
        return self._product(self._operator.matvec, signal)

    def backward(self, values: Array) -> Array:
        return self._product(self._operator.rmatvec, values)

    def on_signals(self, shape: Shape) -> Linear:
        """Return the measurement of signals of a shape, if it is sound."""
        if prod(shape) != self.columns:
            raise ValueError(
                f"measurement has {self.columns} columns, but the operator takes signals of shape {shape}. "
                "Pass a column for each entry of the flattened signal."
            )
        with np.errstate(all="ignore"):
            self._check_adjoint()
            measurement = Linear(self.forward, self.backward, self.rows, shape)
        if not GAINS[0] < measurement.gain < GAINS[1]:
            raise ValueError("measurement is zero, or too small or too large to square. Rescale it.")
        return measurement

    def _product(self, multiply: Callable[[Array], Array], vector: Array) -> Array:
        """Pass a real operator only real vectors, and a complex one only complex. No array is shared."""
        if self.real and np.iscomplexobj(vector):
            return self._product(multiply, vector.real) + 1j * self._product(multiply, vector.imag)
        return double(np.array(multiply(vector.astype(float if self.real else complex)))).ravel()

    def _check_adjoint(self) -> None:
        rng = arguments.generator(None)
        signal = complex_normal(rng, (self.columns,))
        values = complex_normal(rng, (self.rows,))
        image = self.forward(signal)
        if not np.isfinite(image).all():
            raise ValueError("measurement gives NaN or infinite values. Pass one whose entries are finite.")
        try:
            back = self.backward(values)
        except NotImplementedError:
            raise ValueError("measurement has no adjoint. Give the linear operator an rmatvec.") from None
        scale = np.abs(image).max() or 1
        miss = abs(complex(np.vdot(values, image)) - complex(np.vdot(back, signal))) / scale
        if not miss <= ADJOINT_TOLERANCE * np.sqrt(energy(image / scale)):
            raise ValueError(
                "measurement has a wrong adjoint: vdot(y, matvec(x)) must equal vdot(rmatvec(y), x) for "
                "complex x and y. Check that rmatvec takes the conjugate, and has the same scale."
            )
