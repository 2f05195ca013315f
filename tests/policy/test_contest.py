"""The contest judges every model on the same held samples, and is not skipped on weak evidence."""

import warnings

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

import lppg_nb as lp


@pytest.mark.parametrize("method", ["auto", "autoregression"])
def test_a_channel_that_is_constant_but_for_one_sample_spoils_no_other(method, rng):
    ours, lines = [], []
    for place in rng.choice(np.arange(5, 95), 12, replace=False):
        truth = lfilter([1], [1, -0.9], rng.standard_normal(100))
        seen = rng.random(100) < 0.85
        samples = np.column_stack([np.where(seen, truth, np.nan), 3.0 * (np.arange(100) == place)])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            filled = lp.recover(samples, channel_axis=1, method=method).filled[:, 0]
        ours.append(np.linalg.norm(filled - truth))
        lines.append(np.linalg.norm(np.interp(range(100), np.flatnonzero(seen), truth[seen]) - truth))
    assert np.mean(ours) < 1.5 * np.mean(lines)


def test_a_lone_pulse_can_be_held_to_the_autoregression(rng):
    for place in range(10, 90, 4):
        samples = np.where(rng.random(100) < 0.9, 0.0, np.nan)
        samples[place] = 3
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = lp.recover(samples, method="autoregression")
        assert result.model == "autoregression"
        assert np.abs(result.filled).max() == pytest.approx(3)


def test_a_few_modes_are_not_taken_for_all_of_a_continuous_spectrum(rng):
    ours, continuum = [], []
    for _ in range(12):
        truth = sosfilt(butter(6, rng.uniform(0.1, 0.2), output="sos"), rng.standard_normal(260))[100:]
        samples = np.where(rng.random(160) < 0.6, truth + 0.01 * rng.standard_normal(160), np.nan)
        ours.append(lp.nmse(lp.recover(samples).signal, truth))
        continuum.append(lp.nmse(lp.recover(samples, method="continuum").signal, truth))
    assert np.max(np.divide(ours, continuum)) < 1.5
