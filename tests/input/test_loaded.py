"""Records as people load them: each is read rightly, or the user is told that it was not."""

import io
import pickle

import astropy.units as u
import dask.array as da
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from astropy.time import Time
from astropy.utils.masked import Masked

import lppg_nb as lp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STEPS = np.arange(120)
KEEP = (np.random.default_rng(1).random(120) < 0.75) | (STEPS % 119 == 0)
LEVEL = np.cos(2 * np.pi * STEPS / 12.42 + 1)
GAPPY = np.where(KEEP, LEVEL, np.nan)
HOURS, DAYS = (pd.date_range("2024-03-29", periods=120, freq=each) for each in "hD")
UNITS = pint.UnitRegistry()


def csv(index, tail="", **options):
    text = pd.Series(LEVEL, index, name="level")[KEEP].to_csv() + tail
    return pd.read_csv(io.StringIO(text), **{"index_col": 0} | options)


def model_dates(freq, calendar):
    return xr.DataArray(
        LEVEL, {"t": xr.date_range("2024-02-25", periods=120, freq=freq, calendar=calendar, use_cftime=True)}
    )


READ = {
    "ISO text": lambda: csv(HOURS),
    "day first": lambda: csv(DAYS.strftime("%d/%m/%Y")),
    "month first": lambda: csv(DAYS.strftime("%m/%d/%Y %H:%M")),
    "named months": lambda: csv(DAYS.strftime("%d %b %Y")),
    "compact": lambda: csv(DAYS.strftime("%Y%m%dT%H%M%S")),
    "times of day": lambda: csv(pd.date_range("2024", periods=120, freq="min").strftime("%H:%M:%S")),
    "daylight saving": lambda: csv(HOURS.tz_localize("UTC").tz_convert("Europe/Paris")),
    "local days": lambda: csv(DAYS.tz_localize("Europe/Paris")),
    "objects of two offsets": lambda: pd.Series(
        LEVEL, [pd.Timestamp(str(each)) for each in HOURS.tz_localize("UTC").tz_convert("Europe/Paris")]
    )[KEEP],
    "empty rows": lambda: csv(HOURS, ",\n,\n", parse_dates=True),
    "empty rows after numbers": lambda: csv(STEPS / 4, ",\n").level,
    "a column of text": lambda: csv(HOURS, index_col=None),
    "a column of dates": lambda: pd.DataFrame({"level": LEVEL, "time": HOURS.tz_localize("UTC")})[KEEP],
    "polars": lambda: pl.DataFrame({"time": HOURS.values[KEEP], "level": LEVEL[KEEP]}),
    "pyarrow": lambda: pa.table({"time": HOURS.values[KEEP], "level": LEVEL[KEEP]}),
    "pyarrow spans": lambda: pd.Series(LEVEL, (HOURS - HOURS[0]).astype("duration[us][pyarrow]"))[KEEP],
    "pyarrow dates": lambda: pd.Series(LEVEL, pd.Index(DAYS.date, dtype="date32[pyarrow]"))[KEEP],
    "no leap days": lambda: model_dates("D", "noleap")[KEEP],
    "model months": lambda: model_dates("MS", "noleap")[KEEP],
    "a coordinate of dates": lambda: xr.DataArray(LEVEL, {"when": ("row", HOURS)}, "row")[KEEP],
    "_FillValue": lambda: xr.DataArray(np.where(KEEP, LEVEL, 1e20).astype("f4"), attrs={"_FillValue": 1e20}),
    "missing_value in dask": lambda: xr.DataArray(
        da.from_array(np.where(KEEP, LEVEL, -99)), attrs={"missing_value": -99}
    ),
    "astropy's Masked": lambda: Masked(np.where(KEEP, LEVEL, 7) * u.mV, mask=~KEEP),
    "masked pint": lambda: UNITS.Quantity(np.ma.array(np.where(KEEP, LEVEL, 7), mask=~KEEP), "V"),
}


@pytest.mark.parametrize("form", READ)
def test_it_is_read(form):
    result = pickle.loads(pickle.dumps(lp.recover(READ[form]())))
    np.testing.assert_allclose(np.ravel(result.to_xarray()), LEVEL, atol=1e-5)
    np.testing.assert_allclose(result.modes().period, [12.42], rtol=1e-5)
    batch = lp.recover_batch(READ[form](), axes=0)
    np.testing.assert_allclose(batch.signal, result.signal, atol=1e-5)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (pd.Series(LEVEL[:12], DAYS[3:15].strftime("%d/%m/%Y")), "index"),
        (pd.Series(LEVEL, [f"{each},5" for each in STEPS]), "index"),
        (pd.Series(LEVEL, HOURS.where(KEEP)), "missing on rows"),
        (pd.DataFrame(np.column_stack([STEPS, LEVEL])), "set_index"),
        (pl.DataFrame({"t": STEPS, "level": LEVEL}), "'t'"),
        (np.where(KEEP, LEVEL, -9999), "-9999"),
        (np.where(STEPS % 50 == 7, 1e20, LEVEL), r"1e\+20"),
        (pd.DataFrame({"a": 5000 * LEVEL, "b": np.where(KEEP, LEVEL, -99)}, HOURS), "-99"),
    ],
)
@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_what_is_not_read_is_named(samples, words):
    with pytest.warns(UserWarning) as caught:
        lp.recover(samples)
    assert any(pd.Series([str(each.message) for each in caught]).str.contains(words))


