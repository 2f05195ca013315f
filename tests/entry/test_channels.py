"""Naming the axes of channels, and noise that channels share."""

import numpy as np
import pytest
import xarray as xr
from reference import thin

import lppg_nb as lp

TIME = np.arange(600)


@pytest.mark.parametrize("axes", [(0, 2), ("coil", "echo"), [-1, "coil"]])
def test_channel_axis_does_what_a_window_of_one_does(axes, rng):
    samples = thin(rng, np.cos(0.4 * TIME[:50, None]) * rng.standard_normal((2, 1, 3)), 0.6)
    result = lp.recover(xr.DataArray(samples, dims=("coil", "t", "echo")), channel_axis=axes)
    np.testing.assert_array_equal(result.signal, lp.recover(samples, window=(1, 26, 1)).signal)
    assert result.modes().amplitude.shape == (1, 2, 3)


@pytest.mark.parametrize(
    "options",
    [
        {"channel_axis": 2},
        {"channel_axis": (0, 1)},
        {"channel_axis": (1, -1)},
        {"channel_axis": "coil"},
        {"channel_axis": 0.5},
        {"channel_axis": 1, "window": (9, 3)},
        {"channel_axis": 1, "operator": lp.BlockHankel2D((20, 6), (1, 3))},
    ],
)
def test_axes_that_cannot_be_channels_are_refused(options):
    with pytest.raises((ValueError, TypeError), match="channel_axis"):
        lp.recover(np.ones((20, 6)), **options)


def test_the_signals_of_a_batch_can_have_channels(rng):
    truth = np.cos(rng.uniform(0.3, 2, (3, 1, 1)) * TIME[:40, None]) * rng.uniform(1, 2, (3, 1, 2))
    result = lp.recover_batch(thin(rng, truth, 0.6), axes=(1, 2), channel_axis=2)
    assert result.window == (21, 1)
    assert lp.nmse(result.signal, truth) < 1e-8


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_a_bare_table_of_sensors_is_pointed_to_channel_axis(rng):
    samples = thin(rng, rng.standard_normal((300, 4)).cumsum(axis=0) * [1, 30, 0.1, 5], 0.9)
    with pytest.warns(UserWarning, match="channel_axis=1"):
        lp.recover(samples)


@pytest.mark.parametrize("seed", range(6))
def test_shared_noise_is_no_fresh_evidence(seed):
    rng = np.random.default_rng(seed)
    count, own = rng.integers(3, 30), 10 ** rng.uniform(-2.5, -0.5)
    one = np.cos(0.5 * TIME) + 0.3 * rng.standard_normal(600)
    copies = np.outer(one, rng.uniform(0.5, 2, count)) + own * rng.standard_normal((600, count))
    modes, alone = lp.recover(copies, channel_axis=1).modes(), lp.recover(one).modes()
    assert len(modes) == 1
    np.testing.assert_allclose(modes.frequency_std, alone.frequency_std, rtol=0.3)
