"""Learning the noise and the modes in turn. Each function also returns where its search was abandoned."""

from dataclasses import replace

import numpy as np

from ...._runtime.arrays import Array
from ..core.fits import Fits, empty_fit, final_fit, linear_fit, refined
from ..core.noise import Noise
from ..evidence.channels import UNEQUAL, channel_noise
from ..evidence.criteria import firm_rank, firm_tones, peak_price, score, slow_modes, strengths
from ..evidence.level import first_level_noise, level_noise
from ..evidence.verdict import Verdict
from ..evidence.wander import random_walk, wandering_noise
from ..evidence.whiteness import FALSE_ALARMS, correlation_p_value, unsteady_p_value
from .goal import Goal
from .greedy import LEAST_NATS, select
from .stepwise import finished, stepwise

# The first fit leaves some modes in its noise, the second removes them, and one is spare.
NOISE_ROUNDS = 3
# False tones that follow loud noise reach up to this many times their price, as they leave ever less of it.
DOUBTFUL_TONE = 10.0
# A shorter record has too few swings to tell wander from a slow mode.
FEWEST_FOR_WANDER = 48
# Wander is tried on a fit whose residual is as correlated as that of one plain sum in fifty.
HINT_OF_WANDER = 0.02
# Or on one with two modes of fewer cycles than this, where a walk has 90% of its variance.
FEW_CYCLES = 6
# Seasons and their harmonics are fewer than this. Seeking more would cost measured lines their time again.
MOST_BESIDE_WANDER = 10


