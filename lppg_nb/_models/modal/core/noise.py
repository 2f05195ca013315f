"""The noise model, and the linear map that makes such noise white.

Up to one variance for each record, the noise of a sample of weight w is the sum of two parts:

- white noise of variance ``(|level| + floor)**power / (scale * w)``, where the level is the signal's own;
- a first-order autoregression that *wanders*. It forgets by a factor e in `memory` steps, and gains the
  variance `wander` at each step. With a long memory it is a random walk.

A Kalman filter turns such noise into independent innovations, in time and memory linear in the length.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...._runtime.arrays import Array
from ...._runtime.jit import kernel, leaf
from .batched import Batched
from .design import subtract_predictions
from .grid import Grid
from .sampling import Sampling, scattered


@dataclass(frozen=True)
class Noise(Batched):
    """The noise of each record.

    `gains`, shape (records, channels), are the factors that give all channels the same noise. `redundancy`
    says how many channels amount to one, because they share their noise. `variances` has the white part's at
    each sample, and each channel's `scale` makes their mean 1. They are empty while no record's `power` is
    above 0. `grain` is the variance that counts lack of what the floor claims for them; see `level.py`.
    """

    gains: Array
    redundancy: Array
    power: Array
    floor: Array
    grain: Array
    scale: Array
    variances: Array
    wander: Array
    memory: Array

    padding: ClassVar = {"variances": 1.0}

    @classmethod
    def white(cls, records: int, channels: int) -> "Noise":
        """Return noise that is independent, and equal at all samples."""
        zeros = np.zeros(records)
        ones = np.ones(records)
        return cls(
            gains=np.ones((records, channels)),
            redundancy=ones,
            power=zeros,
            floor=ones,
            grain=zeros,
            scale=np.ones((records, channels)),
            variances=np.ones((records, channels, 0)),
            wander=zeros,
            memory=ones,
        )

    @property
    def is_white(self) -> Array:
        """Whether it neither wanders nor follows the level."""
        return (self.wander == 0) & (self.power == 0)

    def variances_at(self, levels: Array) -> Array:
        """Return the white part's variances at levels of shape (records, channels, any)."""
        return (np.abs(levels) + self.floor[:, None, None]) ** self.power[:, None, None] / self.scale[
            :, :, None
        ]

    def root_weights(self, sampling: Sampling) -> Array:
        """Return one over the white part's standard deviation at each sample."""
        return sampling.root_weights / np.sqrt(self.variances) if self.power.any() else sampling.root_weights


@dataclass(frozen=True)
class Whitening(Batched):
    """Multiply the samples by `root_weights`, shape (records, channels, m), and subtract their predictions.

    `recursion` has the coefficients of the predictions, and is empty while no record wanders. The channels
    from c up to `group_ends[c]` have the same map. `log_determinant` is half that of the noise's covariance,
    for each real part of the samples, less what the user's weights give.
    """

    root_weights: Array
    recursion: Array
    group_ends: Array
    log_determinant: Array

    @classmethod
    def of(cls, sampling: Sampling, noise: Noise) -> "Whitening":
        root_weights = noise.root_weights(sampling)
        ends = _group_ends(root_weights)
        recursion = np.empty((*root_weights.shape[:2], 2, 0))
        if noise.wander.any():
            root_weights, recursion = _filters(
                sampling.length, sampling.times, root_weights, noise.wander, noise.memory
            )
        log_determinant = np.zeros(len(root_weights))
        if root_weights is not sampling.root_weights:
            ratios = np.divide(
                sampling.root_weights, root_weights, out=np.ones(root_weights.shape), where=root_weights > 0
            )
            log_determinant = np.log(ratios).sum(axis=(1, 2))
        return cls(root_weights, recursion, ends, log_determinant)

    def innovations(self, rows: Array) -> Array:
        """Whiten real rows, as many for each channel, that are already multiplied by the `root_weights`."""
        return _filtered(self.root_weights, self.recursion, rows, False) if self.recursion.size else rows

    def adjoint(self, rows: Array) -> Array:
        """Apply the transpose of `innovations`."""
        return _filtered(self.root_weights, self.recursion, rows, True) if self.recursion.size else rows


def _group_ends(root_weights: Array) -> Array:
    """Return for each channel the next one whose weights differ."""
    records, channels, _ = root_weights.shape
    ends = np.full((records, channels), channels)
    if channels > 1:
        differs = (root_weights[:, 1:] != root_weights[:, :-1]).any(axis=2)
        ends[:, :-1] = np.where(differs, np.arange(1, channels), channels)
        ends = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1].copy()
    return ends


