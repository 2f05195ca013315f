"""Times that are only inferred never override what the user gave, and labels come back as they came."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

import lppg_nb as lp

pytestmark = pytest.mark.filterwarnings("error")

STEPS = np.arange(120)
TRUTH = 2 + np.cos(0.5 * STEPS)
KEPT = np.setdiff1d(STEPS, [5, 30, 31, 77])
GAPPY = np.where(np.isin(STEPS, KEPT), TRUTH, np.nan)
HOURS = pd.date_range("2026-03-27", periods=120, freq="h")
DAYS = pd.date_range("2026-03-01", periods=120, freq="D")
PARIS = HOURS.tz_localize("UTC").tz_convert("Europe/Paris")

FORMS = {
    "ISO text": HOURS.astype(str),
    "text as objects": HOURS.strftime("%Y-%m-%dT%H:%M").astype(object),
    "text with one offset": HOURS.tz_localize("Asia/Tokyo").astype(str),
    "text in UTC": HOURS.strftime("%d/%m/%Y %H:%M UTC"),
    "text across summer time": PARIS.astype(str),
    "local days as text": DAYS.tz_localize("Europe/Paris").astype(str),
    "times of day": pd.date_range("2026", periods=120, freq="min").strftime("%H:%M:%S"),
    "dates": pd.Index(DAYS.date),
    "Arrow dates": pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    "Arrow spans": (HOURS - HOURS[0]).astype("duration[us][pyarrow]"),
    "datetime objects": HOURS.astype(object),
    "categories": pd.CategoricalIndex(HOURS.astype(str)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rows", [STEPS, KEPT, KEPT[::-1]], ids=["whole", "absent rows", "newest first"])
def test_labels_come_back_as_they_came(form, rows):
    whole = pd.Series(TRUTH, FORMS[form].rename("when"))
    for result in (lp.recover(whole.iloc[rows]), lp.recover_batch(whole.iloc[rows], axes=0)):
        back = pickle.loads(pickle.dumps(result)).to_pandas()
        pd.testing.assert_series_equal(back, whole)


@pytest.mark.parametrize("names", [["2024-01-05", "1001-01"], ["2024-01-05", "2024-02-09"], ["", " "]])
def test_the_names_of_channels_are_left_alone(names):
    table = pd.DataFrame(dict.fromkeys(names, TRUTH), HOURS)
    for result in (lp.recover(table), lp.recover_batch(table, axes=0)):
        pd.testing.assert_frame_equal(result.to_pandas(), table)


@pytest.mark.parametrize("beside", [HOURS.normalize(), HOURS.strftime("%Y-%m-%d"), [""] * 120, HOURS, PARIS])
@pytest.mark.parametrize("index", [{}, {"k": 3 * STEPS}], ids=["no index", "an index"])
def test_a_further_coordinate_averages_nothing_and_comes_back(beside, index):
    array = xr.DataArray(GAPPY, index | {"beside": ("k", beside)}, "k")
    back = lp.recover(array).to_xarray()
    np.testing.assert_allclose(back, TRUTH, atol=1e-8)
    xr.testing.assert_identical(back.copy(data=GAPPY), array)


def test_coordinates_follow_their_rows_onto_the_grid():
    coords = {
        "k": 3 * STEPS,
        "when": ("k", HOURS),
        "day": ("k", HOURS.normalize()),
        "depth": ("k", STEPS / 2),
    }
    result = lp.recover(xr.DataArray(TRUTH, coords, "k")[KEPT[::-1]])
    back = result.to_xarray()
    assert result.dt == 3600
    np.testing.assert_allclose(back, TRUTH, atol=1e-8)
    np.testing.assert_array_equal(back.k, 3 * STEPS)
    np.testing.assert_array_equal(back.when, HOURS)
    np.testing.assert_array_equal(back.depth, np.where(np.isnan(GAPPY), np.nan, STEPS / 2))


@pytest.mark.parametrize("rows", [STEPS // 24 * 24, np.r_[:50, 49:119]], ids=["days", "one repeat"])
def test_inferred_times_that_repeat_are_not_used(rows):
    text = HOURS[rows].astype(str)
    first = text[text.duplicated()][0]
    with pytest.warns(UserWarning, match=f"repeat, first at '{first}'"):
        back = lp.recover(pd.Series(GAPPY, text)).to_pandas()
    pd.testing.assert_series_equal(back, pd.Series(TRUTH, text))
    for table in (pd.DataFrame({"t": text, "v": GAPPY}), pl.DataFrame({"t": HOURS.values[rows], "v": GAPPY})):
        with pytest.raises(ValueError, match=f"'t' of samples repeat, first at '{first[:10]}"):
            lp.recover(table)


def test_a_coordinate_with_one_repeat_is_named():
    with pytest.warns(UserWarning, match="coordinate 'when' repeat"):
        result = lp.recover(xr.DataArray(GAPPY, {"when": ("k", HOURS[np.r_[:50, 49:119]])}, "k"))
    np.testing.assert_allclose(result.signal, TRUTH, atol=1e-8)


def test_a_mask_with_dates_matches_samples_with_text():
    samples = pd.Series(np.nan_to_num(GAPPY, nan=9), HOURS.astype(str))
    mask = pd.Series(np.isfinite(GAPPY), HOURS)[::-1]
    np.testing.assert_allclose(lp.recover(samples, mask=mask).signal, TRUTH, atol=1e-8)


DAY_FORMATS = [
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%m/%d/%y",
    "%d %b %Y",
    "%B %d, %Y",
    "%d-%b-%Y",
    "%Y/%m/%d",
]
LAYOUTS = [
    *(("D", each) for each in DAY_FORMATS),
    *(("6h", f"{day} {clock}") for day in DAY_FORMATS for clock in ("%H:%M", "%I:%M %p", "%I:%M:%S %p")),
    *(("MS", each) for each in ("%b %Y", "%B %Y", "%m/%Y", "%Y-%m", "%d/%m/%Y", "%m/%d/%Y")),
]


@given(st.sampled_from(LAYOUTS), st.integers(0, 9000))
@example(("6h", "%d.%m.%y %H:%M"), 0)
def test_the_format_is_chosen_from_all_the_rows(layout, start):
    step, written = layout
    dates = pd.date_range(pd.Timestamp("2001") + pd.Timedelta(days=start), periods=120, freq=step)
    whole = pd.Series(TRUTH, dates.strftime(written).rename("t"), name="v")
    result = lp.recover(whole.iloc[KEPT].reset_index())
    pd.testing.assert_series_equal(result.to_pandas().v, whole)
    np.testing.assert_allclose(result.modes().evaluate(dates).ravel(), TRUTH, atol=1e-7)


def test_years_of_two_digits_stay_in_order():
    text = pd.date_range("1968-11-01", periods=120).strftime("%d/%m/%y")
    np.testing.assert_allclose(lp.recover(pd.Series(TRUTH, text).iloc[KEPT]).to_pandas(), TRUTH, atol=1e-8)


def test_times_of_day_across_midnight_keep_their_order():
    text = pd.date_range("2026-01-01 23:00", periods=120, freq="min").strftime("%H:%M:%S")
    with pytest.warns(UserWarning, match="'00:00:00'"):
        np.testing.assert_allclose(lp.recover(pd.Series(GAPPY, text)).to_pandas(), TRUTH, atol=1e-8)


@pytest.mark.parametrize("days", [30, 31, 40, 45, 91, 365])
@pytest.mark.parametrize("calendar", ["standard", "noleap", "julian"])
@pytest.mark.parametrize("count", [9, 120])
def test_even_steps_of_days_are_not_months(days, calendar, count):
    dates = xr.date_range(
        "2000-01-10", periods=count, freq=f"{days}D", calendar=calendar, use_cftime=calendar != "standard"
    )
    whole = xr.DataArray(np.cos(0.5 * STEPS[:count]), {"time": dates})
    result = lp.recover(whole.drop_isel(time=4))
    assert result.dt == pytest.approx(days * 86400)
    xr.testing.assert_allclose(result.to_xarray(), whole, atol=1e-8)


def test_month_ends_in_a_models_calendar():
    dates = xr.date_range("2000", periods=120, freq="ME", calendar="noleap", use_cftime=True)
    whole = xr.DataArray(TRUTH, {"time": dates})
    xr.testing.assert_allclose(lp.recover(whole[KEPT]).to_xarray(), whole, atol=1e-8)


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
@pytest.mark.parametrize(
    "form",
    [
        lambda times: [each.isoformat() for each in times],
        lambda times: list(times.to_pydatetime()),
        lambda times: pl.Series(list(times.to_pydatetime())),
        pa.array,
        lambda times: xr.DataArray(times, dims="t"),
    ],
    ids=["text", "objects", "polars", "Arrow", "xarray"],
)
def test_a_time_keeps_its_zone(form, zone):
    tokyo = HOURS.tz_localize("Asia/Tokyo")
    times = tokyo.tz_convert(zone)
    for modes in (lp.recover(pd.Series(GAPPY, tokyo)).modes(), lp.find_modes(GAPPY, form(times))):
        for rows in ([7], [7, 31], [7, 8]):
            np.testing.assert_allclose(modes.evaluate(form(times[rows])), TRUTH[rows], atol=1e-7)
        np.testing.assert_allclose(modes.evaluate(tokyo), TRUTH, atol=1e-7)


def test_a_zoned_column_of_polars_comes_back_with_its_zone():
    table = pl.DataFrame({"t": pl.from_pandas(PARIS.to_series()), "v": GAPPY})
    assert lp.recover(table).to_pandas().index.equals(PARIS)


def test_local_days_as_text_are_evaluated_only_at_their_own_offsets():
    text = FORMS["local days as text"]
    modes = lp.recover(pd.Series(GAPPY, text)).modes()
    np.testing.assert_allclose(modes.evaluate(text), TRUTH, atol=1e-7)
    with pytest.raises(TypeError, match="time zone"):
        modes.evaluate("2026-03-05T00:00+09:00")


@pytest.mark.parametrize("name", ["mask", "sample_weight"])
@pytest.mark.parametrize("fill", [0.0, 1.0])
def test_0_and_1_are_no_fill_values_in_masks_and_weights(name, fill):
    flags = xr.DataArray(1.0 * np.isfinite(GAPPY), dims="t", attrs={"_FillValue": fill})
    samples = xr.DataArray(np.nan_to_num(GAPPY, nan=9), dims="t")
    np.testing.assert_allclose(lp.recover(samples, **{name: flags}).signal, TRUTH, atol=1e-8)


def test_a_saved_table_is_read_back():
    table = pd.read_csv(io.StringIO(pd.DataFrame({"t": PARIS, "v": GAPPY}).dropna().to_csv(index=False)))
    np.testing.assert_allclose(lp.recover(table).to_pandas().v, TRUTH, atol=1e-8)
