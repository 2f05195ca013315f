"""Learning the noise and the modes in turn."""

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
from .greedy import LEAST_NATS, abandon, select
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


def with_channel_noise(fits: Fits, goal: Goal) -> Fits:
    """Select modes, and weigh each channel by the noise that they leave in it."""
    fits = select(fits, goal)
    return fits.repeated(
        np.full(len(fits), fits.grid.channels > 1), _channel_round, goal, rounds=NOISE_ROUNDS
    )


def _channel_round(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    noise, material = channel_noise(fits)
    before = fits.samples.noise
    changed = (noise.gains != before.gains).any(axis=1) | (noise.redundancy != before.redundancy)
    live = changed & ~fits.abandoned  # A search that was abandoned would be abandoned again.
    fits = fits.where(changed, _under, noise).where(live, refined)
    return fits.where(live & material, select, goal), live & material


def in_steady_noise(fits: Fits, goal: Goal) -> Fits:
    """Search under the noise that the fits have, but for the weights of their channels."""
    return finished(with_channel_noise(fits, goal), goal)


def with_level_noise(fits: Fits, goal: Goal) -> Fits:
    """Search under a variance that may follow the level, by iteratively reweighted least squares."""
    fits = with_channel_noise(_under(fits, first_level_noise(fits.samples)), goal)
    fits = fits.repeated(np.ones(len(fits), bool), _level_round, goal, rounds=NOISE_ROUNDS)
    # The misses of a signal that is no sum follow its level too, but are not noise.
    fits = fits.where(fits.abandoned, _under, replace(fits.samples.noise, power=np.zeros(len(fits))))
    return fits.where(~fits.abandoned, _finished_at_own_level, goal)


def _level_round(fits: Fits, goal: Goal) -> tuple[Fits, Array]:
    noise = level_noise(_without_doubtful_tones(fits))
    # A search that was abandoned gets a fresh start only under another law.
    fresh = fits.abandoned & (noise.power > 0) & (noise.power != fits.samples.noise.power)
    again = fresh | (_weights_differ(fits, noise) & ~fits.abandoned)
    fits = _under(fits, noise).where(fresh, lambda some: empty_fit(some.samples))
    return fits.where(again, with_channel_noise, goal), again


def _finished_at_own_level(fits: Fits, goal: Goal) -> Fits:
    fits = finished(refined(fits), goal)
    noise = level_noise(fits)
    stale = _weights_differ(fits, noise)
    return fits.where(stale, _under, noise).where(stale, stepwise, goal)


def _without_doubtful_tones(fits: Fits) -> Fits:
    """Drop the weak oscillations. Under a wrong law they fit the loudest noise, and so hide the right one."""
    doubtful = fits.present & ~slow_modes(fits) & (strengths(fits, fits.removal_costs) < DOUBTFUL_TONE)
    return linear_fit(fits.samples, fits.only(~doubtful), fits.trend_terms) if doubtful.any() else fits


def _weights_differ(fits: Fits, noise: Noise) -> Array:
    shifts = np.log(noise.variances / fits.samples.noise.variances)
    return shifts.std(axis=(1, 2), where=fits.samples.sampling.root_weights > 0) > np.log(UNEQUAL) / 2


def may_wander(judged: Verdict, goal: Goal) -> Array:
    """Say where wander is worth trying: the residual is correlated, or slow modes may have absorbed that."""
    fits = judged.fits
    grid = fits.grid
    at = fits.samples.sampling
    # Long records in channels that are no sums belong to the autoregression, which knows more.
    tried = (at.length >= FEWEST_FOR_WANDER) & ~fits.nearly_exact & ~(fits.abandoned & (grid.channels > 1))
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


def with_wander(fits: Fits, goal: Goal) -> Fits:
    """Search under noise that wanders, from those of the modes that stand out even from a random walk.

    A record with more than `MOST_BESIDE_WANDER` such modes is one of spectral lines, and is abandoned.
    """
    most_rank = MOST_BESIDE_WANDER * fits.grid.rank_per_oscillation
    goal = replace(goal, most_rank=min(goal.most_rank, most_rank), hopeless_rank=most_rank)
    fits = _under(fits, random_walk(fits.samples))
    hopeless = goal.is_hopeless(fits)
    fits = fits.where(hopeless, abandon).where(~hopeless, _firm_tones_on_a_line, goal)
    return fits.repeated(~hopeless, _wander_round, goal, most_rank, rounds=NOISE_ROUNDS)


def _firm_tones_on_a_line(fits: Fits, goal: Goal) -> Fits:
    # A straight line stands in for the slow modes. The search takes it out again if it does not pay.
    trend_terms = np.clip(goal.ceiling(fits) - firm_rank(fits), 0, 2)
    # On a long record, a rough fit of the tones would leave side lobes that pass for modes.
    return final_fit(fits.samples, fits.only(firm_tones(fits)), trend_terms)


def _wander_round(fits: Fits, goal: Goal, most_rank: int) -> tuple[Fits, Array]:
    found = with_channel_noise(_under(fits, wandering_noise(fits)), goal)
    found = finished(found.where(found.rank >= most_rank - 1, abandon), goal)
    return found, (found.rank != fits.rank) & ~found.abandoned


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
    found = linear_fit(fits.samples.with_noise(noise), fits.exponents, fits.trend_terms)
    return replace(found, abandoned=fits.abandoned)
