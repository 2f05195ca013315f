"""Noise that follows the level or wanders, against dense formulas and estimators that are told the truth."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from reference import draw
from scipy.optimize import least_squares
from scipy.signal import lfilter

import lppg_nb as lp
from lppg_nb._models.modal.core.fits import empty_fit, linear_fit
from lppg_nb._models.modal.evidence.wander import wandering_noise
from lppg_nb._models.modal.records import regular_grid, sample_set
from lppg_nb._solver.channels import Layout


@pytest.mark.parametrize("real", [True, False], ids=["real", "complex"])
@pytest.mark.parametrize("seed", range(6))
def test_the_kalman_filter_is_dense_generalised_least_squares(seed, real):
    rng = np.random.default_rng(seed)
    length = (30, 200, 1700)[seed % 3]
    wander, memory = 10 ** rng.uniform(-2, 1), 10 ** rng.uniform(0, 3)
    time = np.arange(length)
    weights = rng.uniform(0.2, 1, length) * (rng.random(length) < 0.7)
    seen = weights > 0
    values = draw(rng, length).cumsum() * seen
    values = values.real if real else values
    exponent = 0.7j - 1 / length

    grid = regular_grid(Layout((length,), (0,)), real, False)
    samples = sample_set(grid, values[None, None], weights[None, None])
    samples = samples.with_noise(replace(samples.noise, wander=np.array([wander]), memory=np.array([memory])))
    fit = linear_fit(samples, np.full((1, 1, 1), exponent), np.array([1]))

    kernel = np.exp(-abs(time[:, None] - time) / memory) * wander / (1 - np.exp(-2 / memory))
    covariance = kernel[seen][:, seen] + np.diag(1 / weights[seen])
    mode = np.exp(exponent * time)
    design = np.column_stack([mode.real, mode.imag, time**0] if real else [mode, time**0])
    root = np.linalg.cholesky(covariance)
    whitened_design, whitened = np.linalg.solve(root, design[seen]), np.linalg.solve(root, values[seen])
    coefficients, misfit, *_ = np.linalg.lstsq(whitened_design, whitened)
    signal = design @ coefficients
    estimate = signal + kernel[:, seen] @ np.linalg.solve(covariance, (values - signal)[seen])

    assert fit.misfit[0] == pytest.approx(misfit[0], rel=1e-7)
    np.testing.assert_allclose(fit.estimate[0, 0], estimate, atol=1e-6 * abs(values).max())
    expected = np.log(root.diagonal() * np.sqrt(weights[seen])).sum()
    assert samples.whitening.log_determinant[0] == pytest.approx(expected, rel=1e-7)


def histogram(rng, length):
    """Return the counts of one lifetime on a background, and its rate, height and background."""
    truth = rng.uniform(8, 14) / length, 10 ** rng.uniform(2.7, 4.5), rng.uniform(3, 20)
    return rng.poisson(truth[1] * np.exp(-truth[0] * np.arange(length)) + truth[2]), truth


def poisson_rate(counts, truth):
    """Return the rate that least squares gives with the true variances, and its standard error."""
    time = np.arange(len(counts))

    def mean(rate, height, background):
        return height * np.exp(-rate * time) + background

    fit = least_squares(lambda guess: (mean(*guess) - counts) / np.sqrt(mean(*truth)), truth, x_scale="jac")
    return fit.x[0], np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac)[0, 0])


def lists_the_lifetime(modes, counts, truth, dt=1):
    rate, error = poisson_rate(counts, truth)
    if len(modes) != 2 or modes.frequency.any():
        return False
    row = modes.damping.argmax()
    return abs(modes.damping[row] * dt - rate) < error and 0.7 < modes.damping_std[row] * dt / error < 1.4


@pytest.mark.parametrize("call", ["recover", "with a rank", "scaled", "find_modes", "pickled"])
def test_counts_get_the_poisson_estimate_and_its_error(call, rng):
    right = 0
    for _ in range(20):
        counts, truth = histogram(rng, int(rng.integers(80, 600)))
        if call == "find_modes":
            modes = lp.find_modes(counts, np.arange(len(counts)))
        else:
            scale = -(10 ** rng.uniform(-9, 9)) if call == "scaled" else 1
            result = lp.recover(counts * scale, 2 if call == "with a rank" else None)
            modes = (pickle.loads(pickle.dumps(result)) if call == "pickled" else result).modes()
        right += lists_the_lifetime(modes, counts, truth)
    assert right >= 18


def test_a_lifetime_image_is_fitted_as_a_batch(rng):
    image, truths = zip(*(histogram(rng, 100) for _ in range(60)), strict=True)
    result = lp.recover_batch(np.array(image), axes=1)
    assert sum(map(lists_the_lifetime, result.modes(), image, truths)) >= 55
    # The noise of counts has the variance of their mean.
    assert np.median(result.noise_std**2 / np.mean(image, axis=1)) == pytest.approx(1, abs=0.1)


def test_channels_of_counts_share_their_lifetime(rng):
    right = 0
    for _ in range(10):
        means = np.outer(np.exp(-0.05 * np.arange(200)), rng.uniform(2000, 9000, 3)) + 10
        modes = lp.recover(rng.poisson(means), channel_axis=1).modes()
        right += len(modes) == 2 and abs(modes.damping.max() - 0.05) < 4 * modes.damping_std.max()
    assert right >= 9


def test_the_band_of_counts_follows_their_level(rng):
    mean = 5000 * np.exp(-0.03 * np.arange(400)) + 20
    seen = np.arange(400) % 7 != rng.integers(1, 7, 400)
    result = lp.recover(rng.poisson(mean), mask=seen)
    np.testing.assert_allclose(result.filled_std[~seen], np.sqrt(mean[~seen]), rtol=0.3)


def test_a_users_weights_are_taken_as_they_are(rng):
    counts, _ = histogram(rng, 200)
    weights = rng.uniform(0.1, 1, 200)
    result = lp.recover(counts, 2, sample_weight=weights, method="modes")
    modes, time = result.modes(), np.arange(200)
    gradient = (weights * (counts - result.signal)) @ np.exp(-np.outer(time, modes.damping))
    np.testing.assert_allclose(gradient, 0, atol=1e-6 * counts.max())


@pytest.mark.parametrize("growth", [5, 40, 150])
def test_a_steep_cosh_is_two_real_exponentials(growth, rng):
    mean = np.cosh(growth * (np.arange(96) / 96 - 0.5))
    modes = lp.recover(mean * (1 + 0.003 * rng.standard_normal(96)), sample_weight=mean**-2).modes(dt=1 / 96)
    np.testing.assert_allclose(np.sort(modes.damping), [-growth, growth], rtol=0.01)


@pytest.mark.parametrize(("step", "memory"), [(0.3, 1.0), (0.5, 0.8)], ids=["walk", "red"])
def test_a_forecast_is_nearly_the_best_and_its_band_covers(step, memory, rng):
    ours, best, inside = [], [], []
    for _ in range(30):
        length, period = int(rng.integers(150, 350)), rng.uniform(6, 25)
        time = np.arange(length + 20)
        design = np.column_stack([time**0, time, np.cos(2 * np.pi * time / period)])
        root = lfilter([step], [1, -memory], np.eye(len(time)), axis=0)
        record = (
            design @ (10, 0.03, 3) + root @ rng.standard_normal(len(time)) + rng.normal(0, 0.3, len(time))
        )
        covariance = root @ root.T + 0.09 * np.eye(len(time)) + 1e3 * design @ design.T
        predicted = covariance[length:, :length] @ np.linalg.solve(
            covariance[:length, :length], record[:length]
        )
        result = lp.recover(record, mask=time < length)
        misses = (result.filled - record)[length:]
        ours.append(np.mean(misses**2))
        best.append(np.mean((predicted - record[length:]) ** 2))
        inside.append(np.mean(abs(misses) < 1.96 * result.filled_std[length:]))
    assert np.sqrt(np.mean(ours) / np.mean(best)) < 1.3
    assert np.mean(inside) > 0.85


def test_long_red_noise_gets_its_memory_and_next_to_no_white_part(rng):
    length = 200_000
    grid = regular_grid(Layout((length,), (0,)), True, False)
    for kept in rng.uniform(0.9, 0.97, 4):
        seen = rng.random(length) < 0.5
        values = lfilter([1], [1, -kept], rng.standard_normal(length)) * seen
        noise = wandering_noise(empty_fit(sample_set(grid, values[None, None], 1.0 * seen[None, None])))
        assert np.exp(-1 / noise.memory[0]) == pytest.approx(kept, abs=0.003)
        assert noise.wander[0] > 60


def test_slow_tones_in_white_noise_are_not_taken_for_wander(rng):
    found = 0
    for _ in range(20):
        cycles = np.array([rng.uniform(2, 3), rng.uniform(4.5, 6)])
        phases = 2 * np.pi * (np.outer(np.arange(200) / 200, cycles) + rng.random(2))
        result = lp.recover(1.5 * np.cos(phases).sum(axis=1) + rng.standard_normal(200))
        modes = result.modes()
        found += len(modes) == 2 and np.allclose(modes.evaluate(np.arange(200)), result.signal)
    assert found >= 17


def test_the_table_marks_the_figures_that_were_fixed(rng):
    time = np.arange(100)
    modes = lp.recover(5 + np.exp(-0.1 * time) * 3 + rng.normal(0, 0.01, 100)).modes()
    assert [line.count("fixed") for line in repr(modes).splitlines()] == [0, 2, 1]


def test_more_sources_than_sensors_are_listed_or_doubted(rng):
    sensors = np.isin(np.arange(26), np.union1d(3 * np.arange(5), 5 * np.arange(6)))
    honest = 0
    for _ in range(10):
        frequencies = np.linspace(-0.4, 0.4, 12) + rng.uniform(-0.01, 0.01, 12)
        samples = np.exp(2j * np.pi * np.outer(np.arange(26), frequencies)) @ draw(rng, 12, 100)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            noisy = samples + 0.3 * draw(rng, 26, 100)
            modes = lp.recover(noisy, mask=sensors[:, None], channel_axis=1, undamped=True).modes()
        honest += bool(heard) or len(modes) == 12
    assert honest >= 8


@pytest.mark.parametrize("seed", range(5))
def test_a_season_that_was_never_observed_is_doubted(seed):
    rng = np.random.default_rng(seed)
    period = rng.uniform(24, 60)
    phase = np.arange(int(rng.integers(6, 15) * period)) / period % 1
    record = 10 + np.exp(np.cos(2 * np.pi * phase)) + rng.normal(0, 0.1, len(phase))
    with pytest.warns(lp.ConvergenceWarning, match="missing every time|alias"):
        lp.recover(record, mask=abs(phase - 0.5) < 0.3)
    assert lp.recover(record, mask=rng.random(len(phase)) < 0.6).converged


@pytest.mark.parametrize("observed", [0.7, 1])
def test_counts_that_decay_to_a_run_of_zeros(observed, rng):
    ranks, scores = [], []
    for length in rng.integers(150, 500, 25):
        rate, unit = rng.uniform(8, 40) / length, rng.choice([1, 0.37, -1e6])
        mean = rng.uniform(30, 200) * np.exp(-rate * np.arange(length))
        seen = (rng.random(length) < observed) | (np.arange(length) == 0)
        result = lp.recover(unit * rng.poisson(mean), mask=seen)
        assert np.abs(result.signal / unit - mean).max() < 0.3 * mean[0]
        ranks.append(result.rank)
        scores.append((result.modes().damping[0] - rate) / result.modes().damping_std[0])
    assert ranks.count(1) >= 23
    assert 0.4 < np.median(np.abs(scores)) < 1.1  # 0.67 if the standard errors are right.


def test_counts_that_never_show_a_single_one(rng):
    for least in (2, 3, 5):
        mean = rng.uniform(40, 150) * np.exp(-rng.uniform(0.2, 0.3) * np.arange(160))
        counts = rng.poisson(mean)
        counts[counts < least] = 0
        result = lp.recover(counts, mask=(rng.random(160) < 0.7) | (np.arange(160) == 0))
        assert result.rank <= 3
        assert np.abs(result.signal - mean).max() < 0.3 * mean[0]


@pytest.mark.parametrize("factor", [4, 1 / 4])
def test_noise_that_steps_along_the_record_is_no_part_of_the_signal(factor, rng):
    time = np.arange(100)
    truth = np.cos(time[:, None] * rng.uniform([0.3, 1.5], [1.2, 2.8], (24, 1, 2))) @ [1, 0.6]
    deviation = 0.1 * np.where(time < rng.integers(30, 70, (24, 1)), factor**-0.5, factor**0.5)
    result = lp.recover_batch(truth + deviation * rng.standard_normal(truth.shape), axes=1)
    assert result.rank.all()
    # Eight unknowns take up this much of the noise.
    assert np.linalg.norm(result.signal - truth) < 1.7 * np.linalg.norm(deviation) * np.sqrt(8 / 100)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_channels_of_any_sizes_raise_no_overflow(rng):
    for _ in range(30):
        sizes = 10.0 ** rng.choice([0, -100, -155, -161, -300, -np.inf], 3)
        samples = np.cos(np.outer(np.arange(40), [0.4] * 4)) + 0.1 * rng.standard_normal((40, 4))
        samples[:, 0] = np.arange(40) == rng.integers(40)
        result = lp.recover(samples * [1, *sizes], channel_axis=1, robust=bool(rng.integers(2)))
        assert np.isfinite(result.signal).all()
