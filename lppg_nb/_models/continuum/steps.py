"""The continuum on the driver: rounds that learn its spectrum, then steps toward its mean."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import ClassVar

import numpy as np

from ..._runtime.arrays import Array, energy, relative
from ..._solver.method import Report
from ..._solver.problem import Problem
from ..._solver.rounds import Rounds
from .layers import Spectrum, updated
from .posterior import Solution
from .remainder import Remainder
from .variance import variance

# Steps toward the mean once the spectrum is known. Further ones change the error by under 1%.
FINAL_STEPS = 2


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
class Continuum(Rounds[ContinuumState]):
    """Rounds that update the spectrum, smoothed over `width` resolution cells; without one, the mean alone.

    The noise is held above `least_noise`. The residual is the relative change of the signal.
    """

    width: float = 0.0
    least_noise: float = 0.0

    _model: ClassVar[str] = "continuum"

    def _report(self, problem: Problem, state: ContinuumState) -> Report:
        remainder = state.remainder
        noise = min(state.spectrum.noise, remainder.quietest) * float(np.mean(remainder.scales**2))
        beta = noise * state.signal.size / (energy(state.signal) or np.finfo(float).eps)
        later = partial(variance, problem, remainder.baseline, remainder.shown, state.spectrum)
        return Report(beta, noise, state.rank, variance=later)

    def _is_spent(self, state: ContinuumState) -> bool:
        return state.final_steps >= FINAL_STEPS

    def _step(self, problem: Problem, state: ContinuumState) -> ContinuumState:
        remainder = state.remainder
        spectrum = state.spectrum
        rng = problem.rng if self.width else None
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
            state.final_steps if self.width else state.final_steps + 1,
            problem.misfit(signal) / 2,
            relative(energy(signal - state.signal), energy(signal)),
        )
