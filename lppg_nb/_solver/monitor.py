"""Showing each step of a call to its user: the callback and the progress bar."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from .._linalg.low_rank import LowRank
from .._runtime.arrays import Array
from .state import History, Iterate, State


class Step:
    """What a callback receives after each step.

    Attributes
    ----------
    n_iter : int
        Steps since the call began, searches included.
    residual : float
        The stopping quantity.
    objective : float
        The method's own objective, over the squared norm of the samples.
    """

    def __init__(
        self,
        n_iter: int,
        residual: float,
        objective: float,
        signal: Callable[[], Array],
        matrix: Callable[[], LowRank | None] = lambda: None,
    ) -> None:
        self.n_iter = n_iter
        self.residual = residual
        self.objective = objective
        self._signal = signal
        self._matrix = matrix

    @property
    def signal(self) -> Array:
        """The current estimate, in the shape and units of the samples; computed when asked for."""
        return self._signal()

    @property
    def matrix(self) -> LowRank | None:
        """The current low-rank matrix, in the units of the samples; None if the step has none."""
        return self._matrix()

    def __repr__(self) -> str:
        return f"Step(n_iter={self.n_iter}, residual={self.residual:.3g}, objective={self.objective:.3g})"


def progress_bar(shown: bool, unit: str, total: int | None = None) -> AbstractContextManager[Any]:
    """Return a context that gives a tqdm bar, or None."""
    if not shown:
        return nullcontext()
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=unit)


class Monitor:
    """Follows one call through all its solves. `restore` returns a signal to the user's units."""

    def __init__(
        self, restore: Callable[[Array], Array], callback: Callable[[Step], object] | None, bar: Any = None
    ) -> None:
        self._restore = restore
        self._callback = callback
        self._bar = bar
        self._origin = perf_counter()
        self._rows: list[tuple[float, float, float]] = []

    @property
    def has_callback(self) -> bool:
        return self._callback is not None

    def record(
        self, state: State, gains: Array | float, objective: float, residual: float
    ) -> tuple[float, float, float]:
        """Log a step and return its row of the history. The callback may raise `StopIteration`."""
        now = perf_counter()
        self._rows.append((objective, residual, now - self._origin))
        if self._bar is not None:
            self._bar.set_postfix_str(f"rank {state.rank}, residual {residual:.1e}", refresh=False)
            self._bar.update()
        if self._callback is not None:
            signal = partial(self._signal, state, gains)
            matrix = partial(self._matrix, state, gains)
            self._callback(Step(len(self._rows), residual, objective, signal, matrix))
            self._origin += perf_counter() - now
        return self._rows[-1]

    def history(self) -> History:
        """Return every step so far."""
        return History._of(self._rows)

    def _signal(self, state: State, gains: Array | float) -> Array:
        return self._restore(state.signal / gains)

    def _matrix(self, state: State, gains: Array | float) -> LowRank | None:
        if not isinstance(state, Iterate) or np.ndim(gains):  # Channels with gains have no common unit.
            return None
        return state.matrix.scaled(float(self._restore(np.ones(1))[0].real))
