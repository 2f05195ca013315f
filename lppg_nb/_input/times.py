"""The times and the band of samples that lie on no grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.arrays import Array
from .._solver.prior import Band
from .arrays import as_numbers, first_entry
from .band import as_band, edges_of
from .carried import bare, in_units
from .labelled.clock import Clock
from .labelled.counting import clock_of, counted
from .size import require_room

# FINUFFT transforms up to this many dimensions.
MOST_AXES = 3
# With more cycles than this over the record, rounding of the times alone would blur the phase.
MOST_CYCLES = 1e13


@dataclass(frozen=True)
class Times:
    """`values`, shape (d, m), count from `origin` in typical `steps`, the distances between neighbours."""

    values: Array
    origin: Array
    steps: Array
    clock: Clock | None

    @classmethod
    def checked(cls, times: Any, count: int) -> "Times":
        given, clock = _counted(times)
        numbers = _finite(given)
        exact = np.asarray(given, np.int64) if np.asarray(given).dtype.kind in "iu" else None
        if (
            numbers.shape[:1] != (count,)
            or numbers.ndim > 2
            or not count <= numbers.size <= MOST_AXES * count
        ):
            raise ValueError(
                f"times has shape {numbers.shape}, and there are {count} samples. "
                f"Pass shape ({count},), or ({count}, d) with d up to {MOST_AXES}."
            )
        # Whole numbers, such as nanoseconds, may need more digits than a float has until the earliest is off.
        points = (numbers if exact is None else exact).reshape(count, -1).T
        origin = points.min(axis=1)
        elapsed = (points - origin[:, None]).astype(float)
        if not elapsed.any(axis=1).all():
            raise ValueError("times are all the same on one axis, which shows no frequency. Drop that axis.")
        steps = _typical_steps(elapsed)
        if clock is not None:
            clock = clock._replace(step=float(steps[0]))
        return cls(elapsed / steps[:, None], origin, steps, clock)

    def band(self, band: Any, real: bool) -> Band:
        """Return the frequencies to search on each axis, in radians a step."""
        axes = len(self.steps)
        if band is None:
            return ((0 if real and axes == 1 else -np.pi, np.pi),) * axes
        unit = self.clock and f"1/({self.clock.start if self.clock.rule == 'units' else 's'})"
        edges = edges_of(in_units("band", band, unit), axes)
        most = MOST_CYCLES / float((self.steps * self.values.max(axis=1)).max())
        if np.abs(edges).min() > most or np.abs(edges).max() / MOST_CYCLES > most:
            raise ValueError(
                f"band is {np.squeeze(edges).tolist()}, which has more cycles over the record than the times "
                "have digits for. Pass lower frequencies, in cycles per unit of time."
            )
        return as_band(2 * np.pi * edges * self.steps[:, None])


def read_times(times: Any) -> tuple[Array, Clock | None]:
    """Return times in any form as numbers, and the clock that has counted them if they are dates."""
    given, clock = _counted(times)
    return _finite(given), clock


def _counted(times: Any) -> tuple[Any, Clock | None]:
    require_room("times", times, "Pass a part of the record.")
    clock = clock_of(times)
    return bare("times", counted(times, clock)), clock


def _finite(times: Any) -> Array:
    numbers = as_numbers("times", times)
    if np.iscomplexobj(numbers) or not np.isfinite(numbers).all():
        bad = ~(np.isfinite(numbers) & np.isreal(numbers))
        raise ValueError(
            f"times has missing, infinite or complex entries, first {first_entry(numbers, bad)}. "
            "Drop those samples."
        )
    return numbers


def _typical_steps(elapsed: Array) -> Array:
    steps = np.array([np.median(np.diff(np.unique(axis))) for axis in elapsed])
    if len(elapsed) == 1:
        return steps
    from scipy.spatial import KDTree

    # Scattered points lie much further apart than their shadows on each axis do.
    spans = elapsed.max(axis=1)
    points = np.unique(elapsed.T / spans, axis=0)
    return np.maximum(steps, spans * np.median(KDTree(points).query(points, [2])[0]))
