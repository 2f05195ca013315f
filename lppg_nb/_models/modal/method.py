"""The modal fit on the driver: the paper's problem in the limit of infinite beta."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._runtime.arrays import Array, relative
from ..._solver.method import BuiltIn, Report
from ..._solver.problem import Problem
from ..._solver.state import State
from .core.fits import stepped
from .fit import Fit

# A run ends by default once a step moves the fit by less than this share of the samples' norm, if its
# statistical error has not ended it before.
LEAST_CHANGE = 1e-11


@dataclass(frozen=True)
class ModalState:
    """A fit after so many `steps` of the final solve."""

    fit: Fit
    steps: int = 0

    @property
    def signal(self) -> Array:
        return self.fit.signal

    @property
    def rank(self) -> int:
        return self.fit.rank

    @property
    def objective(self) -> float:
        return self.fit.misfit / 2

    @property
    def residual(self) -> float:
        """The relative change of the fitted samples in a step, or their misfit if that is smaller."""
        fits = self.fit.fits
        return relative(min(fits.reduction[0], fits.misfit[0]), fits.samples.variation[0])


@dataclass(frozen=True)
class ModalSteps(BuiltIn):
    """Levenberg-Marquardt steps on the exponents."""

    _model: ClassVar[str] = "modes"

    def _report(self, problem: Problem, state: ModalState) -> Report:
        fit = state.fit
        error = 0.0 if fit.exact and not fit.nearly_collinear else fit.predicted_error
        noise = fit.noise_variance if problem.residual_dof(fit.rank) > 0 else np.nan
        return Report(None, noise, fit.rank, error, fit.variance)

    def _start(self, problem: Problem, rank: int, previous: State | None) -> ModalState:
        assert isinstance(previous, ModalState)
        return previous

    def _step(self, problem: Problem, state: ModalState) -> ModalState:
        fit = state.fit
        # The search's last step counts as the first, so a converged fit moves on only for a tighter `tol`.
        if state.steps > 0 or not fit.fits.converged[0]:
            fit = Fit(stepped(fit.fits), fit.judged)
        return ModalState(fit, state.steps + 1)

    def _default_tol(self, problem: Problem, state: ModalState) -> float:
        fits = state.fit.fits
        return max(
            relative(fits.convergence_share[0] * fits.misfit[0], fits.samples.variation[0]), LEAST_CHANGE
        )
