"""Whether to trust the fit of each record, by tests with stated rates of false alarm."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainccinv, chdtrc, chdtri, ndtri

from .._runtime.arrays import Array
from .._runtime.jit import leaf, leaf_kernel
from .fits import Fits, fitted
from .model import Model
from .scans import CELL_SHARE, as_complex, band, power

# Each of up to three tests of the residual doubts this share of the fits of a right model.
FALSE_ALARMS = 0.002
MOST_SCORE = float(-ndtri(FALSE_ALARMS))
# About this share of the records that hold only noise pass for a signal.
FALSE_SIGNALS = 0.005
# A residual below this share of the samples is rounding, or what the steps leave, and holds no noise to test.
EXACT_ENOUGH = 1e-7
# With fewer times, a periodogram sees nothing that the test of correlation does not.
FEWEST_FOR_A_PERIODOGRAM = 16
# Times that cluster resolve any number of frequencies. The lowest so many for each time are tested.
MOST_FREQUENCIES_FOR_A_TIME = 4

SOUND, TOO_FEW, NO_SIGNAL, WRONG_MODEL = range(4)
REASONS = {
    TOO_FEW: "too few samples for the unknowns (fix some figures, or observe more)",
    NO_SIGNAL: "modes that do not stand out from the noise (mask such records)",
    WRONG_MODEL: "a residual that shows the model to be wrong (look at plot(), and add what it lacks)",
}


def verdicts(model: Model, fits: Fits) -> Array:
    """Return for each record `SOUND`, or the first reason to doubt it."""
    dof = fits.residual_dof
    weighted = (fits.records.samples * fits.records.root_weights).reshape(len(dof), -1)
    energy = np.vecdot(weighted, weighted)
    tested = fits
    if (strongest := fits.records.strongest()) is not fits.records:
        tested = fitted(model, fits.form, strongest, fits.figures)
    is_wrong = _is_correlated(tested) | _has_peak(model, tested)
    if model.counts:
        is_wrong |= _is_overdispersed(fits, dof)
    found = np.where(is_wrong & (fits.misfit > EXACT_ENOUGH**2 * energy), WRONG_MODEL, SOUND)
    found[~_has_signal(model, fits, dof, energy)] = NO_SIGNAL
    found[dof < 1] = TOO_FEW
    return found


def _has_signal(model: Model, fits: Fits, dof: Array, energy: Array) -> Array:
    """Test the fit against zero, by an F test; for counts, against a flat background, by their deviance.

    A frequency that was scanned had a chance in each resolution cell, which Bonferroni's bound covers.
    """
    cells = [band(model, *model.stated[mode])[2] * CELL_SHARE for mode in np.flatnonzero(model.tones)]
    chance = FALSE_SIGNALS / np.prod(np.maximum(cells, 1)) if cells else FALSE_SIGNALS
    records = fits.records
    unknowns = records.counts.sum(axis=1) - dof
    if not model.counts:
        share = _by_distinct(lambda own, left: betainccinv(own / 2, left / 2, chance), unknowns, dof)
        return energy - fits.misfit > share * energy
    totals = records.samples.sum(axis=2)
    if fits.free + fits.linear == 1:
        return totals.any(axis=1)
    means = np.where(records.root_weights > 0, 1 / records.root_weights**2, 1)
    own = np.vecdot(records.samples, np.log(means)) - fits.found.fitted.sum(
        axis=2, where=records.root_weights > 0
    )
    flat = totals * (np.log(np.maximum(totals, 1) / np.maximum(records.counts, 1)) - 1)
    further = np.maximum(unknowns - np.count_nonzero(records.counts, axis=1), 1)
    return 2 * (own - flat).sum(axis=1) > _by_distinct(lambda own, _: chdtri(own, chance), further, further)


def _is_correlated(fits: Fits) -> Array:
    """Test the correlation of neighbours in time, as Durbin and Watson do.

    Fitting smooth modes leaves the residual of noise anticorrelated. So the statistic ``r' S r / r' r``,
    where S averages each entry's neighbours, is held against its exact mean and variance for this fit.
    """
    vectors = fits.found.vectors
    counts = fits.records.counts
    if counts.min() < vectors.shape[3]:  # Close up the gaps.
        order = np.argsort(fits.records.root_weights == 0, axis=2, kind="stable")
        vectors = np.take_along_axis(vectors, order[:, :, None], axis=3)
    scores = np.empty(len(vectors))
    _fill_scores(
        vectors, counts, fits.linear, np.empty(vectors.shape[2:]), np.empty(vectors.shape[3]), scores
    )
    return scores > MOST_SCORE


@leaf_kernel
def _fill_scores(
    vectors: Array, counts: Array, linear: int, basis: Array, averaged: Array, scores: Array
) -> None:
    """Fill in the statistic's standard score. Its moments follow from the traces of M S and of its square.

    Here ``M = I - Q Q'``, for the fit's `basis` Q. The derivatives join Q if the record has one channel;
    among several they take little from any.
    """
    channels = vectors.shape[1]
    for record in range(len(vectors)):
        squares = lagged = trace = squared_trace = dof = 0.0
        for channel in range(channels):
            length = counts[record, channel]
            squared_trace += max(length - 1, 0) / 2
            size = 0
            for row in range(len(basis) if channels == 1 else linear + 1):
                vector = basis[size]
                for i in range(length):
                    vector[i] = vectors[record, channel, row, i]
                for earlier in range(linear, size):
                    share = _dot(vector, basis[earlier], length)
                    for i in range(length):
                        vector[i] -= share * basis[earlier, i]
                norm = _dot(vector, vector, length)
                for i in range(length):
                    averaged[i] = (
                        (vector[i - 1] if i else 0.0) + (vector[i + 1] if i + 1 < length else 0.0)
                    ) / 2
                if row == linear:
                    squares += norm
                    lagged += _dot(vector, averaged, length)
                elif norm > 0:
                    own = _dot(vector, averaged, length) / norm
                    trace -= own
                    squared_trace += own**2 - 2 * _dot(averaged, averaged, length) / norm
                    for earlier in range(size):
                        squared_trace += 2 * _dot(basis[earlier], averaged, length) ** 2 / norm
                    for i in range(length):
                        vector[i] /= np.sqrt(norm)
                    size += 1
            dof += max(length - size, 0)
        variance = 2 * (squared_trace - trace**2 / dof) / (dof * (dof + 2))
        scores[record] = (lagged / squares - trace / dof) / np.sqrt(variance) if dof > 2 else 0.0


@leaf
def _dot(first: Array, second: Array, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += first[i] * second[i]
    return total


def _has_peak(model: Model, fits: Fits) -> Array:
    """Test the highest peak of the residual's periodogram, as Fisher does, at two points to a cell."""
    if len(model.timing.times) < FEWEST_FOR_A_PERIODOGRAM:
        return np.zeros(len(fits.misfit), bool)
    low, spacing, count = band(model, -np.inf, np.inf)
    count = min(count // 2 + 1, MOST_FREQUENCIES_FOR_A_TIME * len(model.timing.times))
    counts = fits.records.counts
    residual = as_complex(model, fits.found.vectors[:, :, fits.linear])
    highest = power(
        model, residual * np.sqrt(2 / np.maximum(counts, 1))[:, :, None], low, 2 * spacing, count
    ).max(axis=1)
    channels = np.count_nonzero(counts, axis=1)
    chance = FALSE_ALARMS / count
    share = _by_distinct(
        lambda own, dof: betainccinv(own, dof / 2 - own, chance), channels, fits.residual_dof
    )
    return highest > share * fits.misfit


def _is_overdispersed(fits: Fits, dof: Array) -> Array:
    """Test Pearson's sum over the bins of a mean from 1 up, against a chi-squared law of its variance."""
    records = fits.records
    means = fits.found.fitted
    full = (means >= 1) & (records.root_weights > 0)
    total = np.sum((records.samples - means) ** 2 / means, axis=(1, 2), where=full)
    bins = full.sum(axis=(1, 2))
    expected = bins * dof / np.maximum(records.counts.sum(axis=1), 1)
    scale = 1 + np.sum(1 / means, axis=(1, 2), where=full) / (2 * bins)
    return (expected > 0) & (chdtrc(expected / scale, total / scale) < FALSE_ALARMS)


def _by_distinct(critical: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
    """Return a critical value for each record. Records with the same degrees of freedom share one."""
    if len(first) == 1 or ((first == first[0]).all() and (second == second[0]).all()):
        return critical(first[:1], second[:1])
    pairs, places = np.unique(first + 1j * second, return_inverse=True)
    return critical(pairs.real, pairs.imag)[places]
