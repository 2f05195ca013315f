"""The rules that every operator must meet, each a function that raises AssertionError."""

from collections.abc import Callable
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from .._runtime import arguments
from .._runtime.arrays import Array, Shape, complex_normal, energy, inner, relative
from .base import HankelOperator, Operand

# Far above the rounding of double precision, far below any real mistake.
TOLERANCE = 1e-9
# Unequal counts of vectors, so that a transposed core cannot pass.
LEFT_VECTORS = 2
RIGHT_VECTORS = 3
# The mean of this many sketches pins the weights to some 30%, and over a long signal its squared
# miss stays well within this multiple of the sketches' own scatter.
SKETCH_VECTORS = 24
SKETCH_SLACK = 1.5


def _draw(*shapes: Shape) -> list[Array]:
    rng = arguments.generator(None)
    return [complex_normal(rng, shape) for shape in shapes]


def _expect(holds: Any, operator: HankelOperator, rule: str) -> None:
    if not holds:
        raise AssertionError(f"{type(operator).__name__}: {rule}")


def _expect_close(found: Any, expected: Array, operator: HankelOperator, rule: str) -> None:
    shape = np.shape(found)
    _expect(shape == expected.shape, operator, f"{rule}, of shape {expected.shape}, but has shape {shape}.")
    miss = relative(energy(found - expected), energy(expected))
    _expect(miss <= TOLERANCE, operator, f"{rule}, but differs by a relative {miss:.2g}.")


def _expect_shape(found: Any, shape: Shape, operator: HankelOperator, name: str) -> None:
    got = f"shape {found.shape}" if isinstance(found, np.ndarray) else f"a {type(found).__name__}"
    holds = isinstance(found, np.ndarray) and found.shape == shape
    _expect(holds, operator, f"{name} must return an array of shape {shape}, but returned {got}.")


def check_declarations(operator: HankelOperator) -> None:
    """Check what needs no product: the base class is initialised, the weights and the time axes."""
    initialised = hasattr(operator, "signal_shape") and hasattr(operator, "matrix_shape")
    _expect(initialised, operator, "__init__ must call super().__init__(signal_shape, matrix_shape).")
    weights = operator.weights()
    _expect_shape(weights, operator.signal_shape, operator, "weights")
    positive = np.isrealobj(weights) and np.all(np.isfinite(weights) & (weights >= 0)) and weights.any()
    _expect(positive, operator, "weights must be real, finite, and positive or zero; not all zero.")
    axes = list(operator.time_axes())
    valid = axes == sorted(set(axes) & set(range(len(operator.signal_shape))))
    _expect(valid, operator, f"time_axes must be axes of the signal in rising order, but is {axes}.")


def check_shapes(operator: HankelOperator) -> None:
    """Check the shapes that `apply` and `adjoint` return."""
    signal, matrix = _draw(operator.signal_shape, operator.matrix_shape)
    _expect_shape(operator.apply(signal), operator.matrix_shape, operator, "apply")
    _expect_shape(operator.adjoint(matrix), operator.signal_shape, operator, "adjoint")


def check_linearity(operator: HankelOperator) -> None:
    """Check that `apply` is linear over the reals."""
    first, second = _draw(operator.signal_shape, operator.signal_shape)
    expected = -2.5 * operator.apply(first) + operator.apply(second)
    rule = "linearity: apply(a * x + y) must equal a * apply(x) + apply(y) for real a"
    _expect_close(operator.apply(-2.5 * first + second), expected, operator, rule)


def check_adjoint(operator: HankelOperator) -> None:
    """Check the adjoint identity on complex inputs."""
    signal, matrix = _draw(operator.signal_shape, operator.matrix_shape)
    lifted = operator.apply(signal)
    miss = abs(inner(lifted, matrix) - inner(signal, operator.adjoint(matrix)))
    holds = miss <= TOLERANCE * np.sqrt(energy(lifted) * energy(matrix) / prod(matrix.shape))
    rule = "adjoint must satisfy vdot(apply(x), M).real == vdot(x, adjoint(M)).real for complex x and M."
    _expect(holds, operator, rule)


