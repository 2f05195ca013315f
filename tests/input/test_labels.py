"""Times read from pandas and xarray labels, against the signal that was sampled at them."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reference import run_python

import lppg_nb as lp

pytestmark = pytest.mark.filterwarnings("error")

STEPS = np.arange(130)
TRUTH = np.cos(0.7 * STEPS) * np.exp(-0.002 * STEPS)
KEPT = np.r_[:11, 13:40:2, 47:120]
DAY, MONTH = 86400, 2629746


def dates(freq, **options):
    return pd.date_range("2024-02-20", periods=130, freq=freq, name="when", **options)


INDEXES = {
    "hours": (dates("h"), 3600),
    "thirds of a second": (dates("333333us"), 0.333333),
    "half days across summer time": (dates("12h", tz="UTC").tz_convert("Europe/Berlin"), DAY / 2),
    "local days across summer time": (dates("D", tz="Europe/Berlin"), DAY),
    "universal days across summer time": (dates("D", tz="UTC").tz_convert("Europe/Berlin"), DAY),
    "business days": (dates("B"), DAY),
    "weeks": (dates("W"), 7 * DAY),
    "months": (dates("MS"), MONTH),
    "month ends": (dates("ME"), MONTH),
    "quarters": (dates("QE"), 3 * MONTH),
    "years": (dates("YS"), 12 * MONTH),
    "periods": (dates("MS").to_period("M"), MONTH),
    "time spans": (pd.to_timedelta(5 * STEPS, "min"), 300),
    "floats": (pd.Index(1900 + STEPS / 4), 0.25),
}


@pytest.mark.parametrize(("index", "dt"), INDEXES.values(), ids=INDEXES)
def test_absent_shuffled_and_repeated_rows(index, dt, rng):
    rows = rng.permutation(np.r_[KEPT, 5, 5, 60])
    result = pickle.loads(pickle.dumps(lp.recover(pd.Series(TRUTH, index, name="level").iloc[rows])))
    assert result.dt == pytest.approx(dt)
    np.testing.assert_allclose([result.signal, result.filled], [TRUTH[rows]] * 2, atol=1e-9)
    pd.testing.assert_series_equal(
        result.to_pandas(), pd.Series(TRUTH, index, name="level").iloc[:120], check_freq=False
    )
    if index.dtype != float:
        for unit in (1.0, result.dt / 3600, pd.Timedelta(hours=1)):
            np.testing.assert_allclose(result.modes(unit).evaluate(index), TRUTH, atol=1e-7)


def test_jitter_and_dates_as_objects(rng):
    index = dates("h") + pd.to_timedelta(rng.uniform(-30, 30, 130).round(), "s")
    for labels in (index, pd.Index(dates("D").date)):
        whole = lp.recover(pd.Series(TRUTH, labels).iloc[KEPT]).to_pandas()
        np.testing.assert_allclose(whole, TRUTH[:120], atol=1e-9)


def test_weekends_that_are_present_count_as_days():
    series = pd.Series(TRUTH, dates("D"))
    assert len(lp.recover(series[series.index.day_of_week < 5].asfreq("D")).modes()) == 1


@pytest.mark.parametrize(
    ("index", "word"),
    [
        (pd.Index(KEPT), "reset_index"),
        (pd.Index(np.sqrt(KEPT + 1)), "find_modes"),
        (dates("s")[KEPT].insert(0, pd.Timestamp("2020"))[:-1], "find_modes"),
        (dates("s")[KEPT].insert(0, pd.NaT)[:-1], "find_modes"),
    ],
)
def test_what_is_ambiguous_is_read_by_position_and_says_so(index, word):
    with pytest.warns(UserWarning, match=word):
        result = lp.recover(pd.Series(TRUTH[: len(index)], index))
    np.testing.assert_allclose(result.signal, TRUTH[: len(index)], atol=1e-9)


def test_an_operator_made_for_the_rows_still_works():
    series = pd.Series(TRUTH[: len(KEPT)], dates("h")[KEPT])
    with pytest.warns(UserWarning, match="whole grid"):
        assert lp.recover(series, operator=lp.Hankel1D(len(KEPT))).rank == 2


def test_a_frames_columns_are_channels_and_its_mask_is_matched_by_label(rng):
    frame = pd.DataFrame({"a": TRUTH, "b": 5 * TRUTH, "c": -TRUTH}, dates("h"))
    seen = pd.DataFrame(rng.random((130, 3)) < 0.7, frame.index, frame.columns)
    given = frame.where(seen, 99.0).iloc[KEPT]
    result = lp.recover(given, mask=seen.iloc[::-1, ::-1], sample_weight=frame.a * 0 + 2, x0=given * 0 + 1)
    assert result.modes().amplitude.shape == (1, 3)
    pd.testing.assert_frame_equal(result.to_pandas(), frame.iloc[:120], check_freq=False)
    assert result.to_xarray().dims == ("when", "dim_1")
    assert result.plot().axes[0].get_xlim()[1] > 19000  # Days since 1970.


def test_xarray_names_coordinates_and_a_falling_axis(rng):
    image, columns = np.exp(0.3j * STEPS[:20, None] + 0.8j * STEPS[:20]), np.r_[:7, 9:20]
    coords = {"y": ("y", -0.5 * STEPS[:20], {"units": "m"}), "x": 2 * STEPS[:20], "shot": 7}
    whole = xr.DataArray(image, coords, ("y", "x"), "field", {"units": "Pa"})
    seen = xr.DataArray(rng.random((20, 20)) < 0.7, whole.coords)
    result = lp.recover(whole.where(seen, 99).isel(x=columns), mask=seen.T)
    np.testing.assert_allclose(result.modes().frequency * 2 * np.pi, [[0.3, 0.8]])
    assert result.dt.tolist() == [0.5, 2]
    xr.testing.assert_identical(result.to_xarray().round(8), whole.round(8))


def test_a_labelled_batch_stays_lazy():
    def forbid(*_, **__):
        raise AssertionError("computed too early")

    whole = xr.DataArray(np.outer(TRUTH, [1, 2, 3]), {"when": dates("D"), "site": list("abc")})
    given = whole.isel(when=np.r_[KEPT, 3])
    with dask.config.set(scheduler=forbid):
        lazy = lp.recover_batch(given.chunk(site=2), axes="when", mask=whole.when.dt.day > 1)
        back = lazy.to_xarray()
    xr.testing.assert_allclose(back.compute(), whole[:120], atol=1e-9)
    np.testing.assert_allclose(lazy.filled, given, atol=1e-9)
    modes = lp.recover_batch(given, axes="when").modes()[1]
    np.testing.assert_allclose(modes.evaluate(whole.when), whole[:, 1], atol=1e-7)
    with pytest.raises(ValueError, match="site"):
        lp.recover_batch(given, axes="time")


def test_a_numpy_user_imports_no_library_of_labels():
    code = """
        import sys, numpy as np, lppg_nb as lp
        lp.recover(np.cos(np.arange(50))).modes(np.timedelta64(1, "h"))
        print("finufft" in sys.modules)
        lp.find_modes(np.cos(np.arange(50)), np.arange(50).astype("M8[D]"))
        print("pandas" in sys.modules, "xarray" in sys.modules)
        """
    assert run_python(code).split() == ["False"] * 3


@pytest.mark.parametrize(
    "coordinate",
    [(2000 + STEPS / 12).round(2), (59000 + STEPS / 24).astype("f4"), (500 * STEPS - 32000).astype("i2")],
    ids=["two decimals", "single precision", "short integers"],
)
def test_coordinates_of_few_digits(coordinate):
    whole = lp.recover(xr.DataArray(TRUTH, {"t": coordinate})[KEPT]).to_xarray()
    np.testing.assert_allclose(whole, TRUTH[:120], atol=1e-9)


def test_last_business_days_are_months():
    modes = lp.recover(pd.Series(TRUTH, dates("BME"))).modes()
    np.testing.assert_allclose(modes.evaluate(dates("BME")), TRUTH, atol=1e-9)


def test_calls_that_fitted_the_rows_as_given_still_work():
    assert lp.recover(pd.Series(np.repeat(TRUTH[:10], 6), dates("h")[STEPS[:60] // 6]), 8).rank == 2
    frame = pd.DataFrame(np.where(STEPS == 1, 99, [TRUTH] * 3))
    np.testing.assert_allclose(
        lp.recover_batch(frame, axes=1, mask=pd.Series(STEPS != 1)).signal[:, 1], TRUTH[1]
    )
