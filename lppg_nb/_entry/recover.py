"""The main entry point."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

from numpy.typing import ArrayLike

from .._input.hints import warn_of_sensors
from .._input.request import Request
from .._operators.base import HankelOperator
from .._operators.multilevel import Lengths
from .._output.result import ConvergenceWarning, Result
from .._policy.solve import solve
from .._runtime.notices import warn
from .._runtime.threads import using_workers
from .._solver.method import Method
from .._solver.monitor import Step, progress_bar


def recover(
    samples: Any,
    rank: int | None = None,
    *,
    mask: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    operator: HankelOperator | str | None = None,
    window: Lengths | None = None,
    method: Method | str = "auto",
    robust: bool = False,
    tol: float | None = None,
    max_iter: int | None = None,
    x0: ArrayLike | None = None,
    callback: Callable[[Step], object] | None = None,
    progress: bool = False,
    workers: int | None = None,
    rng: Any = None,
    undamped: bool = False,
    channel_axis: int | str | Sequence[int | str] | None = None,
    band: ArrayLike | None = None,
) -> Result:
    """Fill the gaps in a sum of damped exponentials, and remove its noise.

    Parameters
    ----------
    samples : array_like
        Real or complex, of any dimension, on a regular grid. NaN, None and masked entries are gaps.
        It is never modified. The times of a pandas index or of xarray coordinates are read, so rows may be
        absent, repeated or out of order; the columns of a DataFrame indexed by time are channels.
    rank : int, optional
        Number of complex exponentials: a real sinusoid counts 2 and an offset 1. It is exact for a named
        method and a ceiling for ``"auto"``. By default it is chosen from the data.
    mask : array_like, optional
        True or 1 where observed. It broadcasts to `samples` and combines with NaN gaps.
        If both are labelled, it is matched by name and label, as are `sample_weight` and `x0`.
    sample_weight : array_like, optional
        Inverse noise variance of each sample, at any scale. It broadcasts to `samples`.
    operator : HankelOperator or str, optional
        The matrix structure, or the name of a registered one. By default, the Hankel structure for the
        dimension of `samples`.
    window : int or tuple of int, optional
        Window length on each axis, for low-rank steps and ``method="patches"``; ``n // 2 + 1`` for named
        methods. A window of 1 does what `channel_axis` does. With `channel_axis` it may leave those axes out.
    method : str or Method, default "auto"
        ``"auto"``, one of its models, or a named method. ``"modes"`` holds it to a sum of exponentials,
        ``"continuum"`` to strong modes plus a random signal, ``"autoregression"`` to linear prediction along
        one time axis, ``"patches"`` to small patches of low rank, and ``"low-rank"`` to a whole Hankel matrix
        of low rank. The named methods are ``"lppg"``, ``"mpg"``, ``"pg"``, ``"reweighted"``, ``"fiht"``,
        ``"pgd"``, ``"cadzow"`` and ``"emac"``, a method object such as ``LPPG(beta=1e-6)``, or your own.
    robust : bool, default False
        Find gross outliers, leave them out, and report them in `Result.outliers`.
    tol : float, optional
        Stopping tolerance of the final solve: 1e-6 for the paper's methods, while ``"auto"`` and
        ``"reweighted"`` go on until the steps are far below the noise. 0 runs exactly `max_iter` steps,
        and then raises no doubts about the answer.
    max_iter : int, optional
        Most steps of the final solve; 1000 by default. Searches for rank and beta have their own limits.
    x0 : array_like, optional
        A complete signal to start from.
    callback : callable, optional
        Called after each step, searches included, with an object that has ``n_iter``, ``residual``,
        ``objective``, ``signal`` and ``matrix``. Raising `StopIteration` ends the run with a result.
    progress : bool, default False
        Show a progress bar.
    workers : int, optional
        The number of threads. By default, the available cores if the signal is long enough to gain from them.
    rng : int or numpy.random.Generator, optional
        For the starting vectors and held-out samples. By default a fixed stream, so that calls agree.
    undamped : bool, default False
        The modes neither decay nor grow. With a named method it applies to `Result.modes` alone.
    channel_axis : int, str, or a sequence of them, optional
        The axes that hold channels, such as sensors or coils, by number or by xarray name. Channels share
        their frequencies, and help to fill each other's gaps. Other axes are time or space.
    band : array_like, shape (2,) or (d, 2), optional
        The lowest and highest frequency that the signal holds, for all d time axes or for each. It is in
        cycles a sample, which is hertz times the spacing. For complex samples it may lie anywhere, also
        across 0.5; for real ones it includes its mirror image. Samples on a sub-grid, such as pilots, need
        it to tell a frequency from its aliases, and otherwise get the lowest alias and a warning.

    Returns
    -------
    Result

    Raises
    ------
    ValueError, TypeError
        For a bad argument, naming it and the remedy.
    MemoryError
        At once, if the problem is too large. The error is a ValueError too.

    Warns
    -----
    ConvergenceWarning
        If the steps run out, the method diverges, or the samples do not support the answer.

    Examples
    --------
    >>> import numpy as np
    >>> truth = np.cos(0.5 * np.arange(40))
    >>> samples = np.where(np.arange(40) % 7 < 3, np.nan, truth)
    >>> result = recover(samples)
    >>> result.rank, np.allclose(result.signal, truth)
    (2, True)
    """
    request = Request.read(
        samples, rank, mask=mask, sample_weight=sample_weight, operator=operator, window=window,
        method=method, robust=robust, tol=tol, max_iter=max_iter, x0=x0, callback=callback,
        progress=progress, workers=workers, rng=rng, undamped=undamped, channel_axis=channel_axis, band=band,
    )  # fmt: skip
    return answered(request)


def answered(request: Request) -> Result:
    """Solve a request, and warn of what its caller did not ask for."""
    options = request.options
    size = prod(options.operator.signal_shape)
    with using_workers(options.workers, size), progress_bar(options.progress, "step") as bar:
        outcome = solve(request.problem(bar), options, request.start)
        result = Result._of(outcome, request)
    if outcome.should_warn(options.tol):
        warn(result.message, ConvergenceWarning)
    if request.sensor_axis is not None and result.model != "modes":
        warn_of_sensors(request.sensor_axis)
    return result
