"""Candidates for new modes: peaks in the periodogram of a fit's residual."""

import numpy as np

from ..._runtime.arrays import Array
from .fit import Fit, diagnostic
from .periodogram import periodogram
from .scatter import Scatter
from .statistics import evidence

# Peaks below this share of the highest may be its side lobes or aliases, and wait for a later round.
PEAK_SHARE = 0.3
# Trial decays are this factor apart; a mode halfway between two shows with 89% of its energy.
DECAY_RATIO = 4.0


@diagnostic
def best_peaks(fit: Fit) -> tuple[Array, Array]:
    """Return the exponents of the residual's highest peaks, and their evidence as a share of the threshold.

    It looks first at the decay of the modes so far, and at others only if that shows nothing significant.
    """
    bank = trial_rates(fit.scatter)
    usual = np.minimum(np.sort(fit.exponents.real, axis=0)[len(fit) // 2], 0) if len(fit) else bank.pop(0)
    exponents, strength = _find_peaks(fit, usual)
    for rates in () if len(fit) and strength.max(initial=0) > 1 else bank:
        other, other_strength = _find_peaks(fit, rates)
        if other_strength.max(initial=0) > strength.max(initial=0):
            exponents, strength = other, other_strength
        elif strength.max(initial=0) > 1:
            break
    return exponents, strength


def trial_rates(scatter: Scatter) -> list[Array]:
    """Return decay rates, one for each axis, from none to that of a mode which lasts a few samples."""
    lengths = np.array(scatter.lengths)
    count = 0 if scatter.undamped else int(np.log(max(lengths.max(), 2) / 2) / np.log(DECAY_RATIO))
    ladder = [np.maximum(-(DECAY_RATIO**step) / lengths, -0.5) for step in range(1, count + 1)]
    return [np.zeros(len(lengths)), *(np.maximum(rates, scatter.least_rate) for rates in ladder)]


def _find_peaks(fit: Fit, rates: Array) -> tuple[Array, Array]:
    """Return the exponents of the highest peaks at these decay rates, and their strengths."""
    found = periodogram(fit.scatter, fit.residuals, rates)
    frequencies, gains = found.peaks((power := found.sought()) > PEAK_SHARE * power.max())
    # Evidence compares a gain with the misfit that would remain, so it is restated for the present one.
    remaining = np.maximum(1 - gains / (fit.misfit or 1), np.finfo(float).eps)
    return rates + 1j * frequencies, evidence(fit, gains / remaining) / fit.scatter.threshold