def smoothed_wander(grid: Grid, sampling: Sampling, noise: Noise, misses: Array) -> tuple[Array, Array]:
    """Return the wander's mean and variance on the whole grid, given `misses` at the observed entries.

    The misses have shape (records, rows, size), and row r belongs to channel ``r % channels``. The variance
    is in units of the white part's.
    """
    weights = scattered(noise.root_weights(sampling) ** 2, sampling.indices, grid.size)
    means, variances = _smoothed(weights, np.ascontiguousarray(misses.real), noise.wander, noise.memory)
    if not grid.real:
        means = (
            means + 1j * _smoothed(weights, np.ascontiguousarray(misses.imag), noise.wander, noise.memory)[0]
        )
    return means, variances


@leaf
def stationary_variance(wander: Any, memory: Any) -> float:
    """Return the variance of the wander where nothing is known of it."""
    return -wander / np.expm1(-2 / memory)


@kernel
def _filters(
    lengths: Array, times: Array, root_weights: Array, wanders: Array, memories: Array
) -> tuple[Array, Array]:
    """Return one over each innovation's standard deviation, and the predictions' coefficients."""
    whitening = np.zeros(root_weights.shape)
    recursion = np.zeros((root_weights.shape[0], root_weights.shape[1], 2, root_weights.shape[2]))
    for record, channel in np.ndindex(root_weights.shape[0], root_weights.shape[1]):
        variance = stationary = stationary_variance(wanders[record], memories[record])
        for i in range(lengths[record]):
            weight = root_weights[record, channel, i] ** 2
            kalman_gain = variance * weight / (1 + variance * weight)
            root = root_weights[record, channel, i] / np.sqrt(1 + variance * weight)
            elapsed = times[record, 0, i + 1] - times[record, 0, i] if i + 1 < lengths[record] else 0.0
            kept = np.exp(-elapsed / memories[record])
            whitening[record, channel, i] = root
            recursion[record, channel, 0, i] = kept * (1 - kalman_gain)
            recursion[record, channel, 1, i] = kept * kalman_gain / root if kalman_gain > 0 else 0.0
            variance = kept**2 * variance / (1 + variance * weight) + (1 - kept**2) * stationary
    return whitening, recursion


@kernel
def _filtered(root_weights: Array, recursion: Array, rows: Array, transposed: bool) -> Array:
    filtered = rows.copy()
    each = rows.shape[1] // root_weights.shape[1]
    for record, row in np.ndindex(rows.shape[:2]):
        own = root_weights[record, row // each]
        values = filtered[record, row]
        carry = recursion[record, row // each, 0]
        update = recursion[record, row // each, 1]
        if not transposed:
            subtract_predictions(own, carry, update, values, 0.0)
            continue
        later = 0.0
        for i in range(len(values) - 1, -1, -1):
            value = values[i]
            values[i] += update[i] * later
            later = carry[i] * later - own[i] * value
    return filtered


@kernel
def _smoothed(weights: Array, misses: Array, wanders: Array, memories: Array) -> tuple[Array, Array]:
    """Run Rauch, Tung and Striebel's smoother along each row."""
    means = np.zeros(misses.shape)
    variances = np.zeros(weights.shape)
    for record, row in np.ndindex(misses.shape[:2]):
        wander = wanders[record]
        kept = np.exp(-1 / memories[record])
        if wander == 0:
            continue
        channel = row % weights.shape[1]
        mean = means[record, row]
        variance = variances[record, channel]
        weight = weights[record, channel]
        predicted = 0.0
        predicted_variance = stationary_variance(wander, memories[record])
        for t in range(len(mean)):
            variance[t] = predicted_variance / (1 + predicted_variance * weight[t])
            mean[t] = predicted + variance[t] * weight[t] * (misses[record, row, t] - predicted)
            predicted = kept * mean[t]
            predicted_variance = kept**2 * variance[t] + wander
        for t in range(len(mean) - 2, -1, -1):
            predicted_variance = kept**2 * variance[t] + wander
            kalman_gain = kept * variance[t] / predicted_variance
            mean[t] += kalman_gain * (mean[t + 1] - kept * mean[t])
            variance[t] += kalman_gain**2 * (variance[t + 1] - predicted_variance)
    return means, variances
