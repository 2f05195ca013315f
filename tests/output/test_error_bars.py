"""Error bars on the gaps, against withheld readings."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from reference import Toeplitz, draw, thin
from scipy.signal import lfilter

import lppg_nb as lp
from lppg_nb.synthetic import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")


def scores(readings, samples, **options):
    result, gaps = lp.recover(samples, **options), np.isnan(samples)
    assert not result.filled_std[~gaps].any()
    return np.abs(result.filled - readings)[gaps] / result.filled_std[gaps]


@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("options", [{}, {"method": "continuum"}, {"operator": Toeplitz(100)}])
def test_a_sum_in_white_noise(options, part, rng):
    found = []
    for seed in range(4):
        readings = 10.0**seed * part(make_problem(199, 2, rng=seed).truth + 0.2 * draw(rng, 199))
        found.append(scores(readings, thin(rng, readings, 0.5), **options))
    assert np.sqrt(np.mean(np.hstack(found) ** 2)) == pytest.approx(1, abs=0.25)


def test_the_forecast_of_a_trend_and_a_tone_widens_as_its_scatter_does(rng):
    time, results = np.arange(400), []
    truth = 0.03 * time + np.cos(0.7 * time)
    for _ in range(40):
        results.append(lp.recover(truth + 0.1 * rng.standard_normal(400), 4, mask=time < 100, undamped=True))
    scatter = np.mean([(each.signal - truth)[-50:] ** 2 for each in results]) + 0.01
    assert np.mean([each.filled_std[-50:] ** 2 for each in results]) == pytest.approx(scatter, rel=0.35)
    assert scatter > 0.02


def test_a_decay_that_is_seen_too_seldom(rng):
    found = []
    for _ in range(8):
        readings = np.exp(np.outer(np.arange(512), 1j * rng.uniform(-3, 3, 8) - 0.1)).sum(axis=1)
        readings += 0.1 * draw(rng, 512)
        found.append(scores(readings, thin(rng, readings, 0.4))[:15])
    assert np.mean(np.hstack(found) < np.sqrt(np.log(20))) > 0.65


def test_modes_that_die_before_they_are_determined_are_doubted_alone_and_in_a_batch(rng):
    time = np.arange(400)
    clean = np.exp(time[:, None] * (1j * rng.uniform(-3, 3, (60, 1, 7)) - 0.07)).sum(axis=2)
    samples = thin(rng, clean + 0.03 * draw(rng, *clean.shape), 0.4)
    modal = [(row, lp.recover(samples[row], method="modes")) for row in range(len(clean))]
    wrong = [(row, result) for row, result in modal if lp.nmse(result.signal, clean[row]) > 0.5]
    assert len(wrong) > 10
    assert np.mean([result.converged for _, result in wrong]) < 0.35
    batch = lp.recover_batch(samples, axes=1, method="modes")
    assert np.mean([batch.converged[row] for row, _ in wrong]) < 0.35
    for row, result in wrong:
        if "die away" in result.message:
            gaps = np.isnan(samples[row])
            assert np.linalg.norm((result.signal - clean[row])[gaps]) < 3 * np.linalg.norm(result.filled_std)


def test_fast_decays_that_were_seen_whole_are_not_doubted_for_a_late_gap(rng):
    clean = np.exp(np.arange(200)[:, None] * (1j * np.array([-2, 0.3, 1.9]) - 0.45)).sum(axis=1)
    result = lp.recover(np.where(np.arange(200) < 150, clean + 0.003 * draw(rng, 200), np.nan))
    assert (result.rank, result.converged) == (3, True)


def test_a_small_transient_casts_no_doubt_on_a_steady_tone(rng):
    time = np.arange(600)
    for _ in range(6):
        transient = np.exp(time[:, None] * (1j * rng.uniform(-3, 3, 3) - 0.6)).sum(axis=1)
        readings = 5 * np.exp(1j * rng.uniform(-3, 3) * time) + transient + 0.01 * draw(rng, 600)
        samples = np.where((time < 8) | (rng.random(600) < 0.7), readings, np.nan)
        result = lp.recover(samples)
        assert result.converged
        assert result.filled_std[50:].max() < 0.03


def test_a_few_heavy_weights_do_not_make_steady_tones_die_away(rng):
    time = np.arange(300)
    weight = 1 + 1e6 * (abs(time - 20) < 4)
    for _ in range(6):
        clean = np.exp(1j * np.outer(time, np.arange(-2, 4) + rng.uniform(-0.6, 0, 6))).sum(axis=1)
        samples = thin(rng, clean + 0.05 * draw(rng, 300) / np.sqrt(weight), 0.6)
        result = lp.recover(samples, sample_weight=weight)
        assert result.converged
        assert lp.nmse(result.signal, clean) < 0.02


def test_red_noise_has_its_exact_forecast_error_also_after_pickling(rng):
    samples = np.append(lfilter([1], [1, -0.9], rng.standard_normal(5000)), np.full(30, np.nan))
    spread = pickle.loads(pickle.dumps(lp.recover(samples))).filled_std
    np.testing.assert_allclose(spread[-30:], np.sqrt(np.cumsum(0.81 ** np.arange(30))), rtol=0.2)


def test_a_named_method_names_the_call_that_has_them():
    with pytest.raises(ValueError, match='method="auto"'):
        _ = lp.recover(make_problem(63, 2, observed=0.6).samples, 2, method="lppg").filled_std


def test_the_interval_is_shaded_in_each_channel(rng):
    samples = thin(rng, np.cos(0.3 * np.arange(100))[:, None] + 0.1 * rng.standard_normal((100, 3)), 0.7)
    result = lp.recover(samples, channel_axis=1)
    figure = result.plot()
    tops = [axes.collections[0].get_paths()[0].vertices[:, 1].max() for axes in figure.axes[:3]]
    pyplot.close(figure)
    np.testing.assert_allclose(tops, (result.signal + 1.96 * result.filled_std).max(axis=0), rtol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_given_rank_does_not_widen_those_of_a_composed_operator(seed):
    rng, time = np.random.default_rng(seed), np.arange(145)
    readings = np.cos(0.5 * time) + np.cos(1.3 * time) + rng.normal(0, 0.05, 145)
    parts = (
        lp.MappedHankel(lp.Hankel1D(len(each), 16), shape=145, index=each)
        for each in np.split(time, [70, 115])
    )
    found = scores(readings, thin(rng, readings, 0.5), rank=4, operator=lp.StackedHankel(*parts))
    assert np.sqrt(np.mean(found**2)) == pytest.approx(1, abs=0.35)