def test_empty_rows_come_back_as_nan_and_a_mask_follows_its_table():
    filled = lp.recover(csv(HOURS, ",\n")).filled.ravel()
    np.testing.assert_allclose(filled, [*LEVEL[KEEP], np.nan])
    table = pd.DataFrame({"time": HOURS, "level": np.where(KEEP, LEVEL, 9)})
    np.testing.assert_allclose(lp.recover(table, mask=table.level < 9).signal.ravel(), LEVEL, atol=1e-8)


def test_a_models_dates_can_be_evaluated():
    record = model_dates("D", "360_day")
    np.testing.assert_allclose(lp.recover(record[:80]).modes().evaluate(record.t[80:]), LEVEL[80:], atol=1e-7)


@pytest.mark.parametrize(
    ("times", "band", "later", "unit"),
    [
        (pl.Series(STEPS * 1.0), None, 7, 1),
        (pl.Series(STEPS), None, 7, 1),
        (pl.Series(HOURS.values), None, HOURS[7], 3600),
        (list(HOURS.astype(str)), None, str(HOURS[7]), 3600),
        (Time(HOURS.values), [15, 100] * u.uHz, Time(HOURS.values[7]), 3600),
        (STEPS / 24 * u.day, (15 * u.uHz, 100 * u.uHz), 7 * u.hour, 1 / 24),
        (STEPS * UNITS.hour, np.array([1, 3]) / UNITS.day, 420 * UNITS.minute, 1),
        (
            [HOURS[0] + pd.Timedelta(int(each), "ns") for each in STEPS],
            None,
            HOURS[0] + pd.Timedelta(7),
            1e-9,
        ),
    ],
)
def test_uneven_times_in_any_form(times, band, later, unit):
    modes = lp.find_modes(pl.Series(GAPPY), times, band=band)
    np.testing.assert_allclose(modes.period, [12.42 * unit], rtol=1e-6)
    assert modes.evaluate(later) == pytest.approx(LEVEL[7], abs=1e-5)


@pytest.mark.parametrize(
    ("times", "band", "words"),
    [
        (["soon"] * 120, None, "to_datetime"),
        (np.append(np.datetime64("1970"), HOURS.values[0] + STEPS[1:].astype("m8[ms]")), None, "stray"),
        (STEPS, (0, 1e308), "band"),
        (STEPS * u.s, [1, 2] * u.m, "band is in m"),
    ],
)
def test_bad_times_and_bands_are_named(times, band, words):
    with pytest.raises(ValueError, match=words):
        lp.find_modes(LEVEL, times, band=band)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_find_modes_warns_of_zeros_and_of_units_that_it_cannot_use():
    with pytest.warns(UserWarning, match="zeros"):
        lp.find_modes(np.nan_to_num(GAPPY), STEPS)
    with pytest.warns(UserWarning, match="units of band"):
        lp.find_modes(LEVEL, STEPS, band=[0, 0.5] * u.Hz)


def test_a_narrow_band_costs_only_its_width(rng):
    times = rng.uniform(0, 240, 200)
    modes = lp.find_modes(np.cos(2 * np.pi * (1e7 + 0.3) * times), times, band=(1e7, 1e7 + 1))
    np.testing.assert_allclose(modes.frequency[0] - 1e7, 0.3, atol=1e-5)


def test_to_xarray_keeps_a_zone_a_stacked_index_and_a_coordinate_of_dates():
    zoned = xr.DataArray(GAPPY, {"time": HOURS.tz_localize("Asia/Tokyo")})
    stacked = xr.DataArray(
        LEVEL[:, None, None] * np.ones((2, 2)), {"t": HOURS, "x": [1, 2], "y": ["a", "b"]}
    ).stack(site=("x", "y"))
    for record, options in (
        (zoned, {}),
        (stacked, {"channel_axis": "site"}),
        (xr.DataArray(LEVEL, {"when": ("row", HOURS)}, "row"), {}),
    ):
        back = lp.recover(record, **options).to_xarray()
        assert back.coords.to_dataset().identical(record.coords.to_dataset())
        assert list(back.indexes) == list(record.indexes)
