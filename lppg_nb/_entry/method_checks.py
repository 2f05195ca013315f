"""The rules that every method must meet, each a function that raises AssertionError."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._output.result import ConvergenceWarning, Result
from .._runtime import arguments
from .._runtime.arrays import Array, Shape, complex_normal
from .._solver.method import Method
from .._solver.monitor import Step
from .._solver.state import Status
from .nmse import nmse
from .recover import recover
from .recover_linear import recover_linear

# Every method of the library recovers this rank from this share of a short signal with ease.
RANK = 2
OBSERVED = 0.8
LENGTH = 47
STEPS = 20
# Far above the error that the default tolerance leaves, far below that of a wrong answer.
TOLERANCE = 1e-3


def _tones(shape: Shape, real: bool = False) -> tuple[Array, Array]:
    """Return a signal of the `RANK`, and its samples with gaps."""
    time = np.tensordot(1 + np.arange(len(shape)), np.indices(shape), 1)
    truth = np.cos(0.7 * time) if real else np.exp(0.7j * time) + 0.8 * np.exp(-0.9j * time)
    return truth, np.where(arguments.generator(None).random(shape) < OBSERVED, truth, np.nan)


def _run(method: Method, samples: Array, *measurement: Array, **options: Any) -> Result:
    solve: Any = recover_linear if measurement else recover
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        try:
            return solve(samples, *measurement, RANK, method=method, **options)
        except (TypeError, ValueError) as error:
            raise AssertionError(f"{type(method).__name__}: {error}") from error


def _expect(holds: Any, method: Method, rule: str) -> None:
    if not holds:
        raise AssertionError(f"{type(method).__name__}: {rule}")


def check_iterates(method: Method) -> None:
    """Check that each step keeps the rank, reports a residual, and leaves earlier iterates as they were."""
    seen: list[tuple[Step, Array]] = []
    options = {"tol": 0, "max_iter": STEPS, "callback": lambda step: seen.append((step, step.signal))}
    result = _run(method, _tones((LENGTH,))[1], **options)
    _expect(result.status is not Status.DIVERGED, method, "it must not diverge on two clean tones.")
    _expect(result.rank <= RANK or not method._needs_rank, method, "its matrix must not exceed the rank.")
    has_residual = np.isfinite(result.history.residual[-1])
    _expect(has_residual, method, "step must give its Iterate a residual, or no run can converge.")
    unchanged = all(np.array_equal(step.signal, signal) for step, signal in seen)
    _expect(unchanged, method, "step must not change the iterate that it is given.")


def check_repeatable(method: Method) -> None:
    """Check that a method keeps nothing from one run to the next."""
    first, second = (_run(method, _tones((LENGTH,))[1], tol=0, max_iter=3).signal for _ in range(2))
    _expect(np.allclose(first, second), method, "two runs must agree. Keep all state in the Iterate.")


def check_fixed_point(method: Method) -> None:
    """Check that a method starts from the signal that it is given, and stays at the truth."""
    truth, samples = _tones((LENGTH,))
    found = _run(method, samples, x0=truth, tol=0, max_iter=2).signal
    stays = nmse(found, truth) < TOLERANCE or not method._needs_rank  # A convex method starts from its dual.
    _expect(stays, method, "started at the true signal, as by x0, it must stay there.")


def check_progress(method: Method) -> None:
    """Check real and complex signals of one and two dimensions: it gains, and converges only if right."""
    for shape, real in (((LENGTH,), False), ((LENGTH,), True), ((9, 10), False)):
        truth, samples = _tones(shape, real)
        _expect_progress(method, _run(method, samples), np.nan_to_num(samples), truth)


def check_measurement(method: Method) -> None:
    """Check the same through a measurement with orthonormal rows, if the method takes one."""
    if method._takes_measurement:
        truth = _tones((LENGTH,))[0]
        rows = np.linalg.qr(complex_normal(arguments.generator(None), (LENGTH, round(OBSERVED * LENGTH))))[
            0
        ].T
        samples = rows @ truth
        _expect_progress(method, _run(method, samples, rows), rows.conj().T @ samples, truth)


def _expect_progress(method: Method, result: Result, start: Array, truth: Array) -> None:
    error = nmse(result.signal, truth)
    case = f"on clean {truth.dtype} tones of shape {truth.shape}"
    _expect(error < nmse(start, truth), method, f"{case} it must end nearer the truth than it starts.")
    is_honest = error < TOLERANCE or not result.converged
    _expect(is_honest, method, f"{case} its residual met tol at an error of {error:.2g}.")


CHECKS: tuple[Callable[[Method], None], ...] = (
    check_iterates,
    check_repeatable,
    check_fixed_point,
    check_progress,
    check_measurement,
)
