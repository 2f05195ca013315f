"""The interface between the solvers and a matrix structure."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator

from .._runtime import arguments, memory
from .._runtime.arrays import EXACT, Array, Shape, complex_normal, energy, is_single, kernel_ready, relative
from .._runtime.pickling import Stored, Values, public

T = TypeVar("T")

# Matrices alive at once under the dense defaults: two lifted signals, a product and a plugin's temporary.
DENSE_COPIES = 4


@public
class Operand(Stored):
    """A signal or a factor, which remembers what an operator has computed from it.

    Solvers pass the same operand to many products, so a transform fetched through `cached` is paid
    for once.

    Parameters
    ----------
    array : array_like
        A signal, or a factor of shape (k, P) or (k, Q) with one vector in each row.

    Attributes
    ----------
    array : numpy.ndarray
        The values, as C-ordered complex128, or float64 if the operator `takes_real` and the samples are real.
        They must not be changed.
    """

    __slots__ = ("_memo", "array")

    def __init__(self, array: ArrayLike) -> None:
        self.array = kernel_ready(array, complex)
        self._memo: dict[Callable[[Array], Any], Any] = {}

    @classmethod
    def _of(cls, array: Array) -> "Operand":
        """Make an operand that stays real, or single, if the array is: for operators that take such."""
        operand = cls.__new__(cls)
        operand.array = kernel_ready(array, array.dtype if is_single(array) else None)
        operand._memo = {}
        return operand

    def cached(self, transform: Callable[[Array], T]) -> T:
        """Return ``transform(self.array)``, computing it only the first time.

        Parameters
        ----------
        transform : callable
            Also the key of the cache, so pass a method or a module-level function, not a new lambda.

        Returns
        -------
        object
            What `transform` returned. It must not be changed.
        """
        if transform not in self._memo:
            self._memo[transform] = transform(self.array)
        return self._memo[transform]

    def _forget(self) -> None:
        self._memo.clear()

    def _values(self) -> Values:
        return {"array": self.array}

    def _restore(self, values: Values) -> None:
        super()._restore(values | {"_memo": {}})


@public
class HankelOperator(ABC):
    """A linear lift ``A`` from signals to P x Q matrices.

    A subclass needs only `apply`, `adjoint` and `weights`. They must meet this contract: `apply` is
    linear over the reals, `adjoint` is its adjoint under the real inner product, no weight is negative, and
    ``adjoint(apply(x)) == weights() * x``. `MappedHankel` and `StackedHankel` build most lifts without one.

    The solvers work through five products, whose defaults form the dense matrix. Override `matmat`,
    `rmatmat` and `adjoint_outer` and it is never formed; `compress` and `adjoint_factored` are further
    short cuts. Every method returns a new array, which the solver may keep.
    Factors hold their vectors in rows: a matrix ``U S V^H`` is ``left.T @ core @ right``.

    Parameters
    ----------
    signal_shape : tuple of int
        Shape of the signals.
    matrix_shape : tuple of int
        The pair (P, Q).

    Attributes
    ----------
    takes_real : bool, default False
        Set it on your class if the lift of a real signal is real. For real samples its methods then get
        float64 arrays, and must return such.
    """

    takes_real: bool = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A subclass of a built-in may override a product, and is promised complex operands unless it asks.
        if next(each for each in cls.__mro__ if "takes_real" in vars(each)).__module__ == "lppg_nb":
            cls.takes_real = False

    def __init__(self, signal_shape: Shape, matrix_shape: tuple[int, int]) -> None:
        self.signal_shape = arguments.lengths("signal_shape", signal_shape)
        sides = arguments.lengths("matrix_shape", matrix_shape)
        if len(sides) != 2:
            raise ValueError(f"matrix_shape is {sides}. Pass the pair (rows, columns).")
        self.matrix_shape = (sides[0], sides[1])

    @abstractmethod
    def apply(self, signal: Array) -> Array:
        """Lift a signal to its matrix.

        Parameters
        ----------
        signal : numpy.ndarray, shape signal_shape

        Returns
        -------
        numpy.ndarray, shape (P, Q)
        """

    @abstractmethod
    def adjoint(self, matrix: Array) -> Array:
        """Apply the adjoint of `apply`: for a Hankel matrix, sum each anti-diagonal.

        Parameters
        ----------
        matrix : numpy.ndarray, shape (P, Q)

        Returns
        -------
        numpy.ndarray, shape signal_shape
        """

    @abstractmethod
    def weights(self) -> Array:
        """Return the diagonal of ``adjoint(apply(.))``: for a Hankel matrix, how often each entry appears.

        Returns
        -------
        numpy.ndarray of float, shape signal_shape
        """

    def matmat(self, signal: Operand, right: Operand) -> Array:
        """Return ``A(x) V`` in rows: ``right.conj() @ apply(signal).T``.

        Parameters
        ----------
        signal : Operand, shape signal_shape
        right : Operand, shape (k, Q)

        Returns
        -------
        numpy.ndarray, shape (k, P)
        """
        return right.array.conj() @ signal.cached(self.apply).T

    def rmatmat(self, signal: Operand, left: Operand) -> Array:
        """Return ``U^H A(x)``: ``left.conj() @ apply(signal)``.

        Parameters
        ----------
        signal : Operand, shape signal_shape
        left : Operand, shape (k, P)

        Returns
        -------
        numpy.ndarray, shape (k, Q)
        """
        return left.array.conj() @ signal.cached(self.apply)

    def adjoint_outer(self, left: Operand, right: Operand) -> Array:
        """Return the adjoint of a sum of outer products: ``adjoint(left.T @ right)``.

        Parameters
        ----------
        left : Operand, shape (k, P)
        right : Operand, shape (k, Q)

        Returns
        -------
        numpy.ndarray, shape signal_shape
        """
        return self.adjoint(left.array.T @ right.array)

    def compress(self, signal: Operand, left: Operand, right: Operand) -> Array:
        """Return ``U^H A(x) V``: ``left.conj() @ apply(signal) @ right.conj().T``.

        Parameters
        ----------
        signal : Operand, shape signal_shape
        left : Operand, shape (k, P)
        right : Operand, shape (l, Q)

        Returns
        -------
        numpy.ndarray, shape (k, l)
        """
        return left.array.conj() @ self.matmat(signal, right).T

    def adjoint_factored(self, left: Operand, core: Array, right: Operand) -> Array:
        """Return ``A*(U S V^H)``: ``adjoint(left.T @ core @ right)``.

        Parameters
        ----------
        left : Operand, shape (k, P)
        core : numpy.ndarray, shape (k, l)
        right : Operand, shape (l, Q)

        Returns
        -------
        numpy.ndarray, shape signal_shape
        """
        return self.adjoint_outer(left, Operand._of(core @ right.array))

    def time_axes(self) -> tuple[int, ...]:
        """Return the axes along which a signal of rank r is a sum of r exponentials.

        The other axes are channels, which share the exponents. Naming an axis enables `Result.modes`
        and the modal fit of the default method. By default there is none. One damped exponential along them
        must lift to a matrix of rank 1.

        Returns
        -------
        tuple of int
            Axes of the signal, in rising order.
        """
        return ()

    def aslinearoperator(self, signal: ArrayLike) -> LinearOperator:
        """Return the matrix of a signal as a SciPy operator built on `matmat` and `rmatmat`.

        Parameters
        ----------
        signal : array_like, shape signal_shape

        Returns
        -------
        scipy.sparse.linalg.LinearOperator, shape (P, Q)
        """
        lifted = Operand(self._shaped("signal", signal, self.signal_shape).copy())

        def forward(columns: Array) -> Array:
            return self.matmat(lifted, Operand(columns.reshape(len(columns), -1).T.conj())).T

        def backward(columns: Array) -> Array:
            return self.rmatmat(lifted, Operand(columns.reshape(len(columns), -1).T)).T.conj()

        return LinearOperator(
            self.matrix_shape, forward, backward, matmat=forward, rmatmat=backward, dtype=np.dtype(complex)
        )

    def _shaped(self, name: str, array: ArrayLike, shape: Shape, dtype: DTypeLike | None = None) -> Array:
        """Return the array ready for a kernel, which would read out of bounds on a wrong shape."""
        ready = kernel_ready(array, dtype)
        if ready.shape != shape:
            raise ValueError(f"{name} has shape {ready.shape}. {type(self).__name__} needs shape {shape}.")
        return ready

    def _parts(self) -> tuple["HankelOperator", ...] | None:
        """Return the operators that this one is made of, if it meets the contract whenever they do."""
        return None

    def _is_ours(self) -> bool:
        """Say whether this is a class of the library, and not a subclass that may behave differently."""
        return type(self).__module__ == "lppg_nb"

    def _weights_of(self, columns: Array) -> Array:
        """Return the weights of the lift without the columns where this mask is false."""
        self._require_dense("Dropping its columns forms it once. Drop them within the operator instead.")
        probe = complex_normal(arguments.generator(None), self.signal_shape)
        ones, image = (self.adjoint(self.apply(each) * columns) for each in (np.ones_like(probe), probe))
        weights = np.where(ones.real > EXACT * ones.real.max(), ones.real, 0)
        if relative(energy(image - weights * probe), energy(image)) > EXACT:
            raise ValueError(
                f"columns: without them, adjoint(apply(x)) of {type(self).__name__} is no longer x times a "
                "weight. Keep all the columns of this operator."
            )
        return weights

    def _takes_single(self) -> bool:
        """Say whether the five products keep single precision, and gain by it."""
        return False

    def _is_matrix_free(self) -> bool:
        basic = ("matmat", "rmatmat", "adjoint_outer")
        return all(getattr(type(self), name) is not getattr(HankelOperator, name) for name in basic)

    def _require_dense(self, remedy: str, copies: float = DENSE_COPIES) -> None:
        rows, columns = self.matrix_shape
        what = f"The dense {rows} x {columns} matrix of the operator {type(self).__name__}"
        memory.require(copies * prod(self.matrix_shape), what, remedy)
