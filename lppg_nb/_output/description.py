"""From a modal fit in the solver's units to `Modes` in the user's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._input.labelled.clock import Clock, seconds_of
from .._models.modal import Figures, Fit
from .._runtime import arguments
from .._runtime.arrays import Array
from .._solver.channels import Layout
from .modes import Modes


def steps_of(dt: Any, layout: Layout) -> Array:
    """Return the user's spacing for each time axis."""
    steps = [arguments.number("dt", seconds_of(step)) for step in np.ravel(dt)]
    axes = layout.time_axes
    if len(steps) == len(layout.shape):
        steps = [steps[axis] for axis in axes]
    if len(steps) not in (1, len(axes)):
        raise ValueError(f"dt has {len(steps)} entries for {len(axes)} time axes. Pass one, or one for each.")
    return np.broadcast_to(steps, len(axes))


def describe(fit: Fit, scale: float, steps: Array, local: bool, clocks: Sequence[Clock | None]) -> Modes:
    """Return the modes of a fit to samples that were divided by `scale`.

    The standard errors use the `local` noise, or else take it as white.
    """
    return describe_all(fit.figures(local), np.array([scale]), steps, clocks)[0]


def describe_all(
    figures: Figures, scales: Array, steps: Array, clocks: Sequence[Clock | None]
) -> list[Modes]:
    """Return each record's modes, for samples `steps` apart. `clocks` count dates in samples."""

    def per_time(values: Array) -> Array:
        return values[..., 0] / steps[0] if len(steps) == 1 else values / steps

    def per_channel(values: Array) -> Array:
        return (values * scales[:, None, None]).reshape(*values.shape[:2], *figures.channel_shape)

    columns = (
        per_time(figures.frequency),
        per_time(figures.damping),
        per_channel(figures.amplitude),
        per_time(figures.frequency_std),
        per_time(figures.damping_std),
        per_channel(figures.amplitude_std),
    )
    powers = np.arange(1, 1 + figures.trend.shape[1])
    trends = per_channel(figures.trend / steps[0] ** powers[:, None])
    pairs = zip(clocks, steps, strict=False)
    rescaled = tuple(clock and tuple(clock._replace(step=clock.step / dt)) for clock, dt in pairs)
    return [
        Modes(
            *(column[record, :rows] for column in columns),
            trend=trends[record, :degrees],
            _real=figures.real,
            _clocks=rescaled,
        )
        for record, (rows, degrees) in enumerate(
            zip(figures.rows.tolist(), figures.degrees.tolist(), strict=True)
        )
    ]
