"""The entry point for a model that the user states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._output.result import ConvergenceWarning
from .._runtime import arguments
from .._runtime.notices import warn
from .._solver.monitor import progress_bar
from .._solver.state import Status
from .._stated.blocks import Outputs, fit_all
from .._stated.model import Model
from .._stated.request import Samples
from .._stated.result import ModeFit
from .._stated.terms import Decay, Figure, Offset, Tone
from .._stated.verdict import REASONS

_ENDINGS = {
    Status.NO_DATA: "no samples",
    Status.DIVERGED: "infinite samples (set them to NaN)",
    Status.MAX_ITER: "figures that were still moving, as a needless mode's do (bound them, or drop it)",
}


def fit_modes(
    samples: Any,
    times: Any,
    modes: Sequence[Tone | Decay | Offset],
    *,
    axis: int | str = -1,
    channel_axis: int | str | Sequence[int | str] | None = None,
    mask: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    noise: str = "white",
    response: ArrayLike | None = None,
    delay: Figure = 0.0,
    period: float | None = None,
    shared: str | Sequence[str] = (),
    progress: bool = False,
    workers: int | None = None,
) -> ModeFit:
    """Fit a sum of the modes that you state, with no starting values, to one record or to a whole image.

    The model is ``sum amplitude * envelope(t) * exp((2j * pi * frequency - damping) * t)``, and its real part
    for real samples.

    Parameters
    ----------
    samples : array_like
        Real or complex. NaN is a gap. Every axis but `axis` and `channel_axis` holds separate records.
    times : array_like, shape (m,)
        In any order, and they may repeat. Amplitudes are stated at time 0. Dates count in seconds from the
        earliest.
    modes : sequence of Tone, Decay and Offset
        The model.
    axis : int or str, default -1
        The axis that the times run along, by number or by xarray name.
    channel_axis : int, str, or a sequence of them, optional
        Axes whose channels share their frequencies, dampings and delay, and have their own amplitudes.
    mask : array_like, optional
        True where observed. It has shape (m,), or broadcasts to `samples`.
    sample_weight : array_like, optional
        Inverse noise variances, at any scale; shaped as `mask` may be.
    noise : {"white", "counts"}, default "white"
        ``"white"`` is least squares, with one unknown variance for each record. ``"counts"`` is Poisson
        maximum likelihood, for raw counts.
    response : array_like, shape (m,), optional
        The instrument's response at the same times, which must be even, at any scale. It excites every mode
        but the offset. No mode may then have an envelope.
    delay : float or (float, float) or None, default 0.0
        The time by which the response is shifted: fixed, bounded, or None if it is free.
    period : float, optional
        The time between pulses. The tails of earlier pulses then add in.
    shared : str or sequence of str, default ()
        ``"phase"``, ``"damping"`` or both: all the tones of a record, in all its channels, have that figure
        in common. Tones share their phase at time 0, and may still differ in sign.
    progress : bool, default False
        Show a progress bar, which counts records.
    workers : int, optional
        The number of threads. By default, the available cores if there are enough records to gain from them.

    Returns
    -------
    ModeFit

    Raises
    ------
    ValueError, TypeError
        For a bad argument, naming it and the remedy.

    Warns
    -----
    ConvergenceWarning
        Once, if any record has too few samples, only noise, or a residual that shows the model to be wrong.

    Examples
    --------
    >>> import numpy as np
    >>> from lppg_nb import Decay, Offset
    >>> delays = np.geomspace(0.05, 5, 10)
    >>> fit = fit_modes(1 - 2 * np.exp(-1.2 * delays), delays, [Decay(), Offset()])
    >>> fit.damping.round(6), fit.amplitude.round(6)
    (array([1.2, 0. ]), array([-2.,  1.]))
    """
    read = Samples.read(samples, times, axis, channel_axis, mask, sample_weight)
    model = Model.checked(
        modes, read.times, read.order, np.isrealobj(read.values), noise, shared,
        response=response, delay=delay, period=period,
    )  # fmt: skip
    if model.counts:
        read.require_counts()
    workers = None if workers is None else arguments.integer("workers", workers)
    with progress_bar(arguments.flag("progress", progress), "record", len(read.values)) as bar:
        outputs = fit_all(model, read, workers, bar)
    if outputs.status.any():
        warn(_summary(outputs), ConvergenceWarning)
    if _is_far_from_zero(model, outputs):
        warn(
            "times begin so long after 0 that amplitudes, which are stated there, overflow or vanish. "
            "Subtract the first time."
        )
    return ModeFit._of(model, read, outputs)


def _summary(outputs: Outputs) -> str:
    counts = {reason: np.count_nonzero(outputs.verdict == kind) for kind, reason in REASONS.items()}
    counts |= {reason: np.count_nonzero(outputs.status == kind) for kind, reason in _ENDINGS.items()}
    if len(outputs.status) == 1:
        return f"The fit cannot be trusted. The record has {max(counts, key=counts.__getitem__)}."
    listed = "; ".join(f"{count} with {reason}" for reason, count in counts.items() if count)
    total = f"{sum(counts.values())} of {len(outputs.status)}"
    return f"{total} records cannot be trusted, and status says which: {listed}."


def _is_far_from_zero(model: Model, outputs: Outputs) -> bool:
    """Say whether a mode of a sound record changes by more than floating point holds, from time 0 on."""
    if abs(model.timing.lead) < 1:
        return False
    dampings = outputs.figures[outputs.status == Status.CONVERGED, len(model) : 2 * len(model)]
    return bool((np.abs(dampings * model.timing.lead * model.unit) > np.log(np.finfo(float).max) / 2).any())
