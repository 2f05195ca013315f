"""The dense continuum of many short slices at once, each with its own spectrum, which neighbours inform."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._runtime.arrays import Array, Shape
from ..._solver.channels import Group, Layout, grouped
from ..._solver.prior import Band, Prior
from .dense import Lags, inverse_covariances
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

    @property
    def linked(self) -> Array:
        """Which slices have a neighbour that is alike."""
        return self.counts.diagonal() < 1

    def among(self, rows: Array) -> "Pooling":
        """Return the pooling of some slices. It is wrong for those that are linked to any other."""
        return Pooling(self.counts[rows][:, rows], self.energies[rows][:, rows])


class Stack:
    """Flat slices of `values` with their weights, each divided by its entry of `scales` to unit variance.

    `priors` has each distinct prior on frequency under the user's `band`, and the rows that have it.
    """

    def __init__(
        self, values: Array, sample_weights: Array, lengths: Shape, band: Band | None = None
    ) -> None:
        self.band = band
        observed = sample_weights.reshape(-1, *lengths) > 0
        self.priors = list(Prior.of_stack(Layout.of_time(lengths), observed, np.isrealobj(values), band))
        self.count = len(values)
        self.lengths = lengths
        self.dtype = values.dtype
        self.layers = layers_for(lengths, self.dtype)
        self.samples = np.count_nonzero(sample_weights, axis=1)
        self.scales = np.sqrt(np.vecdot(values, sample_weights * values).real / np.maximum(self.samples, 1))
        self._values = values / np.where(self.scales > 0, self.scales, 1)[:, None]
        self._trust = sample_weights
        grids = sample_weights.reshape(self.count, *lengths)
        seen = np.array(
            [grids[each.part].reshape(self.count, -1) @ each.envelope.ravel() ** 2 for each in self.layers]
        )
        self._seen = np.where(seen > 0, seen, np.inf)[..., None]
        pulls = self._pulls(sample_weights * self._values)
        # For each layer, the energy that one exponential would explain; 1 on average for white noise.
        self.periodograms = [
            (pull.real**2 + pull.imag**2) / each for pull, each in zip(pulls, self._seen, strict=True)
        ]

    def among(self, rows: Array) -> "Stack":
        """Return the stack of some slices."""
        return Stack(self._values[rows], self._trust[rows], self.lengths, self.band)

    def groups(self) -> list[Group]:
        """Return the slices as channels, grouped by schedule."""
        return grouped(self._values, self._trust)

    def solve(self, pooling: Pooling) -> tuple[Array, Array]:
        """Return each slice's posterior mean, and the variance of its noise."""
        schedules = [
            (each, [Lags(layer, each.indices, each.root_weights) for layer in self.layers])
            for each in self.groups()
        ]
        densities = [self._density(layer) for layer in self.layers]
        powers, noise = self._first(pooling, densities)
        for _ in range(ROUNDS):
            duals = np.zeros((self.count, np.prod(self.lengths)), self.dtype)
            expected = np.zeros(self.count)
            found = np.zeros(self.count)
            forms = [np.zeros_like(power) for power in powers]
            for rows, lags, inverses, own in self._solved(schedules, powers, noise, duals):
                found[rows] = np.vecdot(own, own).real
                expected[rows] = np.linalg.trace(inverses).real
                for form, each in zip(forms, lags, strict=True):
                    form[rows] = each.quadratic_forms(inverses)
            powers = [
                _pooled(layer, pooling.energies, np.abs(power * pull) ** 2)
                / _pooled(layer, pooling.counts, power * form)
                * ((layer.counts * density > 0) / PRICE)
                for layer, density, power, pull, form in zip(
                    self.layers, densities, powers, self._pulls(duals), forms, strict=True
                )
            ]
            noise = (pooling.energies @ (noise**2 * found)) / (
                pooling.counts @ (noise * expected) + LEAST_POWER
            )
            noise = np.maximum(noise, LEAST_NOISE * pooling.energies.sum(axis=1))
        for _ in self._solved(schedules, powers, noise, duals):
            pass
        signals = np.zeros((self.count, *self.lengths), self.dtype)
        for layer, power, pull in zip(self.layers, powers, self._pulls(duals), strict=True):
            layer.add_to(signals, power * pull)
        return signals, noise

    def _density(self, layer: Layer) -> Array | float:
        """Return each slice's prior for a layer's coefficients."""
        if all(prior.is_flat for prior, _ in self.priors):
            return 1.0
        density = np.empty((self.count, layer.fourier.size))
        for prior, rows in self.priors:
            density[rows] = layer.density(prior)
        return density

    def _first(self, pooling: Pooling, densities: list[Array | float]) -> tuple[list[Array], Array]:
        """Return the periodograms, scaled to the samples' variance, and the first noise."""
        powers = [
            density * (pooling.energies @ (each / seen))
            for each, seen, density in zip(self.periodograms, self._seen, densities, strict=True)
        ]
        parts = zip(powers, self.layers, np.nan_to_num(self._seen[..., 0], posinf=0), strict=True)
        total = sum(power @ layer.counts * seen for power, layer, seen in parts)
        level = pooling.energies.sum(axis=1)
        scale = level * self.samples / np.maximum(total, LEAST_POWER)
        return [power * scale[:, None] for power in powers], FIRST_NOISE * level

    def _solved(
        self, schedules: list[tuple[Group, list[Lags]]], powers: list[Array], noise: Array, duals: Array
    ) -> Iterator[tuple[Array, list[Lags], Array, Array]]:
        """Yield some rows at a time, their inverse covariances, and those times the samples.

        The last also go into `duals`, on the grid.
        """
        for group, lags in schedules:
            size = len(group.indices)
            for at in range(0, len(group.channels), step := max(1, MOST_ENTRIES // size**2)):
                rows = group.channels[at : at + step]
                values = group.values[at : at + step]
                inverses = inverse_covariances(lags, [power[rows] for power in powers], noise[rows], size)
                own = (inverses @ values[..., None])[..., 0]
                duals[np.ix_(rows, group.indices)] = group.root_weights * own
                yield rows, lags, inverses, own

    def _pulls(self, signals: Array) -> list[Array]:
        return [layer.analyse(signals.reshape(self.count, *self.lengths)) for layer in self.layers]


def _pooled(layer: Layer, matrix: Any, values: Array) -> Array:
    return layer.smoothed(matrix @ values, WIDTH) + LEAST_POWER**2
