"""Slices that are solved together: weak lines, shared evidence, noise, and chunks."""

import os

import dask.array as da
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from reference import draw

import lppg_nb as lp
from lppg_nb._batch import local

pytestmark = pytest.mark.filterwarnings("ignore:.*slices did not converge")

TIME = np.arange(64)[:, None]
SEEN = np.isin(TIME, lp.synthetic.poisson_gap(64, 16))


def spectrum(rng, *slices):
    """Columns crossed by peaks a few columns wide; clean, and with noise."""
    places, clean = np.indices(slices).reshape(len(slices), -1).T, 0
    for _ in range(len(places) // 3 ** len(slices)):
        shape = np.exp(-(((places - rng.uniform(0, slices)) / 3) ** 2).sum(axis=1))
        clean = clean + shape * np.exp(2j * np.pi * rng.random() * TIME - (TIME / 60) ** 2)
    return (each.reshape(64, *slices) for each in (clean, clean + 0.1 * draw(rng, *clean.shape)))


@pytest.mark.parametrize("slices", [(90,), (12, 12)])
def test_neighbours_help_where_slices_are_alike(slices, rng):
    clean, noisy = spectrum(rng, *slices)
    mask = SEEN.reshape(64, *[1] * len(slices))
    errors = [
        lp.nmse(lp.recover_batch(noisy, axes=0, mask=mask, neighbours=choice).signal, clean)
        for choice in (None, True, False)
    ]
    assert max(errors[:2]) < 0.8 * errors[2]


def test_unrelated_slices_share_nothing(rng):
    noisy = next(iter(spectrum(rng, 400)))[:, ::16] + 0.1 * draw(rng, 64, 25)
    free, alone = (lp.recover_batch(noisy, axes=0, mask=SEEN, neighbours=each) for each in (None, False))
    assert np.isclose(free.signal, alone.signal).all(axis=0).mean() > 0.8


def test_weak_lines_are_kept_beside_tall_noisy_columns(rng):
    time = np.arange(128)[:, None]
    lines = np.exp(time * (2j * np.pi * np.array([0.1, -0.3, 0.33, -0.12, 0.22, -0.41]) - 0.005))
    weak = lines @ [1, 0.03, 0.03, 0.03, 0.03, 0.03] + 0.003 * draw(rng, 128)
    tall = 100 * np.exp(2j * np.pi * rng.random(9) * time) * (1 + 0.05 * draw(rng, 128, 9))
    seen = np.isin(time, lp.synthetic.poisson_gap(128, 32))
    for options in ({}, {"method": "continuum"}):
        found = lp.recover_batch(np.column_stack([weak, tall]), axes=0, mask=seen, **options).signal[:, 0]
        np.testing.assert_allclose(np.linalg.lstsq(lines, found)[0][1:].real, 0.03, atol=0.012)


def test_noise_between_gaussian_lines_is_zero_and_unreliable(rng):
    columns = 0.02 * draw(rng, 64, 60)
    columns[:, ::2] += np.exp(2j * np.pi * rng.random(30) * TIME - (TIME / 30) ** 2)
    result = lp.recover_batch(columns, axes=0, mask=SEEN)
    assert result.converged[::2].all()
    assert (noise := result.status[1::2] == lp.Status.UNRELIABLE).mean() > 0.85
    assert not result.signal[:, 1::2][:, noise].any()


def test_a_bad_slice_spoils_no_neighbour_and_a_coarse_schedule_says_so(rng):
    clean, noisy = spectrum(rng, 30)
    noisy[:, 9], noisy[0, 20] = np.nan, np.inf
    result, good = lp.recover_batch(noisy, axes=0, mask=SEEN), np.r_[:9, 10:20, 21:30]
    assert result.status[[9, 20]].tolist() == [lp.Status.NO_DATA, lp.Status.DIVERGED]
    assert lp.nmse(result.signal[:, good], clean[:, good]) < 0.4
    assert not lp.recover_batch(noisy, axes=0, mask=TIME % 2 == 0).converged.any()
    with pytest.raises(ValueError, match="neighbours"):
        lp.recover_batch(noisy, axes=0, neighbours=True, method="lppg")


def test_tiles_on_two_batch_axes_give_the_whole_result(rng, monkeypatch):
    noisy, mask = list(spectrum(rng, 100, 2))[1], SEEN[..., None]
    whole = lp.recover_batch(noisy, axes=0, mask=mask, workers=1)
    monkeypatch.setattr(local, "MOST_BLOCK_ENTRIES", 64)
    tiled = lp.recover_batch(noisy, axes=0, mask=mask, workers=2)
    np.testing.assert_allclose(tiled.signal, whole.signal, atol=1e-9)


def test_a_cluster_gives_the_same_under_two_chunkings_though_a_worker_dies(rng, tmp_path):
    samples, marker = np.where(SEEN, list(spectrum(rng, 210))[1], np.nan), tmp_path / "died"
    expected = lp.recover_batch(samples, axes=0)

    def die_once(block, block_id):
        if block_id == (0, 1) and not marker.exists():
            marker.write_text(str(os.getpid()))
            os._exit(1)
        return block

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        for chunks in ((64, 70), (20, 13)):
            lazy = lp.recover_batch(da.from_array(samples, chunks), axes=0)
            signal, status = da.compute(lazy.signal.map_blocks(die_once, dtype=complex), lazy.status)
            np.testing.assert_allclose(signal, expected.signal, atol=1e-9)
            np.testing.assert_array_equal(status, expected.status)
    assert int(marker.read_text()) != os.getpid()


@pytest.mark.parametrize("seed", range(3))
def test_slices_that_hold_the_same_plain_sum_get_their_modal_fit(seed):
    rng, time = np.random.default_rng(seed), np.arange(200)[:, None]
    clean = np.exp(1j * time * rng.uniform(-3, 3, 2)).sum(axis=1, keepdims=True) * np.ones(8)
    noisy = np.where(rng.random(clean.shape) < 0.5, clean + 0.2 * draw(rng, 200, 8), np.nan)
    alone = np.transpose([lp.recover(column).signal for column in noisy.T])
    assert lp.nmse(lp.recover_batch(noisy, axes=0).signal, clean) < 1.1 * lp.nmse(alone, clean)


@pytest.mark.parametrize("seed", range(3))
def test_one_slice_with_a_line_of_its_own_leaves_its_neighbours_their_modal_fits(seed):
    rng, time = np.random.default_rng(seed), np.arange(200)[:, None]
    clean = np.exp(1j * time * np.array([-2.0, 0.5])).sum(axis=1, keepdims=True) * np.ones(40)
    odd = rng.integers(10, 30)
    clean[:, [odd]] += 0.2 * np.exp(1j * time * rng.uniform(1, 3))
    noisy = np.where(rng.random((200, 1)) < 0.5, clean + 0.2 * draw(rng, 200, 40), np.nan)
    ranks = np.delete(lp.recover_batch(noisy, axes=0).rank, odd)
    assert np.count_nonzero(ranks == 2) >= 38
