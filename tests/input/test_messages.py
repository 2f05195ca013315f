"""A message quotes the entry at fault, suspect input gets a warning, and too large a record is refused."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from reference import run_python

import lppg_nb as lp

pytestmark = pytest.mark.filterwarnings("error")

STEPS = np.arange(120)
TRUTH = 2 + np.cos(0.5 * STEPS)
HOURS = pd.date_range("2026-03-11", periods=120, freq="h")
# These tests are about reading, so one step of solving will do.
QUICK = {"rank": 1, "method": "cadzow", "tol": 0, "max_iter": 1}


def with_entry(values, entry, row=41):
    return [entry if step == row else each for step, each in enumerate(values)]


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(**options)))


@pytest.mark.parametrize(
    ("arguments", "quoted"),
    [
        ({"samples": with_entry(TRUTH, "n/a")}, "'n/a' at .41,"),
        ({"samples": through_csv(pd.DataFrame({"t": HOURS, "v": with_entry(TRUTH, "-")}))}, "'-' at .41,"),
        ({"samples": pd.DataFrame({"t": with_entry(HOURS.astype(str), "Total"), "v": TRUTH})}, "'Total'"),
        ({"samples": pd.DataFrame({"t": with_entry(HOURS.astype(str), "time", 0), "v": TRUTH})}, "'time'"),
        ({"mask": with_entry(np.ones(120), 2)}, "2.0 at .41,"),
        ({"sample_weight": with_entry(np.ones(120), -3)}, "-3.0 at .41,"),
        ({"x0": with_entry(TRUTH, np.inf)}, "inf at .41,"),
    ],
)
def test_an_error_quotes_the_entry(arguments, quoted):
    with pytest.raises((TypeError, ValueError), match=quoted):
        lp.recover(**{"samples": TRUTH} | arguments)


@pytest.mark.parametrize(
    ("times", "quoted"),
    [
        (with_entry(HOURS.astype(str), "soon"), "'soon'"),
        (with_entry(STEPS, np.nan), "nan at .41,"),
        (np.array(with_entry(HOURS.values, np.datetime64("NaT", "us"))), "at .41,"),
        ([""] * 120, "blank"),
    ],
)
def test_an_error_quotes_the_time(times, quoted):
    with pytest.raises(ValueError, match=quoted):
        lp.find_modes(TRUTH, times)


@pytest.mark.parametrize(
    ("index", "quoted"),
    [
        (with_entry(HOURS.strftime("%d/%m/%Y %H:%M"), "31/02/2026 17:00"), "'31/02/2026 17:00'"),
        (
            with_entry(HOURS.astype(str) + "Z", "2026-03-12 17:00:00"),
            "'2026-03-12 17:00:00' has no time zone",
        ),
        (with_entry(HOURS, HOURS[41] + pd.Timedelta("1013s")), "17:16:53"),
        (with_entry(HOURS, pd.Timestamp("1970"), 0), "1970"),
        (with_entry(HOURS, pd.NaT), "row 41"),
        (with_entry(STEPS, 500), "500 follows 40"),
        (HOURS[:20].strftime("%d/%m/%Y %H:%M"), "11 March 2026 or 03 November 2026"),
        ([" "] * 120, "blank"),
    ],
)
def test_a_warning_quotes_the_label(index, quoted):
    with pytest.warns(UserWarning, match=quoted):
        result = lp.recover(pd.Series(TRUTH[: len(index)], index))
    np.testing.assert_allclose(result.signal, TRUTH[: len(index)], atol=1e-8)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("rows", [STEPS, STEPS[STEPS % 7 > 0], STEPS[::-1]])
@pytest.mark.parametrize(("label", "name"), [(None, "Unnamed: 0"), ("id", "id")])
def test_row_numbers_saved_as_a_column(rows, label, name):
    table = through_csv(pd.DataFrame({"t": HOURS, "v": TRUTH}).iloc[rows], index_label=label)
    with pytest.warns(UserWarning, match=f"'{name}' of samples looks like row numbers"):
        lp.recover(table, **QUICK)
    with pytest.warns(UserWarning, match=f"'{name}' of samples looks like row numbers"):
        lp.recover_batch(table, axes=0, **QUICK)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@given(st.integers(0, 119), st.sampled_from([-9999, -999.9, 9999, -99, -32768, 1e20, 9.96921e36]))
def test_a_single_fill_value(row, fill):
    samples = np.array(with_entry(TRUTH, fill, row))
    with pytest.warns(UserWarning, match="far from all the others") as caught:
        lp.recover(samples, **QUICK)
    assert f"{fill:g}" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_a_single_fill_value_in_any_slice_of_a_batch():
    samples = np.tile(TRUTH, (200, 1))
    samples[133, 7] = -9999
    with pytest.warns(UserWarning, match="-9999"):
        lp.recover_batch(samples, axes=1, **QUICK)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_a_single_spike_is_no_fill_value():
    lp.recover(with_entry(TRUTH, 57.3), **QUICK)


DECAY = np.exp(-0.02 * STEPS) * np.cos(0.5 * STEPS)


@pytest.mark.parametrize(
    "samples",
    [pd.Series(DECAY, 100 + STEPS / 2), pd.Series(DECAY), xr.DataArray(DECAY, {"t": STEPS})],
    ids=["floats", "integers", "xarray"],
)
def test_a_falling_index_of_numbers(samples):
    assert lp.recover(samples).modes().damping == pytest.approx([0.02])
    with pytest.warns(UserWarning, match="index of axis .* falls"):
        assert lp.recover(samples[::-1]).modes().damping == pytest.approx([-0.02])
    with pytest.warns(UserWarning, match="index of axis .* falls"):
        lp.recover_batch(samples[::-1], axes=0)


@pytest.mark.skipif(sys.platform != "linux", reason="It needs a limit on the address space.")
def test_too_large_a_record_is_refused_before_it_is_copied():
    code = """
        import resource, tracemalloc, numpy as np, pandas as pd, lppg_nb as lp
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
        doubles = np.zeros(60_000_000)
        calls = lp.recover, lambda x: lp.recover_batch(x, axes=0), lambda x: lp.find_modes(x, doubles)
        tracemalloc.start()
        for samples in (doubles, doubles.view("f4")[::2], pd.Series(doubles, copy=False)):
            for call in calls:
                try:
                    call(samples)
                except MemoryError as error:
                    print(isinstance(error, ValueError) and "GiB is available" in str(error))
        print(tracemalloc.get_traced_memory()[1] < 10**7)
        """
    assert run_python(code).split() == ["True"] * 10
