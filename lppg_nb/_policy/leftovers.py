"""Reasons to doubt a table of modes, from where in time and in frequency the signal and the misfit lie."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.special import fdtri, ndtri

from .._models.modal import verdicts
from .._models.modal.fit import Fit
from .._models.modal.noise import CELLS, residual_periodogram, widest_reach
from .._models.modal.scatter import SIGNIFICANCE
from .._runtime.arrays import Array
from .doubts import HARMFUL_SHARE

# A signal starts late if at least this many samples pass before it reaches half its height, and the first
# half of them have under this share of the power that follows.
LEAST_DELAY, QUIET = 6, 0.01
# The misfit is compared over this many blocks of time, with at least as many samples in each.
BLOCKS = 8
# It is no steady noise if its mean is this many times its median block's.
UNSTEADY = 4.0

EMPTY = (
    "No mode stands out from the noise near its own frequency, so the table is empty. Observe more samples, "
    "or pass a rank to list the strongest peaks."
)


def doubts_of_table(fit: Fit, chosen: bool, steps: Array | None = None) -> Iterator[str]:
    """Yield the doubts. Only a table whose length was `chosen` from the data must leave nothing but noise.

    Samples at uneven times bring their typical `steps`.
    """
    scatter = fit.scatter
    if fit.nearly_exact:
        return

    def place(time: float, axis: int = 0) -> str:
        where = f"at sample {time:.0f}" if steps is None else f"{time * steps[axis]:.6g} after the first time"
        return where + f" of time axis {axis}" * (len(scatter.lengths) > 1)

    for axis in range(len(scatter.lengths)):
        if (onset := _late_start(fit, axis)) is not None:
            yield (
                f"The signal starts late, {place(onset, axis)}, which no sum of exponentials does, so the "
                "dampings and amplitudes are wrong. Cut the record there."
            )
    harmful = fit.misfit > HARMFUL_SHARE * scatter.energy
    if (
        harmful
        and len(scatter.lengths) == 1
        and not verdicts.is_white(fit)
        and (jump := _step(fit)) is not None
    ):
        yield (
            f"The record has a step in level {place(jump)}, which no sum of exponentials has. It can hide "
            "slow modes or pass for them. Subtract the step, or cut the record there."
        )
    if scatter.undamped and _decays(fit) and (len(fit) == 0 or not verdicts.is_plain(fit)):
        yield "The record decays, so steady modes cannot describe it. Leave out undamped=True."
    if harmful and len(scatter.lengths) == 1 and _resonates(fit):
        yield (
            "The modes leave a steady resonance, such as noise drives in a structure. Its lines are not free "
            "decays, so they are missing or have wrong dampings. Recover the autocorrelation instead."
        )
    if chosen and harmful and _bursts(fit):
        yield (
            f"The modes leave {(fit.misfit / scatter.energy) ** 0.5:.0%} of the signal, far more than "
            "steady noise explains. Pass a rank for more, robust=True for outliers, or cut the record."
        )
    if fit.rank == 0 and steps is None:
        yield EMPTY


def _late_start(fit: Fit, axis: int) -> float | None:
    times, power = _power_in_time(fit, [each.parts for each in fit.scatter.sampled], axis)
    onset = int(np.argmax(power >= power.max() / 4))
    lead, after = power[: onset // 2], power[onset : onset + onset // 2]
    late = onset >= LEAST_DELAY and lead.mean() < QUIET * after.mean() and not verdicts.is_plain(fit)
    return times[onset] if late else None


def _step(fit: Fit) -> float | None:
    """Return the time of a step in the residual.

    A line and a step are fitted around each sample. In coloured noise the step's t-statistic has a wider
    spread, which the rest of the record shows.
    """
    for sampled, rows in zip(fit.scatter.sampled, fit.residuals, strict=True):
        if (reach := min(CELLS, rows.shape[1] // BLOCKS)) < BLOCKS:
            continue
        order, ramp = np.argsort(sampled.times[0]), np.arange(2 * reach) - reach + 0.5
        times, rows = sampled.times[0, order], rows[:, order] / sampled.group.roots[order]
        shapes, sizes = np.linalg.qr(np.transpose([0 * ramp + 1, ramp, ramp > 0]))
        along = np.square([ndimage.correlate1d(rows, each) for each in shapes.T])
        left = 2 * reach * ndimage.uniform_filter1d(rows**2, 2 * reach) - along.sum(axis=0)
        ratios = (along[2] / np.maximum(left, np.finfo(float).eps * fit.misfit))[:, reach:-reach]
        spans = times[2 * reach :] - times[: -2 * reach]
        typical = np.median(ratios, axis=1, keepdims=True) / ndtri(3 / 4) ** 2
        ratios *= spans <= 2 * np.median(spans)  # Across a long gap the level may change unseen.
        # A step below the residual's own size does no harm.
        ratios *= along[2, :, reach:-reach] > sizes[2, 2] ** 2 * np.mean(rows**2, axis=1, keepdims=True)
        # The statistic is independent every quarter of the reach, and its spread rests on so many values.
        bar = fdtri(1, 4 * len(times) / reach, 1 - np.exp(-SIGNIFICANCE) / ratios.size)
        if (excess := ratios - bar * typical).max() > 0:
            return times[reach + int(excess.max(axis=0).argmax())]
    return None


def _resonates(fit: Fit) -> bool:
    """Say whether the residual's spectrum has a hump away from zero, in both halves of the record."""
    humps = []
    for half in (-1, 1):
        found = residual_periodogram(fit, half)
        power, side = found.power, 2 * int(widest_reach(found)[0]) + 1
        level = ndimage.uniform_filter1d(power, side, mode="wrap" if fit.scatter.regular else "reflect")
        level = np.roll(level, -(zero := int(found.bins(np.zeros((1, 1)))[0, 0])))
        valleys = np.maximum(np.minimum.accumulate(level), np.minimum.accumulate(level[::-1])[::-1])
        # Each half has half the cells, and so two levels have this ratio by chance. Both must pass.
        bar = fdtri(CELLS, CELLS, 1 - np.exp(-SIGNIFICANCE) * side / len(power))
        humps.append(np.roll(np.where(level > bar * valleys, level - valleys, 0), zero))
    steady = np.minimum(*humps).mean() * fit.scatter.count / fit.scatter.channels
    return bool(steady > HARMFUL_SHARE * fit.scatter.energy)


def _decays(fit: Fit) -> bool:
    early, late = np.array_split(_power_in_time(fit, [each.parts for each in fit.scatter.sampled], 0)[1], 2)
    return bool(len(late) and early.mean() > UNSTEADY * late.mean())


def _bursts(fit: Fit) -> bool:
    # Differences keep the slow swings of red noise from passing for a burst.
    changes = [np.diff(each, prepend=each[:, :1]) for each in fit.residuals]
    return all(_is_unsteady(_power_in_time(fit, parts, 0)[1]) for parts in (fit.residuals, changes))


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
