"""Modes of samples at any times."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from reference import draw

import lppg_nb as lp


@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_clean_modes_are_exact_in_each_dimension(axes, part, rng):
    times = rng.uniform(0, [200, 15, 8][axes - 1], (150, axes))
    exponents = 2j * np.pi * rng.uniform(-0.9, 0.9, (3, axes)) - 0.004

    def signal(at):
        return part(np.exp(at @ exponents.T) @ [1, 2j, -1.5])

    modes, elsewhere = lp.find_modes(signal(times), times, band=(-1, 1)), times / 2 + 1
    assert len(modes) == 3
    assert lp.nmse(modes.evaluate(*elsewhere.T), signal(elsewhere)) < 1e-9


def test_on_a_grid_it_agrees_with_recover(rng):
    samples = lp.synthetic.make_problem(200, 3, observed=0.5, noise=0.1).samples
    found, expected = lp.find_modes(samples, 0.5 * np.arange(200)), lp.recover(samples).modes(0.5)
    np.testing.assert_allclose(found.frequency, expected.frequency, atol=1e-5)
    np.testing.assert_allclose(found.frequency_std, expected.frequency_std, rtol=0.01)


def test_julian_days_a_narrow_band_and_a_trend_outside_it(rng):
    days = 2460000.5 + rng.integers(0, 2**20, 300) / 2**12
    elapsed = days - days.min()
    modes = lp.find_modes(50 + 0.1 * elapsed + np.cos(2 * np.pi * 40.25 * elapsed), days, band=(40, 41))
    assert modes.origin == days.min()
    np.testing.assert_allclose(modes.frequency, [0, 40.25], atol=1e-11)
    np.testing.assert_allclose([*modes.amplitude, *modes.trend], [50, 1, 0.1], atol=1e-8)


@pytest.mark.parametrize(
    "kind", [np.asarray, np.ndarray.tolist, lambda each: pd.DatetimeIndex(each, tz="Asia/Tokyo")]
)
def test_dates_count_in_seconds(kind, rng):
    seconds = rng.integers(0, 10**6, 80)
    stamps, samples = kind(np.datetime64("2025-01-01T00:00:00") + seconds), np.cos(1e-4 * seconds)
    modes = lp.find_modes(samples, stamps)
    assert (modes.origin, modes.period) == (0, pytest.approx([2e4 * np.pi]))
    np.testing.assert_allclose(modes.evaluate(stamps), samples, atol=1e-9)


def test_channels_weights_outliers_and_repeats(rng):
    times = np.repeat(rng.uniform(0, 100, 150), 2)
    truth, spread = np.outer(np.cos(2 * times), [1, 1e-3]), rng.choice([0.02, 0.5], 300)
    samples = truth + (
        spread[:, None] * rng.standard_normal((300, 2)) + 30 * (rng.random((300, 2)) < 0.03)
    ) * [1, 1e-3]
    modes = lp.find_modes(samples, times, sample_weight=spread**-2, robust=True, undamped=True)
    assert max(map(lp.nmse, modes.evaluate(times).T, truth.T)) < 0.01


def test_a_star_seen_only_at_night_is_not_taken_for_its_daily_alias(rng):
    days = rng.integers(0, 60, 120) + rng.uniform(-0.08, 0.08, 120)
    for frequency in rng.uniform(0.1, 4.9, 4):
        flux = np.cos(2 * np.pi * frequency * days) + 0.1 * rng.standard_normal(120)
        assert lp.find_modes(flux, days, band=(0, 5), undamped=True).frequency == pytest.approx(
            [frequency], abs=1e-3
        )


def test_doubts(rng):
    with pytest.warns(lp.ConvergenceWarning, match="alias"):
        lp.find_modes(np.cos(np.arange(60)) + 0.1 * rng.standard_normal(60), np.arange(60), band=(0, 1))
    with pytest.warns(lp.ConvergenceWarning, match="No mode"):
        assert len(lp.find_modes(draw(rng, 100), rng.random(100))) == 0


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ({"times": np.arange(5)}, "times"),
        ({"times": np.ones(6)}, "times"),
        ({"times": np.ones((6, 4))}, "times"),
        ({"times": [0, 1, 2, 3, 4, np.nan]}, "times"),
        ({"band": (2, 1)}, "band"),
        ({"band": 3}, "band"),
        ({"band": (0, 1e13)}, "GiB.*narrower band"),
        ({"rank": 0}, "rank"),
    ],
)
def test_bad_arguments_are_named(arguments, word):
    with pytest.raises(ValueError, match=word):
        lp.find_modes(np.arange(6.0), **{"times": np.arange(6) ** 1.5} | arguments)


def frequency_found(seed):
    times = np.random.default_rng(seed).uniform(0, 100 + seed, 200)
    return lp.find_modes(np.outer(np.cos(times), [1, 2, 3]), times, workers=2).frequency[0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_under_threads_and_after_a_fork():
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(frequency_found, range(12)))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found.append(pool.apply_async(frequency_found, (0,)).get(timeout=60))
    np.testing.assert_allclose(found, 0.5 / np.pi)


def test_whole_nanoseconds_lose_no_digit():
    times = 100 * np.arange(60) + 17 * 10**17
    np.testing.assert_allclose(
        lp.find_modes(samples := np.cos(np.arange(60)), times).evaluate(times), samples
    )
