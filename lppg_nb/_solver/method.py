"""What the driver asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from .._linalg.factored import Factored
from .._linalg.svd import truncate
from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.pickling import Stored, Values, public
from .problem import Problem
from .state import LowRankState, State

# The paper's stopping values.
PAPER_TOL = 1e-6
PAPER_MAX_ITER = 1000
# A few CG steps and one power step. Exact solves save some 3% of the outer steps, and are far slower.
INNER_TOL = 0.3


class Report(NamedTuple):
    """`noise_variance` is that of a sample of full weight, and NaN if the fit has no sample to spare.

    `fitted_rank` counts only what the samples must determine. `error` is the expected relative error, or
    infinite if only held samples can tell. `variance` works out the mean square by which a reading in each
    gap would differ from the estimate. A method with a `window` of its own gives its side on each time axis.
    If `held_gaps_are_wider` than the real ones, the held samples' misses overstate the error.
    """

    beta: float | None
    noise_variance: float
    fitted_rank: int
    error: float = np.inf
    variance: Callable[[], Array] | None = None
    window: Shape | None = None
    held_gaps_are_wider: bool = False


@public
@dataclass(frozen=True)
class Method(Stored, ABC):
    """Base class of the frozen option objects that `recover` takes as `method`.

    Its stepping interface is private: extend the library through `HankelOperator`.
    """

    _model: ClassVar[str] = "low-rank"
    _needs_rank: ClassVar[bool] = True
    # Multiples of beta* to climb through when the method leaves beta to the data; empty if it does not.
    _beta_ladder: ClassVar[tuple[float, ...]] = ()

    def __post_init__(self) -> None:
        options = vars(self)
        if options.get("beta") is not None:
            arguments.number("beta", options["beta"])
        if "inner_tol" in options:
            arguments.number("inner_tol", options["inner_tol"], most=0.9)

    def _values(self) -> Values:
        return dict(vars(self))  # Not the fields alone: a user's subclass need not be a dataclass.

    @abstractmethod
    def _start(self, problem: Problem, rank: int, previous: State | None) -> State:
        """Return the state before the first step, from the samples or from where `previous` stands."""

    @abstractmethod
    def _step(self, problem: Problem, state: Any) -> State:
        """Return the next state."""

    def _is_provisional(self, state: Any) -> bool:
        """Say whether a state was computed in reduced precision, so that no run may end on it."""
        return False

    def _at_full_precision(self, state: Any) -> State:
        """Return the state, marked so that no step from it on is provisional."""
        return cast(State, state)

    def _check(self, problem: Problem) -> None:
        """Refuse a problem that the method cannot take, before any work is done."""

    def _beta(self, problem: Problem) -> float | None:
        """Return the beta in use, if the method has one."""
        return getattr(self, "beta", None)

    def _report(self, problem: Problem, state: Any) -> Report:
        """Return what a result says of a state."""
        low_rank = isinstance(state, LowRankState)
        misfit = problem.misfit(problem.average(state.matrix) if low_rank else state.signal)
        residual_dof = problem.residual_dof(state.rank)
        noise = misfit / residual_dof if residual_dof > 0 else np.nan
        return Report(self._beta(problem), noise, state.rank, problem.noise_share_of(misfit, state.rank))

    def _default_tol(self, problem: Problem, state: Any) -> float:
        """Return the tolerance to use when the caller gives none."""
        return PAPER_TOL

    def _full_residual(self, problem: Problem, state: Any) -> float:
        """Return the stopping quantity with any part too costly for every step; asked before stopping."""
        return float(state.residual)


def first_matrix(problem: Problem, rank: int, previous: State | None, cold: Array, tol: float) -> Factored:
    """Return ``T_r A x`` for the previous state's signal, or for `cold` if there is none."""
    near = previous.matrix if isinstance(previous, LowRankState) else None
    return truncate(problem.lift(cold if previous is None else previous.signal), rank, tol, problem.rng, near)


def refuse_sample_weights(method: Method, problem: Problem) -> None:
    """Raise unless every sample has a weight of 0 or 1."""
    if (problem.sample_weights != problem.observed).any():
        raise ValueError(
            f"sample_weight is not supported by {type(method).__name__}, which has no weighted data term. "
            'Use method="auto" or "lppg".'
        )
