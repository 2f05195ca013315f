"""The continuum on the driver: rounds that learn its spectrum, then steps toward its mean."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import ClassVar, Protocol

import numpy as np

from ..._runtime import memory
from ..._runtime.arrays import Array, energy, relative
from ..._solver.channels import Group
from ..._solver.method import Method, Report
from ..._solver.problem import Problem
from ..._solver.state import State
from .dense import DensePosterior
from .iterative import IterativePosterior
from .layers import FIRST_NOISE, LEAST_POWER, Layer, Spectrum, layers_for, shown, updated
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
# Steps toward the mean once the spectrum is known. Further ones change the error by under 1%.
FINAL_STEPS = 2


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

    It has the layers that the samples show, or those of the remainder that it is `like`.
    """

    def __init__(self, problem: Problem, baseline: Baseline, like: "Remainder | None" = None) -> None:
        self.problem, self.baseline = problem, baseline
        counts = np.array([len(group.places) for group in problem.groups])
        self.dense = dense = counts.max() <= DENSE_SAMPLES and counts @ counts <= DENSE_ENTRIES
        memory.require(
            (NUMBERS_HELD * problem.samples.size + 2 * baseline.rank * counts.sum()) / (1 + problem.real),
            f"The continuum of samples of shape {problem.samples.shape}",
            'Recover a part of the signal, or pass method="modes".',
        )
        kinds = (np.float64, np.complex128) if dense else (np.float32, np.complex64)
        dtype, rows = np.dtype(kinds[not problem.real]), problem.layout.rows(baseline.signal)
        self.scales, residuals = np.zeros((len(rows), 1)), []
        for group in problem.groups:
            values = group.values - group.roots * rows[group.channels].take(group.places, axis=1)
            self.scales[group.channels] = scales = np.sqrt(np.mean(np.abs(values) ** 2, 1, keepdims=True))
            residuals.append(replace(group, values=values / np.where(scales > 0, scales, 1)))
        if like is None:
            self.layers, self._variances = shown(layers_for(problem.layout.lengths, dtype), residuals)
        else:
            self.layers = [Layer(layer.lengths, layer.rates, dtype) for layer in like.layers]
            self._variances = like._variances
        self.quietest = min(float(power_of(np.hstack(block)[None]).mean()) for block in _blocks(residuals))
        solver = DensePosterior if dense else IterativePosterior
        bases, self._recipes = zip(*(baseline.basis(group, dtype) for group in residuals), strict=True)
        self.posteriors: list[Posterior] = [
            solver(self.layers, group.places, group.roots, group.values, basis)
            for group, basis in zip(residuals, bases, strict=True)
        ]

    def first_spectrum(self, width: float) -> Spectrum:
        """Return the squares of the smoothed periodograms, which put the aliases of gaps further down."""
        powers = []
        for layer, variance in zip(self.layers, self._variances, strict=True):
            periodogram = sum(power_of(layer.analyse(each.spread(each.values))) for each in self.posteriors)
            power = layer.smoothed(np.asarray(periodogram), width).astype(float) ** 2
            powers.append(np.maximum(power * (variance / (power @ layer.counts or 1)), LEAST_POWER))
        return Spectrum(powers, FIRST_NOISE)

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
    count = min(BLOCKS, max(1, min(len(group.places) for group in groups) // BLOCKS**2))
    parts = ([each.ravel() for each in np.array_split(group.values, count, axis=1)] for group in groups)
    return list(zip(*parts, strict=True))


@dataclass(frozen=True)
class ContinuumState:
    """`spectrum` is the one to use next, and `solutions` has each group's mean under the one before."""

    remainder: Remainder
    spectrum: Spectrum
    signal: Array
    solutions: list[Solution] | None = None
    final_steps: int = 0
    objective: float = np.nan
    residual: float = np.inf

    @property
    def rank(self) -> int:
        return self.remainder.baseline.rank


@dataclass(frozen=True)
class Continuum(Method):
    """Rounds that update the spectrum, smoothed over `width` resolution cells; without one, the mean alone.

    The noise is held above `least_noise`. The residual is the relative change of the signal.
    """

    width: float = 0.0
    least_noise: float = 0.0

    _model: ClassVar[str] = "continuum"

    def _report(self, problem: Problem, state: ContinuumState) -> Report:
        remainder = state.remainder
        noise = min(state.spectrum.noise, remainder.quietest) * float(np.mean(remainder.scales**2))
        return Report(
            noise * state.signal.size / (energy(state.signal) or np.finfo(float).eps), noise, state.rank
        )

    def _start(self, problem: Problem, rank: int, previous: State | None) -> State:
        assert isinstance(previous, ContinuumState)
        return previous

    def _default_tol(self, problem: Problem, state: ContinuumState) -> float:
        return np.inf if state.final_steps >= FINAL_STEPS else 0.0

    def _step(self, problem: Problem, state: ContinuumState) -> ContinuumState:
        remainder, spectrum, rng = state.remainder, state.spectrum, problem.rng if self.width else None
        solutions = [
            posterior.solve(spectrum, state.solutions[index] if state.solutions else None, rng)
            for index, posterior in enumerate(remainder.posteriors)
        ]
        if self.width:
            found = reduce(add, (each.found for each in solutions if each.found))
            expected = reduce(add, (each.expected for each in solutions if each.expected))
            spectrum = updated(remainder.layers, spectrum, found, expected, self.width)
            spectrum = replace(spectrum, noise=max(spectrum.noise, self.least_noise))
        signal = remainder.signal(solutions)
        return ContinuumState(
            remainder,
            spectrum,
            signal,
            [Solution(each.coefficients) for each in solutions],
            state.final_steps + (not self.width),
            problem.misfit(signal) / 2,
            relative(energy(signal - state.signal), energy(signal)),
        )
