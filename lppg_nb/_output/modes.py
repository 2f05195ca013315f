"""A modal fit in the user's terms."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._linalg.svd import ROUNDING
from .._models.modal.fit import Fit
from .._models.modal.statistics import standard_errors
from .._runtime import arguments
from .._runtime.arrays import Array
from .._runtime.pickling import Stored, public


@public
@dataclass(frozen=True, repr=False, eq=False)
class Modes(Stored):
    """A sum of exponentials, ``x(t) = sum amplitude * exp((2j * pi * frequency - damping) . t)``.

    Modes come in falling order of energy over the record. For a real signal each sinusoid is listed once,
    with its whole amplitude and a frequency of zero or more, and x is the real part of the sum.
    Get one from `Result.modes`. It has a length and prints as a table.

    Attributes
    ----------
    frequency : numpy.ndarray, shape (k,) or (k, d)
        Cycles per unit of time, signed as by `numpy.fft.fftfreq`. There is a column for each of d time
        axes if d is above 1.
    damping : numpy.ndarray, shape (k,) or (k, d)
        Decay per unit of time; negative for a growing mode.
    amplitude : numpy.ndarray of complex, shape ``(k, *channels)``
        The value at ``t = 0``.
    frequency_std, damping_std, amplitude_std : numpy.ndarray
        Standard errors, for white noise. An amplitude's is the root of the summed variances of its parts.
        They are NaN if the fit has as many unknowns as samples.
    """

    frequency: Array
    damping: Array
    amplitude: Array
    frequency_std: Array
    damping_std: Array
    amplitude_std: Array
    _real: bool = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.frequency)

    def evaluate(self, *times: ArrayLike) -> Array:
        """Return the sum of the modes at any times: resample, or forecast.

        Parameters
        ----------
        *times : array_like
            One array for each time axis, in the units of `dt`. They broadcast together.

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
        arrays = [np.asarray(time) for time in times]
        if any(array.dtype.kind not in "iuf" for array in arrays):
            raise TypeError("times must be real numbers, counted from the first sample in the units of dt.")
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            shapes = [array.shape for array in arrays]
            raise ValueError(
                f"times of shapes {shapes} do not broadcast. For a grid, use numpy.ix_."
            ) from None
        total = np.zeros(shape + self.amplitude.shape[1:], complex)
        for row, amplitude in zip(exponents, self.amplitude, strict=True):
            phase = sum(exponent * array for exponent, array in zip(row, arrays, strict=True))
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
        for name in ("frequency", "damping", "amplitude"):
            for index in np.ndindex(getattr(self, name).shape[1:]):
                for key in (name, f"{name}_std"):
                    columns["_".join([key, *map(str, index)])] = getattr(self, key)[:, *index].copy()
        return columns

    def __repr__(self) -> str:
        columns = [["mode", *map(str, range(len(self)))]]
        for key, values in self.to_dict().items():
            if "_std" in key:
                columns.append(["+-", *(f"{value:.1e}" for value in values)])
            elif np.iscomplexobj(values):
                columns.append([key.replace("amplitude", "phase"), *(f"{a:.3f}" for a in np.angle(values))])
                columns.append([key, *(f"{value:.5g}" for value in np.abs(values))])
            else:
                columns.append([key, *(f"{value:.7g}" for value in values)])
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


def describe(fit: Fit, scale: float, dt: Any) -> Modes:
    """Return a fit's modes for samples `dt` apart that were divided by `scale`."""
    scatter, dimensions = fit.scatter, len(fit.scatter.lengths)
    steps = [arguments.number("dt", step) for step in np.ravel(dt)]
    if len(steps) == dimensions + len(scatter.layout.channel_shape):
        steps = [steps[axis] for axis in scatter.layout.time_axes]
    if len(steps) not in (1, dimensions):
        raise ValueError(
            f"dt has {len(steps)} entries for {dimensions} time axes. Pass one, or one for each."
        )

    cycles, amplitudes = fit.exponents.imag / (2 * np.pi), fit.amplitudes.T
    cycles = cycles - np.floor(cycles + 0.5)
    if scatter.real:
        leading = np.take_along_axis(cycles, (np.abs(cycles) > ROUNDING).argmax(axis=1)[:, None], axis=1)
        cycles = np.where(cycles == -0.5, 0.5, np.where(leading < 0, -cycles, cycles)) + 0.0
        amplitudes = np.where(leading < 0, amplitudes.conj(), amplitudes)
    if len(fit):
        exponent_errors, amplitude_errors = standard_errors(fit)
    else:
        exponent_errors, amplitude_errors = np.empty((0, dimensions, 2)), np.empty((scatter.channels, 0))
    order = np.argsort(-_energies(fit), kind="stable")

    def per_time(values: Array) -> Array:
        return (values / steps)[order, 0 if dimensions == 1 else slice(None)]

    def per_channel(values: Array) -> Array:
        return (values * scale)[order].reshape(len(fit), *scatter.layout.channel_shape)

    return Modes(
        per_time(cycles),
        per_time(0.0 - fit.exponents.real),
        per_channel(amplitudes),
        per_time(exponent_errors[..., 1] / (2 * np.pi)),
        per_time(exponent_errors[..., 0]),
        per_channel(amplitude_errors.T),
        _real=scatter.real,
    )


def _energies(fit: Fit) -> Array:
    """Return each mode's energy over the record, from geometric sums."""

    def total(exponents: Array) -> Array:
        ratio = np.expm1(exponents)
        flat = np.abs(ratio) < 1e-12
        lengths = np.array(fit.scatter.lengths)
        return np.where(flat, lengths, np.expm1(exponents * lengths) / np.where(flat, 1, ratio)).prod(axis=1)

    energies = (np.abs(fit.amplitudes) ** 2).sum(axis=0) * total(2 * fit.exponents.real)
    if fit.scatter.real:  # Re(y)^2 = (|y|^2 + Re(y^2)) / 2
        energies = (energies + ((fit.amplitudes**2).sum(axis=0) * total(2 * fit.exponents)).real) / 2
    return energies
