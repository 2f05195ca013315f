"""Conjugate gradients for systems that may be singular in floating point."""

from collections.abc import Callable, Iterator

from .._runtime.arrays import Array, inner

# Curvature below this share of the preconditioner's is rounding error: a step along it would be huge.
LEAST_CURVATURE = 1e-13


def conjugate_gradients(
    probe: Callable[[Array], tuple[float, Callable[[], Array]]],
    residual: Array,
    tol: float,
    max_iter: int,
    preconditioned: Callable[[Array], Array] = lambda residual: residual,
) -> Iterator[tuple[float, Array]]:
    """Yield each step's length and direction until the residual of ``M x = b`` has fallen by `tol`.

    ``probe(p)`` returns ``p^H M p`` and a function that gives ``M p``, which the last step does not need.
    The caller sums the steps, and can sum along with them whatever else `probe` computed. Once
    `preconditioned`, M has a norm of about 1. SciPy's `cg` offers neither these savings nor a safe exit from
    a singular system.
    """
    direction = preconditioned(residual)
    size = inner(residual, direction)
    goal = tol**2 * size
    span = size
    for step in range(1, max_iter + 1):
        if not size > goal:
            return
        curvature, image = probe(direction)
        if not curvature > LEAST_CURVATURE * span:
            return
        length = size / curvature
        yield length, direction
        if step < max_iter:
            residual = residual - length * image()
            scaled = preconditioned(residual)
            growth = inner(residual, scaled) / size
            size *= growth
            direction = scaled + growth * direction
            span = size + growth**2 * span  # The direction's squared norm under the preconditioner.
