import numpy as np
import pandas
import pytest
import xarray
from reference import Toeplitz

import lppg_nb as lp

TIME = np.arange(120)
TRUTH = 900 * np.cos(0.7 * TIME + 1) + 2000
MASK = np.random.default_rng(1).random(120) < 0.5
GAPS = np.where(MASK, TRUTH, np.nan)
LISTED = [value if seen else None for value, seen in zip(TRUTH, MASK, strict=True)]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": (LISTED, None),
    "masked over infinities": (np.ma.masked_array(np.where(MASK, TRUTH, np.inf), ~MASK), None),
    "masked integers": (np.ma.masked_array(TRUTH.round().astype(int), ~MASK), None),
    "list of masked rows": ([np.ma.masked_array(np.where(MASK, TRUTH, 7), ~MASK)], None),
    "mask over infinities": (np.where(MASK, TRUTH, -np.inf), MASK.astype(int)),
    "float mask and NaN": (np.where(TIME % 7, TRUTH, np.nan), MASK * 1.0),
    "uint16": (TRUTH.round().astype(np.uint16), MASK),
    "float32": (GAPS.astype(np.float32), None),
    "big-endian": (GAPS.astype(">f8"), None),
    "long double": (GAPS.astype(np.longdouble), None),
    "read-only": (read_only(GAPS), read_only(MASK)),
    "strided": (np.repeat(GAPS, 3)[::3], None),
    "axes of length 1": (GAPS[None, :, None], None),
    "series": (pandas.Series(GAPS), None),
    "nullable floats": (pandas.Series(LISTED, dtype="Float64"), None),
    "nullable integers": (pandas.Series(GAPS).round().astype("Int64"), None),
    "objects": (pandas.Series([pandas.NA if value is None else value for value in LISTED]), None),
    "xarray": (xarray.DataArray(TRUTH, dims="time"), xarray.DataArray(MASK, dims="time")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form):
    samples, mask = FORMS[form]
    signal = lp.recover(samples, mask=mask).signal
    assert (type(signal), signal.dtype, signal.shape) == (np.ndarray, float, np.shape(samples))
    assert lp.nmse(signal.ravel(), TRUTH) < 1e-4


@pytest.mark.parametrize("method", ["auto", "lppg"])
def test_fortran_order_and_single_precision(method):
    problem = lp.synthetic.make_problem((14, 15), 2, observed=0.5)
    samples = np.asfortranarray(problem.samples.astype(np.complex64))
    before = samples.copy()
    assert lp.nmse(lp.recover(samples, 2, method=method).signal, problem.truth) < 1e-5
    np.testing.assert_array_equal(samples, before)


@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e170, 1e300])
def test_extreme_scales(scale):
    result = lp.recover(GAPS * scale)
    assert lp.nmse(result.signal, TRUTH * scale) < 1e-10
    assert abs(result.modes().amplitude) / scale == pytest.approx([2000, 900])


@pytest.mark.parametrize("method", ["auto", "lppg", "emac"])
def test_zeros_give_zeros(method):
    result = lp.recover(GAPS * 0, method=method)
    assert result.converged
    assert not result.signal.any()
    assert len(result.modes()) == result.singular_values.size == result.rank == 0


def test_zero_filled_gaps_get_a_warning_that_a_mask_silences():
    with pytest.warns(UserWarning, match="mask"):
        lp.recover(TRUTH * MASK, 3, tol=0, max_iter=1)
    with np.testing.assert_no_warnings():
        lp.recover(TRUTH * MASK, 3, mask=True, tol=0, max_iter=1)
        lp.recover((TRUTH * MASK).round(), 3, tol=0, max_iter=1)
        lp.recover(np.sin(0.5 * np.pi * TIME).round(9) * 1.5**-0.5, 2, mask=True)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ({"samples": np.full(9, np.nan)}, "observed"),
        ({"samples": []}, "observed"),
        ({"samples": 3.0}, "array"),
        ({"samples": [1, np.inf, 2]}, "infinite"),
        ({"samples": ["a", "b"]}, "numbers"),
        ({"samples": [1, "b", None]}, "numbers"),
        ({"samples": [[1, 2], [3]]}, "regular"),
        ({"rank": 0}, "rank"),
        ({"rank": 2.0}, "rank"),
        ({"rank": True}, "rank"),
        ({"rank": 61}, "at most 60"),
        ({"mask": np.flatnonzero(MASK)}, "from_samples"),
        ({"mask": MASK[1:]}, "mask"),
        ({"sample_weight": -1}, "sample_weight"),
        ({"sample_weight": np.ones(3)}, "sample_weight"),
        ({"window": 121}, "window"),
        ({"window": 5, "operator": lp.Hankel1D(120)}, "window"),
        ({"operator": Toeplitz(9)}, "shape"),
        ({"operator": lp.Hankel1D}, "instance"),
        ({"method": "lpgg"}, "lppg"),
        ({"method": lp.LPPG}, "method"),
        ({"tol": -1}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"x0": GAPS}, "x0"),
        ({"x0": np.ones(3)}, "x0"),
        ({"x0": 1e200}, "x0"),
        ({"callback": 3}, "callback"),
        ({"workers": 0}, "workers"),
        ({"robust": "yes"}, "robust"),
        ({"rng": "seed"}, "rng"),
    ],
)
def test_bad_arguments_are_named(arguments, word):
    with pytest.raises((ValueError, TypeError), match=word):
        lp.recover(**{"samples": GAPS} | arguments)


def test_a_schedule_is_laid_out_averaged_and_keeps_trailing_axes():
    grid = lp.from_samples([[1, 2], [0, 0], [1, 2]], [[1j, 2], [3, np.nan], [3j, None]], (2, 3))
    expected = np.full((2, 3, 2), np.nan, complex)
    expected[1, 2], expected[0, 0, 0] = (2j, 2), 3
    np.testing.assert_array_equal(grid, expected)


@pytest.mark.parametrize(
    ("indices", "word"),
    [
        ([1, 5], "one-based"),
        ([0, 5], "start at 0"),
        ([-1, 2], "out of range"),
        ([0.5, 1], "whole"),
        ([0], "values"),
        ([[0, 1]], "row"),
    ],
)
def test_a_bad_schedule_is_refused(indices, word):
    with pytest.raises((ValueError, TypeError), match=word):
        lp.from_samples(indices, [1.0, 2.0], 5)


def test_synthetic_problems_follow_the_paper():
    problem = lp.synthetic.make_problem((10, 20), 50, observed=0.3, damped=True, noise=0.25)
    seen = np.isfinite(problem.samples)
    assert seen.sum() == 60
    assert lp.nmse(problem.samples[seen], problem.truth[seen]) == pytest.approx(0.25)
    assert ((1 / problem.damping >= (8, 16)) & (1 / problem.damping <= (16, 32))).all()
    assert 2 <= abs(problem.amplitude).min() < abs(problem.amplitude).max() <= 1 + 10**0.5
