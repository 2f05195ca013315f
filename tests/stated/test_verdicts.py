"""By simulation: the standard errors cover the truth, and each doubt has the rate that it states."""

import numpy as np
import pytest
from reference import draw

import lppg_nb as lp
from lppg_nb._stated.verdict import FALSE_ALARMS, FALSE_SIGNALS

pytestmark = pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
DECAY = [lp.Decay(), lp.Offset()]
RECORDS = 3000


def simulated(kind, rng, height=1.0):
    """Return records whose first mode has a damping of 1.5, their times, and the other arguments."""
    if kind.endswith("counts"):
        times, level = np.arange(64) / 16, 300 if kind == "bright counts" else 15
        mean = level * (height * np.exp(-1.5 * times) + 0.03)
        return rng.poisson(mean, (RECORDS, 64)), times, {"modes": DECAY, "noise": "counts"}
    if kind.endswith("tone"):
        times = np.arange(48) / 32 if kind == "complex tone" else np.sort(rng.uniform(0, 1.5, 48))
        samples = height * np.exp((20j - 1.5) * times) + 0.03 * draw(rng, RECORDS, 48)
        return samples if kind == "complex tone" else samples.real, times, {"modes": [lp.Tone()]}
    times = np.geomspace(0.05, 5, 10 if kind == "ten delays" else 40)
    shape = (RECORDS, 3, 40) if kind == "channels" else (RECORDS, len(times))
    samples = height * (1 - 2 * np.exp(-1.5 * times)) + 0.02 * rng.standard_normal(shape)
    if kind == "gaps":
        samples[rng.random(shape) < 0.3] = np.nan
    return samples, times, {"modes": DECAY, "channel_axis": 1 if kind == "channels" else None}


KINDS = ["ten delays", "gaps", "channels", "complex tone", "uneven real tone", "bright counts", "dim counts"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_right_model_is_seldom_doubted_and_its_errors_cover_the_truth(kind, rng):
    samples, times, options = simulated(kind, rng)
    fit = lp.fit_modes(samples, times, **options)
    assert np.mean(~fit.converged) < 3 * FALSE_ALARMS + 0.003
    reach = 2.365 if kind == "ten delays" else 2.0  # Student's, for 95%.
    assert np.mean(np.abs(fit.damping[:, 0] - 1.5) < reach * fit.damping_std[:, 0]) == pytest.approx(
        0.95, abs=0.015
    )


@pytest.mark.parametrize("kind", KINDS)
def test_noise_seldom_passes_for_a_signal(kind, rng):
    samples, times, options = simulated(kind, rng, height=0.0)
    assert lp.fit_modes(samples[:1500], times, **options).converged.mean() < 3 * FALSE_SIGNALS


@pytest.mark.parametrize("kind", KINDS[1:6])
def test_a_missing_mode_is_doubted(kind, rng):
    samples, times, options = simulated(kind, rng)
    missing = 0.15 * np.cos(70 * times) if kind.endswith("tone") else np.exp(-15 * times)
    samples = samples[:200] + (rng.poisson(900 * missing, (200, 64)) if kind.endswith("counts") else missing)
    with pytest.warns(lp.ConvergenceWarning, match="model to be wrong"):
        assert lp.fit_modes(samples, times, **options).converged.mean() < 0.2


def test_counts_that_are_no_counts_are_doubted(rng):
    samples, times, options = simulated("bright counts", rng)
    assert not lp.fit_modes(4 * samples[:50], times, **options).converged.any()


def test_a_needless_mode_shows_in_its_standard_error(rng):
    samples, times, _ = simulated("gaps", rng)
    fit = lp.fit_modes(samples[:300], times, [lp.Decay(), *DECAY])
    assert np.mean(fit.converged & (np.abs(fit.amplitude) > 4 * fit.amplitude_std)[:, :2].all(axis=1)) < 0.03


def test_a_bad_record_gets_its_status_and_spoils_no_other(rng):
    samples, times, _ = simulated("ten delays", rng)
    few = np.where(np.arange(10) < 3, samples[0], np.nan)
    mixed = [
        samples[0],
        np.zeros(10),
        np.full(10, np.nan),
        few,
        np.append(samples[0, 1:], np.inf),
        1e200 * samples[1],
    ]
    with pytest.warns(
        lp.ConvergenceWarning, match="4 of 6 records.*1 with too few.*1 with no samples"
    ) as said:
        fit = lp.fit_modes(mixed, times, DECAY)
    names = ["CONVERGED", "UNRELIABLE", "NO_DATA", "UNRELIABLE", "DIVERGED", "CONVERGED"]
    assert ([lp.Status(each).name for each in fit.status], len(said)) == (names, 1)
    for name in ("damping", "damping_std", "amplitude", "amplitude_std", "fitted", "noise_std", "covariance"):
        assert np.isnan(getattr(fit, name)[[2, 4]]).all()
    np.testing.assert_allclose(fit.damping[[0, 5]], lp.fit_modes(samples[:2], times, DECAY).damping)


def test_many_channels_and_an_empty_one(rng):
    times = np.arange(40) / 8
    heights = rng.uniform(0, 30, (2, 15, 20, 1))
    counts = 1.0 * rng.poisson(heights[0] * np.exp(-0.4 * times) + heights[1] * np.exp(-2 * times))
    counts[0, 0] = np.nan
    fit = lp.fit_modes(counts, times, [lp.Decay()] * 2, channel_axis=(0, 1), noise="counts")
    assert fit.converged
    assert (np.abs(fit.damping - [0.4, 2]) < 4 * fit.damping_std).all()
    assert np.isnan(fit.amplitude).nonzero()[1].tolist() == [0, 0]
