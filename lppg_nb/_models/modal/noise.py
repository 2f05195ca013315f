"""The steady noise near a frequency, and the evidence for a mode against it."""

from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import Array
from .fit import Fit, diagnostic
from .periodogram import Periodogram, periodogram
from .scatter import Scatter
from .sharing import copies, overstatement
from .statistics import evidence, removal_costs

# Resolution cells that a level is averaged over: enough to know it to a fifth.
CELLS = 32
# Red noise is steep near zero, so the cells lie within this share of the frequency, down to this many cells.
SHARE_OF_FREQUENCY, LEAST_REACH = 0.65, 4
# A level within this many standard errors of the overall one counts as white.
STANDARD_ERRORS = 3.0
# Steady noise is in both halves of a record. By chance the quieter half has up to this many times less.
HALVES_DIFFER = 2.0


@dataclass(frozen=True)
class Levels:
    """The noise at some frequencies over the fit's overall noise, and the cells behind it; inf if white."""

    ratios: Array
    cells: Array

    def evidence(self, fit: Fit, gains: Array) -> Array:
        """Return the log-likelihood ratios of modes that cut the misfit by `gains`."""
        white = np.isinf(self.cells)
        if white.all():
            return evidence(fit, gains)
        cells, level = (
            np.where(white, 1, self.cells),
            self.ratios * fit.noise_variance * (1 + fit.scatter.real) * copies(fit),
        )
        return np.where(
            white,
            evidence(fit, gains),
            cells * np.log1p(gains / (cells * level)) * copies(fit) / overstatement(fit),
        )


def residual_periodogram(fit: Fit, half: int = 0) -> Periodogram:
    """Return the undamped periodogram of what a fit leaves."""
    return periodogram(fit.scatter, fit.residuals, np.zeros(len(fit.scatter.lengths)), half)


def mean_around(found: Periodogram, frequencies: Array) -> Array:
    """Return the mean power around each row of frequencies: the higher of a near and a wide one."""

    def mean(centre: Array, reaches: Array) -> float:
        ranges = zip(centre, reaches, found.power.shape, strict=True)
        return float(found.power[np.ix_(*(np.arange(at - r, at + r + 1) % n for at, r, n in ranges))].mean())

    rows = zip(found.bins(frequencies), _reaches(found, frequencies), strict=True)
    return np.array(
        [max(mean(centre, reaches), mean(centre, widest_reach(found))) for centre, reaches in rows]
    )


def _steady_power(found: Periodogram, exponents: Array) -> Array:
    """Return the mean power around each mode, or under its line shape if that is broad and holds more."""
    means, shape = mean_around(found, exponents.imag), found.power.shape
    for mode in np.flatnonzero(
        (np.abs(exponents.real) > LEAST_REACH * cell_widths(found.scatter)).any(axis=1)
    ):
        power = found.power
        for length, first, spacing, exponent in zip(
            shape, found.first, found.spacing, exponents[mode], strict=True
        ):
            apart = found.scatter.wrapped(first + spacing * np.arange(length) - exponent.imag)
            weights = 1 / (apart**2 + exponent.real**2 + spacing**2)
            power = np.tensordot(weights / weights.sum(), power, 1)
        means[mode] = max(means[mode], power)
    return means


def cell_widths(scatter: Scatter) -> Array:
    """Return, in radians on each axis, how far apart frequencies must lie for their noise to be independent.

    That is a cycle over the time that the samples occupy. A gap counts up to one part in `CELLS` of that
    time: a longer one adds fringes, but across a band of `CELLS` cells it adds no more independent noise.
    """
    if "cells" not in scatter.views:
        occupied = []
        for times in np.hstack([each.times for each in scatter.sampled]):
            gaps = np.append(np.diff(np.unique(times)), 1)
            length, least = np.inf, LEAST_REACH * np.median(gaps)
            while (shorter := np.minimum(gaps, max(length / CELLS, least)).sum()) < length - 1:
                length = shorter
            occupied.append(length)
        scatter.views["cells"] = 2 * np.pi / np.array(occupied)
    return scatter.views["cells"]


def widest_reach(found: Periodogram) -> Array:
    """Return how many bins on each side of a frequency make up `CELLS` cells."""
    bins = CELLS ** (1 / found.power.ndim) / 2 * cell_widths(found.scatter) / found.spacing
    return np.minimum(np.rint(bins).astype(int), (np.array(found.power.shape) - 1) // 2)


def _reaches(found: Periodogram, frequencies: Array) -> Array:
    least = np.rint(LEAST_REACH * cell_widths(found.scatter) / found.spacing)
    reaches = np.maximum(SHARE_OF_FREQUENCY * found.from_zero(frequencies), least)
    return np.minimum(reaches, widest_reach(found)).astype(int)


def cells_around(fit: Fit, found: Periodogram, frequencies: Array) -> tuple[Array, Array]:
    """Return the independent cells around each row of frequencies, and the share that the modes use up."""
    scatter, reaches = fit.scatter, _reaches(found, frequencies)
    cells = np.prod((2 * reaches + 1) * found.spacing / cell_widths(scatter), axis=1)
    own = fit.exponents.imag
    if scatter.real:  # Beyond zero lie mirror images.
        cells *= 1 - np.prod(np.maximum(1 - found.from_zero(frequencies) / (reaches + 0.5), 0), axis=1) / 2
    apart = [found.from_zero(frequencies[:, None] - sign * own) for sign in (1, -1 if scatter.real else 1)]
    near = np.any([(each <= reaches[:, None]).all(axis=2) for each in apart], axis=0).sum(axis=1)
    cells = np.minimum(cells * scatter.channels, scatter.count)
    return cells / copies(fit), near * (
        scatter.channels + len(scatter.lengths) / (1 + scatter.undamped)
    ) / cells


def local_levels(fit: Fit, exponents: Array) -> Levels:
    """Return the steady noise around each row of exponents. What dies away does not count."""
    frequencies = exponents.imag
    scatter, white = fit.scatter, Levels(np.ones(len(frequencies)), np.full(len(frequencies), np.inf))
    if len(frequencies) == 0 or fit.exact or fit.freedom <= 0:
        return white
    found = residual_periodogram(fit)
    means, (cells, used) = _steady_power(found, exponents), cells_around(fit, found, frequencies)
    free = cells * np.maximum(1 - used, 1 / 2)
    scale = cells / free / (scatter.channels * fit.noise_variance)
    bound = 1 + STANDARD_ERRORS / np.sqrt(free)
    if (means * scale > bound).any():
        halves = (_steady_power(residual_periodogram(fit, half), exponents) for half in (-1, 1))
        means = np.minimum(means, HALVES_DIFFER * np.minimum(*halves))
    coloured = (means * scale > bound) | (means * scale < 1 / bound**2)
    return Levels(np.where(coloured, means * scale, 1), np.where(coloured, free, np.inf))


@diagnostic
def noise_at_zero(fit: Fit) -> Levels:
    """Return the steady noise around frequency zero."""
    return local_levels(fit, np.zeros((1, len(fit.scatter.lengths)), complex))


@diagnostic
def noise_at_modes(fit: Fit) -> Levels:
    """Return the steady noise around each mode."""
    return local_levels(fit, fit.exponents)


def local_strengths(fit: Fit) -> Array:
    """Return each mode's evidence against the noise around it, as a share of what it needs."""
    return noise_at_modes(fit).evidence(fit, removal_costs(fit)) / fit.scatter.threshold
