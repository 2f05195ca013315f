"""What a result keeps, to work out its modes and singular values only when they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._input.labelled.labels import Labels
from .._input.options import Options
from .._input.scaling import Observations
from .._linalg.factored import Factored, Lifted
from .._linalg.low_rank import LowRank
from .._linalg.svd import LOOSE, truncate
from .._models.modal import Fit, ModalState, modes_of, unpacked_fit
from .._operators.base import HankelOperator, Operand
from .._operators.multilevel import MultilevelHankel
from .._operators.registry import is_built_in, window_of
from .._policy.solve import Outcome
from .._runtime import arguments
from .._runtime.arrays import Array, Shape
from .._runtime.pickling import Values
from .._runtime.threads import using_workers
from .._solver.monitor import Monitor
from .._solver.prior import Band
from .._solver.problem import Problem
from .._solver.state import History, Iterate


@dataclass(frozen=True)
class Record:
    """What a result keeps in order to answer later questions, in the solver's units.

    It holds no plugin, so that a result can be pickled whatever the operator was. `packed_fit` describes the
    default's modal fit, which `fit_is_final` if it made the signal. A pickle holds no `live_fit`, and holds
    the value of `reading_std`, which works out the error bars from the model. A result `has_matrix` if
    low-rank steps made the signal. Unless the samples are its entries (`is_direct`), it stands in for them.
    """

    observations: Observations
    labels: Labels
    sample_weights: Array
    signal: Array
    rank: int
    operator_name: str
    window: Shape | None
    time_axes: tuple[int, ...]
    packed_fit: Array | None
    fit_is_final: bool
    undamped: bool
    band: Band | None
    chooses_modes: bool
    known_singular_values: Array | None
    all_steps: History
    reading_std: Callable[[], Array] | None
    has_matrix: bool
    known_matrix: Factored | None
    is_direct: bool
    live_fit: Fit | None = None

    @classmethod
    def of(cls, outcome: Outcome, observations: Observations, options: Options, labels: Labels) -> "Record":
        state = outcome.run.state
        operator = outcome.problem.operator
        fit = state.fit if isinstance(state, ModalState) else outcome.fit
        problem = outcome.problem
        has_matrix = outcome.model == "low-rank" and state.rank > 0
        matrix = values = None
        if isinstance(state, Iterate):
            values = state.matrix.singular_values().astype(float)
        elif not is_built_in(operator):
            values = _singular_values(operator, state.signal, state.rank)
        if isinstance(state, Iterate) and np.ndim(problem.gains) == 0:
            matrix = state.matrix.bare()
        elif has_matrix and not is_built_in(operator):
            matrix = _truncated(operator, outcome.signal, state.rank)
        sample_weights = problem.sample_weights
        if not problem.is_direct:
            sample_weights = np.ones(state.signal.shape)
            signal = state.signal.real if problem.real else state.signal
            observations = replace(observations, samples=signal, sample_weights=sample_weights)
        has_error_bars = options.method is None and problem.is_direct
        return cls(
            observations=observations,
            labels=labels,
            sample_weights=sample_weights,
            signal=outcome.signal,
            rank=state.rank,
            operator_name=type(operator).__name__,
            window=_window(operator, outcome.report.window),
            time_axes=tuple(operator.time_axes()),
            packed_fit=None if fit is None else fit.packed[0],
            fit_is_final=isinstance(state, ModalState),
            undamped=options.undamped,
            band=options.band,
            chooses_modes=options.chooses_modes and problem.is_direct,
            known_singular_values=values,
            all_steps=outcome.problem.monitor.history(),
            reading_std=cache(outcome.error_bars()) if has_error_bars else None,
            has_matrix=has_matrix,
            known_matrix=matrix,
            is_direct=problem.is_direct,
            live_fit=fit,
        )

    def values(self) -> Values:
        """Return the record as plain values, for a pickle."""
        return vars(self) | {
            "observations": dict(vars(self.observations)),
            "labels": self.labels.values(),
            "reading_std": self.reading_std and self.reading_std(),
            "live_fit": None,
        }

    @classmethod
    def from_values(cls, values: Values) -> "Record":
        reading_std = values["reading_std"]
        matrix = values["known_matrix"]
        values = values | {
            "known_matrix": matrix and Factored.of(matrix, np.dtype(float)),
            "reading_std": None if reading_std is None else lambda: reading_std,
            "observations": Observations(**values["observations"]),
            "labels": Labels.from_values(values["labels"]),
        }
        return cls(**values)

    def filled_std(self) -> Array | None:
        """Return the error bars on the whole grid in the user's units; None if there are none."""
        if self.reading_std is None:
            return None
        with using_workers(None, self.signal.size):
            return np.where(self.sample_weights > 0, 0, self.reading_std() * self.observations.scale)

    def singular_values(self) -> Array:
        values = self.known_singular_values
        if values is None:  # They cost more than a modal fit, and few callers want them.
            with using_workers(None, self.signal.size):
                values = _singular_values(
                    MultilevelHankel(self.signal.shape, self.window), self.signal, self.rank
                )
        return values * self.observations.scale

    def matrix(self) -> LowRank | None:
        """Return H in the user's units. After steps on a stretch or on scaled channels, it is made anew."""
        if not self.has_matrix:
            return None
        with using_workers(None, self.signal.size):
            matrix = self.known_matrix
            if matrix is None:
                matrix = _truncated(MultilevelHankel(self.signal.shape, self.window), self.signal, self.rank)
            return matrix.scaled(self.observations.scale)

    def fit(self) -> Fit:
        """Return the fit whose modes are listed."""
        fit = self.live_fit
        if fit is None:
            problem = modal_problem(
                self.observations, self.sample_weights, self.time_axes, self.undamped, self.band
            )
            if self.packed_fit is None:
                fit = modes_of(problem, np.nan_to_num(self.signal), self.rank)
            else:
                fit = unpacked_fit(problem, self.packed_fit)
        return fit.listed() if self.chooses_modes and not self.fit_is_final else fit


