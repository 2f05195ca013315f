"""The entry point for samples at any times."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.labels import Labels
from .._input.observations import Observations, as_numbers, screen
from .._input.times import Times
from .._operators.multilevel import MultilevelHankel
from .._output.description import describe
from .._output.modes import Modes
from .._output.result import ConvergenceWarning
from .._policy.uneven import solve_uneven
from .._runtime import arguments
from .._runtime.threads import using_workers
from .._solver.monitor import Monitor, progress_bar
from .._solver.problem import UnevenProblem

# One mode has two complex unknowns, and a third sample is the least that can test them.
FEWEST_SAMPLES = 3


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
    values = as_numbers("samples", samples)
    if values.ndim == 0 or len(values) < FEWEST_SAMPLES:
        raise ValueError(
            f"samples has shape {values.shape}. Pass {FEWEST_SAMPLES} or more along its first axis."
        )
    sample_weight = Labels.of(samples, values.shape).matched("sample_weight", sample_weight)
    if sample_weight is not None and np.shape(sample_weight) == values.shape[:1]:
        sample_weight = as_numbers("sample_weight", sample_weight).reshape(-1, *[1] * (values.ndim - 1))
    values, trust = screen(values, None, sample_weight)
    stamps = Times.checked(times, len(values))
    order = np.lexsort(stamps.values[::-1])  # Outliers are judged among their neighbours in time.
    observations = Observations.of(values[order], trust[order])
    rank = None if rank is None else arguments.integer("rank", rank)
    workers = None if workers is None else arguments.integer("workers", workers)
    window = (len(values) // 2 + 1, *[1] * (values.ndim - 1))

    with (
        using_workers(workers, values.size),
        progress_bar(arguments.flag("progress", progress), "step") as bar,
    ):
        problem = UnevenProblem(
            MultilevelHankel(values.shape, window),
            observations.samples,
            observations.trust,
            observations.real,
            arguments.generator(rng),
            Monitor(observations.restore, None, bar),
            arguments.flag("undamped", undamped),
            times=stamps.values[:, order],
            band=stamps.band(band, observations.real),
        )
        fit, gains, doubt = solve_uneven(problem, rank, arguments.flag("robust", robust), stamps.steps)
        modes = describe(fit, observations.scale / gains, stamps.steps, rank is None, [stamps.clock])
    if doubt:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
    return replace(modes, origin=stamps.origin if len(stamps.origin) > 1 else stamps.origin.item())
