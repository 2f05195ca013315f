"""What `fit_modes` reads, what its result offers, and what it refuses."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reference import run_python

import lppg_nb as lp

TIMES = np.geomspace(0.05, 5, 10)
EVEN = np.arange(10.0)
MODES = [lp.Decay(name="T1"), lp.Offset()]


def recoveries(rng, *shape):
    rates = rng.uniform(0.6, 3, shape)
    return 1 - 2 * np.exp(-rates[..., None] * TIMES), rates


def test_axes_by_name_with_a_labelled_mask_and_two_workers(rng, capsys):
    volume, rates = recoveries(rng, 90, 100)
    array = xr.DataArray(volume, dims=("y", "x", "delay")).transpose("y", "delay", "x").copy()
    array[:, 3] = 99
    array.values.flags.writeable = False
    mask = xr.DataArray(np.arange(10) != 3, dims="delay")
    fit = lp.fit_modes(array, TIMES, MODES, axis="delay", mask=mask, workers=2, progress=True)
    np.testing.assert_allclose(fit.damping[..., 0], rates, rtol=1e-7)
    np.testing.assert_allclose(fit.fitted, volume.transpose(0, 2, 1), atol=1e-8)
    assert fit.converged.all()
    assert "9000/9000" in capsys.readouterr().err


def test_dates_count_in_seconds_from_the_earliest(rng):
    dates = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(rng.uniform(0, 700, 200), "h")
    seconds = (dates - dates.min()).total_seconds().to_numpy()
    level = pd.Series(2 + np.cos(2 * np.pi * seconds / 44714 + 1), dates)
    fit = lp.fit_modes(level, level.index, [lp.Tone(1 / 44714, 0), lp.Offset()])
    np.testing.assert_allclose(fit.amplitude, [np.exp(1j), 2])
    assert (fit.frequency[0], fit.frequency_std[0]) == (1 / 44714, 0)
    np.testing.assert_allclose(fit.modes().evaluate(dates), level)


def test_times_far_from_zero(rng):
    days = 2460000 + rng.uniform(0, 30, 80)
    samples = np.cos(2 * np.pi * 0.7 * (days - 2460000))
    assert lp.fit_modes(samples, days, [lp.Tone(damping=0)]).frequency[0] == pytest.approx(0.7)
    with pytest.warns(UserWarning, match="Subtract the first time"):
        lp.fit_modes(np.exp(-0.1 * (days - 2460000)), days, [lp.Decay()])


def test_a_figure_on_its_bound_has_no_standard_error(rng):
    samples = np.exp(-TIMES) + 0.05 * rng.standard_normal(10)
    fit = lp.fit_modes(samples, TIMES, [lp.Decay((1.1, 5))])
    column = np.exp(-1.1 * TIMES)
    assert (fit.damping[0], np.isnan(fit.damping_std[0])) == (1.1, True)
    assert fit.amplitude[0] == pytest.approx(column @ samples / (column @ column))


def test_tables_plots_and_pickles(rng):
    volume, rates = recoveries(rng, 2, 3)
    channels = volume[:, :, None] * np.array([1, 2, 3, 4])[:, None]
    stored = pickle.dumps((lp.fit_modes(channels, TIMES, MODES, channel_axis=2), MODES))
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if word.startswith("lppg_nb")} == {"lppg_nb"}
    fit, modes = pickle.loads(stored)
    table = pd.DataFrame(fit.to_dict()).set_index(["record_0", "record_1", "name", "channel_0"]).sort_index()
    assert table.loc[1, 2, "T1", 3].damping == pytest.approx(rates[1, 2])
    assert table.loc[1, 2, "offset", 3].amplitude == pytest.approx(4)
    assert (modes[0].name, fit.covariance.shape) == ("T1", (2, 3, 4, 8, 8))
    assert "6 of 6 records converged" in str(fit)
    assert "T1" in fit._repr_html_()
    np.testing.assert_allclose(fit.modes((1, 2)).evaluate(TIMES).T, channels[1, 2], atol=1e-8)
    np.testing.assert_allclose(fit.plot((1, 2)).axes[0].lines[1].get_ydata(), 10 * volume[1, 2], atol=1e-7)
    with pytest.raises(IndexError, match="one record"):
        fit.modes(1)


def test_complex_samples_are_drawn_as_a_spectrum():
    times = np.arange(200) / 1000
    fit = lp.fit_modes(1j * np.exp((2j * np.pi * -120 - 30) * times), times, [lp.Tone()])
    frequencies, spectrum = fit.plot().axes[0].lines[1].get_data()
    assert frequencies[spectrum.argmax()] == pytest.approx(-120, abs=2)


def test_a_fit_of_decays_never_loads_the_automatic_search():
    code = """
        import numpy as np, lppg_nb as lp
        from lppg_nb._runtime import jit
        compile, names = jit._Kernel.compile, set()
        jit._Kernel.compile = lambda self, types: names.add(self.__module__) or compile(self, types)
        lp.fit_modes(np.exp(-0.1 * np.arange(50)), np.arange(50), [lp.Decay()])
        print(*{name.split(".")[1] for name in names})
        """
    assert run_python(code).split() == ["_stated"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"times": EVEN[1:]}, "axis"),
        ({"times": EVEN * np.nan}, "times has missing"),
        ({"channel_axis": 0}, "not in channel_axis"),
        ({"modes": []}, "list of modes"),
        ({"modes": [lp.Decay]}, "list of modes"),
        ({"modes": [lp.Offset(), lp.Decay(0)]}, "same fixed mode"),
        ({"modes": [lp.Decay(envelope=[1, 2])]}, "envelope has 2"),
        ({"modes": [lp.Decay(-100)]}, "signs and units"),
        ({"modes": [lp.Tone(damping=1), lp.Tone(damping=2)], "shared": "damping"}, "Widen"),
        ({"modes": [lp.Decay(envelope=EVEN)], "response": EVEN}, "cannot go with a response"),
        ({"shared": "width"}, "shared is"),
        ({"shared": "phase"}, "applies to tones"),
        ({"noise": "poisson"}, "noise is"),
        ({"noise": "counts", "samples": EVEN - 1}, "negative"),
        ({"noise": "counts", "sample_weight": EVEN}, "no sample_weight"),
        ({"delay": None}, "Pass response too"),
        ({"response": EVEN, "times": TIMES}, "even times"),
        ({"response": -EVEN}, "sum above zero"),
        ({"response": EVEN, "period": 3}, "period is shorter"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lp.fit_modes(**{"samples": np.exp(-EVEN), "times": EVEN, "modes": MODES} | changes)


@pytest.mark.parametrize("figure", [(5, 1), np.nan, np.inf, "fast", (1, 2, 3), 1j, True])
def test_bad_figures(figure):
    with pytest.raises((ValueError, TypeError), match=r"rate is.*lowest"):
        lp.Decay(figure)