def check_weights(operator: HankelOperator) -> None:
    """Check that ``adjoint(apply(.))`` is diagonal, with the weights on the diagonal."""
    (signal,) = _draw(operator.signal_shape)
    expected = operator.weights() * signal
    rule = "adjoint(apply(x)) must equal weights() * x"
    _expect_close(operator.adjoint(operator.apply(signal)), expected, operator, rule)


def check_products(operator: HankelOperator) -> None:
    """Check each of the five products against the dense matrix."""
    signal, left, core, right = _factors(operator)
    matrix = operator.apply(signal.array)
    mixed = Operand(core @ right.array)
    times_right = right.array.conj() @ matrix.T
    summed = operator.adjoint(left.array.T @ mixed.array)
    products: dict[str, tuple[tuple[Any, ...], Array]] = {
        "matmat": ((signal, right), times_right),
        "rmatmat": ((signal, left), left.array.conj() @ matrix),
        "adjoint_outer": ((left, mixed), summed),
        "compress": ((signal, left, right), left.array.conj() @ times_right.T),
        "adjoint_factored": ((left, core, right), summed),
    }
    for name, (operands, expected) in 2 * list(products.items()):  # The second round meets the caches.
        found = getattr(operator, name)(*operands)
        _expect_close(found, expected, operator, f"{name} must equal its dense formula")


def check_inputs_unchanged(operator: HankelOperator) -> None:
    """Check that no method writes to its arguments, or reuses the array that it returned before."""
    signal, left, core, right = _factors(operator)
    calls: dict[str, tuple[Any, ...]] = {
        "apply": (signal.array,),
        "adjoint": (*_draw(operator.matrix_shape),),
        "matmat": (signal, right),
        "rmatmat": (signal, left),
        "adjoint_outer": (left, Operand(core @ right.array)),
        "compress": (signal, left, right),
        "adjoint_factored": (left, core, right),
    }
    for name, operands in calls.items():
        arrays = [operand.array if isinstance(operand, Operand) else operand for operand in operands]
        copies = [array.copy() for array in arrays]
        first, second = (getattr(operator, name)(*operands) for _ in range(2))
        fresh = any(np.may_share_memory(first, array) for array in arrays) or not np.may_share_memory(
            first, second
        )
        _expect(fresh, operator, f"{name} must return a new array on each call, not a buffer that it reuses.")
        _expect(
            all(map(np.array_equal, arrays, copies)), operator, f"{name} must leave its inputs unchanged."
        )


def check_matrix_free(operator: HankelOperator) -> None:
    """Check that the products agree with each other and with the weights, without the dense matrix."""
    signal, left, core, right = _factors(operator)
    compressed = left.array.conj() @ operator.matmat(signal, right).T
    other_way = operator.rmatmat(signal, left) @ right.array.conj().T
    _expect_close(other_way, compressed, operator, "rmatmat must be the adjoint of matmat")
    _expect_close(operator.compress(signal, left, right), compressed, operator, "compress must match matmat")
    summed = operator.adjoint_outer(left, Operand(core @ right.array))
    rule = "adjoint_factored must match adjoint_outer"
    _expect_close(operator.adjoint_factored(left, core, right), summed, operator, rule)
    found = inner(summed, signal.array)
    expected = inner(core, compressed)
    holds = abs(found - expected) <= TOLERANCE * np.sqrt(energy(core) * energy(compressed))
    _expect(holds, operator, "adjoint_outer must be the adjoint of matmat.")

    # For random unit phases v, A(x) v v^H averages to A(x), so its adjoint averages to weights * x.
    (noise,) = _draw((SKETCH_VECTORS, operator.matrix_shape[1]))
    sketches = []
    for phases in np.exp(1j * np.angle(noise)):
        vector = Operand(phases[None])
        sketches.append(operator.adjoint_outer(Operand(operator.matmat(signal, vector)), vector))
    mean = np.mean(sketches, axis=0)
    scale = 1 / np.where((weights := operator.weights()) > 0, weights, weights.max())
    scatter = sum(energy(sketch - mean, scale) for sketch in sketches) / SKETCH_VECTORS / (SKETCH_VECTORS - 1)
    miss = energy(mean - weights * signal.array, scale)
    holds = miss <= SKETCH_SLACK * scatter + TOLERANCE * energy(mean, scale)
    _expect(holds, operator, "adjoint(apply(x)) must equal weights() * x, but differs on average.")


