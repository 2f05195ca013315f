"""What a recovery returns."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.request import Request
from .._linalg.low_rank import LowRank
from .._models.modal import EMPTY_TABLE, Fit
from .._policy.solve import Outcome
from .._runtime.arrays import Array, Shape
from .._runtime.caching import cached_property
from .._runtime.notices import warn
from .._runtime.pickling import Stored, Values, public
from .._runtime.threads import using_workers
from .._solver.channels import Layout
from .._solver.state import History, Status
from . import labelled
from .description import describe, steps_of
from .modes import Modes
from .record import Record, require_time_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@public
class ConvergenceWarning(UserWarning):
    """A recovery ended in a way that the caller did not ask for. The message says what to try."""


@public
@dataclass(frozen=True, repr=False, eq=False)
class Result(Stored):
    """The outcome of `recover` or `recover_linear`. It is frozen and can be pickled.

    Attributes
    ----------
    signal : numpy.ndarray
        Estimate of the noise-free signal everywhere, shaped like the samples; real for real samples.
        A channel with no samples is NaN.
    model : {"modes", "autoregression", "continuum", "patches", "low-rank"}
        What made `signal` last: a sum of exponentials, linear prediction, strong modes plus a continuum,
        patches of low rank, or low-rank steps.
    rank : int
        The rank used, in complex exponentials. That of a continuum counts its strong modes, and may be 0.
        That of an autoregression or of patches is 0.
    beta : float or None
        The weight of the structure against the samples; None for a modal fit and methods without one.
        That of a continuum, an autoregression or patches is the variance of its noise over that of its
        signal.
    window : tuple of int or None
        The window used; None for an operator without one.
    status : Status
        How the run ended: `CONVERGED`, `MAX_ITER`, `STOPPED`, `DIVERGED` or `UNRELIABLE`.
    message : str
        How the run ended, and what to try if it failed.
    history : History
        The steps of the final solve; after a stop by the callback, every step that it saw.
    noise_std : float
        Estimated white noise of a sample of full weight. Where it varies, it is the root mean square over
        the samples and channels. It is NaN if the fit has as many unknowns as samples.
    outliers : numpy.ndarray of bool
        Shaped like the samples; all false unless ``robust=True`` found some.
    """

    signal: Array
    rank: int
    beta: float | None
    window: Shape | None
    status: Status
    message: str
    history: History
    noise_std: float
    outliers: Array
    model: str = field(kw_only=True)
    _record: Record = field(kw_only=True)

    @classmethod
    def _of(cls, outcome: Outcome, request: Request) -> "Result":
        observations = request.observations
        labels = request.labels
        record = Record.of(outcome, observations, request.options, labels)
        run = outcome.run
        return cls(
            signal=labels.as_given(observations.restore(record.signal)),
            rank=record.rank,
            beta=outcome.report.beta,
            window=record.window,
            status=run.status,
            message=outcome.message,
            history=run.history,
            noise_std=outcome.noise_std * observations.scale,
            outliers=labels.as_given(outcome.outliers) if record.is_direct else outcome.outliers,
            model=outcome.model,
            _record=record,
        )

    @property
    def converged(self) -> bool:
        """Whether `status` is `Status.CONVERGED`."""
        return self.status is Status.CONVERGED

    @property
    def filled(self) -> Array:
        """The samples where they were observed and are no outliers, and the estimate elsewhere.

        Rows with the same time get their mean.
        """
        record = self._record
        whole = np.where(record.sample_weights > 0, record.observations.samples, record.signal)
        return record.labels.as_given(record.observations.restore(whole))

    @property
    def filled_std(self) -> Array:
        """The root mean square by which a reading would differ from `filled`, noise included; 0 at a sample.

        It is shaped like `filled`. For real samples, 95% of readings lie within ``1.96 * filled_std`` of
        `filled`; for complex ones, within ``1.73 * filled_std``. It is computed on first use, or when the
        result is pickled. A result of a named method has none, and raises a ValueError.
        """
        if (reading_std := self._record.filled_std()) is None:
            raise ValueError(
                "filled_std needs a model of the default, and this result comes from a named method, a "
                'measurement or an earlier release. Call recover(samples, method="auto") for it.'
            )
        return self._record.labels.as_given(reading_std)

    @property
    def dt(self) -> Any:
        """The step that the labels showed on each time axis: seconds for dates, and 1.0 without labels."""
        steps = self._record.labels.steps(self._record.time_axes) or [1.0]
        return steps[0] if len(steps) == 1 else np.array(steps)

    @property
    def n_iter(self) -> int:
        """The number of steps in `history`."""
        return len(self.history.residual)

    @property
    def full_history(self) -> History:
        """Every step that a callback would see, with the searches for the rank and for beta."""
        return self._record.all_steps

    @cached_property
    def matrix(self) -> LowRank | None:
        """The paper's H, in the units of the samples: the low-rank matrix of the last step.

        It is None unless `model` is ``"low-rank"``, and in a pickle from before this attribute.
        """
        return self._record.matrix()

    @cached_property
    def singular_values(self) -> Array:
        """The singular values of the final matrix, falling; shape (rank,)."""
        return self._record.singular_values()

    def modes(self, dt: ArrayLike = 1.0) -> Modes:
        """Return the modes of the samples, and their trend.

        With a rank or a named method, they go up to that rank. Otherwise they are those that stand out from
        the noise near their own frequency. Their sum equals `signal` where `model` is ``"modes"``, except
        that `signal` also follows any wandering of the level. After `recover_linear` they are those of
        `signal`, and their standard errors are NaN.

        Parameters
        ----------
        dt : float, time span, or a sequence of them, default 1.0
            The spacing of the samples: one, or one for each time axis. A time span counts as seconds.
            Labels do not change the default: pass `Result.dt` for their units.

        Returns
        -------
        Modes

        Raises
        ------
        TypeError
            If the operator has no time axes, and so no modes.

        Warns
        -----
        ConvergenceWarning
            If the table is empty, or the record is no sum of free decays: it starts late, has a step or a
            burst, or rings with noise.
        """
        require_time_axes(self._record.time_axes, self._record.operator_name)
        with using_workers(None, self.signal.size):
            modes = self._modes(dt)
            doubt = next(self._fit.table_doubts(self._record.chooses_modes), None)
        # `recover` has said as much, in other words.
        told = EMPTY_TABLE if self.model == "modes" and self._fit.is_empty[0] else None
        if doubt and doubt != told and self._record.is_direct:
            warn(doubt, ConvergenceWarning)
        return modes

    def _modes(self, dt: ArrayLike) -> Modes:
        record = self._record
        steps = steps_of(dt, Layout(record.signal.shape, record.time_axes))
        clocks = record.labels.clocks(record.time_axes)
        modes = describe(self._fit, record.observations.scale, steps, record.chooses_modes, clocks)
        if record.is_direct:
            return modes
        # The fit was to the recovered signal, whose residual says nothing of the noise.
        errors = ("frequency_std", "damping_std", "amplitude_std")
        return replace(modes, **{name: np.nan * getattr(modes, name) for name in errors})

    def to_pandas(self) -> Any:
        """Return the estimate on the whole grid, absent rows included, with the input's labels.

        Returns
        -------
        pandas.Series or pandas.DataFrame
        """
        return labelled.to_pandas(self._record.labels, self._record.observations.restore(self._record.signal))

    def to_xarray(self) -> Any:
        """Return the estimate on the whole grid, with the input's labels, name and attributes.

        Returns
        -------
        xarray.DataArray
        """
        return labelled.to_xarray(self._record.labels, self._record.observations.restore(self._record.signal))

    def plot(self, dt: ArrayLike = 1.0) -> "Figure":
        """Draw the samples with the estimate, the spectrum with the modes, and the convergence.

        Up to eight channels get a panel each, with the 95% interval shaded in the gaps. Other signals of two
        dimensions are shown as images, and those of more as projections. A long record gets a close-up as
        well. It needs the ``plot`` extra.

        Parameters
        ----------
        dt : float or sequence of float, default 1.0
            The spacing of the samples, which gives the axes their units. Dates are drawn as dates.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plotting import Picture, draw, line_axis

        record = self._record
        observations = self._record.observations
        shape = record.signal.shape
        axes = record.time_axes or tuple(range(record.signal.ndim))
        steps = np.ones(len(shape))
        steps[list(axes)] = steps_of(dt, Layout(shape, axes))
        picture = Picture(
            samples=observations.restore(observations.samples),
            observed=(record.sample_weights > 0) & record.is_direct,
            outliers=(observations.sample_weights > 0) & (record.sample_weights == 0),
            signal=observations.restore(record.signal),
            reading_std=record.filled_std() if line_axis(shape, record.time_axes) is not None else None,
            time_axes=record.time_axes,
            steps=steps,
            ticks=[record.labels.ticks(axis, step) for axis, step in enumerate(steps)],
        )
        with using_workers(None, self.signal.size):
            modes = self._modes(dt) if record.time_axes else None
        return draw(picture, modes, record.all_steps)

    @cached_property
    def _fit(self) -> Fit:
        return self._record.fit()

    def _values(self) -> Values:
        return super()._values() | {"_record": self._record.values()}

    def _restore(self, values: Values) -> None:
        super()._restore(values | {"_record": Record.from_values(values["_record"])})

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status.name}, model={self.model!r}, shape={self.signal.shape}, "
            f"rank={self.rank}, n_iter={self.n_iter} of {len(self.full_history.residual)} steps, "
            f"noise_std={self.noise_std:.3g})"
        )
