"""A modal fit in the user's terms."""

from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.labelled.clock import Clock
from .._input.labelled.counting import counted
from .._runtime.arrays import Array
from .._runtime.pickling import Stored, public
from . import tables

_COLUMNS = ("frequency", "damping", "amplitude")


@public
@dataclass(frozen=True, repr=False, eq=False)
class Modes(Stored):
    """A sum of exponentials, and a polynomial trend.

    With ``u = t - origin``, ``x(t) = sum amplitude * exp((2j * pi * frequency - damping) . u) + trend(u)``.

    Modes come in falling order of energy over the record. For a real signal each sinusoid is listed once,
    with its whole amplitude and a frequency of zero or more, and x is the real part of the sum.
    Get one from `Result.modes` or `find_modes`. It has a length, and prints as a table.

    Attributes
    ----------
    frequency : numpy.ndarray, shape (k,) or (k, d)
        Cycles per unit of time, signed as by `numpy.fft.fftfreq`. There is a column for each of d time
        axes if d is above 1.
    damping : numpy.ndarray, shape (k,) or (k, d)
        Decay per unit of time; negative for a growing mode.
    amplitude : numpy.ndarray of complex, shape ``(k, *channels)``
        The complex value at the origin; for a real sinusoid its modulus is the whole amplitude.
        A channel with no samples has NaN.
    frequency_std, damping_std, amplitude_std : numpy.ndarray
        Standard errors, under the noise that the fit has learnt. An amplitude's is the root of the summed
        variances of its parts. They are NaN if the fit has as many unknowns as samples.

        A standard error of 0, printed as ``fixed``, marks a figure that was not fitted: the frequency of an
        offset or of a real decay, and the damping of an offset or of an `undamped` mode. A tone too slow to
        be told from these is listed as one of them. A damping that rests on a bound has NaN.
    trend : numpy.ndarray, shape ``(degree, *channels)``
        The coefficients of time from the origin, its square and so on; often empty.
        The offset is a mode of frequency 0.
    origin : float or numpy.ndarray of shape (d,)
        The time at which amplitudes are stated: 0 on a grid or for dates, and otherwise the earliest.
    """

    frequency: Array
    damping: Array
    amplitude: Array
    frequency_std: Array
    damping_std: Array
    amplitude_std: Array
    trend: Array = field(kw_only=True)
    origin: Any = field(kw_only=True, default=0.0)
    _real: bool = field(kw_only=True)
    _clocks: tuple[Any, ...] = field(kw_only=True, default=())

    def __len__(self) -> int:
        return len(self.frequency)

    @property
    def period(self) -> Array:
        """``1 / abs(frequency)``, infinite at zero; shaped like `frequency`."""
        with np.errstate(divide="ignore"):
            return 1 / np.abs(self.frequency)

    @property
    def damping_ratio(self) -> Array:
        """``damping / abs(2j * pi * frequency - damping)``, 0 for an offset; shaped like `frequency`."""
        size = np.hypot(2 * np.pi * self.frequency, self.damping)
        return self.damping / np.where(size > 0, size, 1)

    def select(self, rows: Any) -> "Modes":
        """Return some of the modes, without the trend.

        Parameters
        ----------
        rows : slice, int, array_like of int, or array_like of bool with shape (k,)
            The rows of the table to keep.

        Returns
        -------
        Modes
        """
        try:
            index = np.arange(len(self))[rows if isinstance(rows, slice) or np.size(rows) else []]
        except IndexError as error:
            raise IndexError(
                f"rows does not select among {len(self)} modes ({error}). "
                "Pass a slice, indices, or one flag for each mode."
            ) from None
        names = (name + suffix for name in _COLUMNS for suffix in ("", "_std"))
        columns = {name: getattr(self, name)[np.ravel(index)] for name in names}
        return replace(self, trend=self.trend[:0], **columns)

    def evaluate(self, *times: ArrayLike) -> Array:
        """Return the sum of the modes and the trend at any times: resample, or forecast.

        Parameters
        ----------
        *times : array_like
            One array for each time axis, in the units of `dt`, or of dates or quantities where the
            samples had them. They broadcast together. From `Result.modes`, numbers count from the first
            sample, whatever its label: subtract the first label from an index that does not start at 0.

        Returns
        -------
        numpy.ndarray, shape ``(*broadcast shape, *channels)``
            Real for a real signal.
        """
        exponents = 2j * np.pi * self.frequency - self.damping
        exponents = exponents[:, None] if exponents.ndim == 1 else exponents
        if len(times) != exponents.shape[1]:
            raise ValueError(
                f"times has {len(times)} arrays, but the modes have {exponents.shape[1]} time axes. "
                "Pass one array for each."
            )
        clocks = zip_longest(times, self._clocks)
        arrays = [np.asarray(counted(each, clock and Clock(*clock))) for each, clock in clocks]
        if any(array.dtype.kind not in "iuf" for array in arrays):
            raise TypeError(
                "times must be real numbers in the units of dt, or dates if the samples had them."
            )
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            shapes = [array.shape for array in arrays]
            raise ValueError(
                f"times of shapes {shapes} do not broadcast. For a grid, use numpy.ix_."
            ) from None
        arrays = [
            each.astype(float if each.dtype.kind == "f" else np.int64) - start
            for each, start in zip(arrays, np.broadcast_to(self.origin, len(arrays)), strict=True)
        ]
        total = np.zeros(shape + self.amplitude.shape[1:], complex)
        for power, coefficient in enumerate(self.trend, 1):
            total += np.multiply.outer(arrays[0].astype(float) ** power, coefficient)
        for row, amplitude in zip(exponents, self.amplitude, strict=True):
            phase = sum(exponent * array for exponent, array in zip(row, arrays, strict=True))
            with np.errstate(under="ignore"):
                total += np.multiply.outer(np.exp(phase), amplitude)
        return total.real.copy() if self._real else total

    def to_dict(self) -> dict[str, Array]:
        """Return one column for each quantity, as `pandas.DataFrame` takes them.

        Returns
        -------
        dict of numpy.ndarray, each of shape (k,)
            Keyed by attribute, with the index of the axis or channel appended where there are several:
            ``frequency_0``, ``frequency_std_0``, ``frequency_1`` and so on.
        """
        columns = {}
        for name in _COLUMNS:
            for index in np.ndindex(getattr(self, name).shape[1:]):
                for key in (name, f"{name}_std"):
                    columns["_".join([key, *map(str, index)])] = getattr(self, key)[:, *index].copy()
        return columns

    def __repr__(self) -> str:
        return tables.as_text(self.to_dict(), self.trend)

    def _repr_html_(self) -> str:
        return tables.as_html(self.to_dict(), self.trend)
