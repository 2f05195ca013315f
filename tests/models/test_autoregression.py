"""The autoregression against dense linear algebra, and against draws from known processes."""

import numpy as np
import pytest
from reference import draw, thin
from scipy.signal import lfilter

import lppg_nb as lp
from lppg_nb._input.arrays import screen
from lppg_nb._input.scaling import Observations
from lppg_nb._models.autoregression import filters
from lppg_nb._models.autoregression.process import Process
from lppg_nb._models.autoregression.series import BLOCK, Series
from lppg_nb._output.record import modal_problem

PARTS = pytest.mark.parametrize("part", [np.real, np.asarray])


def sensors(rng, length, count, part=np.real, noise=0.05):
    """Two red sources, mixed into channels of very different units; without noise, and with it."""
    clean = part(lfilter([0.3], [1, -0.95], draw(rng, 2, length)).T @ rng.uniform(0.5, 1, (2, count)))
    units = 10 ** rng.uniform(-3, 3, count)
    return units * (clean + 5), units * (clean + 5 + noise * part(draw(rng, length, count)))


def outages(rng, record):
    seen = np.repeat(rng.random((len(record) // 25, *record.shape[1:])) < 0.9, 25, axis=0)
    return np.where(seen, record, np.nan), ~seen


def miss(estimate, truth, where):
    return np.sqrt(np.mean(np.abs((estimate - truth) / truth.std(axis=0))[where] ** 2))


@PARTS
@pytest.mark.parametrize("channels", [1, 3])
def test_the_gram_matrix_is_that_of_the_weighted_windows(channels, part, rng):
    record, weights = part(draw(rng, 107, channels)).copy(), np.repeat(rng.random(10), 10)
    windows = np.array([np.roll(record[t : t + 8], -1, axis=0).ravel() for t in range(100)])
    lower = filters._factor(record, weights)
    np.testing.assert_allclose(lower @ lower.conj().T, (windows.T * weights) @ windows.conj(), atol=1e-7)


@PARTS
@pytest.mark.parametrize(("channels", "frame"), [(1, None), (1, 128), (3, None), (2, 128)])
def test_the_gaps_have_the_mean_and_variance_of_the_dense_precision(channels, frame, part, rng):
    samples = thin(rng, sensors(rng, 300, channels, part, 0.3)[1], 0.7)
    observations = Observations.of(*screen(samples, None, None))
    series = Series(modal_problem(observations, observations.sample_weights, (0,), False))
    process = Process.learnt(series, series.joined(), rng.uniform(1, 2, len(series.blocks)), frame)
    matrix = np.zeros((300, channels, 300 * channels), samples.dtype)
    for t, (which, start) in enumerate(zip(process.which, process.starts * channels, strict=True)):
        taps = process.filters[which] / np.sqrt(process.innovation_variance[t // BLOCK])
        matrix[t, :, start : start + taps.shape[1]] = taps
    matrix = matrix.reshape(300 * channels, -1)
    gaps = matrix[:, series.indices]
    covariance = np.linalg.inv(gaps.conj().T @ gaps + np.eye(gaps.shape[1]) / 300)
    expected = -covariance @ gaps.conj().T @ matrix @ series.known.ravel()
    np.testing.assert_allclose(process.unknowns()[0], expected, atol=1e-7)
    np.testing.assert_allclose(process.variances()[~series.seen], covariance.diagonal().real, rtol=1e-6)


@PARTS
@pytest.mark.parametrize("axis", [0, 1])
def test_correlated_sensors_fill_each_others_outages(axis, part, rng):
    clean, readings = sensors(rng, 1500, 6, part)
    samples, gaps = outages(rng, readings)
    result = lp.recover(np.moveaxis(samples, 1, axis), channel_axis=axis)
    signal, spread = np.moveaxis(result.signal, axis, 1), np.moveaxis(result.filled_std, axis, 1)
    assert (result.model, result.converged, result.beta > 0) == ("autoregression", True, True)
    assert miss(signal, clean, gaps) < 0.1
    assert miss(signal, clean, ~gaps) < 0.9 * miss(readings, clean, ~gaps)
    assert np.mean(np.abs(signal - readings)[gaps] ** 2 / spread[gaps] ** 2) == pytest.approx(1, abs=0.4)


def test_notes_that_follow_each_other_are_filled_in_frames(rng):
    pitch = np.repeat(rng.uniform(0.1, 0.5, 16), 500).cumsum()
    truth = sum(np.cos(k * pitch) / k for k in range(1, 6)) + 0.003 * rng.standard_normal(8000)
    samples, gaps = outages(rng, truth)
    steady = lp.recover(samples, method="continuum")
    assert miss(lp.recover(samples).signal, truth, gaps) < miss(steady.signal, truth, gaps) / 2


def test_weights_and_outliers(rng):
    clean, readings = sensors(rng, 1000, 4)
    poor, spikes = rng.random(clean.shape) < 0.2, rng.random(clean.shape) < 0.005
    options = {"channel_axis": 1, "method": "autoregression"}
    noisy = readings + poor * clean.std(axis=0) * rng.standard_normal(clean.shape)
    weighted = lp.recover(noisy, sample_weight=np.where(poor, 0.0025, 1), **options)
    assert miss(weighted.signal, clean, poor) < 0.15
    robust = lp.recover(readings + 20 * spikes * clean.std(axis=0), robust=True, **options)
    assert miss(robust.signal, clean, spikes) < 0.2


def test_constant_copied_and_empty_channels(rng):
    readings = sensors(rng, 500, 2)[1]
    truth = np.column_stack([readings, readings[:, 0], np.full(500, 0.1), np.full(500, np.nan)])
    samples, gaps = outages(rng, truth)
    with pytest.warns(lp.ConvergenceWarning, match="no samples"):
        result = lp.recover(samples, channel_axis=1, method="autoregression")
    np.testing.assert_allclose(result.signal[:, 3:], truth[:, 3:])
    alone = gaps[:, 0] & ~gaps[:, 2]
    assert miss(result.signal[:, 0], truth[:, 0], alone) < 0.02
    assert np.isnan(result.filled_std[:, 4]).all()


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("length", [64, 65, 70, 97, 129, 160, 260, 515])
@pytest.mark.parametrize("gap", [np.s_[:0], np.s_[3::4], "end"])
def test_nothing_blows_up_at_any_length(length, gap, rng):
    walk = rng.standard_normal(length).cumsum()
    samples = walk.copy()
    samples[np.s_[2 * length // 3 :] if gap == "end" else gap] = np.nan
    result = lp.recover(samples, method="autoregression")
    assert np.abs(result.signal).max() < 3 * np.abs(walk).max()
    assert np.isfinite(result.filled_std).all()


@pytest.mark.parametrize(
    ("shape", "channel_axis", "words"),
    [((20, 20), None, "one time axis"), ((400, 100), 1, "64 channels"), ((9, 8), 1, "longer")],
)
def test_it_says_when_it_cannot_be_used(shape, channel_axis, words, rng):
    with pytest.raises(ValueError, match=words):
        lp.recover(rng.standard_normal(shape), channel_axis=channel_axis, method="autoregression")


def test_a_batch_uses_it_when_it_is_named(rng):
    samples = thin(rng, sensors(rng, 200, 2)[1], 0.8)
    batch = lp.recover_batch(samples, axes=0, method="autoregression")
    assert np.isfinite(batch.signal).all()
    with pytest.raises(ValueError, match="longer"):
        lp.recover_batch(samples[:40], axes=0, method="autoregression")
    with pytest.raises(ValueError, match="neighbours"):
        lp.recover_batch(samples, axes=0, method="autoregression", neighbours=True)