def with_channel_noise(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    """Select modes, and weigh each channel by the noise that they leave in it."""
    fits, abandoned = select(fits, goal)
    records = np.arange(len(fits))
    for _ in range(NOISE_ROUNDS if fits.grid.channels > 1 else 0):
        current = fits[records]
        noise, material = channel_noise(current)
        before = current.samples.noise
        changed = (noise.gains != before.gains).any(axis=1) | (noise.redundancy != before.redundancy)
        if not changed.any():
            break
        records = records[changed]
        material = material[changed]
        current = current[changed]
        current = _under(current, noise[changed])
        # A search that was abandoned would be abandoned again.
        live = ~abandoned[records]
        if live.any():
            current = current.updated(live, refined(current[live]))
        fits = fits.updated(records, current)
        records = records[material & live]
        if len(records) == 0:
            break
        current, abandoned[records] = select(fits[records], goal)
        fits = fits.updated(records, current)
    return fits, abandoned


def in_steady_noise(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    """Search under the noise that the fits have, but for the weights of their channels."""
    fits, abandoned = with_channel_noise(fits, goal)
    return finished(fits, abandoned, goal), abandoned


def with_level_noise(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    """Search under a variance that may follow the level, by iteratively reweighted least squares."""
    fits, abandoned = with_channel_noise(_under(fits, first_level_noise(fits.samples)), goal)
    records = np.arange(len(fits))
    for _ in range(NOISE_ROUNDS):
        current = fits[records]
        noise = level_noise(_without_doubtful_tones(current))
        before = current.samples.noise
        material = _weights_differ(current, noise)
        current = _under(current, noise)
        # A search that was abandoned gets a fresh start only under another law.
        fresh = abandoned[records] & (noise.power > 0) & (noise.power != before.power)
        if fresh.any():
            current = current.updated(fresh, empty_fit(current.samples[fresh]))
        fits = fits.updated(records, current)
        records = records[fresh | (material & ~abandoned[records])]
        if len(records) == 0:
            break
        current, abandoned[records] = with_channel_noise(fits[records], goal)
        fits = fits.updated(records, current)
    if abandoned.any():  # The misses of a signal that is no sum follow its level too, but are not noise.
        some = fits[abandoned]
        fits = fits.updated(abandoned, _under(some, replace(some.samples.noise, power=np.zeros(len(some)))))
    if abandoned.all():
        return fits, abandoned
    current = finished(refined(fits[~abandoned]), abandoned[~abandoned], goal)
    noise = level_noise(current)
    if (material := _weights_differ(current, noise)).any():
        current = current.updated(material, stepwise(_under(current, noise)[material], goal)[0])
    return fits.updated(~abandoned, current), abandoned


def _without_doubtful_tones(fits: Fits) -> Fits:
    """Drop the weak oscillations. Under a wrong law they fit the loudest noise, and so hide the right one."""
    doubtful = fits.present & ~slow_modes(fits) & (strengths(fits, fits.removal_costs) < DOUBTFUL_TONE)
    return linear_fit(fits.samples, fits.only(~doubtful), fits.trend_terms) if doubtful.any() else fits


def _weights_differ(fits: Fits, noise: Noise) -> Array:
    shifts = np.log(noise.variances / fits.samples.noise.variances)
    return shifts.std(axis=(1, 2), where=fits.samples.sampling.root_weights > 0) > np.log(UNEQUAL) / 2


def may_wander(fits: Fits, judged: Verdict, abandoned: Array, goal: Goal) -> Array:
    """Say where wander is worth trying: the residual is correlated, or slow modes may have absorbed that."""
    grid = fits.grid
    at = fits.samples.sampling
    # Long records in channels that are no sums belong to the autoregression, which knows more.
    tried = (at.length >= FEWEST_FOR_WANDER) & ~fits.nearly_exact & ~(abandoned & (grid.channels > 1))
    # Levels that wander are real, so elsewhere a fit that has passed is left alone.
    if goal.rank is not None or not grid.real:
        tried &= ~judged.settled
    tried &= ~(judged.settled & (fits.samples.noise.power > 0))
    if grid.ndim > 1 or goal.pure or not tried.any() or (grid.regular and not grid.allows(np.zeros(1))):
        return np.zeros(len(fits), bool)
    cycles = np.abs(grid.wrapped(fits.exponents.imag[:, :, 0])) * at.spans / (2 * np.pi)
    swings = (cycles < FEW_CYCLES).sum(axis=1) + fits.trend_terms // 2
    absorbed = (slow_modes(fits).any(axis=1) & (fits.trend_terms > 0)) | (swings > 1) | (fits.trend_terms > 2)
    return tried & (
        absorbed | (correlation_p_value(fits) < HINT_OF_WANDER) | (~judged.plain & (not grid.regular))
    )


def with_wander(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    """Search under noise that wanders, from those of the modes that stand out even from a random walk.

    A record with more than `MOST_BESIDE_WANDER` such modes is one of spectral lines, and is given up.
    """
    most_rank = MOST_BESIDE_WANDER * fits.grid.rank_per_oscillation
    goal = replace(goal, most_rank=min(goal.most_rank, most_rank), hopeless_rank=most_rank)
    fits = _under(fits, random_walk(fits.samples))
    given_up = goal.is_hopeless(fits)
    records = (~given_up).nonzero()[0]
    if len(records) == 0:
        return fits, given_up
    # A straight line stands in for the slow modes. The search takes it out again if it does not pay.
    firm = firm_tones(fits)
    trend_terms = np.clip(goal.ceiling(fits) - firm_rank(fits), 0, 2)
    # On a long record, a rough fit of the tones would leave side lobes that pass for modes.
    current = final_fit(fits.samples[records], fits.only(firm)[records], trend_terms[records])
    for _ in range(NOISE_ROUNDS):
        before = current.rank
        current = _under(current, wandering_noise(current))
        current, abandoned = with_channel_noise(current, goal)
        given_up[records] = abandoned | (current.rank >= most_rank - 1)
        current = finished(current, given_up[records], goal)
        fits = fits.updated(records, current)
        changed = (current.rank != before) & ~given_up[records]
        if not changed.any():
            break
        records = records[changed]
        current = current[changed]
    return fits, given_up


def prefers_wander(fits: Fits, wandering: Fits) -> Array:
    """Say where fits in wandering noise are better than those without.

    A mode's price is set against white noise. A few modes of free damping follow a walk's swings far more
    easily, so where wander makes several needless, each but the first pays twice. Two terms of the
    trend count as a mode. So does each mode that grows by an e-fold, which those of a walk often do and
    physical ones seldom.
    """
    needless = fits.mode_count - wandering.mode_count + (fits.trend_terms - wandering.trend_terms) // 2
    growing = np.clip(_growing(fits) - _growing(wandering), 0, None)
    surcharge = peak_price(fits.samples) * (np.maximum(needless - 1, 0) + growing)
    better = score(wandering) < score(fits) + surcharge - LEAST_NATS
    # What an imperfect line shape leaves is correlated too, but dies away with the line.
    return better & (unsteady_p_value(wandering) > FALSE_ALARMS**2)


def _growing(fits: Fits) -> Array:
    return (fits.exponents.real[:, :, 0] * fits.samples.sampling.spans > 1).sum(axis=1)


def _under(fits: Fits, noise: Noise) -> Fits:
    """Return the same modes under other noise."""
    return linear_fit(fits.samples.with_noise(noise), fits.exponents, fits.trend_terms)
