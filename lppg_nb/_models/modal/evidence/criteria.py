"""The evidence for a mode, the price that it must pay, and the one score by which fits compare.

Evidence is a log-likelihood ratio, in nats. A price is the evidence that noise alone reaches with the
probability ``exp(-SIGNIFICANCE)``.
"""

from functools import lru_cache
from math import exp, log

import numpy as np
from scipy.special import digamma, gammainccinv

from ...._runtime.arrays import Array
from ...._runtime.caching import remembered
from ...._solver.prior import HEAD_START
from ..core.fits import Fits
from ..core.minimise import MOST_TERMS
from ..core.samples import SampleSet

# Noise alone gives one record in exp(this), or 150, a significant peak. Refining its frequency and damping
# makes that a false mode in about one record in 100.
SIGNIFICANCE = 5.0
# Each further axis gives a false mode another exponent to tune to the noise, which is worth a nat.
PER_FURTHER_AXIS = 1.0
# Power summed over channels has narrower peaks, and so more chances. At the same price, 100 channels got a
# false mode three times as often as one.
PER_LOG_CHANNELS = 0.25
# Noise that is not white has two unknowns, and each pays as any real unknown does.
NOISE_PRICE = 2 * float(gammainccinv(0.5, exp(-SIGNIFICANCE)))
# One more slow unknown may be a term of the trend, a rate or a frequency, and Bonferroni's bound covers all
# three.
SLOW_ALTERNATIVES = 3
# A mode is slow if a trend could follow it: half a cycle over the samples for each of the trend's zeros.
SLOW_TURN = (MOST_TERMS - 1) * np.pi


def evidence(fits: Fits, rises: Array) -> Array:
    """Return the log-likelihood ratio of each fit against those whose misfit is higher by `rises`.

    It is ``dof / 2 * log(1 + rise / misfit)`` for dof real degrees of freedom. `rises` has shape (records,
    k).
    """
    return np.maximum(fits.half_dof, 0)[:, None] * np.log1p(
        np.maximum(rises, 0) / fits.floored_misfit[:, None]
    )


def peak_price(samples: SampleSet, surprise: float = SIGNIFICANCE) -> Array:
    """Return the evidence that the highest peak of noise exceeds with the probability ``exp(-surprise)``.

    The power at one frequency has a gamma distribution, and Bonferroni's bound covers them all. For one
    channel on one axis of n entries, that is ``log n + surprise``.
    """
    grid = samples.grid
    surprise += PER_FURTHER_AXIS * (grid.ndim - 1) + PER_LOG_CHANNELS * log(grid.channels)
    chance = exp(-surprise) / grid.frequencies
    return _gamma_quantile(samples, 1.0, chance)


def price_of_unknowns(samples: SampleSet, rank: Array | int, trend_terms: Array | int) -> Array:
    """Return the price of a fit of this rank, trend included, if each real unknown pays alone.

    That is the price of terms at a known frequency. An amplitude is judged over all the channels at once.
    """
    grid = samples.grid
    chance = exp(-SIGNIFICANCE) / SLOW_ALTERNATIVES
    exponents = (rank - trend_terms) * grid.ndim / (2 if grid.undamped else 1)
    return grid.rows_per_channel * (
        rank * _gamma_quantile(samples, 0.5, chance) + exponents * _quantile(0.5, chance)
    )


def _gamma_quantile(samples: SampleSet, shape: float, chance: float) -> Array:
    """Return the upper quantile of a sum of gamma variables, one of this shape for each channel."""
    channels = samples.grid.channels
    redundancy = samples.noise.redundancy
    if channels == 1 or (redundancy == 1).all():
        return redundancy * _quantile(shape * channels, chance)
    return redundancy * gammainccinv(shape * np.maximum(channels / redundancy, 1), chance)


@lru_cache(maxsize=256)
def _quantile(shape: float, chance: float) -> float:
    return float(gammainccinv(shape, chance))


def slowness(fits: Fits, frequencies: Array) -> Array:
    """Return how far each mode turns and decays over the samples, if it is slow at these `frequencies`.

    For other modes it is infinite. A real sinusoid that dies within a radian is slow however fast that is,
    since it is hard to tell from two decays.
    """
    spans = fits.samples.sampling.spans[:, None]
    turns = np.abs(frequencies) * spans
    e_folds = np.abs(fits.exponents.real) * spans
    distances = np.hypot(turns, e_folds)
    slow = turns < np.maximum(SLOW_TURN, e_folds) if fits.grid.real else distances < SLOW_TURN
    return np.where(slow.all(axis=2), distances.sum(axis=2), np.inf)


