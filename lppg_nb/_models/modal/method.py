"""The modal fit on the driver: the paper's problem in the limit of infinite beta."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ..._runtime.arrays import Array, relative
from ..._runtime.caching import cached_property
from ..._solver.method import BuiltIn, Report
from ..._solver.problem import Problem
from ..._solver.state import State
from .core.covariance import DRAWS, error_variances, noise_variances, with_draws
from .core.envelopes import incoherent_power
from .core.fits import Fits, stepped
from .evidence.wander import with_drift
from .fit import Fit
from .table.decays import brief_modes, is_seen_too_seldom

# A run ends by default once a step moves the fit by less than this share of the samples' norm, if its
# statistical error has not ended it before.
LEAST_CHANGE = 1e-11
# Draws of the fit's error, which give its standard deviation at each entry to about a tenth.
VARIANCE_DRAWS = 32


@dataclass(frozen=True)
class ModalState:
    """A fit after so many `steps` of the final solve."""

    fit: Fit
    steps: int = 0

    @cached_property
    def signal(self) -> Array:
        return self.fit.scaled_signal[0]

    @property
    def rank(self) -> int:
        return int(self.fit.fits.rank[0])

    @property
    def objective(self) -> float:
        return float(self.fit.fits.misfit[0]) / 2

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
        fits = state.fit.fits
        noise = float(fits.noise_variance[0]) if problem.residual_dof(state.rank) > 0 else np.nan
        return Report(None, noise, state.rank, variance=partial(_variance, fits))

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


def _variance(fit: Fits) -> Array:
    """Return the mean square by which a reading at each entry would differ from the signal."""
    is_open = is_seen_too_seldom(fit)[0]
    fit = with_drift(fit)
    seeds = range(VARIANCE_DRAWS // DRAWS)
    own = sum(error_variances(fit, with_draws(fit, seed)) for seed in seeds) / len(seeds)
    if is_open:  # Quite other modes may fit as well, which the Jacobian cannot show.
        own = own + incoherent_power(fit, brief_modes(fit))
    return fit.grid.layout.signal((own + fit.noise_variance * noise_variances(fit))[0])
