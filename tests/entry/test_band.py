"""Samples on a comb get the lowest alias, or the one in the user's band."""

import pickle
import warnings

import numpy as np
import pytest
from reference import draw
from scipy.interpolate import make_interp_spline
from scipy.signal import butter, sosfilt

import lppg_nb as lp

each_seed = pytest.mark.parametrize("seed", range(6))


def comb(rng):
    step = int(rng.integers(2, 16))
    return np.arange(step * rng.integers(30, 60)) % step == rng.integers(step), step


def echoes(rng, length, frequencies):
    """Return a sum of steady exponentials, and the same in noise."""
    truth = np.exp(2j * np.pi * np.outer(np.arange(length), frequencies)) @ 0.6 ** np.arange(len(frequencies))
    return truth, truth + 0.02 * draw(rng, length)


def apart(rng):
    return rng.permutation([-0.3, 0, 0.3]) + rng.uniform(-0.1, 0.1, 3)


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lp.ConvergenceWarning)
        return call(*arguments, **options)


@each_seed
@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_a_comb_gets_the_lowest_alias_and_a_warning(seed, part):
    rng = np.random.default_rng(seed)
    seen, step = comb(rng)
    truth, noisy = echoes(rng, len(seen), (np.array([0.1, 0.3]) + rng.uniform(0, 0.1, 2)) / step)
    with pytest.warns(lp.ConvergenceWarning, match="band"):
        result = lp.recover(part(noisy), mask=seen)
    assert result.status is lp.Status.UNRELIABLE
    assert lp.nmse(result.signal, part(truth)) < 0.03


@each_seed
def test_a_band_picks_its_alias_in_silence_and_the_table_lists_it_there(seed):
    rng = np.random.default_rng(seed)
    (seen, step), centre = comb(rng), (0.5, -0.5, 1.2, *rng.uniform(-0.5, 0.5, 3))[seed]
    frequencies = centre + apart(rng) / step
    truth, noisy = echoes(rng, len(seen), frequencies)
    result = lp.recover(noisy, mask=seen, band=centre + np.array([-0.48, 0.48]) / step)
    assert result.converged
    assert lp.nmse(result.signal, truth) < 0.03
    for each in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(each.modes().frequency, frequencies, atol=0.1 / len(seen))


@each_seed
@pytest.mark.parametrize(("strays", "high"), [(1, False), (3, False), (5, True), (12, True)])
def test_stray_samples_overrule_the_lowest_alias_only_if_they_can(seed, strays, high):
    rng = np.random.default_rng(seed)
    seen, step = comb(rng)
    seen[rng.choice(np.flatnonzero(~seen), strays, replace=False)] = True
    frequencies = apart(rng)[: 1 if strays == 5 else 3]
    truth, noisy = echoes(
        rng, len(seen), (frequencies + high * rng.integers(1, step, len(frequencies))) / step
    )
    assert lp.nmse(quietly(lp.recover, noisy, mask=seen).signal, truth) < 0.03


@each_seed
def test_a_few_strays_cannot_settle_a_random_record_in_a_high_band(seed):
    rng = np.random.default_rng(seed)
    seen = np.arange(600) % 3 == 0
    seen[rng.choice(np.flatnonzero(~seen), 10, replace=False)] = True
    hiss = sosfilt(butter(4, (0.72, 0.95), "band", output="sos"), rng.standard_normal(600))
    with pytest.warns(lp.ConvergenceWarning, match="band"):
        lp.recover(3 * np.cos(2.6 * np.arange(600)) + hiss + 0.01 * rng.standard_normal(600), mask=seen)


def test_the_edges_of_a_full_band_are_aliases_and_the_lower_is_taken(rng):
    options = {"mask": np.arange(240) % 4 == 0, "band": (-0.25, 0)}
    for _ in range(10):
        truth, noisy = echoes(rng, 240, [0, -0.05])
        assert lp.nmse(quietly(lp.recover, noisy, **options).signal, truth) < 0.03
    with pytest.warns(lp.ConvergenceWarning, match="alias"):
        lp.recover(echoes(rng, 240, [-0.2498, -0.05])[1] * np.exp(-0.01 * np.arange(240)), **options)


def test_a_checkerboard_keeps_the_diamond_around_zero(rng):
    row, column = np.indices((20, 24))
    truth = np.exp(2j * np.pi * (0.4 * row + 0.03 * column)) + np.exp(
        2j * np.pi * (-0.05 * row - 0.38 * column)
    )
    result = quietly(lp.recover, truth + 0.02 * draw(rng, 20, 24), mask=(row + column) % 2 == 0)
    assert lp.nmse(result.signal, truth) < 0.01