def slow_centres(fits: Fits) -> tuple[float, ...]:
    """Return the frequencies at which modes have no phase: zero, and Nyquist's on one real axis."""
    grid = fits.grid
    return (0.0, np.pi) if grid.real and grid.regular and grid.ndim == 1 else (0.0,)


@remembered
def slow_modes(fits: Fits) -> Array:
    """Return where a mode is slow about any of the `slow_centres`."""
    centres = len(slow_centres(fits))
    return slowness(fits, fits.grid.wrapped(centres * fits.exponents.imag) / centres) < np.inf


@remembered
def prices(fits: Fits) -> Array:
    """Return each mode's price: that of a peak, or that of its unknowns if it competes with the trend.

    Wander bends a trend at random, so beside it a slow mode pays as a peak does.
    """
    of_slow = fits.orders * price_of_unknowns(fits.samples, 1, 0)[:, None]
    return np.where(
        slow_modes(fits) & ~fits.wanders[:, None], of_slow, peak_price(fits.samples)[:, None] * fits.present
    )


def alias_penalties(fits: Fits) -> Array:
    """Return the prior's penalty on each mode that has a lower alias, if the samples lie on a sub-grid.

    On a staggered grid the tall peaks of the spectral window are nearly exact aliases, and count too.
    """
    grid, prior = fits.grid, fits.grid.prior
    frequencies = fits.filled_exponents.imag
    penalties = prior.penalty(frequencies, grid.half_cell)
    if prior.exact is not None and prior.band is None and fits.samples.sampling.aliases.size:
        aliases = prior.allowed_alias(frequencies[:, :, None] + fits.samples.sampling.aliases[:, None])
        own = np.linalg.norm(prior.allowed_alias(frequencies), axis=2)
        # The fringes of clustered samples lie close by, and are equally likely.
        far_lower = np.linalg.norm(aliases, axis=3) < own[:, :, None] / 2
        penalties = np.where(far_lower.any(axis=2), HEAD_START, penalties)
    return np.where(fits.present, penalties, 0)


def strengths(fits: Fits, costs: Array, price: Array | None = None) -> Array:
    """Return the evidence of each mode's removal cost over a price; infinite where there is no mode.

    The price is each record's, if that is given, and otherwise the mode's own.
    """
    ratios = np.full(costs.shape, np.inf)
    divisors = prices(fits) if price is None else price[:, None]
    return np.divide(evidence(fits, costs), divisors, out=ratios, where=fits.present)


@remembered
def firm_tones(fits: Fits) -> Array:
    """Return where a mode pays its price, and is too fast to be part of a trend."""
    return fits.present & (strengths(fits, fits.removal_costs) > 1) & ~slow_modes(fits)


def firm_rank(fits: Fits) -> Array:
    """Return the rank of each record's `firm_tones`."""
    return (fits.orders * firm_tones(fits)).sum(axis=1)


@remembered
def score(fits: Fits) -> Array:
    """Return the negative log-likelihood plus the prices, in nats; lower is better.

    Unknowns fit noise ever more easily as they use up the samples. So a price is multiplied by the samples
    over the degrees of freedom that remain (Bartlett's correction), averaged over the steps that led to the
    fit. A mode then lowers the score exactly if its `evidence` is above its price.
    """
    samples = fits.samples
    grid = fits.grid
    count = samples.sampling.count
    log_likelihood = -grid.rows_per_channel * (
        count / 2 * np.log(fits.floored_misfit) + samples.whitening.log_determinant
    )
    log_likelihood -= NOISE_PRICE * ((samples.noise.power > 0) | fits.wanders)
    if fits.width == 0 and not fits.trend_terms.any():
        return -log_likelihood
    price = prices(fits).sum(axis=1) + fits.trend_terms * price_of_unknowns(samples, 1, 1)
    if grid.prior.has_subgrid:
        price += alias_penalties(fits).sum(axis=1)
    used = np.maximum(count - fits.residual_dof, 1)
    step = used / np.maximum(fits.mode_count + fits.trend_terms, 1)
    correction = count / used * (digamma(count / step) - digamma(np.maximum(count - used, 1 / 2) / step))
    return correction * price - log_likelihood


def is_better(trials: Fits, fits: Fits, margin: float = 0.0) -> Array:
    """Say where the `trials` have a lower score than the fits, by a margin."""
    return score(trials) < score(fits) - margin


def better_of(fits: Fits, trials: Fits) -> Fits:
    """Return each trial that has a lower score than its fit, and the other fits."""
    return fits if trials is fits else fits.replaced(is_better(trials, fits), trials)
