"""Calls under a user's own settings, and inputs that must be refused before they exhaust the machine."""

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reference import run_python

import lppg_nb as lp
from lppg_nb._batch import local
from lppg_nb._models.modal.search import greedy
from lppg_nb._runtime import memory


def test_a_lazy_batch_keeps_its_chunks(rng):
    lazy = da.from_array(rng.standard_normal((40, 100)), (20, 10))
    result = lp.recover_batch(lazy, axes=0)
    assert (result.signal.chunks, result.status.chunks) == (lazy.chunks, lazy.chunks[1:])


def test_a_batch_where_joblib_prefers_processes(monkeypatch):
    monkeypatch.setattr(local, "THREADS_FROM_ENTRIES", 0)
    monkeypatch.setattr(local, "TRIAL_SECONDS", 0)
    rows = np.cos(0.3 * np.arange(40)) * np.ones((4, 1))
    with joblib.parallel_config(prefer="processes"):
        np.testing.assert_allclose(lp.recover_batch(rows, 2, axes=1, workers=2).signal, rows, atol=1e-8)


def test_a_fast_decay_under_the_strictest_error_state():
    with np.errstate(all="raise"):
        result = lp.recover(np.append(0.1 ** np.arange(20), np.full(2000, 1e-12)))
        assert result.modes().evaluate(np.arange(2000))[1] == pytest.approx(0.1)
        assert not result.filled_std.any()


def test_a_thread_that_outlives_the_main_one():
    code = """
        import threading
        import numpy as np
        import lppg_nb as lp

        def late():
            threading.main_thread().join()
            tone = np.cos(0.3 * np.arange(70000))
            print(lp.recover(tone, 2, method=lp.LPPG(beta=1.0), workers=2).converged)

        threading.Thread(target=late).start()
        """
    assert run_python(code).split() == ["True"]


def test_inputs_that_are_too_large_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**27)
    wide = pd.DataFrame(np.ones((100, 3000)), pd.to_datetime(np.append(np.arange(99), 9000), unit="s"))
    calls = [
        (lambda: lp.recover(xr.DataArray(da.zeros((10**6, 10**6)))), "recover_batch"),
        (lambda: lp.find_modes(np.ones(10**6), np.arange(10**6)), "part of the record"),
        (lambda: lp.recover(wide), "find_modes"),
        (lambda: lp.recover((lazy := da.ones(9))[lazy > 0]), "compute_chunk_sizes"),
    ]
    for call, remedy in calls:
        with pytest.raises(ValueError, match=remedy):
            call()


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_a_huge_rank_is_not_pursued_on_a_signal_that_is_no_sum(monkeypatch, rng):
    monkeypatch.setattr(greedy, "ENDLESS_RANK", 40)
    chirp = np.exp(2e-4j * np.arange(4000) ** 2) + 0.01 * rng.standard_normal(4000)
    assert lp.recover(chirp, 800, method="modes").rank < 200
