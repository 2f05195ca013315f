"""How far a reading in a gap would lie from a modal fit."""

import numpy as np

from ..._runtime import arguments
from ..._runtime.arrays import Array
from .fit import Fit
from .statistics import drawn_error

# Draws of the fit's error, which give its standard deviation to about a tenth.
DRAWS = 32


def variance(fit: Fit) -> Array:
    """Return the fit's variance at each entry of the grid, plus the noise's."""
    scatter, layout, rng = fit.scatter, fit.scatter.layout, arguments.generator(None)
    total, trends = np.zeros((scatter.channels, scatter.size)), []
    for each in scatter.plain.sampled if scatter.terms else ():
        on_grid = scatter.polynomials(scatter.grid_times, scatter.terms)
        fitted = np.linalg.pinv(on_grid[:, each.group.places] * each.group.roots)
        total[each.group.channels] += fit.noise_variance * np.sum(
            fitted.T @ fitted @ on_grid * on_grid, axis=0
        )
        trends.append((each.group, fitted, on_grid))
    for _ in range(DRAWS if len(fit) else 0):
        rows = layout.rows(drawn_error(fit, rng))
        for group, fitted, on_grid in trends:  # The trend takes up what it can of the modes' error.
            rows[group.channels] -= (rows[group.channels][:, group.places] * group.roots) @ fitted @ on_grid
        total += np.abs(rows) ** 2 / DRAWS
    usual = np.median(np.hstack([each.group.roots for each in scatter.sampled])) ** 2
    return layout.signal(total + fit.noise_variance / usual)
