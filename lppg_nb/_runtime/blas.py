"""SciPy's BLAS and LAPACK for kernels, on real matrices whose rows are contiguous.

numba's own `numpy.dot` and `numpy.linalg` take seconds to compile, copy strided blocks, and have neither a
symmetric product nor a triangular solve. Fortran sees each of our matrices as its transpose.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .arrays import Array
from .jit import leaf, subroutine

_PLAIN, _TRANSPOSED, _UPPER, _LEFT = np.frombuffer(b"NTUL", np.uint8)


def _fortran(library: str, name: str) -> Any:
    """Return a routine that kernels call with one tuple of arguments, each passed by reference.

    It is linked by name and not by address, so that the kernels can be cached.
    """
    symbol = f"lppg_nb_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            elif kind == types.int64:
                pointer = cgutils.alloca_once_value(builder, builder.trunc(value, cgutils.int32_t))
            else:
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return context.get_dummy_value()

    return intrinsic(lambda _, arguments: (types.none(arguments), generate))


_dgemm = _fortran("blas", "dgemm")
_dsyrk = _fortran("blas", "dsyrk")
_dtrsm = _fortran("blas", "dtrsm")
_dpotrf = _fortran("lapack", "dpotrf")


@leaf
def _pitch(matrix: Array) -> int:
    """Return the distance between rows, which BLAS calls the leading dimension."""
    return max(matrix.strides[0] // matrix.itemsize, matrix.shape[1], 1)


@leaf
def add_product(scale: float, first: Array, second: Array, total: Array) -> None:
    """Add ``scale * first @ second`` to `total`."""
    rows, columns = total.shape
    _dgemm((_PLAIN, _PLAIN, columns, rows, first.shape[1], scale,
            second, _pitch(second), first, _pitch(first), 1.0, total, _pitch(total)))  # fmt: skip


@leaf
def add_row_products(first: Array, second: Array, total: Array) -> None:
    """Add ``first @ second.T`` to `total`."""
    rows, columns = total.shape
    _dgemm((_TRANSPOSED, _PLAIN, columns, rows, first.shape[1], 1.0,
            second, _pitch(second), first, _pitch(first), 1.0, total, _pitch(total)))  # fmt: skip


@leaf
def add_gram(scale: float, rows: Array, total: Array) -> None:
    """Add ``scale * rows @ rows.T`` to the lower triangle of `total`."""
    count, width = rows.shape
    _dsyrk((_UPPER, _TRANSPOSED, count, width, scale, rows, _pitch(rows), 1.0, total, _pitch(total)))


@subroutine
def factorise(matrix: Array) -> bool:
    """Replace the lower triangle by its Cholesky factor L. Return False if it is not positive definite."""
    failure = np.empty(1, np.int32)
    _dpotrf((_UPPER, len(matrix), matrix, _pitch(matrix), failure))
    return bool(failure[0] == 0)


@leaf
def solve_lower(factor: Array, rows: Array) -> None:
    """Replace each row b by the solution of ``L x = b``."""
    count, size = rows.shape
    _dtrsm((_LEFT, _UPPER, _TRANSPOSED, _PLAIN, size, count, 1.0, factor, _pitch(factor), rows, _pitch(rows)))


@leaf
def solve_upper(factor: Array, rows: Array) -> None:
    """Replace each row b by the solution of ``L.T x = b``."""
    count, size = rows.shape
    _dtrsm((_LEFT, _UPPER, _PLAIN, _PLAIN, size, count, 1.0, factor, _pitch(factor), rows, _pitch(rows)))
