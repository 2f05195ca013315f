"""What `fit_modes` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._output import tables
from .._output.modes import Modes
from .._runtime.arrays import Array
from .._runtime.caching import cached_property
from .._runtime.pickling import Stored, Values, public
from .._solver.state import Status
from .blocks import Outputs, covariances
from .kernel import DELAY, Form
from .model import Model
from .request import Samples
from .waves import Timing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("frequency", "frequency_std", "damping", "damping_std", "amplitude", "amplitude_std", "phase_std")


@public
@dataclass(frozen=True, repr=False, eq=False)
class ModeFit(Stored):
    """The outcome of `fit_modes`. It is frozen, can be pickled, and prints as a table.

    Below, *records* and *channels* stand for those axes of the samples, and k for the number of modes. Modes
    come in the order stated, and those that are stated alike in rising order of frequency, then of damping.
    A record with no samples is NaN throughout.

    Attributes
    ----------
    frequency, damping : numpy.ndarray, shape ``(*records, k)``
        Cycles, and decay, per unit of time. A `Decay` has its rate as the damping.
    frequency_std, damping_std : numpy.ndarray, shape ``(*records, k)``
        Standard errors: 0 for a figure that is fixed, and NaN for one that rests on a bound.
    amplitude : numpy.ndarray, shape ``(*records, k, *channels)``
        The value at time 0, or with a response the height that a pulse of no width would give. It is real if
        the samples are and there is no `Tone`, and otherwise complex.
    amplitude_std, phase_std : numpy.ndarray, shape ``(*records, k, *channels)``
        The standard errors of its modulus, and of its angle in radians.
    delay : numpy.ndarray, shape ``records``
        The time by which the response is shifted.
    noise_std : numpy.ndarray, shape ``records``
        The noise of a sample of weight 1. For counts it is the root of the reduced chi-squared, near 1.
    status : numpy.ndarray of int, shape ``records``
        Values of `Status`; a `Status` itself for a single record.
    fitted : numpy.ndarray
        The model at every time, gaps too, shaped like the samples.
    """

    frequency: Array
    frequency_std: Array
    damping: Array
    damping_std: Array
    amplitude: Array
    amplitude_std: Array
    phase_std: Array
    delay: Any
    noise_std: Any
    status: Any
    fitted: Array
    _model: Model = field(kw_only=True)
    _samples: Samples = field(kw_only=True)
    _outputs: Outputs = field(kw_only=True)

    @classmethod
    def _of(cls, model: Model, samples: Samples, outputs: Outputs) -> "ModeFit":
        count = len(model)
        records = samples.record_shape

        def by_mode(values: Array, first: int) -> Array:
            return values[:, first : first + count].reshape(*records, count)

        def by_channel(values: Array) -> Array:
            return values.swapaxes(1, 2).reshape(*records, count, *samples.channel_shape)

        return cls(
            frequency=by_mode(outputs.figures, 0),
            frequency_std=by_mode(outputs.errors[:, 0], 0),
            damping=by_mode(outputs.figures, count),
            damping_std=by_mode(outputs.errors[:, 0], count),
            amplitude=by_channel(outputs.amplitude),
            amplitude_std=by_channel(outputs.errors[:, :, 2 * count : 3 * count]),
            phase_std=by_channel(outputs.errors[:, :, 3 * count :]),
            delay=outputs.figures[:, DELAY].reshape(records)[()],
            noise_std=outputs.noise_std.reshape(records)[()],
            status=outputs.status.reshape(records) if records else Status(outputs.status[0]),
            fitted=samples.as_given(outputs.fitted),
            _model=model,
            _samples=samples,
            _outputs=outputs,
        )

    @property
    def converged(self) -> Any:
        """Whether each record's `status` is `Status.CONVERGED`."""
        return np.equal(self.status, Status.CONVERGED)

    @cached_property
    def covariance(self) -> Array:
        """That of the k frequencies, then the dampings, the amplitudes' moduli and their angles.

        Its shape is ``(*records, *channels, 4 * k, 4 * k)``. It gives the standard error of a ratio or of a
        mean lifetime, and is worked out when it is first asked for.
        """
        found = covariances(self._model, self._samples, self._outputs)
        return found.reshape(*self._samples.record_shape, *self._samples.channel_shape, *found.shape[2:])

    def modes(self, index: Any = ()) -> Modes:
        """Return the modes of one record, without envelopes or response, as to evaluate them at other times.

        Parameters
        ----------
        index : int or tuple of int, default ()
            The record, among the axes that hold records.

        Returns
        -------
        Modes
            In the order of this fit.
        """
        at = np.unravel_index(self._record(index), self._samples.record_shape)
        amplitude = self.amplitude[at].astype(complex)
        across = np.nan_to_num(np.abs(amplitude) * self.phase_std[at])
        return Modes(
            self.frequency[at].copy(),
            self.damping[at].copy(),
            amplitude,
            self.frequency_std[at].copy(),
            self.damping_std[at].copy(),
            np.hypot(self.amplitude_std[at], across),
            trend=amplitude[:0].real,
            _real=self._model.real,
            _clocks=(self._samples.clock,),
        )

    def plot(self, index: Any = ()) -> "Figure":
        """Draw one record's samples, fit and residual; as a spectrum if they are complex.

        Channels are summed if the samples are real, and otherwise the strongest is drawn. It needs the
        ``plot`` extra.

        Parameters
        ----------
        index : int or tuple of int, default ()
            The record, among the axes that hold records.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._output.plotting import draw_fit

        record = self._record(index)
        times = self._samples.times[self._samples.order]
        return draw_fit(times, self._samples.values[record], self._outputs.fitted[record], self._model.counts)

    def to_dict(self) -> dict[str, Array]:
        """Return columns as `pandas.DataFrame` takes them, with a row for each record, mode and channel.

        Returns
        -------
        dict of numpy.ndarray
            ``record_0``, ``channel_0`` and so on have the indices on those axes, and ``name`` the mode's.
            The others are the attributes from `frequency` to `phase_std`, and ``converged``.
        """
        axes = len(self._samples.record_shape)
        shape = self.amplitude.shape
        places = np.indices(shape).reshape(len(shape), -1)
        columns = {f"record_{axis}": each for axis, each in enumerate(places[:axes])}
        columns["name"] = np.array(self._model.names)[places[axes]]
        columns |= {f"channel_{axis}": each for axis, each in enumerate(places[axes + 1 :])}
        for name in (*_COLUMNS, "converged"):
            values = np.asarray(getattr(self, name))
            columns[name] = np.broadcast_to(values[tuple(places[: values.ndim])], places.shape[1:]).copy()
        return columns

    def _record(self, index: Any) -> int:
        shape = self._samples.record_shape
        try:
            return int(np.arange(len(self._outputs.status)).reshape(shape)[index].item())
        except (IndexError, ValueError):
            raise IndexError(f"index is {index!r}. Pass the place of one record among {shape}.") from None

    def _table(self) -> tuple[str, dict[str, Array]]:
        """Return a line on the status, and the columns of the first record that converged, in one channel."""
        status = self._outputs.status
        record = int(np.argmin(status))
        at = tuple(map(int, np.unravel_index(record, self._samples.record_shape)))
        title = f"{Status(status[record]).name}, noise_std {self._outputs.noise_std[record]:.3g}"
        if at:
            title = f"{np.sum(status == 0)} of {len(status)} records converged. Record {at}: {title}"
        if self._samples.channel_shape:
            title += "; the first channel"
        columns = {
            name: getattr(self, name)[at].reshape(len(self._model), -1)[:, 0] for name in _COLUMNS[:-1]
        }
        return title, columns if self._model.tones.any() else {n: columns[n] for n in _COLUMNS[2:-1]}

    def __repr__(self) -> str:
        title, columns = self._table()
        return f"{title}\n{tables.as_text(columns, np.empty(0), self._model.names)}"

    def _repr_html_(self) -> str:
        title, columns = self._table()
        return f"<p>{title}</p>{tables.as_html(columns, np.empty(0), self._model.names)}"

    def _values(self) -> Values:
        model = self._model
        return {
            "model": vars(model) | {"timing": model.timing._asdict(), "form": model.form._asdict()},
            "samples": vars(self._samples),
            "outputs": self._outputs._asdict(),
        }

    def _restore(self, values: Values) -> None:
        model = values["model"]
        model = Model(**model | {"timing": Timing(**model["timing"]), "form": Form(**model["form"])})
        super()._restore(vars(self._of(model, Samples(**values["samples"]), Outputs(**values["outputs"]))))