def modal_problem(
    observations: Observations,
    sample_weights: Array,
    time_axes: Shape,
    undamped: bool,
    band: Band | None = None,
) -> Problem:
    """Return the problem of the samples that were used, whatever the operator was."""
    used = replace(
        observations,
        samples=np.where(sample_weights > 0, observations.samples, 0),
        sample_weights=sample_weights,
    )
    window = [length // 2 + 1 if axis in time_axes else 1 for axis, length in enumerate(sample_weights.shape)]
    monitor = Monitor(observations.restore, None)
    return used.problem(
        MultilevelHankel(sample_weights.shape, window), arguments.generator(None), monitor, undamped, band
    )


def require_time_axes(time_axes: Shape, operator_name: str) -> None:
    """Refuse to list the modes of an operator that has none."""
    if not time_axes:
        raise TypeError(
            f"The operator {operator_name} has no modes, since it has no time axes. Pass the "
            "recovered signal, or each record in it, to recover without an operator, and list those modes. "
            "If its rank does count exponentials, override time_axes()."
        )


def _window(operator: HankelOperator, sides: Shape | None) -> Shape | None:
    """Return the operator's window, unless the method had its own `sides` on the time axes."""
    if sides is None:
        return window_of(operator)
    on_time_axes = dict(zip(operator.time_axes(), sides, strict=True))
    return tuple(on_time_axes.get(axis, 1) for axis in range(len(operator.signal_shape)))


def _singular_values(operator: HankelOperator, signal: Array, rank: int) -> Array:
    return _truncated(operator, signal, rank).singular_values() if rank else np.empty(0)


def _truncated(operator: HankelOperator, signal: Array, rank: int) -> Factored:
    # Power steps are exact on the lift of a sum of exponentials.
    lifted = Lifted(operator, Operand(np.nan_to_num(signal)))
    return truncate(lifted, rank, LOOSE, arguments.generator(None), None).bare()
