"""Records that are no sum of free decays: the table says so, and stays silent on those that are."""

import numpy as np
import pytest
from scipy.signal import correlate, lfilter

import lppg_nb as lp


def test_a_step_in_level_is_named_with_its_place(rng):
    for _ in range(5):
        time = np.arange(length := rng.integers(600, 2000))
        place = rng.integers(length // 5, 4 * length // 5)
        samples = 3 * np.cos(30 * time / length) + rng.uniform(7, 12) * (time >= place)
        with pytest.warns(lp.ConvergenceWarning, match=f"step in level at sample {place},"):
            lp.recover(samples + rng.standard_normal(length), undamped=True).modes()


def ambient(rng, radians, ratio, length):
    radius = np.exp(-ratio * radians)
    return lfilter([1], [1, -2 * radius * np.cos(radians), radius**2], rng.standard_normal(2 * length))[
        length:
    ]


def test_a_resonance_driven_by_noise_is_named_and_its_autocorrelation_gives_the_mode(rng):
    for _ in range(4):
        radians, ratio = rng.uniform(0.5, 2), rng.uniform(0.02, 0.05)
        samples = ambient(rng, radians, ratio, 20_000)
        with pytest.warns(lp.ConvergenceWarning, match="not free decays.*autocorrelation"):
            lp.recover(samples[:3000]).modes()
        lags = correlate(samples, samples)[len(samples) :][: int(2 / ratio / radians)]
        modes = lp.recover(lags, 2, method="modes").modes()
        np.testing.assert_allclose(2 * np.pi * modes.frequency, [radians], rtol=0.01)
        np.testing.assert_allclose(modes.damping_ratio, [ratio], rtol=0.3)


@pytest.mark.filterwarnings("ignore:No mode stands out from the noise, so")
def test_steady_modes_on_a_decaying_record_say_why_they_fail(rng):
    time = np.arange(500)
    for _ in range(4):
        samples = np.exp(-rng.uniform(0.02, 0.1) * time) * np.cos(time) + 0.01 * rng.standard_normal(500)
        with pytest.warns(lp.ConvergenceWarning, match="Leave out undamped"):
            lp.recover(samples, undamped=True).modes()


def test_a_step_is_named_where_wander_carries_the_level(rng):
    years = np.arange(1826) / 365.25
    for at in (1.2, 2.0, 3.9):
        samples = 4 * years + 3 * np.cos(2 * np.pi * years) + 12 * (years > at) + rng.standard_normal(1826)
        with pytest.warns(lp.ConvergenceWarning, match=f"step in level at sample {np.argmax(years > at)}"):
            lp.recover(samples, undamped=True).modes()
