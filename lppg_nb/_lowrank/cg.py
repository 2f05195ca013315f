"""Conjugate gradients for systems that may be singular in floating point."""

from collections.abc import Callable, Iterator

from .._runtime.arrays import Array, inner

# Curvature below this share of the preconditioner's is rounding error: a step along it would be huge.
LEAST_CURVATURE = 1e-13


def conjugate_gradients(
    multiply: Callable[[Array], Array],
    residual: Array,
    tol: float,
    max_iter: int,
    scaling: Array | float = 1.0,
) -> Iterator[tuple[float, Array]]:
    """Yield each step's length and direction until the residual has fallen by `tol`.

    The caller sums the steps, and can sum along with them what `multiply` computed from each direction.
    `scaling` is a diagonal preconditioner under which the matrix has norm at most 1. SciPy's `cg` offers
    neither those sums nor a safe exit from a singular system.
    """
    direction = scaling * residual
    size = inner(residual, direction)
    goal, span = tol**2 * size, size
    for _ in range(max_iter):
        if not size > goal:
            return
        image = multiply(direction)
        curvature = inner(direction, image)
        if not curvature > LEAST_CURVATURE * span:
            return
        length = size / curvature
        yield length, direction
        residual = residual - length * image
        scaled = scaling * residual
        growth = inner(residual, scaled) / size
        size *= growth
        direction = scaled + growth * direction
        span = size + growth**2 * span  # The direction's squared norm under the preconditioner.