def lifts_to_rank_one(operator: HankelOperator, axes: Shape) -> bool:
    """Say whether the lift of one damped exponential along these axes has rank 1, by one product."""
    shape = operator.signal_shape
    *lines, right = _draw(*((length,) for length in shape), (2, operator.matrix_shape[1]))
    for axis in axes:
        lines[axis] = np.exp((1j * np.sqrt(axis + 0.5) - 1 / shape[axis]) * np.arange(shape[axis]))
    values = np.linalg.svd(
        operator.matmat(Operand(reduce(np.multiply.outer, lines)), Operand(right)), compute_uv=False
    )
    return bool(values[1:].sum() <= TOLERANCE**0.5 * values[0])


def check_time_axes(operator: HankelOperator) -> None:
    """Check that exponentials along the time axes have the rank that the modal fit takes them to have."""
    axes = tuple(operator.time_axes())
    rule = f"time_axes is {axes}, but one damped exponential along them does not lift to rank 1. Return ()."
    _expect(not axes or lifts_to_rank_one(operator, axes), operator, rule)


def check_real(operator: HankelOperator) -> None:
    """Check that an operator that takes real operands gives the same for them, as real arrays."""
    if not operator.takes_real:
        return
    signal, left, core, right = _factors(operator)
    signal, left, right, mixed = (
        Operand._of(each.real) for each in (signal.array, left.array, right.array, core @ right.array)
    )
    calls: dict[str, tuple[Any, ...]] = {
        "matmat": (signal, right),
        "rmatmat": (signal, left),
        "adjoint_outer": (left, mixed),
        "compress": (signal, left, right),
        "adjoint_factored": (left, core.real.copy(), right),
    }
    for name, operands in calls.items():
        found = getattr(operator, name)(*operands)
        same = [Operand(each.array) if isinstance(each, Operand) else each + 0j for each in operands]
        _expect(np.isrealobj(found), operator, f"takes_real is set, so {name} must keep real operands real.")
        rule = f"takes_real is set, so {name} must not depend on the type of its operands"
        _expect_close(found, getattr(operator, name)(*same), operator, rule)


def checked_part(name: str, operator: Any) -> HankelOperator:
    """Return an operator that another is to be made of."""
    if not isinstance(operator, HankelOperator):
        raise TypeError(f"{name} must be a HankelOperator instance, not {operator!r}.")
    try:
        check_declarations(operator)
    except AssertionError as error:
        raise ValueError(f"{name} breaks the contract. {error}") from None
    return operator


def _factors(operator: HankelOperator) -> tuple[Operand, Operand, Array, Operand]:
    rows, columns = operator.matrix_shape
    signal, left, core, right = _draw(
        operator.signal_shape, (LEFT_VECTORS, rows), (LEFT_VECTORS, RIGHT_VECTORS), (RIGHT_VECTORS, columns)
    )
    return Operand(signal), Operand(left), core, Operand(right)


# An operator that fails one of these cannot be used at all.
LIFT_CHECKS: tuple[Callable[[HankelOperator], None], ...] = (
    check_declarations,
    check_shapes,
    check_inputs_unchanged,
    check_linearity,
    check_adjoint,
    check_weights,
    check_products,
    check_real,
)
CHECKS = (*LIFT_CHECKS, check_time_axes)
