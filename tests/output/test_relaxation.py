"""Plain decays at few and uneven times, against SciPy's fit from the truth."""

import warnings

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import lppg_nb as lp

SCHEDULES = {
    "geometric": np.geomspace(0.05, 5, 10),
    "repeated": np.array([2.0, 0.2, 0.6, 1.2, 0.2, 3.0, 0.6, 2.0, 0.9, 4.5]),
    "clustered": np.array([0.1, 0.15, 0.2, 1.1, 1.15, 1.2, 2.1, 3.1, 4.1, 5.1]),
    "doubling": 2.0 ** np.arange(10) / 80,
}


def recovery(times, rate, depth, level):
    return level - depth * np.exp(-rate * times)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("rank", [2, None])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_decay_on_an_offset_has_the_least_squares_rate(schedule, rank, rng):
    right = 0
    for _ in range(6):
        unit, scale = 10 ** rng.uniform(-3, 3, 2)
        times, truth = SCHEDULES[schedule], (rng.uniform(0.7, 2), 1.9, 1)
        samples = recovery(times, *truth) + 0.005 * rng.standard_normal(len(times))
        (rate, *_), covariance = curve_fit(recovery, times, samples, truth)
        modes = lp.find_modes(scale * samples, unit * times, rank)
        close = abs(modes.damping.max(initial=0) * unit - rate) < 0.1 * covariance[0, 0] ** 0.5
        right += len(modes) == 2 and not modes.frequency.any() and close
    assert right >= 5


def test_an_exact_inversion_recovery_is_listed_exactly():
    times = SCHEDULES["geometric"]
    modes = lp.find_modes(recovery(times, 1.2, 2, 1), times, 2)
    assert np.sort(modes.damping) == pytest.approx([0, 1.2], abs=1e-7)


def test_lanczos_three_decays_are_found_from_six_digits():
    times = np.arange(24) / 20
    exact = np.exp(-np.outer(times, [1, 3, 5])) @ [0.0951, 0.8607, 1.5576]
    modes = lp.find_modes([float(f"{each:.5e}") for each in exact], times)
    assert np.sort(modes.damping) == pytest.approx([1, 3, 5], rel=0.02)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_noise_at_few_times_lists_nothing(rng):
    tables = [lp.find_modes(rng.standard_normal(10), SCHEDULES["geometric"]) for _ in range(20)]
    assert sum(len(table) > 0 for table in tables) <= 2


def test_three_echoes_are_sent_to_the_stated_fit():
    with pytest.warns(lp.ConvergenceWarning, match="fit_modes"):
        lp.find_modes([0.81, 0.55, 0.21], [0.01, 0.03, 0.08])


def test_decays_mirrored_about_the_middle_are_all_listed(rng):
    right = 0
    for _ in range(5):
        span, slow = int(rng.integers(40, 64)), rng.uniform(0.15, 0.4)
        rates = np.array([slow, slow + 0.6])
        mean = np.cosh(np.outer(np.arange(span) - span / 2, rates)) @ np.exp(-span / 2 * rates)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            modes = lp.recover(mean * (1 + 0.005 * rng.standard_normal(span)), sample_weight=mean**-2).modes()
        right += len(modes) == 4 and np.allclose(np.sort(modes.damping), [*-rates[::-1], *rates], rtol=0.08)
    assert right >= 4


def test_more_pixels_do_not_worsen_their_common_lifetimes(rng):
    times, rates = np.arange(100) / 10, 1 / np.array([2.6, 0.8])
    parts = rng.uniform(0.1, 0.9, 512)
    counts = rng.poisson(np.exp(-np.outer(times, rates)) @ (200 * np.array([parts, 1 - parts])) + 1)
    modes = lp.recover(counts, channel_axis=1).modes(dt=0.1)
    rows = np.argsort(modes.damping)[-2:]
    assert np.all(abs(modes.damping[rows] - rates) < 4 * modes.damping_std[rows])


def test_the_table_keeps_a_level_that_slow_noise_rides_on(rng):
    time = np.arange(1000)
    for _ in range(3):
        surges = lfilter([0.025], [1, -0.995], rng.standard_normal(2000))[1000:]
        samples = 2 + 0.5 * np.cos(0.5 * time) + surges
        listed = lp.recover(samples, undamped=True).modes().evaluate(time)
        assert listed.mean() == pytest.approx(samples.mean(), rel=0.1)
