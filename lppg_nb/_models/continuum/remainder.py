"""What the strong modes leave of the samples, for the continuum to explain."""

from dataclasses import replace
from typing import Protocol, TypeAlias

import numpy as np

from ..._runtime import memory
from ..._runtime.arrays import Array
from ..._solver.channels import Group
from ..._solver.problem import Problem
from .dense import DensePosterior
from .iterative import IterativePosterior
from .layers import FIRST_NOISE, LEAST_POWER, Layer, Spectrum, layers_for, shown
from .posterior import Posterior, Solution, power_of

# Up to this many samples in a channel, inverting their covariance is faster than CG.
DENSE_SAMPLES = 400
# Unless the covariances of all the groups of channels have more entries than this.
DENSE_ENTRIES = 2**23
# Complex numbers held for each entry of a complex signal, beside the directions of the baseline, which
# are held for a fold and for all the samples at once.
NUMBERS_HELD = 64
# The noise that is reported is at most the mean power of the quietest of this many blocks of samples.
BLOCKS = 8
# On a sub-grid the noise cannot be told from a flat spectrum, so it would stay where it starts. It starts
# low, and takes over the spectrum's floor at the end.
FIRST_NOISE_ON_A_SUBGRID = 0.01


# The decay rates of each layer in use, and its first variance.
Shown: TypeAlias = list[tuple[Array, float]]


class Baseline(Protocol):
    """A signal that the continuum is added to, and the directions in which that signal may still move."""

    @property
    def signal(self) -> Array: ...

    @property
    def rank(self) -> int: ...

    def basis(self, group: Group, dtype: np.dtype) -> tuple[Array, Array]:
        """Return orthonormal rows that span the directions at a group's samples, and their recipes."""

    def moves(self, recipes: Array) -> Array:
        """Return the signal of one recipe for each channel."""


class Remainder:
    """What a baseline leaves of a problem's samples, each channel scaled to unit variance.

    It has the layers that the samples show, or those of a remainder that it is `like`.
    """

    def __init__(self, problem: Problem, baseline: Baseline, like: Shown | None = None) -> None:
        self.problem = problem
        self.baseline = baseline
        counts = np.array([len(group.indices) for group in problem.groups])
        self.dense = dense = counts.max() <= DENSE_SAMPLES and counts @ counts <= DENSE_ENTRIES
        memory.require(
            (NUMBERS_HELD * problem.samples.size + 2 * baseline.rank * counts.sum()) * problem.number_size,
            f"The continuum of samples of shape {problem.samples.shape}",
            'Recover a part of the signal, or pass method="modes".',
        )
        real_type, complex_type = (np.float64, np.complex128) if dense else (np.float32, np.complex64)
        dtype = np.dtype(real_type if problem.real else complex_type)
        rows = problem.layout.rows(baseline.signal)
        self.scales = np.zeros((len(rows), 1))
        residuals = []
        for group in problem.groups:
            values = group.values - group.root_weights * rows[group.channels].take(group.indices, axis=1)
            self.scales[group.channels] = scales = np.sqrt(np.mean(np.abs(values) ** 2, 1, keepdims=True))
            residuals.append(replace(group, values=values / np.where(scales > 0, scales, 1)))
        if like is None:
            layers, variances = shown(layers_for(problem.layout.lengths, dtype), residuals)
            like = [(layer.rates, each) for layer, each in zip(layers, variances, strict=True)]
        self.shown = like
        self.layers = [Layer(problem.layout.lengths, rates, dtype) for rates, _ in like]
        self.quietest = min(float(power_of(np.hstack(block)[None]).mean()) for block in _blocks(residuals))
        solver = DensePosterior if dense else IterativePosterior
        bases, self._recipes = zip(*(baseline.basis(group, dtype) for group in residuals), strict=True)
        self.posteriors: list[Posterior] = [
            solver(self.layers, group.indices, group.root_weights, group.values, basis)
            for group, basis in zip(residuals, bases, strict=True)
        ]

    @property
    def first_noise(self) -> float:
        """The noise's share of the variance before the first round."""
        return FIRST_NOISE_ON_A_SUBGRID if self.problem.prior.has_subgrid else FIRST_NOISE

    def first_spectrum(self, width: float) -> Spectrum:
        """Return the squares of the smoothed periodograms, which put the aliases of gaps further down."""
        powers = []
        for layer, (_, variance) in zip(self.layers, self.shown, strict=True):
            periodogram = sum(power_of(layer.analyse(each.on_grid(each.values))) for each in self.posteriors)
            power = layer.smoothed(np.asarray(periodogram), width).astype(float) ** 2
            # Updates multiply the powers, so what the prior rules out stays out, and a tie stays decided.
            if not self.problem.prior.is_flat:
                power *= layer.density(self.problem.prior)
            powers.append(np.maximum(power * (variance / (power @ layer.counts or 1)), LEAST_POWER))
        return Spectrum(powers, self.first_noise)

    def signal(self, solutions: list[Solution]) -> Array:
        """Return the baseline, moved, plus the continuum."""
        layout = self.problem.layout
        rows = np.zeros((len(self.scales), np.prod(layout.lengths)), self.baseline.signal.dtype)
        moves = np.zeros((len(rows), self._recipes[0].shape[1]), rows.dtype)
        for group, posterior, solution, recipes in zip(
            self.problem.groups, self.posteriors, solutions, self._recipes, strict=True
        ):
            signals = posterior.synthesised(solution.coefficients)
            rows[group.channels] = signals.reshape(len(signals), -1)
            moves[group.channels] = (
                posterior.along_basis(posterior.values - posterior.sampled(signals)) @ recipes
            )
        return (
            self.baseline.signal
            + self.baseline.moves(self.scales * moves)
            + layout.signal(self.scales * rows)
        )


def _blocks(groups: list[Group]) -> list[tuple[Array, ...]]:
    count = min(BLOCKS, max(1, min(len(group.indices) for group in groups) // BLOCKS**2))
    parts = ([each.ravel() for each in np.array_split(group.values, count, axis=1)] for group in groups)
    return list(zip(*parts, strict=True))
