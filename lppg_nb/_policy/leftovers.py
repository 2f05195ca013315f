"""Reasons to doubt a table of modes, from where in time the signal and the misfit lie."""

import numpy as np

from .._models.modal import verdicts
from .._models.modal.fit import Fit
from .._runtime.arrays import Array

# A signal starts late if at least this many samples pass before it reaches half its height, and the first
# half of them have under this share of the power that follows.
LEAST_DELAY, QUIET = 6, 0.01
# The misfit is compared over this many blocks of time, with at least as many samples in each.
BLOCKS = 8
# It is no steady noise if its mean is this many times its median block's, and has this share of the energy.
UNSTEADY, HARMFUL_SHARE = 4.0, 0.01


def doubt_table(fit: Fit, chosen: bool, steps: Array | None = None) -> str | None:
    """Doubt a table. Only one whose length was `chosen` from the data must leave nothing but noise.

    Samples at uneven times bring their typical `steps`.
    """
    scatter = fit.scatter
    if fit.nearly_exact:
        return None
    for axis in range(len(scatter.lengths)):
        times, power = _power_in_time(fit, [each.parts for each in scatter.sampled], axis)
        onset = int(np.argmax(power >= power.max() / 4))
        lead, after = power[: onset // 2], power[onset : onset + onset // 2]
        if onset >= LEAST_DELAY and lead.mean() < QUIET * after.mean() and not verdicts.is_plain(fit):
            where = f"at sample {times[onset]:.0f}"
            if steps is not None:
                where = f"{times[onset] * steps[axis]:.6g} after the first time"
            where += f" of time axis {axis}" * (len(scatter.lengths) > 1)
            return (
                f"The signal starts late, {where}, which no sum of exponentials does, so the dampings and "
                "amplitudes are wrong. Cut the record there."
            )
    if chosen and fit.misfit > HARMFUL_SHARE * scatter.energy:
        # Differences keep the slow swings of red noise from passing for a burst.
        changes = [np.diff(each, prepend=each[:, :1]) for each in fit.residuals]
        if all(_is_unsteady(_power_in_time(fit, parts, 0)[1]) for parts in (fit.residuals, changes)):
            return (
                f"The modes leave {(fit.misfit / scatter.energy) ** 0.5:.0%} of the signal, far more than "
                "steady noise explains. Pass a rank for more, robust=True for outliers, or cut the record."
            )
    return None


def _power_in_time(fit: Fit, parts: list[Array], axis: int) -> tuple[Array, Array]:
    """Return the distinct times on an axis, and the mean power of each group's `parts` at them."""
    sampled = fit.scatter.sampled
    times, index = np.unique(np.hstack([each.times[axis] for each in sampled]), return_inverse=True)
    powers = [np.mean(own**2, axis=0) for own in parts]
    return times, np.bincount(index, np.hstack(powers)) / np.bincount(index)


def _is_unsteady(power: Array) -> bool:
    if len(power) < BLOCKS**2:
        return False
    return bool(power.mean() > UNSTEADY * np.median([each.mean() for each in np.array_split(power, BLOCKS)]))
