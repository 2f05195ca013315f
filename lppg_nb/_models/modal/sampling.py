"""A problem's samples for the modal fit, on a grid or at any times."""

from math import ceil

import numpy as np

from ..._runtime.arrays import Array, Shape
from ..._solver.channels import Group
from ..._solver.problem import Problem, UnevenProblem
from .scatter import Scatter

# Any time is a whole number of ticks, written in so many digits: to 4e-15 of the record, as fine as a float.
BASE, DIGITS = 256, 6


class UnevenScatter(Scatter):
    """Samples at any times. "Everywhere" means at all those times, and frequencies do not wrap around."""

    regular = False

    def __init__(self, problem: UnevenProblem) -> None:
        self.times, self.band = problem.times, problem.band
        super().__init__(problem.layout, problem.groups, problem.real, problem.undamped)

    def _extent(self) -> tuple[Shape, int]:
        lengths = tuple(ceil(span) + 1 for span in self.times.max(axis=1))
        cells = np.maximum(np.ptp(self.band, axis=1) * lengths / (2 * np.pi), 1).prod()
        return lengths, ceil(cells * (1 + self.real))

    def _lay_out_digits(self) -> None:
        self._axes = np.repeat(range(len(self.lengths)), DIGITS)
        self._powers = BASE ** np.tile(range(DIGITS), len(self.lengths)).astype(np.int64)
        self._ticks = np.array(self.lengths) / BASE**DIGITS
        self._units = self._ticks[self._axes] * self._powers
        self._edges = BASE * np.arange(len(self._axes) + 1)

    def _points(self, places: Array) -> tuple[Array, Array]:
        times = self.times.take(places, axis=1)
        ticks = np.rint(times / self._ticks[:, None]).astype(np.int64)
        return times, ticks[self._axes] // self._powers[:, None] % BASE

    def bands_of_shifts(self) -> list[Array]:
        """Return bands that hold the differences between the frequencies sought.

        A real mode lies at its mirror image too, so the sums count as well.
        """
        low, high = self.band.T
        if self.real and len(low) == 1 and 2 * low[0] > high[0] - low[0]:
            return [self.band - low, 2 * self.band]
        high = 2 * np.maximum(high, -low) if self.real else high - low
        return [np.column_stack([-high * (len(high) > 1 or not self.real), high])]

    def wrapped(self, frequencies: Array) -> Array:
        return frequencies

    def is_sought(self, frequencies: Array) -> Array:
        low, high = self.band.T + [[-np.pi], [np.pi]] / np.array(self.lengths)
        signs = (1, -1 if self.real else 1)
        return np.any(
            [((low <= s * frequencies) & (s * frequencies <= high)).all(axis=1) for s in signs], axis=0
        )

    @property
    def grid_times(self) -> Array:
        return self.times[0]

    def on_grid(self, tables: Array, amplitudes: Array) -> Array:
        count, channels = self.times.shape[1], np.arange(self.channels)
        zeros = np.zeros((self.channels, count), float if self.real else complex)
        if len(tables):
            everywhere = self.sampled_at(Group(channels, np.arange(count), np.ones(count), zeros))
            return self.layout.signal(-self.joined(self.residual(tables, everywhere, amplitudes)))
        return self.layout.signal(zeros)


def scatter_of(problem: Problem) -> Scatter:
    """Return the samples of a problem that has time axes."""
    return problem.cached(_scatter)


def _scatter(problem: Problem) -> Scatter:
    if isinstance(problem, UnevenProblem):
        return UnevenScatter(problem)
    return Scatter(problem.layout, problem.groups, problem.real, problem.undamped)
