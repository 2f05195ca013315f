"""The dense continuum of many short slices at once, each with its own spectrum, which neighbours inform."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._runtime.arrays import Array, Shape
from ..._solver.channels import Group
from .dense import Lags
from .layers import FIRST_NOISE, LEAST_NOISE, LEAST_POWER, Layer, layers_for

# Weak lines beside tall ones emerge last, after about this many rounds.
ROUNDS = 12
# The spectrum is smoothed over this many resolution cells: any more, and lines lend power to their aliases.
WIDTH = 0.1
# A frequency keeps its power only with this many times the energy expected. At 1, a third of noise's would.
PRICE = 1.6
# Entries of the covariance matrices that are held at once.
MOST_ENTRIES = 2**18


@dataclass(frozen=True)
class Pooling:
    """Sparse matrices that average over neighbours: `counts` plainly, `energies` in the data's units."""

    counts: Any
    energies: Any


class Stack:
    """Slices as the channels of `groups`, each scaled to unit variance."""

    def __init__(self, groups: list[Group], count: int, lengths: Shape, dtype: np.dtype) -> None:
        self.groups, self.count, self.lengths, self.dtype = groups, count, lengths, dtype
        self.layers = layers_for(lengths, dtype)
        self._lags = [[Lags(layer, group.places, group.roots) for layer in self.layers] for group in groups]
        self.samples, seen = np.zeros(count), np.zeros((len(self.layers), count, 1))
        signals = np.zeros((count, np.prod(lengths)), dtype)
        for group, lags in zip(groups, self._lags, strict=True):
            self.samples[group.channels] = len(group.places)
            seen[:, group.channels, 0] = [[each.envelope @ each.envelope] for each in lags]
            signals[np.ix_(group.channels, group.places)] = group.roots * group.values
        self._seen, pulls = np.where(seen > 0, seen, np.inf), self._pulls(signals)
        # For each layer, the energy that one exponential would explain; 1 on average for white noise.
        self.periodograms = [np.abs(pull) ** 2 / each for pull, each in zip(pulls, self._seen, strict=True)]

    def solve(self, pooling: Pooling, wanted: Array) -> tuple[Array, Array]:
        """Return the posterior mean of the `wanted` slices, and the variance of their noise."""
        powers, noise = self._first(pooling)
        for _ in range(ROUNDS):
            duals, expected = np.zeros((self.count, np.prod(self.lengths)), self.dtype), np.zeros(self.count)
            found, forms = np.zeros(self.count), [np.zeros_like(power) for power in powers]
            for rows, lags, inverses, own in self._solved(powers, noise, wanted, duals):
                found[rows], expected[rows] = np.vecdot(own, own).real, np.linalg.trace(inverses).real
                for form, each in zip(forms, lags, strict=True):
                    form[rows] = each.quadratic_forms(inverses)
            powers = [
                _pooled(layer, pooling.energies, np.abs(power * pull) ** 2)
                / _pooled(layer, pooling.counts, power * form)
                * ((layer.counts > 0) / PRICE)
                for layer, power, pull, form in zip(
                    self.layers, powers, self._pulls(duals), forms, strict=True
                )
            ]
            noise = (pooling.energies @ (noise**2 * found)) / (
                pooling.counts @ (noise * expected) + LEAST_POWER
            )
            noise = np.maximum(noise, LEAST_NOISE * pooling.energies.sum(axis=1))
        for _ in self._solved(powers, noise, wanted, duals):
            pass
        signals = np.zeros((self.count, *self.lengths), self.dtype)
        for layer, power, pull in zip(self.layers, powers, self._pulls(duals), strict=True):
            layer.add_to(signals, power * pull)
        return signals, noise

    def _first(self, pooling: Pooling) -> tuple[list[Array], Array]:
        """Return the periodograms, scaled to the samples' variance, and the first noise."""
        powers = [
            pooling.energies @ (each / seen) for each, seen in zip(self.periodograms, self._seen, strict=True)
        ]
        parts = zip(powers, self.layers, np.nan_to_num(self._seen[..., 0], posinf=0), strict=True)
        total = sum(power @ layer.counts * seen for power, layer, seen in parts)
        level = pooling.energies.sum(axis=1)
        scale = level * self.samples / np.maximum(total, LEAST_POWER)
        return [power * scale[:, None] for power in powers], FIRST_NOISE * level

    def _solved(
        self, powers: list[Array], noise: Array, wanted: Array, duals: Array
    ) -> Iterator[tuple[Array, list[Lags], Array, Array]]:
        """Yield some rows at a time, their inverse covariances, and those times the samples.

        The last also go into `duals`, on the grid.
        """
        for group, lags in zip(self.groups, self._lags, strict=True):
            members, size = np.flatnonzero(wanted[group.channels]), len(group.places)
            for at in range(0, len(members), step := max(1, MOST_ENTRIES // size**2)):
                rows, values = group.channels[members[at : at + step]], group.values[members[at : at + step]]
                covariances = noise[rows, None, None] * np.eye(size, dtype=self.dtype)
                for each, power in zip(lags, powers, strict=True):
                    each.add_covariance(power[rows], covariances)
                inverses = np.linalg.inv(covariances)
                own = (inverses @ values[..., None])[..., 0]
                duals[np.ix_(rows, group.places)] = group.roots * own
                yield rows, lags, inverses, own

    def _pulls(self, signals: Array) -> list[Array]:
        return [layer.analyse(signals.reshape(self.count, *self.lengths)) for layer in self.layers]


def _pooled(layer: Layer, matrix: Any, values: Array) -> Array:
    return layer.smoothed(matrix @ values, WIDTH) + LEAST_POWER**2
