import pickle
import tracemalloc

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from reference import draw

import lppg_nb as lp
from lppg_nb._batch import local

FIELDS = ("signal", "outliers", "rank", "beta", "noise_std", "converged", "status", "filled")


def columns(count, noise=0.05, length=48):
    """Slices along axis 0, of one to three modes each, with one schedule."""
    rng = np.random.default_rng(7)
    amplitudes = draw(rng, 3, count) / 3 + 1
    amplitudes[1:] *= rng.random((2, count)) < 0.6
    exponents = 2j * np.pi * rng.random((3, count)) - 0.02
    truth = (amplitudes * np.exp(np.arange(length)[:, None, None] * exponents)).sum(axis=1)
    seen = (rng.random(length) < 0.55) | (np.arange(length) == 0)
    return truth, np.where(seen[:, None], truth + noise * draw(rng, length, count), np.nan)


def assert_same(found, expected):
    for name, values in zip(FIELDS, dask.compute(*(getattr(found, name) for name in FIELDS)), strict=True):
        np.testing.assert_allclose(values, getattr(expected, name), rtol=1e-9, err_msg=name)
    assert found.window == expected.window


def test_each_slice_is_recovered_at_its_own_rank():
    truth, samples = columns(30, noise=0)
    result = lp.recover_batch(samples, axes=0)
    assert lp.nmse(result.signal, truth) < 1e-8
    assert set(result.rank) == {1, 2, 3}
    assert result.converged.all()


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "reweighted"])
def test_pooled_choices_denoise_short_slices(method):
    truth, samples = columns(40)
    result = lp.recover_batch(samples, axes=0, method=method)
    assert (
        np.median([lp.nmse(found, true) for found, true in zip(result.signal.T, truth.T, strict=True)]) < 0.06
    )
    assert np.nanmedian(result.noise_std) == pytest.approx(0.05 * 2**0.5, rel=0.25)


def test_axes_options_and_broadcasting(rng):
    truth = np.stack([lp.synthetic.make_problem((9, 12), 1, rng=seed).truth.real for seed in range(6)])
    truth = truth.reshape(2, 3, 9, 12).transpose(3, 0, 2, 1)
    mask = rng.random((12, 1, 9, 1)) < 0.7
    options = {"method": lp.LPPG(beta=1e-6), "window": (4, 6), "tol": 0, "max_iter": 3}
    result = lp.recover_batch(truth, 2, axes=(2, 0), mask=mask, x0=truth / 2, **options)
    assert (result.status.shape, result.window, result.signal.dtype) == ((2, 3), (4, 6), float)
    alone = lp.recover(truth[:, 1, :, 2].T, 2, mask=mask[:, 0, :, 0].T, x0=truth[:, 1, :, 2].T / 2, **options)
    assert lp.nmse(result.signal[:, 1, :, 2].T, alone.signal) < 1e-9


def test_a_single_signal_is_a_batch_of_one():
    result = lp.recover_batch(np.ma.masked_equal([2.0, 2, 2, -1, 2, 2, 2], -1), axes=0)
    assert result.rank == 1
    np.testing.assert_allclose(result.signal, 2)


def test_bad_slices_spoil_no_other_and_warn_once():
    truth, samples = columns(8, noise=0)
    samples[:, 1], samples[0, 4], samples[:, 6] = np.nan, np.inf, 0
    with pytest.warns(lp.ConvergenceWarning, match="2 of 8") as caught:
        result = lp.recover_batch(samples, axes=0)
    assert len(caught) == 1
    assert result.status.tolist() == [0, lp.Status.NO_DATA, 0, 0, lp.Status.DIVERGED, 0, 0, 0]
    assert np.isnan(result.signal[:, [1, 4]]).all()
    assert lp.nmse(result.signal[:, [0, 2, 3, 5, 7]], truth[:, [0, 2, 3, 5, 7]]) < 1e-8


def test_robust_slices_and_progress(capsys):
    samples = columns(6, length=150)[1]
    place = np.flatnonzero(np.isfinite(samples[:, 0]))[20]
    samples[place, 2] += 30
    assert np.argwhere(lp.recover_batch(samples, axes=0, robust=True, progress=True).outliers).tolist() == [
        [place, 2]
    ]
    assert "6/6" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("threshold", ["THREADS_FROM_ENTRIES", "PROCESSES_FROM_SECONDS"])
