"""Levenberg-Marquardt on the exponents: the paper's problem in the limit of infinite beta."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ..._runtime.arrays import Array, relative
from ..._solver.method import Method, Report
from ..._solver.problem import Problem
from ..._solver.state import State
from .fit import Fit
from .statistics import is_tangled, predicted_error
from .variance import variance

# The damping starts near a Gauss-Newton step, falls after a success and rises after a failure.
FIRST_DAMPING, LEAST_DAMPING, DAMPING_FACTOR = 1e-4, 1e-12, 10.0
# After this many failures in a row the fit stands at a minimum, as far as rounding can tell.
MOST_FAILURES = 7
# A run ends by default when a step moves the fit by this share of its own statistical error, or by this
# share of the samples' norm.
ERROR_SHARE, LEAST_CHANGE = 0.1, 1e-11
# Fits that converge take fewer steps than this; tangled ones creep on for hundreds.
MOST_STEPS = 40


@dataclass(frozen=True)
class ModalState:
    """The residual is the relative change of the fitted samples, or their misfit if that is smaller."""

    fit: Fit
    damping: float = FIRST_DAMPING
    residual: float = np.inf

    @property
    def signal(self) -> Array:
        return self.fit.signal

    @property
    def rank(self) -> int:
        return self.fit.rank

    @property
    def objective(self) -> float:
        return self.fit.misfit / 2


@dataclass(frozen=True)
class ModalFit(Method):
    """The modal fit. It ends early once a step cuts the misfit by less than the share `gain`."""

    gain: float = 0.0

    _model: ClassVar[str] = "modes"

    def _report(self, problem: Problem, state: ModalState) -> Report:
        fit = state.fit
        error = 0.0 if fit.exact and not is_tangled(fit) else predicted_error(fit)
        noise = fit.noise_variance if problem.freedom(fit.rank) > 0 else np.nan
        return Report(None, noise, fit.rank, error, partial(variance, fit))

    def _start(self, problem: Problem, rank: int, previous: State | None) -> ModalState:
        assert isinstance(previous, ModalState)
        return previous

    def _step(self, problem: Problem | None, state: ModalState) -> ModalState:
        fit, damping = state.fit, state.damping
        settled = (
            state.residual == 0
            or len(fit) == 0
            or relative(fit.misfit, fit.scatter.energy) < LEAST_CHANGE / 100
        )
        for failures in range(0 if settled else 1 if fit.exact else MOST_FAILURES):
            trial = fit.stepped(damping)
            if trial.misfit < fit.misfit:
                change = relative(min(fit.misfit - trial.misfit, trial.misfit), fit.scatter.energy)
                return ModalState(
                    trial,
                    max(damping * min(1 / DAMPING_FACTOR, trial.misfit / fit.misfit), LEAST_DAMPING),
                    change,
                )
            damping *= DAMPING_FACTOR ** (1 + failures // 2)
        return ModalState(fit, FIRST_DAMPING, 0.0)

    def _default_tol(self, problem: Problem | None, state: ModalState) -> float:
        fit = state.fit
        share = max(self.gain, ERROR_SHARE**2 * fit.rank / max(fit.freedom, fit.rank, 1))
        return max(relative(share * fit.misfit, fit.scatter.energy), LEAST_CHANGE)


def descended(fit: Fit) -> Fit:
    """Refine a fit of part of the signal. It bypasses the driver, whose callback expects the whole."""
    method, state = ModalFit(), ModalState(fit)
    for _ in range(MOST_STEPS):
        if (state := method._step(None, state)).residual < method._default_tol(None, state):
            break
    return state.fit
