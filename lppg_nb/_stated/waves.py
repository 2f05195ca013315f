"""One mode at all the times, with its derivatives: alone, or excited by an instrument's response."""

import cmath
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.jit import leaf, leaf_kernel

# The rows that `fill_wave` fills: the mode, and its derivatives by its exponent and by the delay.
VALUE, BY_EXPONENT, BY_DELAY = range(3)


class Timing(NamedTuple):
    """Rising `times`, which count from the earliest. That one lies `lead` after the user's zero.

    `step` is their spacing if that is even, and otherwise 0. `response` has the coefficients of the cubic
    B-spline through a response of unit sum, or none. `period` is 0 for a single pulse.
    """

    times: Array
    lead: float
    step: float
    response: Array
    period: float


@leaf
def fill_wave(
    timing: Timing, envelope: Array, excited: bool, exponent: complex, delay: float, wave: Array
) -> None:
    """Fill the three rows of `wave`. The last is left as it is unless the mode is `excited`."""
    if excited:
        _fill_excited(timing, exponent, delay, wave)
        return
    pole = cmath.exp(exponent * timing.step) if timing.step > 0 else 1.0 + 0.0j
    value = 1.0 + 0.0j
    for i in range(len(timing.times)):
        time = timing.times[i]
        if timing.step == 0 and exponent != 0:
            value = (
                cmath.exp(exponent * time) if exponent.imag else complex(np.exp(exponent.real * time), 0.0)
            )
        wave[VALUE, i] = envelope[i] * value
        wave[BY_EXPONENT, i] = time * wave[VALUE, i]
        value *= pole


@leaf
def _fill_excited(timing: Timing, exponent: complex, delay: float, wave: Array) -> None:
    """Convolve by the recursion ``s[i] = pole * s[i - 1] + r[i]``; ``s - r / 2`` is the trapezoid rule."""
    step = timing.step
    length = len(timing.times)
    pole = cmath.exp(exponent * step)
    _fill_shifted(timing, delay, wave)
    total = by_exponent = by_delay = 0.0j
    if timing.period > 0:  # Start from the tails of all earlier pulses, a geometric series.
        for i in range(length):
            by_exponent = pole * (by_exponent + step * total)
            total = pole * total + wave[VALUE, i].real
            by_delay = pole * by_delay + wave[BY_DELAY, i].real
        pause = timing.period - length * step
        left = cmath.exp(exponent * timing.period)
        series = (1 - left).conjugate() * (1 / abs(1 - left) ** 2)
        factor = cmath.exp(exponent * pause) * series
        by_exponent = factor * (by_exponent + total * (pause + timing.period * left * series))
        total *= factor
        by_delay *= factor
    for i in range(length):
        pulse = wave[VALUE, i].real
        slope = wave[BY_DELAY, i].real
        by_exponent = pole * (by_exponent + step * total)
        total = pole * total + pulse
        by_delay = pole * by_delay + slope
        wave[VALUE, i] = total - pulse / 2
        wave[BY_EXPONENT, i] = by_exponent
        wave[BY_DELAY, i] = by_delay - slope / 2


@leaf
def _fill_shifted(timing: Timing, delay: float, wave: Array) -> None:
    """Put the delayed response in the row VALUE, and its derivative in BY_DELAY."""
    spline = timing.response
    length = len(spline)
    whole = int(np.floor(-delay / timing.step))
    u = -delay / timing.step - whole
    v = 1 - u
    values = (v**3 / 6, 2 / 3 - u**2 + u**3 / 2, 2 / 3 - v**2 + v**3 / 2, u**3 / 6)
    slopes = (v**2 / 2, 2 * u - 1.5 * u**2, 1.5 * v**2 - 2 * v, -(u**2) / 2)
    wraps = covers_a_period(timing)
    for i in range(length):
        value = slope = 0.0
        for knot in range(4):
            at = i + whole + knot - 1
            if not 0 <= at < length:
                at = at % length if wraps else min(max(at, 0), length - 1)
            value += values[knot] * spline[at]
            slope += slopes[knot] * spline[at]
        wave[VALUE, i] = value
        wave[BY_DELAY, i] = slope / timing.step


@leaf
def covers_a_period(timing: Timing) -> bool:
    """Say whether the record ends where the next begins, so that a delayed response wraps around."""
    return abs(timing.period - len(timing.times) * timing.step) < timing.step / 2


@leaf_kernel
def fill_waves(
    timing: Timing,
    envelope: Array,
    excited: bool,
    exponents: Array,
    delays: Array,
    wave: Array,
    values: Array,
) -> None:
    """Fill a row of `values` with the mode at each exponent and delay. `wave` is room to work in."""
    for row in range(len(values)):
        fill_wave(timing, envelope, excited, exponents[row], delays[row], wave)
        for i in range(values.shape[1]):
            values[row, i] = wave[VALUE, i]
