"""What the driver asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from .._linalg.factored import Factored
from .._linalg.svd import truncate
from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.pickling import Stored, Values, public
from . import protocol
from .problem import Problem
from .state import Guess, Iterate, State

# The paper's stopping values.
PAPER_TOL = 1e-6
PAPER_MAX_ITER = 1000


class Report(NamedTuple):
    """`noise_variance` is that of a sample of full weight, and NaN if the fit has no sample to spare.

    `fitted_rank` counts only what the samples must determine. `error` is the expected relative error, or
    infinite if only held samples can tell. `variance` works out the mean square by which a reading in each
    gap would differ from the estimate. A method with a `window` of its own gives its side on each time axis.
    If `held_gaps_are_wider` than the real ones, the held samples' misses overstate the error. The `unknowns`
    are given if they were counted, and otherwise follow from the rank.
    """

    beta: float | None
    noise_variance: float
    fitted_rank: int
    error: float = np.inf
    variance: Callable[[], Array] | None = None
    window: Shape | None = None
    held_gaps_are_wider: bool = False
    unknowns: int | None = None


@public
@dataclass(frozen=True)
class Method(Stored, ABC):
    """Base class of the frozen option objects that `recover` takes as `method`.

    A method of your own defines `start` and `step`. The driver does the stopping, the history, the callback,
    divergence and doubts, on any operator and measurement. `testing.check_method` tests it.
    """

    _model: ClassVar[str] = "low-rank"
    _needs_rank: ClassVar[bool] = True
    _takes_measurement: ClassVar[bool] = True
    # Multiples of beta* to climb through when the method leaves beta to the data; empty if it does not.
    _beta_ladder: ClassVar[tuple[float, ...]] = ()

    def _values(self) -> Values:
        return dict(vars(self))  # Not the fields alone: a user's subclass need not be a dataclass.

    @abstractmethod
    def start(self, problem: protocol.Problem, rank: int, signal: Array) -> Iterate:
        """Return the first iterate.

        Parameters
        ----------
        problem : Problem
        rank : int
            The user's, or one chosen from the data.
        signal : numpy.ndarray
            `x0` if that was given. Otherwise the samples taken back to the signal's shape: with zeros in the
            gaps, or the measurement's adjoint of them.

        Returns
        -------
        Iterate
        """

    @abstractmethod
    def step(self, problem: protocol.Problem, iterate: Any) -> Iterate:
        """Return the next iterate, and leave this one as it is.

        Parameters
        ----------
        problem : Problem
        iterate : Iterate

        Returns
        -------
        Iterate
        """

    def _begin(self, problem: Problem, rank: int, previous: State | None) -> State:
        """Return the state before the first step, from the samples or from where `previous` stands."""
        view = protocol.Problem(problem)
        signal = problem.measurement.adjoint(problem.samples) if previous is None else previous.signal
        return self._vetted("start", view, self.start(view, rank, signal.copy()))

    def _advance(self, problem: Problem, state: State) -> State:
        view = protocol.Problem(problem)
        return self._vetted("step", view, self.step(view, state))

    def _vetted(self, name: str, problem: protocol.Problem, iterate: Any) -> State:
        """Return a user's iterate with its signal and its matrix in the solver's types."""
        if not isinstance(iterate, Iterate):
            raise TypeError(
                f"method: {type(self).__name__}.{name} returned {type(iterate).__name__}. "
                "Return Iterate(signal, matrix)."
            )
        signal = problem._checked_signal(iterate.signal)
        matrix = problem._checked_matrix(f"The matrix from {name}", iterate.matrix)
        if signal is not iterate.signal or matrix is not iterate.matrix:
            iterate = copy(iterate)
            vars(iterate).update(signal=signal, matrix=matrix)
        return iterate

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
        low_rank = isinstance(state, Iterate)
        misfit = problem.misfit(problem.average(state.matrix) if low_rank else state.signal)
        unknowns = problem.unknowns_at(state.matrix) if low_rank else state.rank * problem.unknowns_per_mode
        residual_dof = problem.count - unknowns
        noise = misfit / residual_dof if residual_dof > 0 else np.nan
        error = problem.noise_share_of(misfit, residual_dof)
        return Report(self._beta(problem), noise, state.rank, error, unknowns=unknowns)

    def _default_tol(self, problem: Problem, state: Any) -> float:
        """Return the tolerance to use when the caller gives none."""
        return PAPER_TOL

    def _full_residual(self, problem: Problem, state: Any) -> float:
        """Return the stopping quantity with any part too costly for every step; asked before stopping."""
        return float(state.residual)


@dataclass(frozen=True)
class BuiltIn(Method):
    """A method of the library that works on the whole problem, behind its public face."""

    _takes_measurement: ClassVar[bool] = False

    def __post_init__(self) -> None:
        options = vars(self)
        if options.get("beta") is not None:
            arguments.number("beta", options["beta"])
        if "inner_tol" in options:
            arguments.number("inner_tol", options["inner_tol"], most=protocol.MOST_INNER_TOL)

    def start(self, problem: protocol.Problem, rank: int, signal: Array) -> Iterate:
        whole = problem._whole
        is_cold = np.array_equal(signal, whole.measurement.adjoint(whole.samples))
        return cast(Iterate, self._start(whole, rank, None if is_cold else Guess(signal)))

    def step(self, problem: protocol.Problem, iterate: Any) -> Iterate:
        return cast(Iterate, self._step(problem._whole, iterate))

    def _begin(self, problem: Problem, rank: int, previous: State | None) -> State:
        if type(self).start is not BuiltIn.start:  # A user's subclass has its own.
            return super()._begin(problem, rank, previous)
        return self._start(problem, rank, previous)

    def _advance(self, problem: Problem, state: State) -> State:
        if type(self).step is not BuiltIn.step:
            return super()._advance(problem, state)
        return self._step(problem, state)

    @abstractmethod
    def _start(self, problem: Problem, rank: int, previous: State | None) -> State:
        """Return the first state. It may use all that `previous` carries."""

    @abstractmethod
    def _step(self, problem: Problem, state: Any) -> State:
        """Return the next state."""


def first_matrix(problem: Problem, rank: int, previous: State | None, cold: Array, tol: float) -> Factored:
    """Return ``T_r A x`` for the previous state's signal, or for `cold` if there is none."""
    near = previous.matrix if isinstance(previous, Iterate) else None
    return truncate(problem.lift(cold if previous is None else previous.signal), rank, tol, problem.rng, near)


def refuse_sample_weights(method: Method, problem: Problem) -> None:
    """Raise unless every sample has a weight of 0 or 1."""
    if (problem.sample_weights != problem.observed).any():
        raise ValueError(
            f"sample_weight is not supported by {type(method).__name__}, which has no weighted data term. "
            'Use method="auto" or "lppg".'
        )
