"""What the table of modes lists, and what users do with it."""

import numpy as np
import pytest
from reference import draw
from scipy.signal import lfilter

import lppg_nb as lp

TIME = np.arange(500)


def red(rng):
    return lfilter([0.19**0.5], [1, -0.9], rng.standard_normal(700))[200:]


def test_red_noise_alone_has_no_oscillations(rng):
    with pytest.warns(lp.ConvergenceWarning, match="table is empty"):
        assert sum(np.count_nonzero(lp.recover(red(rng)).modes().frequency) for _ in range(8)) <= 1


def test_a_tone_in_red_noise_is_listed_alone_with_honest_errors(rng):
    tables = [lp.recover(np.cos(0.1 * np.pi * TIME) + 0.5 * red(rng)).modes() for _ in range(16)]
    tones = [each.select(each.frequency > 0) for each in tables]
    assert sum(map(len, tones)) <= 18
    misses = [(each.frequency[0] - 0.05) / each.frequency_std[0] for each in tones]
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.5


def test_one_swing_of_a_random_walk_is_no_oscillation(rng):
    walks = 0.1 * rng.standard_normal((1000, 500)).cumsum(axis=1)
    power = abs(np.fft.rfft(walks - walks.mean(axis=1, keepdims=True))) ** 2
    for walk in walks[np.argsort(power[:, 1] / power.sum(axis=1))[-5:]]:  # Those most like one cycle.
        modes = lp.recover(3 + np.cos(0.5 * TIME) + walk).modes()
        np.testing.assert_allclose(abs(modes.amplitude[modes.frequency > 0]), [1], atol=0.1)


def test_a_weak_line_shows_where_red_noise_is_quiet(rng):
    modes = lp.recover(rng.standard_normal(500).cumsum() + 0.5 * np.cos(2.5 * TIME)).modes()
    np.testing.assert_allclose(modes.frequency[modes.frequency > 0], [2.5 / (2 * np.pi)], atol=1e-3)


@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_a_trend_has_its_own_coefficients(part, rng):
    time = 0.5 * TIME
    truth = part((3 + 1j) + 0.04 * time - 1e-4j * time**2 - 2e-4 * time**2 + np.exp(1j * time))
    result = lp.recover(truth + 0.01 * part(draw(rng, 500)))
    modes = result.modes(0.5)
    assert (result.model, result.rank, len(modes)) == ("modes", 4 + np.isrealobj(truth), 2)
    np.testing.assert_allclose(modes.trend, part([0.04, -2e-4 - 1e-4j]), rtol=0.01)
    np.testing.assert_allclose(modes.amplitude[modes.frequency == 0], part([3 + 1j]), rtol=0.01)
    np.testing.assert_allclose(modes.evaluate(time), result.signal, atol=1e-9)
    assert lp.nmse(modes.select(modes.period < 10).evaluate(time), part(np.exp(1j * time))) < 0.005
    assert "trend" in str(modes).splitlines()[-1]


def test_the_error_of_an_offset_under_a_decay_matches_its_scatter(rng):
    truth = 1 + 0.01 * TIME[:200] + 5 * np.exp(-0.05 * TIME[:200])
    tables = [lp.recover(truth + 0.02 * rng.standard_normal(200), 3).modes() for _ in range(60)]
    offsets = [each.select(each.damping == 0) for each in tables]
    scatter = np.std([each.amplitude for each in offsets])
    assert np.mean([each.amplitude_std for each in offsets]) == pytest.approx(scatter, rel=0.3)


def test_a_late_start_says_where_to_cut(rng):
    ring = np.exp(-0.01 * (TIME - 50)) * np.sin(0.3 * (TIME - 50)) * (TIME >= 50)
    with pytest.warns(lp.ConvergenceWarning, match=r"starts late, at sample 5\d"):
        lp.recover(ring + 0.01 * rng.standard_normal(500)).modes()


def test_a_table_that_leaves_a_burst_says_so(rng):
    burst = 2 * rng.standard_normal(500) * (abs(TIME - 300) < 25)
    with pytest.warns(lp.ConvergenceWarning, match="steady noise"):
        lp.recover(2 * np.cos(TIME) + burst + 0.05 * rng.standard_normal(500)).modes()


@pytest.mark.parametrize("method", ["auto", "lppg"])
def test_undamped_modes_reach_their_own_bound(method, rng):
    samples = [np.cos(0.3 * TIME[:100]) + 0.3 * rng.standard_normal(100) for _ in range(40)]
    options = {"undamped": True, "method": method, "tol": 1e-2}
    tables = [lp.recover(each, 2, **options).modes() for each in samples]
    assert not np.any([(each.damping, each.damping_std) for each in tables])
    assert np.std([abs(each.amplitude) for each in tables]) == pytest.approx(0.3 * (2 / 100) ** 0.5, rel=0.3)


def test_period_damping_ratio_and_selections():
    modes = lp.recover(np.exp(-0.006 * TIME) * np.cos(0.3 * TIME) + 2).modes(0.5)
    np.testing.assert_allclose(modes.period, [np.inf, np.pi / 0.3])
    assert modes.damping_ratio[1] == pytest.approx(0.006 / np.hypot(0.006, 0.3))
    for rows in (1, [1], slice(1, None), [False, True]):
        assert modes.select(rows).frequency.tolist() == [modes.frequency[1]]
    assert len(modes.select([])) == 0
    with pytest.raises(IndexError, match="rows"):
        modes.select([True])


@pytest.mark.parametrize("columns", [60, 200])
def test_a_large_table_fits_the_terminal(columns, monkeypatch, rng):
    monkeypatch.setenv("COLUMNS", str(columns))
    samples = draw(rng, 35, 30) @ np.exp(1j * np.outer(np.linspace(-3, 3, 30), TIME))
    modes = lp.recover(samples, window=(1, 200)).modes()
    lines = str(modes).splitlines()
    assert (max(map(len, lines)) <= min(columns, 120), len(lines), "10 more" in lines[-1]) == (True, 22, True)
    assert modes._repr_html_().count("<tr>") == 31


def test_a_curved_trend_under_red_noise_leaves_no_false_mode(rng):
    modes = lp.recover(300 + 0.03 * TIME + 1e-4 * TIME**2 + 2 * np.cos(0.5 * TIME) + 0.3 * red(rng)).modes()
    assert len(modes) == 2
    np.testing.assert_allclose(modes.trend, [0.03, 1e-4], rtol=0.2)


def test_stray_modes_seldom_mimic_a_complex_trend(rng):
    """They do so in half the draws, unless the fit is spoiled and regrown."""
    truth = 3 + 1j + 0.02 * TIME - (5e-5 + 2.5e-5j) * TIME**2 + np.exp(0.5j * TIME)
    results = [lp.recover(truth + 0.01 * draw(rng, 500)) for _ in range(12)]
    assert sum((each.model, each.rank) == ("modes", 4) for each in results) >= 10


def test_clean_lines_within_one_cell_get_a_row_each(rng):
    time = np.arange(128)
    for _ in range(8):
        frequencies = rng.uniform(0.1, 0.4) + np.cumsum(rng.uniform(0.1, 0.6, 3)) / 128
        exponents = 2j * np.pi * frequencies - rng.uniform(0, 0.02, 3)
        signal = np.exp(np.outer(time, exponents)) @ np.exp(2j * np.pi * rng.random(3))
        modes = lp.recover(signal, mask=rng.random(128) < 0.7).modes()
        assert np.sort(modes.frequency) == pytest.approx(frequencies, abs=1e-6)
