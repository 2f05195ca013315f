"""Inputs that invite a wrong answer. Each must be right, or say that it is not."""

import warnings

import dask.array as da
import numpy as np
import pytest
from reference import draw
from scipy.signal import lfilter

import lppg_nb as lp

TIME = np.arange(1000)


def tone(rng, length):
    return np.cos(rng.uniform(0.3, 2.8) * TIME[:length] + rng.uniform(0, 7))


@pytest.mark.parametrize(
    "seen",
    [(TIME < 50) | (TIME >= 950), (TIME % 4 == 0)[:200] | (TIME[:200] == 77), TIME % 365 < 40],
    ids=["two ends", "every fourth and one more", "seasons"],
)
def test_clustered_samples_find_the_right_maximum(seen, rng):
    for _ in range(5):
        truth = tone(rng, len(seen))
        assert lp.nmse(lp.recover(truth, mask=seen).signal, truth) < 1e-8


def test_fringes_that_fit_as_well_are_reported(rng):
    with pytest.warns(lp.ConvergenceWarning, match="alias"):
        lp.recover(tone(rng, 1000) + 0.3 * rng.standard_normal(1000), mask=(TIME < 15) | (TIME >= 985))


def test_a_few_very_precise_samples(rng):
    weight = np.where(abs(TIME[:500] - 245) < 5, 1e6, 1.0)
    for _ in range(4):
        truth = tone(rng, 500) + 0.5 * tone(rng, 500)
        result = lp.recover(truth + 0.05 * rng.standard_normal(500) / np.sqrt(weight), sample_weight=weight)
        assert lp.nmse(result.signal, truth) < 0.03


def test_a_tone_on_a_huge_offset(rng):
    truth = tone(rng, 500)
    assert lp.nmse(lp.recover(truth + 1e10).signal - 1e10, truth) < 1e-4


def test_pulses_are_no_outliers_but_a_spike_among_them_is(rng):
    pulses = np.cos(2 * np.pi * np.outer(TIME[:500], np.arange(1, 16)) / 50).sum(axis=1)
    assert not lp.recover(pulses, robust=True).outliers.any()
    spoilt = pulses + 0.01 * rng.standard_normal(500) + 15 * (TIME[:500] == 123)
    assert np.flatnonzero(lp.recover(spoilt, robust=True).outliers).tolist() == [123]


def test_lost_first_samples_are_outliers(rng):
    samples = np.exp((1j - 0.01) * TIME[:128]) + 0.01 * draw(rng, 128)
    result = lp.recover(samples * (TIME[:128] > 1), robust=True)
    assert np.flatnonzero(result.outliers).tolist() == [0, 1]


def test_each_channel_is_weighed_by_its_own_noise(rng):
    time, spreads, seen = TIME[:500], np.array([[50], [5e-4]]), []
    truth = np.stack([1000 * np.cos(0.2 * time), 0.01 * np.cos(0.2 * time + 1) + 0.01 * np.cos(0.7 * time)])
    samples = truth + spreads * rng.standard_normal(truth.shape)
    result = lp.recover(samples, window=(1, 200), callback=lambda step: seen.append(step.signal))
    assert max(map(lp.nmse, result.signal, truth)) < 0.02
    assert result.noise_std == pytest.approx(50 / 2**0.5, rel=0.1)
    np.testing.assert_allclose(seen[-1], result.signal)
    np.testing.assert_allclose(result.modes().evaluate(time).T, result.signal, atol=1e-8)
    np.testing.assert_allclose(result.modes().amplitude_std[0] / spreads[:, 0], 0.14, rtol=0.4)


@pytest.mark.parametrize("method", ["auto", "lppg"])
def test_an_empty_channel_is_nan_and_the_others_are_right(method, rng):
    channels = np.outer([1, 2, np.nan, -1], tone(rng, 100))
    with pytest.warns(lp.ConvergenceWarning, match="no samples"):
        result = lp.recover(channels, 2, window=(1, 50), method=method)
    assert result.converged
    np.testing.assert_allclose(result.signal, channels, atol=1e-4)
    assert np.isnan(result.modes().amplitude[0]).tolist() == [False, False, True, False]


def test_a_masked_array_inside_dask(rng):
    truth = tone(rng, 100)
    hidden = da.from_array(np.ma.masked_equal(np.where(TIME[:100] % 7 == 3, 999.0, truth), 999), 30)
    for result in (lp.recover(hidden), lp.recover_batch(hidden, axes=0)):
        assert lp.nmse(np.asarray(result.signal), truth) < 1e-8


def hard_case(rng):
    """Return a clean signal, its samples and their weights, and the error that the noise excuses."""
    time, period = TIME[:400], rng.integers(30, 120)
    seen = [
        (time < rng.integers(30, 90)) | (time > rng.integers(310, 370)),
        time % period < period * rng.uniform(0.2, 0.5),
        (time % rng.integers(2, 5) == 0) | (rng.random(400) < 0.02),
        rng.random(400) < 0.4,
    ][rng.integers(4)]
    weight = [np.ones(400), 10 ** rng.uniform(0, 2, 400), 1 + 1e4 * (abs(time - 20) < 6)][rng.integers(3)]
    truth = sum(rng.uniform(0.5, 1) * tone(rng, 400) for _ in range(rng.integers(1, 4)))
    truth = truth + np.polyval(rng.standard_normal(rng.integers(0, 3)), time / 400)
    memory, spread = rng.choice([0, 0.5, 0.9]), 10 ** rng.uniform(-3, -1)
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(400))
    return truth, np.where(seen, truth + spread * noise / np.sqrt(weight), np.nan), weight, 0.05 + 3 * spread


def test_few_wrong_results_claim_success(rng):
    outcomes = []
    for _ in range(30):
        truth, samples, weight, excused = hard_case(rng)
        with warnings.catch_warnings(action="ignore", category=lp.ConvergenceWarning):
            result = lp.recover(samples, sample_weight=weight)
        outcomes.append((lp.nmse(result.signal, truth) < excused, result.converged))
    assert outcomes.count((False, True)) <= 3
    assert outcomes.count((True, True)) >= 25


@pytest.mark.parametrize("other", [5 + 0 * TIME[:60], TIME[:60]], ids=["constant", "ramp"])
def test_a_channel_with_no_noise_drowns_no_other(other, rng):
    truth = tone(rng, 60) + 0.5 * tone(rng, 60)
    result = lp.recover(np.column_stack([truth + 0.01 * rng.standard_normal(60), other]), window=(30, 1))
    assert lp.nmse(result.signal[:, 0], truth) < 0.02


def test_the_start_of_a_fast_decay_is_no_outlier(rng):
    assert not lp.recover(
        np.exp(-0.5 * TIME[:60]) + 1e-5 * rng.standard_normal(60), robust=True
    ).outliers.any()
