"""Where a run stands after a step, and how it ended."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

import numpy as np

from .._linalg.factored import Factored
from .._runtime.arrays import Array
from .._runtime.pickling import Stored, public


@public
class Status(IntEnum):
    """How a recovery ended.

    Attributes
    ----------
    CONVERGED
        The stopping rule was met, and nothing speaks against the answer.
    MAX_ITER
        The steps ran out.
    STOPPED
        The callback raised `StopIteration`.
    DIVERGED
        The iterates blew up, or a slice of a batch failed.
    UNRELIABLE
        The samples do not support the answer.
    NO_DATA
        A slice of a batch has no samples.
    """

    CONVERGED = 0
    MAX_ITER = 1
    STOPPED = 2
    DIVERGED = 3
    UNRELIABLE = 4
    NO_DATA = 5


@public
@dataclass(frozen=True)
class History(Stored):
    """One entry for each step.

    Attributes
    ----------
    objective : numpy.ndarray, shape (n_iter,)
        The method's own objective, over the squared norm of the samples.
    residual : numpy.ndarray, shape (n_iter,)
        The quantity that is compared with `tol`.
    seconds : numpy.ndarray, shape (n_iter,)
        Time since the call began, less the time spent in the callback.
    """

    objective: Array
    residual: Array
    seconds: Array

    @classmethod
    def _of(cls, rows: list[tuple[float, float, float]]) -> "History":
        return cls(*np.array(rows, float).reshape(-1, 3).T.copy())


class State(Protocol):
    """What the driver and its callers read from any method's state."""

    @property
    def signal(self) -> Array: ...

    @property
    def rank(self) -> int: ...

    @property
    def objective(self) -> float: ...

    @property
    def residual(self) -> float: ...


@dataclass(frozen=True)
class Guess:
    """A bare signal, such as the user's start."""

    signal: Array
    rank: int = 0
    objective: float = np.nan
    residual: float = np.inf


@public
@dataclass(frozen=True)
class Iterate:
    """Where a `Method` stands after a step. It is frozen. A method that carries more subclasses it.

    Attributes
    ----------
    signal : numpy.ndarray
        The estimate, in the shape of the operator's signals.
    matrix : LowRank
        The low-rank matrix behind it.
    objective : float, default nan
        What the method lowers, for the history. A run diverges if it grows 1e8-fold. By keyword only.
    residual : float, default inf
        What `tol` bounds. By keyword only.
    """

    signal: Array
    matrix: Factored  # To users it is a `LowRank`. The driver brings any of their own into this form.
    objective: float = field(default=np.nan, kw_only=True)
    residual: float = field(default=np.inf, kw_only=True)

    @property
    def rank(self) -> int:
        """The rank of `matrix`."""
        return self.matrix.rank


@dataclass(frozen=True)
class Run:
    """The end of one solve."""

    state: State
    status: Status
    history: History
