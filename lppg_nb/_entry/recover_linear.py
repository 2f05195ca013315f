"""The entry point for any linear measurement."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._input.request import Request
from .._operators.base import HankelOperator
from .._output.result import Result
from .._solver.method import Method
from .._solver.monitor import Step
from .recover import answered


def recover_linear(
    samples: ArrayLike,
    measurement: Any,
    rank: int | None = None,
    *,
    operator: HankelOperator | str | None = None,
    sample_weight: ArrayLike | None = None,
    method: Method | str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    x0: ArrayLike | None = None,
    callback: Callable[[Step], object] | None = None,
    progress: bool = False,
    workers: int | None = None,
    rng: Any = None,
) -> Result:
    """Recover a sum of damped exponentials x from ``samples = measurement @ x + noise``.

    Parameters
    ----------
    samples : array_like, shape (m,)
        Real or complex. NaN drops a row.
    measurement : array_like, sparse matrix or linear operator, shape (m, n)
        Anything that `scipy.sparse.linalg.aslinearoperator` takes, such as a PyLops operator, at any scale.
        It acts on the flattened signal.
    rank : int, optional
        As for `recover`: exact for a named method, and a ceiling for ``"auto"``. By default it is chosen on
        held-out rows.
    operator : HankelOperator or str, optional
        The matrix structure, which also gives the signal its shape. By default, `Hankel1D`.
    sample_weight : array_like, shape (m,), optional
        Inverse noise variance of each sample, at any scale.
    method : str or Method, default "auto"
        ``"auto"`` is accelerated LPPG with its rank and beta chosen from the data. The others are ``"lppg"``,
        ``"mpg"``, ``"pg"``, ``"fiht"``, their method objects, and methods of your own.
    tol, max_iter, x0, callback, progress, workers, rng
        As for `recover`.

    Returns
    -------
    Result
        Its `signal` has the operator's shape, and is real if the samples and the measurement both are.
        `filled` is `signal`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, such as a measurement of the wrong size or with a wrong adjoint.

    Warns
    -----
    ConvergenceWarning
        If the steps run out, the method diverges, the samples are too few, or the measurement cannot tell a
        strong frequency from another.

    Examples
    --------
    >>> import numpy as np
    >>> truth = np.cos(0.5 * np.arange(60))
    >>> measurement = np.random.default_rng(0).standard_normal((24, 60))
    >>> result = recover_linear(measurement @ truth, measurement)
    >>> result.rank, np.allclose(result.signal, truth, atol=1e-4)
    (2, True)
    """
    request = Request.read_linear(
        samples, measurement, rank, operator=operator, sample_weight=sample_weight, method=method, tol=tol,
        max_iter=max_iter, x0=x0, callback=callback, progress=progress, workers=workers, rng=rng,
    )  # fmt: skip
    return answered(request)