@each_seed
@pytest.mark.parametrize("strays", [0, 2])
@pytest.mark.parametrize("length", [300, 3000])
def test_a_smooth_random_record_is_filled_about_as_a_spline_would(seed, strays, length):
    rng = np.random.default_rng(seed)
    step = int(rng.integers(2, 6))
    truth = sosfilt(butter(4, 0.5 / step, output="sos"), rng.standard_normal(length + 100))[100:]
    seen = np.arange(length) % step == 0
    seen[rng.choice(np.flatnonzero(~seen), strays, replace=False)] = True
    samples = truth + 0.01 * rng.standard_normal(length)
    spline = make_interp_spline(np.flatnonzero(seen), samples[seen])(np.arange(length))
    filled = quietly(lp.recover, samples, mask=seen).filled
    assert np.linalg.norm((filled - truth)[:-step]) < 1.5 * np.linalg.norm((spline - truth)[:-step])


def test_a_random_record_in_a_high_band_is_filled_there(rng):
    truth = sosfilt(butter(6, (0.55, 0.7), "bandpass", output="sos"), rng.standard_normal(2200))[200:]
    result = lp.recover(truth, mask=np.arange(2000) % 4 == 0, band=(0.25, 0.375))
    assert lp.nmse(result.filled, truth) < 0.2


def test_slices_of_a_batch_may_each_have_their_own_comb(rng):
    steps = rng.integers(1, 5, (12, 1))
    truths, noisy = np.transpose([echoes(rng, 160, apart(rng) / 4) for _ in steps], (1, 0, 2))
    seen = np.arange(160) % steps == 0
    with pytest.warns(lp.ConvergenceWarning, match="band"):
        assumed = lp.recover_batch(noisy, axes=1, mask=seen)
    np.testing.assert_array_equal(assumed.converged, steps[:, 0] == 1)
    known = lp.recover_batch(noisy, axes=1, mask=seen, band=(-0.125, 0.125))
    assert known.converged.all()
    for result in (assumed, known):
        assert max(map(lp.nmse, result.signal, truths)) < 0.03
        assert all(abs(modes.frequency).max() < 0.125 for modes in result.modes())


def test_a_narrow_band_finds_weaker_tones_in_scattered_samples(rng):
    found = np.zeros(2)
    for _ in range(60):
        samples = 0.24 * np.exp(0.4j * np.pi * np.arange(400)) + draw(rng, 400)
        seen = rng.random(400) < 0.7
        for index, band in enumerate([None, (0.19, 0.21)]):
            result = quietly(lp.recover, samples, mask=seen, band=band, method="modes")
            modes = quietly(result.modes)
            found[index] += np.any(abs(modes.frequency - 0.2) < 0.002)
    assert found[1] > found[0] + 8


def test_a_band_that_leaves_out_the_signal_is_reported(rng):
    with pytest.warns(lp.ConvergenceWarning, match="outside the band, at 0.3"):
        lp.recover(echoes(rng, 200, [0.05, 0.3003])[1], mask=rng.random(200) < 0.6, band=(0, 0.1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"band": (0.2, 0.1)}, "lowest.*highest"),
        ({"band": (0, np.nan)}, "lowest.*highest"),
        ({"band": 0.1}, "band has shape"),
        ({"band": [(0, 0.1)] * 2}, "1 time axes"),
        ({"band": (10, 50)}, "cycles a sample"),
        ({"band": (0, 0.1), "method": "lppg"}, "method"),
        ({"band": (0, 0.1), "window": 1}, "operator"),
    ],
)
def test_a_bad_band_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        lp.recover(np.cos(np.arange(40.0)), **options)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_a_tone_near_the_edge_of_a_combs_band_keeps_the_lowest_alias(rng):
    for _ in range(25):
        step, length = rng.integers(2, 6), rng.integers(100, 300)
        time = np.arange(length)
        near_edge = rng.choice([-1, 1]) * (0.5 / step - rng.uniform(0.4, 1.5) / length)
        frequencies = np.array([near_edge, rng.uniform(-0.3, 0.3) / step])
        exponents = 2j * np.pi * frequencies - rng.uniform(0, 0.01, 2)
        truth = np.exp(np.outer(time, exponents)) @ np.exp(2j * np.pi * rng.random(2))
        noisy = truth + 0.1 * rng.standard_normal((length, 2)) @ [1, 1j]
        assert lp.nmse(lp.recover(noisy, mask=time % step == 0).signal, truth) < 0.3
