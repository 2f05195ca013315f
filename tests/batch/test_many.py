"""A batch of short plain sums gives what each slice gives alone, however the work is divided."""

import pickle
import threading
from functools import cache
from itertools import product
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from reference import draw

import lppg_nb as lp
from lppg_nb._batch import block, local

SLICES, NOISE, MOST_MODES = 12, 0.02, 3
COLUMNS = ("frequency", "damping", "amplitude")
CASES = list(
    product(["whole", "gaps", "weights", "channels", "undamped"], ["real", "complex"], ["chosen", "given"])
)
each_case = pytest.mark.parametrize("case", CASES, ids=" ".join)


@cache
def problem(case):
    """Return slices along the first axis, their weights, and the other arguments."""
    rng, (kind, field, rank) = np.random.default_rng(CASES.index(case)), case
    length, channels = rng.integers(64, 160), 3 if kind == "channels" else 1
    frequencies = 0.3 + 0.9 * np.arange(MOST_MODES) + rng.uniform(0, 0.6, (SLICES, MOST_MODES))
    rates = rng.uniform(0, 2, frequencies.shape) / length * (kind != "undamped")
    shape = (SLICES, channels, MOST_MODES)
    amplitudes = rng.uniform(1, 2, shape) * np.exp(2j * np.pi * rng.random(shape))
    if rank == "chosen":
        amplitudes *= np.arange(MOST_MODES) <= np.arange(SLICES)[:, None, None] % MOST_MODES
    truth = amplitudes @ np.exp((1j * frequencies - rates)[:, :, None] * np.arange(length))
    truth = truth if kind == "channels" else truth[:, 0]
    weights = rng.uniform(0.2, 1, truth.shape) if kind == "weights" else np.ones(truth.shape)
    samples = truth + NOISE * draw(rng, *truth.shape) / np.sqrt(weights)
    samples = samples.real if field == "real" else samples
    if kind != "whole":
        samples = np.where(rng.random(truth.shape) < 0.7, samples, np.nan)
    options = {"undamped": kind == "undamped"}
    if rank == "given":
        options["rank"] = MOST_MODES * (2 if field == "real" else 1)
    return samples, weights if kind == "weights" else None, options


def in_batch(case, wrap=np.asarray, workers=1, **others):
    samples, weights, options = problem(case)
    where = {"axes": (1, 2), "channel_axis": 1} if samples.ndim == 3 else {"axes": 1}
    return lp.recover_batch(
        wrap(samples), sample_weight=weights, workers=workers, **where, **options | others
    )


def assert_same_batch(found, expected):
    names = ("signal", "rank", "noise_std", "status")
    *arrays, tables = dask.compute(*(getattr(found, name) for name in names), found.modes())
    for name, values in zip(names, arrays, strict=True):
        np.testing.assert_allclose(values, getattr(expected, name), rtol=1e-9, atol=1e-11, err_msg=name)
    for table, other in zip(tables, expected.modes(), strict=True):
        for name in (*COLUMNS, *(f"{column}_std" for column in COLUMNS), "trend"):
            np.testing.assert_allclose(
                getattr(table, name), getattr(other, name), rtol=1e-9, atol=1e-13, err_msg=name
            )


@each_case
def test_each_slice_is_what_recover_gives(case):
    samples, weights, options = problem(case)
    batch = in_batch(case, neighbours=False)
    assert batch.converged.all()
    for index, table in enumerate(batch.modes()):
        alone = lp.recover(
            samples[index],
            sample_weight=None if weights is None else weights[index],
            channel_axis=0 if samples.ndim == 3 else None,
            **options,
        )
        assert (alone.model, alone.rank) == ("modes", batch.rank[index])
        np.testing.assert_allclose(batch.signal[index], alone.signal, rtol=0, atol=1e-6 * NOISE)
        assert batch.noise_std[index] == pytest.approx(alone.noise_std, rel=1e-6)
        expected = alone.modes()
        assert len(table) == len(expected) == (MOST_MODES if "rank" in options else 1 + index % MOST_MODES)
        for name in (*COLUMNS, *(f"{column}_std" for column in COLUMNS), "trend"):
            np.testing.assert_allclose(
                getattr(table, name), getattr(expected, name), rtol=1e-6, atol=1e-10, err_msg=name
            )


@each_case
def test_two_workers_give_what_one_does(case, monkeypatch):
    # Slices that may share evidence are not divided until there are hundreds of them.
    expected = in_batch(case, neighbours=False)
    both, threads = threading.Barrier(2, timeout=60), set()

    def solve_block(*arguments):
        threads.add(threading.get_ident())
        both.wait()
        return block.solve_block(*arguments)

    monkeypatch.setattr(local, "solve_block", solve_block)
    assert_same_batch(in_batch(case, workers=2, neighbours=False), expected)
    assert len(threads) == 2


def test_two_workers_give_what_one_does_where_slices_share(rng):
    truth = np.exp(1j * np.outer(np.linspace(0.3, 2, 500), np.arange(32)))
    samples = np.where(rng.random(32) < 0.7, truth + 0.1 * draw(rng, *truth.shape), np.nan)
    with mock.patch.object(local, "solve_block", wraps=block.solve_block) as spy:
        found = lp.recover_batch(samples, axes=1, workers=2)
    assert spy.call_count == 2
    assert_same_batch(found, lp.recover_batch(samples, axes=1, workers=1))


@pytest.mark.parametrize("case", CASES[::3], ids=" ".join)
@pytest.mark.parametrize("chunks", [{0: 5}, {0: (1, 11), 1: 2}], ids=["slices", "slices and signal"])
def test_chunks_change_nothing(case, chunks):
    lazy = in_batch(case, lambda samples: da.from_array(samples).rechunk(chunks))
    assert isinstance(lazy.signal, da.Array)
    assert_same_batch(lazy, in_batch(case))


@each_case
def test_a_pickle_keeps_the_results_and_the_tables(case):
    assert_same_batch(pickle.loads(pickle.dumps(in_batch(case))), in_batch(case))
