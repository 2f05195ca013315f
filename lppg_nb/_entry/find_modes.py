"""The entry point for samples at any times."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._input.request import UnevenRequest
from .._models.modal import ModalState
from .._output.description import describe
from .._output.modes import Modes
from .._output.result import ConvergenceWarning
from .._policy.solve import solve
from .._runtime.notices import warn
from .._runtime.threads import using_workers
from .._solver.monitor import progress_bar


def find_modes(
    samples: Any,
    times: Any,
    rank: int | None = None,
    *,
    band: ArrayLike | None = None,
    undamped: bool = False,
    sample_weight: ArrayLike | None = None,
    robust: bool = False,
    progress: bool = False,
    workers: int | None = None,
    rng: Any = None,
) -> Modes:
    """Find the damped exponentials, and the trend, in samples taken at any times.

    Parameters
    ----------
    samples : array_like, shape (m,) or ``(m, *channels)``
        Real or complex. NaN is a gap. Channels share their modes.
    times : array_like, shape (m,) or (m, d)
        Numbers of any size, such as Julian days, in up to three dimensions; or dates, which count in
        seconds. They may come in any order, and repeat.
    rank : int, optional
        A ceiling, counted as in `recover`: 2 for a real sinusoid. By default, the modes are those that stand
        out from the noise near their own frequency.
    band : array_like, shape (2,) or (d, 2), optional
        The lowest and highest frequency to search, in cycles per unit of time. By default, up to half the
        inverse of the median distance between neighbouring times: from 0 for real samples on one axis, and
        otherwise on both sides. Uneven times can show far higher frequencies.
    undamped : bool, default False
        The modes neither decay nor grow.
    sample_weight : array_like, optional
        Inverse noise variances, at any scale: shape (m,), or one that broadcasts to `samples`.
    robust : bool, default False
        Leave gross outliers out of the fit. `Modes.evaluate` then shows which they were.
    progress, workers, rng
        As for `recover`.

    Returns
    -------
    Modes
        Their `origin` is the earliest time, or 0 for dates.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, naming it and the remedy.
    MemoryError
        At once, if the band is too wide. The error is a ValueError too.

    Warns
    -----
    ConvergenceWarning
        If no mode is found, an alias fits as well, or the samples are too few.

    Examples
    --------
    >>> import numpy as np
    >>> days = 2460000 + np.random.default_rng(0).uniform(0, 50, 40)
    >>> find_modes(np.cos(2 * np.pi * 1.7 * (days - 2460000)), days, band=(0, 3)).frequency.round(6)
    array([1.7])
    """
    request = UnevenRequest.read(
        samples, times, rank, band=band, undamped=undamped, sample_weight=sample_weight, robust=robust,
        progress=progress, workers=workers, rng=rng,
    )  # fmt: skip
    stamps = request.times
    observations = request.observations
    options = request.options
    with (
        using_workers(options.workers, observations.samples.size),
        progress_bar(options.progress, "step") as bar,
    ):
        outcome = solve(request.problem(bar), options, None)
        assert isinstance(outcome.run.state, ModalState)
        fit = outcome.run.state.fit
        modes = describe(fit, observations.scale, stamps.steps, rank is None, [stamps.clock])
        doubt = next(fit.table_doubts(rank is None, stamps.steps), None)
    # If the table is empty, the record's shape may be the reason.
    if outcome.should_warn(None) and (len(modes) or not doubt):
        doubt = outcome.message
    if doubt:
        warn(doubt, ConvergenceWarning)
    return replace(modes, origin=stamps.origin if len(stamps.origin) > 1 else stamps.origin.item())
