"""The modes that a user states, and their figures."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._input.arrays import as_numbers
from .._runtime.pickling import Stored, public

# None is free, a number is fixed, and a pair has the lowest and the highest value.
Figure: TypeAlias = float | tuple[float, float] | None
Bounds: TypeAlias = tuple[float, float]
FREE = (-np.inf, np.inf)


def bounds_of(name: str, figure: Any) -> Bounds:
    """Return the lowest and the highest value of a figure, which are equal if it is fixed."""
    if figure is None:
        return FREE
    figure = figure.tolist() if isinstance(figure, np.ndarray) else figure
    ends = figure if isinstance(figure, list | tuple) else (figure, figure)
    if len(ends) != 2 or not all(isinstance(end, Real) and not isinstance(end, bool) for end in ends):
        raise TypeError(
            f"{name} is {figure!r}. Pass None if it is free, a real number if it is fixed, or a pair of "
            "them, the lowest and the highest; inf leaves one side open."
        )
    low, high = map(float, ends)
    if not (low <= high and low < np.inf and high > -np.inf):
        raise ValueError(f"{name} is {figure!r}. Pass a finite number, or the lowest and then the highest.")
    return low, high


class Mode(Stored):
    """What the three kinds share. Each is checked as it is made."""

    name: str | None
    _figures: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for figure in self._figures:
            bounds_of(figure, getattr(self, figure))
        if not isinstance(self.name, str | None):
            raise TypeError(f"name must be a string or None, not {self.name!r}.")
        if (given := getattr(self, "envelope", None)) is not None:
            envelope = as_numbers("envelope", given).copy()
            if envelope.ndim != 1 or not np.isfinite(envelope).all() or not envelope.any():
                raise ValueError("envelope must have one finite value for each time, and not be all zero.")
            object.__setattr__(self, "envelope", envelope)

    def _bounds(self) -> tuple[Bounds, Bounds]:
        """Return those of the frequency and of the damping. A figure that the kind lacks is 0."""
        stated = [bounds_of(figure, getattr(self, figure)) for figure in self._figures]
        frequency, damping = [(0.0, 0.0), (0.0, 0.0), *stated][-2:]
        return frequency, damping


@public
@dataclass(frozen=True, eq=False)
class Tone(Mode):
    """An oscillation, ``amplitude * envelope(t) * exp((2j * pi * frequency - damping) * t)``.

    Each figure is None if it is free, a number if it is fixed, or a pair: its lowest and highest value.

    Parameters
    ----------
    frequency : float or (float, float), optional
        In cycles per unit of time. A free one is sought up to half the inverse of the usual spacing.
    damping : float or (float, float), optional
        Decay per unit of time: pi times a Lorentzian line's width. 0 makes the tone steady.
    envelope : array_like, shape (m,), optional
        A known factor at each time, real or complex: a multiplet, a basis signal, or a Gaussian.
    name : str, optional
        For the table.
    """

    frequency: Figure = None
    damping: Figure = None
    _: KW_ONLY
    envelope: ArrayLike | None = None
    name: str | None = None

    _figures = ("frequency", "damping")


@public
@dataclass(frozen=True, eq=False)
class Decay(Mode):
    """A `Tone` of frequency 0: ``amplitude * envelope(t) * exp(-rate * t)``.

    Parameters
    ----------
    rate : float or (float, float), optional
        One over the lifetime: free, fixed or bounded. A result has it as `damping`. A free one may come out
        negative; ``(0, np.inf)`` rules that out.
    envelope, name
        As for `Tone`.
    """

    rate: Figure = None
    _: KW_ONLY
    envelope: ArrayLike | None = None
    name: str | None = None

    _figures = ("rate",)


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class Offset(Mode):
    """A constant level. An instrument's response does not excite it.

    Parameters
    ----------
    name : str, optional
        For the table.
    """

    name: str | None = None