def test_workers_do_not_change_the_result(threshold, monkeypatch):
    samples = columns(20)[1]
    monkeypatch.setattr(local, threshold, 0)
    monkeypatch.setattr(local, "TRIAL_SECONDS", 0)
    assert_same(lp.recover_batch(samples, axes=0, workers=2), lp.recover_batch(samples, axes=0, workers=1))


def test_memory_does_not_grow_beyond_the_output(monkeypatch):
    monkeypatch.setattr(local, "MOST_BLOCK_ENTRIES", 2**13)

    def overhead(count):
        samples = np.ones((count, 1024), np.float32)
        tracemalloc.start()
        result = lp.recover_batch(samples, 1, axes=1, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - 2.5 * result.signal.nbytes - result.outliers.nbytes

    overhead(20)
    assert overhead(400) - overhead(40) < 360 * 1024  # Under a byte for each further entry.


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ({"axes": 2}, "axes"),
        ({"axes": (0, -2)}, "axes"),
        ({"axes": ()}, "axes"),
        ({"masc": 1}, "masc"),
        ({"mask": 2}, "mask"),
    ],
)
def test_bad_arguments_are_named(arguments, word):
    with pytest.raises((ValueError, TypeError), match=word):
        lp.recover_batch(np.ones((9, 4)), **{"axes": 0} | arguments)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("chunks", [(-1, 5), (7, 3)])
def test_dask_is_lazy_and_gives_the_same_result_whatever_the_chunks(chunks):
    def forbid(*_, **__):
        raise AssertionError("computed too early")

    samples = columns(12)[1]
    mask = np.ma.masked_array(np.ones((48, 1), bool), np.isnan(samples[:, :1]))
    with dask.config.set(scheduler=forbid):
        lazy = lp.recover_batch(da.from_array(np.nan_to_num(samples), chunks), axes=0, mask=mask)
    assert all(isinstance(getattr(lazy, name), da.Array) for name in FIELDS)
    assert_same(lazy, lp.recover_batch(samples, axes=0))


@pytest.mark.parametrize("backend", ["multiprocessing", "loky"])
def test_a_users_joblib_back_end_keeps_results_and_callbacks(backend, monkeypatch):
    monkeypatch.setattr(local, "TRIAL_SECONDS", 0)
    monkeypatch.setattr(local, "THREADS_FROM_ENTRIES", 0)
    samples, expected, seen = columns(4, noise=0)[1], [], []
    lp.recover_batch(samples, axes=0, workers=1, callback=expected.append)
    with joblib.parallel_config(backend):
        lp.recover_batch(samples, axes=0, workers=2, callback=seen.append)
    assert len(seen) == len(expected) > 0


def test_modes_filled_and_pickles_of_a_batch():
    frequencies, seen = np.array([0.1, -0.3, 0.22]), lp.synthetic.poisson_gap(64, 20)
    truth = np.exp(np.outer(np.arange(64), 2j * np.pi * frequencies - 0.01))
    samples = lp.from_samples(seen, truth[seen], 64)
    result = pickle.loads(pickle.dumps(lp.recover_batch(samples, axes=0)))
    np.testing.assert_array_equal(result.filled[seen], truth[seen])
    for modes in (result.modes(0.5), lp.recover_batch(da.from_array(samples), axes=0).modes(0.5).compute()):
        np.testing.assert_allclose([each.frequency[0] for each in modes], 2 * frequencies)


def test_two_rows_for_each_index_are_called_quadrature_pairs():
    with pytest.raises(ValueError, match="quadrature"):
        lp.from_samples([0, 2, 5], np.ones((6, 4)), 8)


def test_poisson_gaps_lengthen_as_a_quarter_sine():
    schedules = np.array([lp.synthetic.poisson_gap(256, 64, rng=seed) for seed in range(200)])
    assert (schedules[:, 0] == 0).all() and schedules.max() < 256
    gaps, sines = np.diff(schedules) - 1, np.sin(np.pi / 2 * schedules[:, :-1] / 256)
    assert gaps.min() == 0
    assert np.corrcoef(gaps.mean(axis=0), sines.mean(axis=0))[0, 1] > 0.99
