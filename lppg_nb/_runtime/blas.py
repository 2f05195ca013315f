"""Linear algebra for kernels, on real matrices whose rows are contiguous: SciPy's BLAS and LAPACK, or loops.

numba's own `numpy.dot` and `numpy.linalg` take seconds to compile, copy strided blocks, and have neither a
symmetric product nor a triangular solve. Fortran sees each of our matrices as its transpose.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, lower_builtin, type_callable

from .arrays import Array
from .jit import leaf, subroutine

# OpenBLAS takes a process-wide lock for a buffer in each call. Up to about this many multiplications that
# costs more than they do, and makes two threads slower than one, so plain loops do the work.
SMALL_WORK = 4096

_PLAIN, _TRANSPOSED, _UPPER, _LEFT = np.frombuffer(b"NTUL", np.uint8)


def _generated(function: Any, result: Callable[..., Any], generate: Callable[..., Any]) -> None:
    """Make kernels use what `generate` emits in place of a Python function. `result` gives its type."""
    type_callable(function)(lambda _: result)
    lower_builtin(function, types.VarArg(types.Any))(generate)


def _fortran(library: str, name: str) -> Any:
    """Return a routine that takes one tuple of arguments, and passes each by reference.

    Integers have 64 bits. On the little-endian machines that numba runs on, a BLAS with 32-bit integers
    reads the same values from them. Kernels link it by name and not by address, so that they can be cached.
    """
    symbol = f"lppg_nb_{name}"
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(symbol, address)

    def routine(arguments: tuple) -> None:
        arrays = [np.asarray(each) for each in arguments]
        prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))
        prototype(address)(*(each.ctypes.data for each in arrays))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return context.get_dummy_value()

    _generated(routine, lambda arguments: types.none, generate)
    return routine


_dgemm = _fortran("blas", "dgemm")
_dsyrk = _fortran("blas", "dsyrk")
_dtrsm = _fortran("blas", "dtrsm")
_dpotrf = _fortran("lapack", "dpotrf")


def _row(matrix: Array, index: int) -> Any:
    """Return a row. In a kernel it is a pointer, over which loops vectorise since it is contiguous."""
    return matrix[index]


def _generate_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    stride = cgutils.unpack_tuple(builder, array.strides)[0]
    return cgutils.pointer_add(builder, array.data, builder.mul(values[1], stride))


def _keep_out_of_line() -> None:
    """Stop LLVM from copying the calling function into each of its callers, which takes seconds."""


def _generate_out_of_line(context: Any, builder: Any, *_: Any) -> Any:
    builder.function.attributes.add("noinline")
    return context.get_dummy_value()


_generated(_row, lambda matrix, index: types.CPointer(matrix.dtype), _generate_row)
_generated(_keep_out_of_line, lambda: types.none, _generate_out_of_line)


@leaf
def _pitch(matrix: Array) -> int:
    """Return the distance between rows, which BLAS calls the leading dimension."""
    return max(matrix.strides[0] // matrix.itemsize, matrix.shape[1], 1)


@leaf
def _dot(first: Any, second: Any, length: int) -> float:
    _keep_out_of_line()
    total = 0.0
    for i in range(length):
        total += first[i] * second[i]
    return total


@leaf
def _add_multiple(scale: float, source: Any, target: Any, length: int) -> None:
    _keep_out_of_line()
    for i in range(length):
        target[i] += scale * source[i]


@leaf
def add_product(scale: float, first: Array, second: Array, total: Array) -> None:
    """Add ``scale * first @ second`` to `total`."""
    rows, columns = total.shape
    inner = first.shape[1]
    if rows * columns * inner > SMALL_WORK:
        _dgemm((_PLAIN, _PLAIN, columns, rows, inner, scale,
                second, _pitch(second), first, _pitch(first), 1.0, total, _pitch(total)))  # fmt: skip
        return
    for i in range(rows):
        for j in range(inner):
            _add_multiple(scale * first[i, j], _row(second, j), _row(total, i), columns)


@leaf
def add_row_products(first: Array, second: Array, total: Array) -> None:
    """Add ``first @ second.T`` to `total`."""
    rows, columns = total.shape
    inner = first.shape[1]
    if rows * columns * inner > SMALL_WORK:
        _dgemm((_TRANSPOSED, _PLAIN, columns, rows, inner, 1.0,
                second, _pitch(second), first, _pitch(first), 1.0, total, _pitch(total)))  # fmt: skip
        return
    for i in range(rows):
        for j in range(columns):
            total[i, j] += _dot(_row(first, i), _row(second, j), inner)


@leaf
def add_gram(scale: float, rows: Array, total: Array) -> None:
    """Add ``scale * rows @ rows.T`` to the lower triangle of `total`."""
    count, width = rows.shape
    if count * count * width // 2 > SMALL_WORK:
        _dsyrk((_UPPER, _TRANSPOSED, count, width, scale, rows, _pitch(rows), 1.0, total, _pitch(total)))
        return
    for i in range(count):
        for j in range(i + 1):
            total[i, j] += scale * _dot(_row(rows, i), _row(rows, j), width)


@subroutine
def factorise(matrix: Array) -> bool:
    """Replace the lower triangle by its Cholesky factor L. Return False if it is not positive definite."""
    size = len(matrix)
    if size**3 > SMALL_WORK:
        failure = np.zeros(1, np.int64)
        _dpotrf((_UPPER, size, matrix, _pitch(matrix), failure))
        return bool(failure[0] == 0)
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j] - _dot(_row(matrix, i), _row(matrix, j), j)
            if j == i and rest <= 0:
                return False
            matrix[i, j] = np.sqrt(rest) if j == i else rest / matrix[j, j]
    return True


@leaf
def solve_lower(factor: Array, rows: Array) -> None:
    """Replace each row b by the solution of ``L x = b``."""
    count, size = rows.shape
    if count * size * size > SMALL_WORK:
        _dtrsm((_LEFT, _UPPER, _TRANSPOSED, _PLAIN, size, count, 1.0,
                factor, _pitch(factor), rows, _pitch(rows)))  # fmt: skip
        return
    for row in range(count):
        for i in range(size):
            rows[row, i] = (rows[row, i] - _dot(_row(factor, i), _row(rows, row), i)) / factor[i, i]


@leaf
def solve_upper(factor: Array, rows: Array) -> None:
    """Replace each row b by the solution of ``L.T x = b``."""
    count, size = rows.shape
    if count * size * size > SMALL_WORK:
        _dtrsm((_LEFT, _UPPER, _PLAIN, _PLAIN, size, count, 1.0, factor, _pitch(factor), rows, _pitch(rows)))
        return
    for row in range(count):
        for i in range(size - 1, -1, -1):
            rows[row, i] /= factor[i, i]
            _add_multiple(-rows[row, i], _row(factor, i), _row(rows, row), i)
