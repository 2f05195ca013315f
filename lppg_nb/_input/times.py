"""The times and the band of samples that lie on no grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.arrays import Array
from .dates import Clock, are_dates, clock_from_earliest
from .observations import as_numbers

# FINUFFT transforms up to this many dimensions.
MOST_AXES = 3


@dataclass(frozen=True)
class Times:
    """`values`, shape (d, m), count from `origin` in typical `steps`, the distances between neighbours."""

    values: Array
    origin: Array
    steps: Array
    clock: Clock | None

    @classmethod
    def checked(cls, times: Any, count: int) -> "Times":
        clock = None
        if are_dates(times):
            clock = clock_from_earliest(times)
            times = clock.steps_to(times)
        exact = np.asarray(times, np.int64) if getattr(times, "dtype", np.dtype(float)).kind in "iu" else None
        numbers = as_numbers("times", times)
        if (
            numbers.shape[:1] != (count,)
            or numbers.ndim > 2
            or not count <= numbers.size <= MOST_AXES * count
        ):
            raise ValueError(
                f"times has shape {numbers.shape}, and there are {count} samples. "
                f"Pass shape ({count},), or ({count}, d) with d up to {MOST_AXES}."
            )
        if np.iscomplexobj(numbers) or not np.isfinite(numbers).all():
            raise ValueError("times has missing, infinite or complex entries. Drop those samples.")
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

    def band(self, band: Any, real: bool) -> Array:
        """Return the frequencies to search on each axis, in radians a step; shape (d, 2)."""
        axes = len(self.steps)
        if band is None:
            return np.tile([0 if real and axes == 1 else -np.pi, np.pi], (axes, 1))
        edges = as_numbers("band", band)
        if edges.shape not in ((2,), (axes, 2)) or np.iscomplexobj(edges):
            raise ValueError(
                f"band has shape {edges.shape}. Pass (low, high), or one such pair for each axis."
            )
        if not (np.isfinite(edges).all() and (edges[..., 0] < edges[..., 1]).all()):
            raise ValueError(
                f"band is {edges.tolist()}, which is empty or unbounded. Pass finite low < high."
            )
        return 2 * np.pi * edges * self.steps[:, None]


def _typical_steps(elapsed: Array) -> Array:
    steps = np.array([np.median(np.diff(np.unique(axis))) for axis in elapsed])
    if len(elapsed) == 1:
        return steps
    from scipy.spatial import KDTree

    # Scattered points lie much further apart than their shadows on each axis do.
    spans = elapsed.max(axis=1)
    points = np.unique(elapsed.T / spans, axis=0)
    return np.maximum(steps, spans * np.median(KDTree(points).query(points, [2])[0]))
