"""Aliases and fringes: where samples cluster or repeat, other frequencies fit a mode almost as well."""

from collections.abc import Iterator

import numpy as np

from ..._runtime.arrays import Array
from .fit import Fit
from .periodogram import periodogram
from .sampling import UnevenScatter
from .scatter import SIGNIFICANCE, Scatter
from .statistics import energies, evidence
from .steps import FIRST_DAMPING

# A peak of the sampling pattern's own periodogram marks a rival if it has this share of the central one.
# Random patterns stay below it from about 20 samples on.
RIVAL_SHARE = 0.45
# The highest so many are tried from each frequency, and the search moves on from the best so many times.
MOST_SHIFTS, MOST_MOVES = 6, 12
# Gauss-Newton steps that take a lone mode to the top of its peak, unless one gains less than this share.
STEPS, LEAST_GAIN = 6, 1e-3


def shifts(scatter: Scatter) -> Array:
    """Return the differences of frequency, shape (r, d), that the samples can hardly tell from zero."""
    if "shifts" not in scatter.views:
        scatter.views["shifts"] = _shifts(scatter)
    return scatter.views["shifts"]


def _shifts(scatter: Scatter) -> Array:
    axes = len(scatter.lengths)
    if scatter.regular and scatter.count == scatter.size * scatter.channels:
        return np.empty((0, axes))
    parts = []
    for each in scatter.sampled:
        row = each.group.roots * len(each.group.channels) ** 0.5
        parts.append(row[None] if scatter.real else np.stack([row, 0 * row]))
    bands = scatter.bands_of_shifts() if isinstance(scatter, UnevenScatter) else [None]
    found = [periodogram(scatter, parts, np.zeros(axes), band=band) for band in bands]
    places, gains = zip(
        *(each.peaks(each.sought() > RIVAL_SHARE * found[0].power.max()) for each in found), strict=True
    )
    peaks = np.vstack(places)[np.argsort(-np.hstack(gains), kind="stable")]
    peaks = peaks[_cells_apart(scatter, peaks) > 1 / 2][: MOST_SHIFTS // (1 + scatter.real)]
    return np.vstack([peaks, -peaks]) if scatter.real else peaks


def _cells_apart(scatter: Scatter, differences: Array) -> Array:
    return (np.abs(scatter.wrapped(differences)) / (2 * np.pi) * scatter.lengths).max(axis=-1)


def best_rivals(fit: Fit, candidates: Array) -> Array:
    """Return the best rival of each candidate, without those that an earlier one explains."""
    left = fit.residuals
    kept: list[Array] = []
    for exponent in candidates:
        alone = Fit(fit.scatter.holding(left), exponent[None])
        gain = Fit.empty(alone.scatter).misfit - alone.misfit
        if not kept or evidence(alone, gain) > fit.scatter.threshold:
            alone = _contest(alone)[0]
            left = alone.residuals
            kept.append(alone.exponents[0])
            if gain < RIVAL_SHARE * (fit.misfit - alone.misfit) / len(kept):
                break  # What is left may be the errors of those before.
    return np.array(kept)


def reconsidered(fit: Fit) -> Array | None:
    """Return the exponents with each mode moved to its best rival; None if all stay."""
    exponents = fit.exponents.copy()
    for mode, best, _ in _contests(fit, np.arange(len(fit))):
        if _differ(best, exponents[mode]):
            exponents[mode] = best.exponents[0]
    return None if np.array_equal(exponents, fit.exponents) else exponents


def ambiguous(fit: Fit, least_share: float) -> tuple[Array, Array] | None:
    """Return the frequencies of a mode with this share of the energy, and of a rival that fits as well."""
    if len(shifts(fit.scatter)) == 0:
        return None
    for mode, *pair in _contests(fit, np.flatnonzero(energies(fit) >= least_share * fit.scatter.energy)):
        for rival in pair:
            if (
                _differ(rival, fit.exponents[mode])
                and evidence(fit, rival.misfit - fit.misfit) < SIGNIFICANCE
            ):
                return fit.exponents[mode].imag, rival.exponents[0].imag
    return None


def _contests(fit: Fit, modes: Array) -> Iterator[tuple[int, Fit, Fit]]:
    """Yield each mode, and the two best fits of one mode to what the others leave."""
    for mode in modes if len(shifts(fit.scatter)) else ():
        own, scatter = slice(mode, mode + 1), fit.scatter.holding(fit.residuals)
        left = [
            scatter.residual(fit.tables[own], each, -fit.amplitudes[each.group.channels, own])
            for each in scatter.sampled
        ]
        yield mode, *_contest(Fit(scatter.holding(left), fit.exponents[own]))


def _contest(start: Fit) -> tuple[Fit, Fit]:
    """Climb from rival to rival. Return the best, and the next best or else the best again."""
    best = second = _topped(start)
    for _ in range(MOST_MOVES):
        moved = best.exponents + 1j * shifts(best.scatter)
        trials = (
            _topped(Fit(best.scatter, each[None])) for each in moved[best.scatter.is_sought(moved.imag)]
        )
        second = min((each for each in trials if _differ(each, best.exponents[0])), key=_misfit, default=best)
        if second.misfit >= best.misfit:
            break
        best, second = second, best
    return best, second


def _misfit(fit: Fit) -> float:
    return fit.misfit


def _differ(alone: Fit, exponent: Array) -> bool:
    signs = np.array([[1], [-1 if alone.scatter.real else 1]])
    return bool(_cells_apart(alone.scatter, alone.exponents.imag - signs * exponent.imag).min() > 1 / 2)


def _topped(fit: Fit) -> Fit:
    for _ in range(STEPS):
        before, fit = fit, min(fit, fit.stepped(FIRST_DAMPING), key=_misfit)
        if fit.misfit >= (1 - LEAST_GAIN) * before.misfit:
            break
    return fit
