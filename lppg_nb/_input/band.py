"""The user's band of frequencies."""

from typing import Any

import numpy as np

from .._runtime.arrays import Array
from .._solver.prior import Band
from .arrays import as_numbers


def edges_of(band: Any, axes: int) -> Array:
    """Return the lowest and the highest frequency on each axis, shape (axes, 2)."""
    edges = as_numbers("band", band)
    if edges.shape not in ((2,), (axes, 2)) or np.iscomplexobj(edges):
        raise ValueError(
            f"band has shape {edges.shape}, and there are {axes} time axes. Pass real (lowest, highest), "
            "or one such pair for each time axis."
        )
    if not (np.isfinite(edges).all() and (edges[..., 0] < edges[..., 1]).all()):
        raise ValueError(
            f"band is {edges.tolist()}, which is empty or unbounded. Pass the lowest frequency and then the "
            "highest, with finite low < high."
        )
    return np.broadcast_to(edges, (axes, 2))


def on_a_grid(band: Any, axes: int, real: bool) -> Band:
    """Check a band in cycles a sample, and return it in radians."""
    edges = edges_of(band, axes)
    if real and np.abs(edges).max() > 1 / 2:
        fault = "and real samples show no frequency above 0.5"
    elif np.ptp(edges, axis=1).max() > 1:
        fault = "which is wider than the 1 that samples can show"
    else:
        return as_band(2 * np.pi * edges)
    raise ValueError(
        f"band is {np.squeeze(edges).tolist()}, {fault}. "
        "Pass cycles a sample: hertz times the spacing in seconds."
    )


def as_band(radians: Array) -> Band:
    """Return edges of shape (axes, 2) in a form that can be compared and stored."""
    return tuple((low, high) for low, high in radians.tolist())
