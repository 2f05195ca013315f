"""The test of whiteness: its rate of false alarms, and its power."""

from functools import cache
from math import prod

import numpy as np
import pytest
from reference import draw
from scipy.signal import lfilter
from scipy.stats import binom

from lppg_nb._models.modal.core.fits import final_fit
from lppg_nb._models.modal.evidence.whiteness import FALSE_ALARMS, is_white
from lppg_nb._models.modal.records import regular_grid, sample_set
from lppg_nb._solver.channels import Layout

NOISE = 0.05
# A count of false alarms fails if the stated rate gives as many with no more than this probability.
CHANCE = 1e-3
# The shape, the channels, the share observed, the most modes, and the number of records.
SIZES = {
    "24": ((24,), 1, 1.0, 1, 6000),
    "64": ((64,), 1, 1.0, 3, 6000),
    "100 with gaps": ((100,), 1, 0.5, 3, 6000),
    "256": ((256,), 1, 1.0, 4, 3000),
    "300 with gaps": ((300,), 1, 0.3, 4, 3000),
    "1200": ((1200,), 1, 1.0, 2, 800),
    "12x14": ((12, 14), 1, 1.0, 3, 3000),
    "16x12 with gaps": ((16, 12), 1, 0.5, 3, 3000),
    "3 channels of 48": ((48,), 3, 1.0, 3, 3000),
    "4 channels of 64 with gaps": ((64,), 4, 0.6, 2, 2000),
}
each_kind = pytest.mark.parametrize("real", [True, False], ids=["real", "complex"])


def rejected(rng, real, shape, channels, observed, most_modes, records, spoil=lambda noise: noise):
    """Return how many sums in noise are not white, once they are fitted from their true exponents."""
    times = np.indices(shape).reshape(len(shape), -1)
    frequencies = rng.uniform(-3, 3, (records, most_modes, len(shape)))
    frequencies[..., 0] = (
        0.4 + 2.4 * (np.arange(most_modes) + rng.uniform(0.2, 0.8, (records, most_modes))) / most_modes
    )
    exponents = 1j * frequencies - rng.uniform(0, 2, frequencies.shape) / shape
    present = np.arange(most_modes) <= rng.integers(most_modes, size=(records, 1))
    amplitudes = np.exp(2j * np.pi * rng.random((records, channels, most_modes))) * present[:, None]
    values = amplitudes @ np.exp(exponents @ times) + NOISE * spoil(draw(rng, records, channels, prod(shape)))
    weights = (rng.random(values.shape) < observed).astype(float)

    grid = regular_grid(Layout((channels, *shape), tuple(range(1, len(shape) + 1))), real, False)
    samples = sample_set(grid, (values.real if real else values) * weights, weights)
    fits = final_fit(samples, np.where(present[:, :, None], exponents, np.nan), np.zeros(records, int))
    assert not fits.exact.any()
    return np.count_nonzero(~is_white(fits))


@cache
def false_alarms(size, real):
    return rejected(np.random.default_rng([list(SIZES).index(size), real]), real, *SIZES[size])


@each_kind
@pytest.mark.parametrize("size", SIZES)
def test_false_alarms_are_as_rare_as_stated_at_each_size(size, real):
    assert false_alarms(size, real) <= binom.isf(CHANCE, SIZES[size][-1], FALSE_ALARMS)


def test_false_alarms_over_all_sizes_are_as_rare_as_stated_and_not_far_rarer():
    """A test that never cries wolf has given away power."""
    alarms = sum(false_alarms(size, real) for size in SIZES for real in (True, False))
    records = 2 * sum(each[-1] for each in SIZES.values())
    assert records * FALSE_ALARMS / 10 < alarms <= binom.isf(CHANCE, records, FALSE_ALARMS)


def red(noise):
    return lfilter([1], [1, -0.7], noise)


def tone(noise):
    """As strong as the noise in each sample, and below the frequencies of the modes."""
    return noise + 2**0.5 * np.exp(0.2j * np.arange(noise.shape[-1]))


def burst(noise):
    """Five times as loud for an eighth of the record."""
    return noise * np.where(np.abs(np.linspace(0, 1, noise.shape[-1]) - 0.6) < 1 / 16, 5, 1)


@each_kind
@pytest.mark.parametrize(("channels", "observed"), [(1, 1.0), (1, 0.7), (3, 0.7)])
@pytest.mark.parametrize("spoil", [red, tone, burst])
def test_what_is_not_white_is_rejected(rng, spoil, channels, observed, real):
    assert rejected(rng, real, (256,), channels, observed, 3, 200, spoil) >= 190
